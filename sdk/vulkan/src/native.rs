//! Runs commands on the processor itself, for a CPU device, whose buffers are in the host's memory.

use std::collections::BTreeMap;
use std::time::Instant;

use parking_lot::RwLock;
use smalti_abi::{Command, DeviceBuffer, Mapped, NativeKernel, NativeKernels, RSlice, Workgroup};

use crate::memory::Memory;
use crate::stopwatch::{self, Pass};
use crate::{Error, Observer};

/// By the address of their SPIR-V. Libraries are never unloaded, so this holds for every device.
static OFFERED: RwLock<BTreeMap<usize, NativeKernel>> = RwLock::new(BTreeMap::new());
static TABLE: NativeKernels = NativeKernels { offer };

extern "C" fn offer(spirv: RSlice<'static, u32>, native: NativeKernel) {
    if offered(spirv).is_none() {
        OFFERED.write().insert(spirv.as_ptr().addr(), native);
    }
}

fn offered(spirv: RSlice<'static, u32>) -> Option<NativeKernel> {
    OFFERED.read().get(&spirv.as_ptr().addr()).copied()
}

pub(crate) fn table_address() -> usize {
    std::ptr::from_ref(&TABLE).expose_provenance()
}

/// Whether a checked command has a native form.
pub(crate) fn can_run(command: &Command) -> bool {
    let Command::Dispatch { kernel, groups, .. } = command else { return true };
    groups[1..] == [1, 1] && offered(kernel.spirv).is_some()
}

/// Runs checked commands that it [`can_run`], on a number of `lanes` that the processor has.
pub(crate) fn run(
    commands: &[Command],
    memory: &Memory,
    lanes: u32,
    observer: Option<&Observer>,
) -> Result<(), Error> {
    let run = |commands: &[Command]| {
        let steps = commands.iter().map(|command| Step::new(command, memory, lanes));
        steps.collect::<Result<Vec<_>, _>>().map(|steps| crate::sharing::run(steps, Step::parts, Step::run))
    };
    let Some(observer) = observer else { return run(commands) };
    for pass in stopwatch::passes(commands) {
        let start = Instant::now();
        run(pass)?;
        let (name, end) = (stopwatch::name(&pass[0]), Instant::now());
        observer(&Pass { name, start, end, bytes: stopwatch::bytes(pass) });
    }
    Ok(())
}

/// A command with the addresses of its buffers, which are valid for as long as the command is borrowed.
enum Step {
    Dispatch { kernel: NativeKernel, constants: Vec<u8>, buffers: Vec<Mapped>, lanes: u32, groups: u32 },
    Fill { buffer: Mapped, word: u32 },
    Copy { from: *const u8, to: *mut u8, bytes: usize },
}

// SAFETY: no part of a step is run once `run` has returned.
unsafe impl Send for Step {}
// SAFETY: workgroups may run at once, as on any device, and the other steps have one part.
unsafe impl Sync for Step {}

impl Step {
    fn new(command: &Command, memory: &Memory, lanes: u32) -> Result<Self, Error> {
        let mapped = |buffer: &DeviceBuffer| {
            let start = memory.address(buffer, 0, buffer.bytes as usize)?.cast();
            Ok::<_, Error>(Mapped { start, words: (buffer.bytes / 4) as u32 })
        };
        Ok(match command {
            Command::Dispatch { kernel, constants, buffers, groups } => Self::Dispatch {
                kernel: offered(kernel.spirv)
                    .ok_or_else(|| Error::Misuse(format!("kernel `{}` has no native form", kernel.name)))?,
                constants: constants.to_vec(),
                buffers: buffers.iter().map(mapped).collect::<Result<_, _>>()?,
                lanes,
                groups: groups[0],
            },
            Command::Fill { buffer, word } => Self::Fill { buffer: mapped(buffer)?, word: *word },
            &Command::Copy { ref from, from_offset, ref to, to_offset, bytes } => Self::Copy {
                from: memory.address(from, from_offset, bytes as usize)?,
                to: memory.address(to, to_offset, bytes as usize)?,
                bytes: bytes as usize,
            },
        })
    }

    fn parts(&self) -> usize {
        if let Self::Dispatch { groups, .. } = self { *groups as usize } else { 1 }
    }

    fn run(&self, part: usize) {
        match *self {
            Self::Dispatch { kernel, ref constants, ref buffers, lanes, .. } => {
                let (constants, buffers) = (constants[..].into(), buffers[..].into());
                // SAFETY: the processor has these lanes, and no buffer has room for fewer than four words.
                unsafe { kernel(&Workgroup { constants, buffers, index: part as u32, lanes }) }
            }
            Self::Fill { buffer: Mapped { start, words }, word } => {
                // SAFETY: the range is mapped, and only a buffer's one owner writes to it.
                unsafe { std::slice::from_raw_parts_mut(start, words as usize) }.fill(word);
            }
            // SAFETY: both ranges were checked, and lie in different buffers.
            Self::Copy { from, to, bytes } => unsafe { to.copy_from_nonoverlapping(from, bytes) },
        }
    }
}
