//! Writes a recording.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;

use mcap::records::MessageHeader;
use mcap::{WriteOptions, Writer};
use smalti_abi::{Phase, Slot, TickInfo};
use smalti_os::partial::Partial;

use super::{FILE, MAKER, Mark, PACKETS, PROFILE, TYPE, VERSION, maker, ticks_topic};
use crate::packets::Packer;
use crate::run::shared::Shared;
use crate::{Failure, OutputId};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const CHUNK_BYTES: u64 = 4 << 20;
/// MCAP wants times, and the engine knows none. So a viewer shows a tick as a millisecond.
const TICK_NS: u64 = 1_000_000;

/// The one recording of a run, through all its stages.
#[derive(Default)]
pub(in crate::run) struct Recorder {
    packer: Packer,
    /// From the first tick on, unless writing has failed.
    file: Option<Recording>,
    has_failed: bool,
    ticks: u64,
}

struct Recording {
    writer: Writer<BufWriter<File>>,
    partial: Partial,
    /// By topic.
    channels: BTreeMap<String, u16>,
}

impl Recorder {
    /// Adds one tick of one stage. A failure ends the run.
    pub fn add(&mut self, run: &Shared, stage: usize, tick: TickInfo, slots: &[(OutputId, Slot)]) {
        if !self.has_failed {
            let written = self.write(run, stage, tick, slots);
            self.note(run, written);
        }
    }

    /// Gives the file its name.
    pub fn finish(&mut self, run: &Shared) {
        let Some(Recording { mut writer, partial, .. }) = self.file.take() else { return };
        let finish = || {
            writer.finish()?;
            partial.finish(writer.into_inner())?;
            let outputs = run.scope.recorded.len();
            let about =
                format!("{outputs} output{} over {} ticks", if outputs == 1 { "" } else { "s" }, self.ticks);
            run.wrote(FILE, &about);
            Ok(())
        };
        let finished = finish();
        self.note(run, finished);
    }

    fn note(&mut self, run: &Shared, result: Result<()>) {
        if let Err(cause) = result {
            run.fail(Failure::Record { file: run.folder.path().join(FILE), cause: cause.to_string() });
            (self.file, self.has_failed) = (None, true);
        }
    }

    fn write(
        &mut self,
        run: &Shared,
        stage: usize,
        tick: TickInfo,
        slots: &[(OutputId, Slot)],
    ) -> Result<()> {
        let Recording { writer, channels, .. } = match &mut self.file {
            Some(recording) => recording,
            none => none.insert(Recording::create(run)?),
        };
        let (sequence, time) = (tick.index as u32, self.ticks * TICK_NS);
        let mut put = |topic: &str, bytes: &[u8]| {
            let header =
                MessageHeader { channel_id: channels[topic], sequence, log_time: time, publish_time: time };
            writer.write_to_known_channel(&header, bytes)
        };
        for (output, slot) in slots {
            let Slot::RSome(packet) = slot else { continue };
            let name = run.plan.output_name(*output);
            put(
                &name,
                &self.packer.pack(packet, || run.device()).map_err(|cause| format!("`{name}`: {cause}"))?,
            )?;
        }
        let mark = Mark {
            tick: tick.index,
            closing: tick.phase == Phase::Closing,
            offset: run.offset_coordinates(),
        };
        put(&ticks_topic(&run.plan, stage), &serde_json::to_vec(&mark)?)?;
        self.ticks += 1;
        Ok(())
    }
}

impl Recording {
    /// Every channel is declared before the first message, so that a reader need not search for them.
    fn create(run: &Shared) -> Result<Self> {
        let (partial, file) = Partial::create(&run.folder.path().join(FILE))?;
        let options = WriteOptions::new().profile(PROFILE).library("smalti").compression(None);
        let mut writer = options.chunk_size(Some(CHUNK_BYTES)).create(file)?;
        let mut channels = BTreeMap::new();
        for &output in &run.scope.recorded {
            let (name, port) = (run.plan.output_name(output), run.plan.port(output));
            let about =
                [(TYPE.into(), port.type_name.to_string()), (VERSION.into(), port.type_version.to_string())];
            let about = about.into_iter().chain(maker(&run.plan, output).map(|it| (MAKER.into(), it)));
            channels.insert(name.clone(), writer.add_channel(0, &name, PACKETS, &about.collect())?);
        }
        for ticks in (0..run.plan.stages.len()).map(|stage| ticks_topic(&run.plan, stage)) {
            channels.insert(ticks.clone(), writer.add_channel(0, &ticks, "json", &BTreeMap::new())?);
        }
        Ok(Self { writer, partial, channels })
    }
}
