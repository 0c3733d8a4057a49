//! Runs commands on the processor itself, for a CPU device, whose buffers are in the host's memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, RwLock};
use smalti_abi::{Command, DeviceBuffer, Mapped, NativeKernel, NativeKernels, RSlice, Workgroup};

use crate::memory::Memory;
use crate::stopwatch::{self, Pass};
use crate::{Error, Observer};

/// Another thread is woken for each stretch of work this long. Less is done before it has woken.
const WORTH_A_THREAD: Duration = Duration::from_micros(150);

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

/// What it cannot run includes misuse, which the driver's path explains.
pub(crate) fn can_run(command: &Command) -> bool {
    match command {
        Command::Dispatch { kernel, buffers, groups, .. } => {
            groups[1..] == [1, 1] && buffers.len() == kernel.bindings.len() && offered(kernel.spirv).is_some()
        }
        Command::Fill { .. } => true,
        Command::Copy { from, to, .. } => from.id != to.id,
    }
}

/// Runs commands that it [`can_run`], on as many `lanes` as [`lanes`] allows.
pub(crate) fn run(
    commands: &[Command],
    memory: &Memory,
    lanes: u32,
    observer: Option<&Observer>,
) -> Result<(), Error> {
    for pass in stopwatch::passes(commands) {
        let start = Instant::now();
        pass.iter().try_for_each(|command| run_one(command, memory, lanes))?;
        if let Some(observer) = observer {
            let (name, end) = (stopwatch::name(&pass[0]), Instant::now());
            observer(&Pass { name, start, end, bytes: stopwatch::bytes(pass) });
        }
    }
    Ok(())
}

fn run_one(command: &Command, memory: &Memory, lanes: u32) -> Result<(), Error> {
    let mapped = |buffer: &DeviceBuffer| {
        let start = memory.address(buffer, 0, buffer.bytes as usize)?.cast();
        Ok::<_, Error>(Mapped { start, words: (buffer.bytes / 4) as u32 })
    };
    match command {
        Command::Dispatch { kernel, constants, buffers, groups } => {
            let missing = || Error::Misuse(format!("kernel `{}` has no native form", kernel.name));
            Dispatch {
                kernel: offered(kernel.spirv).ok_or_else(missing)?,
                constants: constants.to_vec(),
                buffers: buffers.iter().map(mapped).collect::<Result<_, _>>()?,
                lanes,
                groups: groups[0],
                claimed: AtomicU32::new(0),
                finished: Mutex::new(0),
                has_finished: Condvar::new(),
            }
            .run();
        }
        Command::Fill { buffer, word } => {
            let Mapped { start, words } = mapped(buffer)?;
            // SAFETY: the range is mapped, and only a buffer's one owner writes to it.
            unsafe { std::slice::from_raw_parts_mut(start, words as usize) }.fill(*word);
        }
        &Command::Copy { ref from, from_offset, ref to, to_offset, bytes } => {
            let from = memory.address(from, from_offset, bytes as usize)?;
            let to = memory.address(to, to_offset, bytes as usize)?;
            // SAFETY: both ranges were checked, and lie in different buffers.
            unsafe { to.copy_from_nonoverlapping(from, bytes as usize) };
        }
    }
    Ok(())
}

/// A dispatch whose workgroups any thread may claim. Its own thread never waits for another that has claimed none,
/// so a pool that is busy with longer work does not hold it up.
struct Dispatch {
    kernel: NativeKernel,
    constants: Vec<u8>,
    buffers: Vec<Mapped>,
    lanes: u32,
    groups: u32,
    claimed: AtomicU32,
    finished: Mutex<u32>,
    has_finished: Condvar,
}

// SAFETY: the buffers are used only for a claimed workgroup, and `run` does not return until all have finished.
unsafe impl Send for Dispatch {}
// SAFETY: workgroups may run at once, as on any device.
unsafe impl Sync for Dispatch {}

impl Dispatch {
    fn run(self) {
        let (this, start) = (Arc::new(self), Instant::now());
        this.work(1);
        let stretches = (start.elapsed() * this.groups.saturating_sub(1)).div_duration_f32(WORTH_A_THREAD);
        for _ in 1..rayon::current_num_threads().min(stretches as usize) {
            let shared = this.clone();
            rayon::spawn(move || shared.work(u32::MAX));
        }
        this.work(u32::MAX);
        this.has_finished.wait_while(&mut this.finished.lock(), |finished| *finished < this.groups);
    }

    /// Runs workgroups until none is left, or it has run `most`.
    fn work(&self, most: u32) {
        let mut count = 0;
        while count < most
            && let index = self.claimed.fetch_add(1, Ordering::Relaxed)
            && index < self.groups
        {
            let (constants, buffers) = (self.constants[..].into(), self.buffers[..].into());
            // SAFETY: the processor has these lanes. The command holds the buffers, and none has room for under four words.
            unsafe { (self.kernel)(&Workgroup { constants, buffers, index, lanes: self.lanes }) };
            count += 1;
        }
        *self.finished.lock() += count;
        self.has_finished.notify_one();
    }
}
