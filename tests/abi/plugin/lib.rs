//! A plugin that uses every entry of version 1 of the ABI. It is frozen: see README.md.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use smalti_abi::*;

const FRAMES: u64 = 4;
const SIZE: [u64; 2] = [64, 48];
const WALL_M: f32 = 1.5;

/// SPIR-V that copies one word from the push constants to binding 0.
#[rustfmt::skip]
static STORE: &[u32] = &[
    0x0723_0203, 0x0001_0300, 0, 12, 0,
    0x0002_0011, 1, 0x0003_000e, 0, 1, 0x0005_000f, 5, 1, 0x6e69_616d, 0, 0x0006_0010, 1, 17, 1, 1, 1,
    0x0003_0047, 5, 2, 0x0005_0048, 5, 0, 35, 0, 0x0004_0047, 8, 34, 0, 0x0004_0047, 8, 33, 0,
    0x0002_0013, 2, 0x0003_0021, 3, 2, 0x0004_0015, 4, 32, 0, 0x0003_001e, 5, 4,
    0x0004_0020, 6, 12, 5, 0x0004_0020, 7, 9, 5, 0x0004_003b, 6, 8, 12, 0x0004_003b, 7, 9, 9,
    0x0005_0036, 2, 1, 0, 3, 0x0002_00f8, 10, 0x0004_003d, 5, 11, 9, 0x0003_003e, 8, 11, 0x0001_00fd, 0x0001_0038,
];

#[unsafe(no_mangle)]
static SMALTI_ABI_VERSION: u32 = VERSION;

#[unsafe(no_mangle)]
extern "C" fn smalti_plugin() -> Header {
    extern "C" fn extension(_: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
    Header::new(Plugin { node_types, extension })
}

extern "C" fn node_types() -> Fallible<RVec<NodeType>> {
    extern "C" fn resolve(_: RStr<'_>) -> RResult<RString, ParamError> {
        RResult::ROk("{}".into())
    }
    extern "C" fn wall(_: RStr<'_>, host: HostRef) -> Fallible<NodeRef> {
        host.expect_ticks(FRAMES);
        RResult::ROk(NodeRef::new(Wall))
    }
    extern "C" fn witness(_: RStr<'_>, host: HostRef) -> Fallible<NodeRef> {
        host.keep_earlier("witness.txt".into());
        RResult::ROk(NodeRef::new(Witness { host, diary: String::new() }))
    }
    let port = |name: &str, type_name: &str, arity| Port {
        name: name.into(),
        about: "A port.".into(),
        type_name: type_name.into(),
        type_version: 1,
        arity,
    };
    let node_type = |name: &str, inputs: Vec<Port>, outputs: Vec<Port>, create| NodeType {
        name: name.into(),
        about: "A node of version 1.".into(),
        inputs: inputs.into(),
        outputs: outputs.into(),
        schema: r#"{"type": "object", "properties": {}}"#.into(),
        resolve,
        create,
    };
    let outputs = vec![
        port("frame", "smalti.Frame", Arity::Optional),
        port("pose", "smalti.CameraPose", Arity::Optional),
    ];
    let inputs =
        vec![port("view", "smalti.View", Arity::Wired), port("poses", "smalti.CameraPose", Arity::List)];
    RResult::ROk(
        vec![
            node_type("frozen.wall", vec![], outputs, wall),
            node_type("frozen.witness", inputs, vec![], witness),
        ]
        .into(),
    )
}

/// MessagePack.
mod pack {
    pub const NIL: [u8; 1] = [0xc0];
    pub const FALSE: [u8; 1] = [0xc2];

    pub fn whole(number: u64) -> Vec<u8> {
        [&[0xcf][..], &number.to_be_bytes()].concat()
    }

    pub fn real(number: f64) -> Vec<u8> {
        [&[0xcb][..], &number.to_be_bytes()].concat()
    }

    pub fn reals(numbers: &[f64]) -> Vec<u8> {
        [0x90 + numbers.len() as u8]
            .into_iter()
            .chain(numbers.iter().flat_map(|&number| real(number)))
            .collect()
    }

    pub fn map(fields: &[(&str, &[u8])]) -> Vec<u8> {
        let field =
            |(name, value): &(&str, &[u8])| [&[0xa0 + name.len() as u8][..], name.as_bytes(), value].concat();
        [0x80 + fields.len() as u8].into_iter().chain(fields.iter().flat_map(field)).collect()
    }
}

/// A camera that slides along a wall, by a centimetre a frame.
struct Wall;

impl Node for Wall {
    fn tick(
        &mut self,
        tick: TickInfo,
        _: RSlice<'_, RVec<Slot>>,
        mut outputs: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow> {
        use pack::*;
        if tick.index == FRAMES {
            return RResult::ROk(Flow::EndOfInput);
        }
        let ([width, height], step) = (SIZE, tick.index as f64);
        let stamp =
            map(&[("tick", &whole(tick.index)), ("time", &real(step / 2.0)), ("is_numbered", &FALSE)]);
        let camera = map(&[
            ("width", &whole(width)),
            ("height", &whole(height)),
            ("fx", &real(50.0)),
            ("fy", &real(50.0)),
            ("cx", &real(31.5)),
            ("cy", &real(23.5)),
        ]);
        let frame = map(&[
            ("stamp", &stamp),
            ("camera", &camera),
            ("depth", &whole(0)),
            ("sigma", &NIL),
            ("colour", &NIL),
            ("colour_delay_s", &real(0.0)),
            ("readout_s", &real(0.0)),
        ]);
        let place = map(&[
            ("rotation", &reals(&[0.0, 0.0, 0.0, 1.0])),
            ("translation", &reals(&[step / 100.0, 0.0, 0.0])),
        ]);
        let basis = map(&[("segment", &whole(0)), ("epoch", &whole(0))]);
        let estimate = map(&[("world_from_camera", &place), ("basis", &basis), ("quality", &NIL)]);
        let pose = map(&[("stamp", &stamp), ("estimate", &estimate)]);

        let words = vec![u64::from(WALL_M.to_bits()) * 0x1_0000_0001; (width * height / 2) as usize];
        let depth = Buffer::Host(HostBuffer { words: RArc::new(words.into()), bytes: 4 * width * height });
        let packet = |type_name: &str, metadata: Vec<u8>, buffers: Vec<Buffer>| {
            let (metadata, buffers) = (metadata.into(), buffers.into());
            ROption::RSome(RArc::new(Packet {
                type_name: type_name.into(),
                type_version: 1,
                metadata,
                buffers,
            }))
        };
        outputs[0] = packet("smalti.Frame", frame, vec![depth]);
        outputs[1] = packet("smalti.CameraPose", pose, vec![]);
        RResult::ROk(Flow::Continue)
    }

    fn finish(&mut self) -> Fallible<()> {
        RResult::ROk(())
    }

    fn finishes_last(&self) -> bool {
        false
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}

/// Writes down what it sees of the device and the host.
struct Witness {
    host: HostRef,
    diary: String,
}

impl Witness {
    /// The word that a kernel stored, the one that was filled in, the depth of a pixel, and the one that was written.
    fn probe(&self, texels: &DeviceBuffer) -> Result<[u32; 4], RString> {
        let device = self.host.device().into_result()?;
        let mut buffer = device.allocate(16).into_result()?;
        assert!(
            buffer.is_unique()
                && device.info().max_buffer_bytes > 0
                && device.extension("none".into()).is_none()
        );
        let (bindings, formats) = (RSlice::from_slice(&[Access::Write]), RSlice::from_slice(&[0]));
        let kernel = Kernel { name: "store".into(), spirv: STORE.into(), bindings, formats };
        let middle = 16 * (SIZE[0] * SIZE[1] / 2 + SIZE[0] / 2);
        let (constants, buffers) = (7_u32.to_le_bytes().to_vec().into(), vec![buffer.clone()].into());
        let commands = [
            Command::Fill { buffer: buffer.clone(), word: 8 },
            Command::Dispatch { kernel, constants, buffers, groups: [1; 3] },
            Command::Copy {
                from: texels.clone(),
                from_offset: middle,
                to: buffer.clone(),
                to_offset: 8,
                bytes: 4,
            },
        ];
        device.run(commands[..].into()).into_result()?;
        device.write(&buffer, 12, 9_u32.to_le_bytes()[..].into()).into_result()?;
        let mut bytes = [[0; 4]; 4];
        device.read(&buffer, 0, bytes.as_flattened_mut().into()).into_result()?;
        Ok(bytes.map(u32::from_le_bytes))
    }
}

impl Node for Witness {
    fn tick(
        &mut self,
        tick: TickInfo,
        inputs: RSlice<'_, RVec<Slot>>,
        _: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow> {
        let poses = Vec::from_iter(inputs[1].iter().map(Slot::is_some));
        self.diary += &format!("{} {:?} {poses:?}", tick.index, tick.phase);
        if let ROption::RSome(view) = &inputs[0][0]
            && let Buffer::Device(texels) = &view.buffers[0]
        {
            match self.probe(texels) {
                Ok([stored, filled, depth, written]) => {
                    self.diary += &format!(" {stored} {filled} {:.2} {written}", f32::from_bits(depth));
                }
                Err(cause) => return RResult::RErr(cause),
            }
        }
        self.diary += "\n";
        self.host.count("ticks".into(), 1.0);
        self.host.set_status("watching".into());
        RResult::ROk(Flow::Continue)
    }

    fn finish(&mut self) -> Fallible<()> {
        let (host, sum) = (&self.host, AtomicUsize::new(0));
        host.parallel_for(5, Job::new(&|index| _ = sum.fetch_add(index, SeqCst)));
        let answers = [
            host.is_input_wired("view".into()),
            !host.is_output_wired("none".into()),
            !host.is_stopping(),
            host.log_level() >= Level::Warn,
            host.run_info().contains("trajectory.txt"),
            host.extension("none".into()).is_none(),
        ];
        host.log(Level::Warn, "a word from version 1".into());
        host.set_figure("frozen".into(), 1.0);
        let path = format!("{}/witness.txt", String::from_utf8_lossy(&host.output_dir()));
        let written = std::fs::write(path, format!("{}{} {answers:?}\n", self.diary, sum.into_inner()));
        host.wrote("witness.txt".into(), "what it saw".into());
        written.map_err(|error| error.to_string().into()).into()
    }

    fn finishes_last(&self) -> bool {
        true
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}
