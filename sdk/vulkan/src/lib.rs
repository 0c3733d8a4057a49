//! The Vulkan device that the smalti runtime and test harness give to nodes.
//!
//! | variable | effect |
//! |---|---|
//! | `SMALTI_DEVICE` | picks a device by its number in [`adapters`], or by part of its name |
//! | `SMALTI_EMULATE` | uses the device as a `discrete` or an `integrated` GPU, and with `small` limits, the least that Vulkan allows; `lost-after=N` loses it after N submits |
//! | | `driver` leaves every kernel to a CPU's driver, and `avx2` keeps native kernels to eight lanes |
//! | | `texels` has kernels bind texel buffers on any device, as those of the first release do |
//! | `SMALTI_VALIDATE=1` | runs under the validation layer, with synchronisation checks |

#![allow(unsafe_code)]

mod adapter;
mod check;
mod context;
mod error;
mod fitting;
mod instance;
mod memory;
mod module;
mod native;
mod pipeline;
mod prefault;
mod queue;
mod recorder;
mod settings;
mod sharing;
mod stopwatch;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
use crate::queue::Queue;
use crate::recorder::Recorder;

/// An open device. Clones share it, and it closes after the last clone and buffer are gone.
#[derive(Clone)]
pub struct Vulkan {
    shared: Arc<Shared>,
    observer: Option<Arc<Observer>>,
}

type Observer = dyn Fn(&Pass) + Send + Sync;

struct Shared {
    /// Absent on a CPU, which runs each command at once.
    queue: Option<Queue>,
    /// Idle recorders: there are as many in all as threads have run work at once.
    recorders: Mutex<Vec<Recorder>>,
    pipelines: Pipelines,
    memory: Arc<Memory>,
    context: Arc<Context>,
    traffic: Mutex<Traffic>,
    is_lost: AtomicBool,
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
    /// The bytes that it has read, or that were copied to it in case it would.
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
            queue: context.settings.defers.then(Queue::new),
            recorders: Mutex::default(),
            pipelines,
            memory,
            context,
            traffic: Mutex::default(),
            is_lost: AtomicBool::new(false),
        });
        Ok(Self { shared, observer: None })
    }

    /// The same device, which shows `observer` each pass that is run through this handle or its clones.
    pub fn observed(&self, observer: impl Fn(&Pass) + Send + Sync + 'static) -> Self {
        Self { shared: self.shared.clone(), observer: Some(Arc::new(observer)) }
    }

    /// The bytes in buffers that are no part of the process's resident memory.
    pub fn separate_bytes(&self) -> u64 {
        if self.shared.context.settings.is_staged { self.shared.memory.bytes() } else { 0 }
    }

    /// What has passed so far, through this handle and all others.
    pub fn traffic(&self) -> Traffic {
        *self.shared.traffic.lock()
    }

    /// How many warnings and errors the validation layer has logged.
    pub fn validation_messages(&self) -> usize {
        self.shared.context.instance.validation_messages()
    }

    /// Runs on the processor what can run there, and gives the rest to the driver.
    fn run_commands(&self, commands: &[Command]) -> Result<(), Error> {
        let settings = &self.shared.context.settings;
        self.shared.check_not_lost()?;
        commands.iter().try_for_each(|command| check::check(command, &settings.limits))?;
        let Some(lanes) = settings.native_lanes else { return self.submit(commands) };
        for run in commands.chunk_by(|a, b| native::can_run(a) == native::can_run(b)) {
            match native::can_run(&run[0]) {
                true => native::run(run, &self.shared.memory, lanes, self.observer.as_deref())?,
                false => self.submit(run)?,
            }
        }
        Ok(())
    }

    /// Gives checked commands to the driver.
    fn submit(&self, commands: &[Command]) -> Result<(), Error> {
        let shared = &*self.shared;
        let commands = &*fitting::fit(commands, shared)?;
        let passes = match (&shared.queue, &self.observer) {
            (None, observer) => shared.execute(commands, observer.is_some())?,
            (Some(queue), Some(_)) => queue.run_timed(shared, commands)?,
            (Some(queue), None) => return queue.run(shared, commands),
        };
        self.observer.iter().for_each(|observer| passes.iter().for_each(&**observer));
        Ok(())
    }

    fn upload(&self, buffer: &DeviceBuffer, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let shared = &*self.shared;
        shared.check_not_lost()?;
        shared.count(|so_far| so_far.uploaded_bytes += bytes.len() as u64);
        match &shared.queue {
            Some(queue) => queue.write(shared, buffer, offset, bytes),
            None => shared.memory.write(buffer, offset, bytes),
        }
    }

    fn download(&self, buffer: &DeviceBuffer, offset: u64, bytes: &mut [u8]) -> Result<(), Error> {
        let shared = &*self.shared;
        shared.check_not_lost()?;
        if let Some(queue) = &shared.queue {
            return queue.read(shared, buffer, offset, bytes);
        }
        shared.count(|so_far| so_far.downloaded_bytes += bytes.len() as u64);
        shared.memory.read(buffer, offset, bytes)
    }
}

impl Shared {
    /// A buffer for kernels.
    fn allocate(&self, bytes: u64) -> Result<DeviceBuffer, Error> {
        let is_staged = self.context.settings.is_staged;
        self.memory
            .allocate(bytes, if is_staged { MemoryLocation::GpuOnly } else { MemoryLocation::GpuToCpu })
    }

    /// Submits checked commands and waits for them. Gives their passes if they are to be `timed`.
    fn execute(&self, commands: &[Command], timed: bool) -> Result<Vec<Pass>, Error> {
        if commands.is_empty() {
            return Ok(Vec::new());
        }
        let Self { recorders, pipelines, memory, context, .. } = self;
        let idle = recorders.lock().pop();
        let mut recorder = idle.map_or_else(|| Recorder::new(context), Ok)?;
        let passes = match context.settings.lost_after {
            Some(submits) if self.traffic.lock().submits >= submits => Err(Error::Lost),
            _ => recorder.run(commands, memory, pipelines, timed),
        };
        self.is_lost.fetch_or(matches!(passes, Err(Error::Lost)), Ordering::Relaxed);
        let passes = passes?;
        recorders.lock().push(recorder);
        self.count(|so_far| (so_far.submits, so_far.waits) = (so_far.submits + 1, so_far.waits + 1));
        Ok(passes)
    }

    /// After a loss even mapped memory has undefined contents, so nothing may be read.
    fn check_not_lost(&self) -> Result<(), Error> {
        if self.is_lost.load(Ordering::Relaxed) { Err(Error::Lost) } else { Ok(()) }
    }

    fn count(&self, add: impl FnOnce(&mut Traffic)) {
        add(&mut self.traffic.lock());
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
        fallible(self.shared.allocate(bytes))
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
            smalti_abi::DEFERRED_COMMANDS if settings.defers => Some(0),
            smalti_abi::NATIVE_KERNELS if settings.native_lanes.is_some() => Some(native::table_address()),
            _ => None,
        }
        .into()
    }
}
