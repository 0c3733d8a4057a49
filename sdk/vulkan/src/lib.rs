//! The Vulkan device that the smalti runtime and test harness give to nodes.
//!
//! | variable | effect |
//! |---|---|
//! | `SMALTI_DEVICE` | picks a device by its number in [`adapters`], or by part of its name |
//! | `SMALTI_EMULATE` | uses the device as a `discrete` or an `integrated` GPU, and with `small` limits |
//! | | `driver` leaves every kernel to a CPU's driver, and `avx2` keeps native kernels to eight lanes |
//! | `SMALTI_VALIDATE=1` | runs under the validation layer, with synchronisation checks |

#![allow(unsafe_code)]

mod adapter;
mod context;
mod error;
mod instance;
mod memory;
mod native;
mod pipeline;
mod recorder;
mod settings;
mod stopwatch;

use std::sync::Arc;

pub use adapter::{Adapter, adapters};
pub use error::Error;
use gpu_allocator::MemoryLocation;
use parking_lot::Mutex;
use smalti_abi::{Command, Device, DeviceBuffer, DeviceInfo, Fallible, ROption, RSlice, RSliceMut, RStr};
pub use stopwatch::Pass;

use crate::context::Context;
use crate::instance::Instance;
use crate::memory::Memory;
use crate::pipeline::Pipelines;
use crate::recorder::Recorder;

/// An open device. Clones share it, and it closes after the last clone and buffer are gone.
#[derive(Clone)]
pub struct Vulkan {
    shared: Arc<Shared>,
    observer: Option<Arc<Observer>>,
}

type Observer = dyn Fn(&Pass) + Send + Sync;

struct Shared {
    /// Idle recorders: there are as many in all as threads have run work at once.
    recorders: Mutex<Vec<Recorder>>,
    pipelines: Pipelines,
    memory: Arc<Memory>,
    context: Arc<Context>,
    traffic: Mutex<Traffic>,
}

/// What has passed between the host and the device.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// The lists of commands that were submitted.
    pub submits: u64,
    /// How often the host has waited for one.
    pub waits: u64,
    /// The bytes that it has written.
    pub uploaded_bytes: u64,
    /// The bytes that it has read.
    pub downloaded_bytes: u64,
}

impl Vulkan {
    /// Opens the device that `SMALTI_DEVICE` names, or else the most capable one.
    pub fn open() -> Result<Self, Error> {
        let validate =
            std::env::var_os("SMALTI_VALIDATE").is_some_and(|value| !value.is_empty() && value != "0");
        Self::with(validate, &std::env::var_os("SMALTI_EMULATE").unwrap_or_default().to_string_lossy())
    }

    /// For tests that compare two ways to run a kernel: as if `SMALTI_EMULATE` had these words.
    #[doc(hidden)]
    pub fn emulating(words: &str) -> Result<Self, Error> {
        Self::with(false, words)
    }

    fn with(validate: bool, emulated: &str) -> Result<Self, Error> {
        let context = Arc::new(Context::new(Instance::new(validate)?, emulated)?);
        let (memory, pipelines) = (Memory::new(&context)?, Pipelines::new(&context));
        let shared = Arc::new(Shared {
            recorders: Mutex::default(),
            pipelines,
            memory,
            context,
            traffic: Mutex::default(),
        });
        Ok(Self { shared, observer: None })
    }

    /// The same device, which shows `observer` each pass that is run through this handle or its clones.
    pub fn observed(&self, observer: impl Fn(&Pass) + Send + Sync + 'static) -> Self {
        Self { shared: self.shared.clone(), observer: Some(Arc::new(observer)) }
    }

    /// The bytes in buffers that are no part of the process's resident memory.
    pub fn separate_bytes(&self) -> u64 {
        if self.is_staged() { self.shared.memory.bytes() } else { 0 }
    }

    /// What has passed so far, through this handle and all others.
    pub fn traffic(&self) -> Traffic {
        *self.shared.traffic.lock()
    }

    fn is_staged(&self) -> bool {
        self.shared.context.settings.is_staged
    }

    fn count(&self, add: impl FnOnce(&mut Traffic)) {
        add(&mut self.shared.traffic.lock());
    }

    /// How many warnings and errors the validation layer has logged.
    pub fn validation_messages(&self) -> usize {
        self.shared.context.instance.validation_messages()
    }

    /// Runs on the processor what can run there, and gives the rest to the driver.
    fn run_commands(&self, commands: &[Command]) -> Result<(), Error> {
        let Some(lanes) = self.shared.context.settings.native_lanes else { return self.submit(commands) };
        for run in commands.chunk_by(|a, b| native::can_run(a) == native::can_run(b)) {
            match native::can_run(&run[0]) {
                true => native::run(run, &self.shared.memory, lanes, self.observer.as_deref())?,
                false => self.submit(run)?,
            }
        }
        Ok(())
    }

    fn submit(&self, commands: &[Command]) -> Result<(), Error> {
        if commands.is_empty() {
            return Ok(());
        }
        let Shared { recorders, pipelines, memory, context, .. } = &*self.shared;
        let idle = recorders.lock().pop();
        let mut recorder = idle.map_or_else(|| Recorder::new(context), Ok)?;
        let passes = recorder.run(commands, memory, pipelines, self.observer.is_some())?;
        recorders.lock().push(recorder);
        self.count(|so_far| (so_far.submits, so_far.waits) = (so_far.submits + 1, so_far.waits + 1));
        self.observer.iter().for_each(|observer| passes.iter().for_each(&**observer));
        Ok(())
    }

    fn upload(&self, buffer: &DeviceBuffer, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let memory = &self.shared.memory;
        self.count(|so_far| so_far.uploaded_bytes += bytes.len() as u64);
        if !self.is_staged() {
            return memory.write(buffer, offset, bytes);
        }
        let from = memory.allocate(bytes.len() as u64, MemoryLocation::CpuToGpu)?;
        memory.write(&from, 0, bytes)?;
        self.submit(&[Command::Copy {
            bytes: from.bytes,
            from,
            from_offset: 0,
            to: buffer.clone(),
            to_offset: offset,
        }])
    }

    fn download(&self, buffer: &DeviceBuffer, offset: u64, bytes: &mut [u8]) -> Result<(), Error> {
        let memory = &self.shared.memory;
        self.count(|so_far| so_far.downloaded_bytes += bytes.len() as u64);
        if !self.is_staged() {
            return memory.read(buffer, offset, bytes);
        }
        let to = memory.allocate(bytes.len() as u64, MemoryLocation::GpuToCpu)?;
        let from = buffer.clone();
        self.submit(&[Command::Copy {
            from,
            from_offset: offset,
            to: to.clone(),
            to_offset: 0,
            bytes: to.bytes,
        }])?;
        memory.read(&to, 0, bytes)
    }
}

fn fallible<T>(result: Result<T, Error>) -> Fallible<T> {
    result.map_err(|error| error.to_string().into()).into()
}

impl Device for Vulkan {
    fn info(&self) -> DeviceInfo {
        self.shared.context.info.clone()
    }

    fn allocate(&self, bytes: u64) -> Fallible<DeviceBuffer> {
        let location = if self.is_staged() { MemoryLocation::GpuOnly } else { MemoryLocation::GpuToCpu };
        fallible(self.shared.memory.allocate(bytes, location))
    }

    fn write(&self, buffer: &DeviceBuffer, offset: u64, bytes: RSlice<'_, u8>) -> Fallible<()> {
        fallible(self.upload(buffer, offset, &bytes))
    }

    fn read(&self, buffer: &DeviceBuffer, offset: u64, mut bytes: RSliceMut<'_, u8>) -> Fallible<()> {
        fallible(self.download(buffer, offset, &mut bytes))
    }

    fn run(&self, commands: RSlice<'_, Command>) -> Fallible<()> {
        fallible(self.run_commands(&commands))
    }

    fn extension(&self, name: RStr<'_>) -> ROption<usize> {
        let settings = &self.shared.context.settings;
        match name.as_str() {
            smalti_abi::PLAIN_BUFFERS if !settings.reads_texels => Some(0),
            smalti_abi::NATIVE_KERNELS if settings.native_lanes.is_some() => Some(native::table_address()),
            _ => None,
        }
        .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn validated(staged: bool) -> Vulkan {
        Vulkan::with(true, if staged { "discrete" } else { "integrated" }).unwrap()
    }

    #[test]
    fn dependent_commands_see_each_other_with_and_without_staging() {
        for staged in [false, true] {
            let device = validated(staged);
            let [first, second, empty] = [16, 16, 0].map(|bytes| device.allocate(bytes).unwrap());
            device.write(&first, 4, [1, 2, 3, 4][..].into()).unwrap();
            let copy = |from: &DeviceBuffer, from_offset, to: &DeviceBuffer, to_offset, bytes| {
                Command::Copy { from: from.clone(), from_offset, to: to.clone(), to_offset, bytes }
            };
            let commands = [
                Command::Fill { buffer: second.clone(), word: 0x0707_0707 },
                Command::Fill { buffer: empty.clone(), word: 0 },
                copy(&first, 4, &second, 8, 4),
                copy(&second, 4, &first, 0, 8),
            ];
            device.run(commands[..].into()).unwrap();
            let mut bytes = [0; 8];
            device.read(&first, 0, (&mut bytes[..]).into()).unwrap();
            device.read(&empty, 0, (&mut [][..]).into()).unwrap();
            assert_eq!((bytes, device.validation_messages()), ([7, 7, 7, 7, 1, 2, 3, 4], 0));
            let Traffic { waits, uploaded_bytes, downloaded_bytes, .. } = device.traffic();
            assert_eq!([waits, uploaded_bytes, downloaded_bytes], [if staged { 4 } else { 1 }, 4, 8]);
        }
    }

    #[test]
    fn an_observer_sees_each_pass_in_order_and_within_the_call() {
        let (seen, device) = (Arc::new(Mutex::new(Vec::new())), validated(false));
        let kept = seen.clone();
        let observed = device.observed(move |pass| kept.lock().push(pass.clone()));
        let [small, large] = [16, 64].map(|bytes| device.allocate(bytes).unwrap());
        let fill = |buffer: &DeviceBuffer| Command::Fill { buffer: buffer.clone(), word: 1 };
        let copy =
            Command::Copy { from: small.clone(), from_offset: 0, to: large.clone(), to_offset: 0, bytes: 8 };
        let commands = [fill(&small), fill(&large), fill(&small), copy];
        device.run(commands[..].into()).unwrap();
        let before = std::time::Instant::now();
        observed.run(commands[..].into()).unwrap();
        let [first, second] = &seen.lock().clone()[..] else { panic!("there should be two passes") };
        assert_eq!([(first.name, first.bytes), (second.name, second.bytes)], [("fill", 80), ("copy", 16)]);
        assert!(
            [before, first.start, first.end, second.start, second.end, std::time::Instant::now()].is_sorted()
        );
        assert_eq!(device.validation_messages(), 0);
    }

    #[test]
    fn reaching_past_a_buffer_is_an_error() {
        for staged in [false, true] {
            let device = validated(staged);
            let buffer = device.allocate(8).unwrap();
            assert!(device.write(&buffer, 8, [0; 4][..].into()).unwrap_err().contains("8 bytes"));
            assert!(device.allocate(1 << 40).unwrap_err().contains("at most"));
        }
    }

    #[test]
    fn memory_is_recycled_only_after_its_last_reference() {
        let device = validated(false);
        let buffer = device.allocate(1000).unwrap();
        let (id, kept) = (buffer.id, buffer.clone());
        drop(buffer);
        let other = device.allocate(1000).unwrap();
        assert_ne!(other.id, id);
        drop(kept);
        assert_eq!(device.allocate(1000).unwrap().id, id);
    }
}
