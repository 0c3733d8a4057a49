//! The Vulkan device that the smalti runtime and test harness give to nodes.
//!
//! | variable | effect |
//! |---|---|
//! | `SMALTI_DEVICE` | picks a device by its number in [`adapters`], or by part of its name |
//! | `SMALTI_VALIDATE=1` | runs under the validation layer, with synchronisation checks |

#![allow(unsafe_code)]

mod adapter;
mod context;
mod error;
mod instance;
mod memory;
mod pipeline;
mod recorder;

use std::sync::Arc;

pub use adapter::{Adapter, adapters};
pub use error::Error;
use gpu_allocator::MemoryLocation;
use parking_lot::Mutex;
use smalti_abi::{Command, Device, DeviceBuffer, DeviceInfo, Fallible, ROption, RSlice, RSliceMut, RStr};

use crate::context::Context;
use crate::instance::Instance;
use crate::memory::Memory;
use crate::pipeline::Pipelines;
use crate::recorder::Recorder;

/// An open device. Clones share it, and it closes after the last clone and buffer are gone.
#[derive(Clone)]
pub struct Vulkan(Arc<Shared>);

struct Shared {
    /// Idle recorders: there are as many in all as threads have run work at once.
    recorders: Mutex<Vec<Recorder>>,
    pipelines: Pipelines,
    memory: Arc<Memory>,
    context: Arc<Context>,
    /// Whether buffers are out of the host's reach, so that reads and writes go through a copy.
    staged: bool,
}

impl Vulkan {
    /// Opens the device that `SMALTI_DEVICE` names, or else the most capable one.
    pub fn open() -> Result<Self, Error> {
        let validate =
            std::env::var_os("SMALTI_VALIDATE").is_some_and(|value| !value.is_empty() && value != "0");
        let context = Context::new(Instance::new(validate)?)?;
        let staged = !context.is_cpu;
        Self::on(context, staged)
    }

    fn on(context: Context, staged: bool) -> Result<Self, Error> {
        let context = Arc::new(context);
        let (memory, pipelines) = (Memory::new(&context)?, Pipelines::new(&context));
        Ok(Self(Arc::new(Shared { recorders: Mutex::default(), pipelines, memory, context, staged })))
    }

    /// How many warnings and errors the validation layer has logged.
    pub fn validation_messages(&self) -> usize {
        self.0.context.instance.validation_messages()
    }
}

impl Shared {
    fn run(&self, commands: &[Command]) -> Result<(), Error> {
        if commands.is_empty() {
            return Ok(());
        }
        let idle = self.recorders.lock().pop();
        let mut recorder = idle.map_or_else(|| Recorder::new(&self.context), Ok)?;
        recorder.run(commands, &self.memory, &self.pipelines)?;
        self.recorders.lock().push(recorder);
        Ok(())
    }

    fn write(&self, buffer: &DeviceBuffer, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        if !self.staged {
            return self.memory.write(buffer, offset, bytes);
        }
        let from = self.memory.allocate(bytes.len() as u64, MemoryLocation::CpuToGpu)?;
        self.memory.write(&from, 0, bytes)?;
        self.run(&[Command::Copy {
            bytes: from.bytes,
            from,
            from_offset: 0,
            to: buffer.clone(),
            to_offset: offset,
        }])
    }

    fn read(&self, buffer: &DeviceBuffer, offset: u64, bytes: &mut [u8]) -> Result<(), Error> {
        if !self.staged {
            return self.memory.read(buffer, offset, bytes);
        }
        let to = self.memory.allocate(bytes.len() as u64, MemoryLocation::GpuToCpu)?;
        let from = buffer.clone();
        self.run(&[Command::Copy {
            from,
            from_offset: offset,
            to: to.clone(),
            to_offset: 0,
            bytes: to.bytes,
        }])?;
        self.memory.read(&to, 0, bytes)
    }
}

fn fallible<T>(result: Result<T, Error>) -> Fallible<T> {
    result.map_err(|error| error.to_string().into()).into()
}

impl Device for Vulkan {
    fn info(&self) -> DeviceInfo {
        self.0.context.info.clone()
    }

    fn allocate(&self, bytes: u64) -> Fallible<DeviceBuffer> {
        let location = if self.0.staged { MemoryLocation::GpuOnly } else { MemoryLocation::GpuToCpu };
        fallible(self.0.memory.allocate(bytes, location))
    }

    fn write(&self, buffer: &DeviceBuffer, offset: u64, bytes: RSlice<'_, u8>) -> Fallible<()> {
        fallible(self.0.write(buffer, offset, &bytes))
    }

    fn read(&self, buffer: &DeviceBuffer, offset: u64, mut bytes: RSliceMut<'_, u8>) -> Fallible<()> {
        fallible(self.0.read(buffer, offset, &mut bytes))
    }

    fn run(&self, commands: RSlice<'_, Command>) -> Fallible<()> {
        fallible(self.0.run(&commands))
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        None.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn validated(staged: bool) -> Vulkan {
        Vulkan::on(Context::new(Instance::new(true).unwrap()).unwrap(), staged).unwrap()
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
        }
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
