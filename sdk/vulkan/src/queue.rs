//! Deferred submission, for GPUs, where each round trip to the device costs more than most kernels.
//!
//! The commands and uploads of all threads join one list, in the order of their calls. It is submitted when a read
//! needs one of its results. Lists are numbered and run one at a time, so every read gives what it would if each
//! command ran at once.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use gpu_allocator::MemoryLocation;
use parking_lot::{Mutex, MutexGuard};
use smalti_abi::{Access, Command, DeviceBuffer, Lease, RArc};

use crate::memory::{Loan, check_range};
use crate::recorder::uses;
use crate::{Error, Pass, Shared};

/// A list is submitted unasked once it has this many commands, or is all that keeps this much memory from the pool.
const MAX_COMMANDS: usize = 1024;
const MAX_DROPPED_BYTES: u64 = 32 << 20;
/// On a discrete GPU, the list that writes a buffer of up to this size also copies it to the host. So one wait brings
/// all the small results, such as sums, poses and a pyramid's coarsest level.
const MAX_MIRRORED_BYTES: u64 = 64 << 10;

pub(crate) struct Queue {
    open: Mutex<List>,
    /// Held while a list is submitted and waited for. Other threads go on filling the next.
    submitting: Mutex<()>,
    /// The number of the last list that has run.
    finished: AtomicU64,
    /// Why a list could not be run. Every later one may depend on it.
    failure: OnceLock<Error>,
    /// Takes the place of a buffer's lease in a waiting command, or the buffer's owner would take it for shared.
    no_lease: RArc<Lease>,
}

#[derive(Default)]
struct List {
    number: u64,
    commands: Vec<Command>,
    /// The commands' buffers by id, kept from being recycled.
    buffers: BTreeMap<u64, (DeviceBuffer, Arc<Loan>)>,
}

fn buffers_mut(command: &mut Command) -> Vec<&mut DeviceBuffer> {
    match command {
        Command::Dispatch { buffers, .. } => buffers.iter_mut().collect(),
        Command::Fill { buffer, .. } => vec![buffer],
        Command::Copy { from, to, .. } => vec![from, to],
    }
}

pub(crate) fn copy(
    from: &DeviceBuffer,
    from_offset: u64,
    to: &DeviceBuffer,
    to_offset: u64,
    bytes: u64,
) -> Command {
    Command::Copy { from: from.clone(), from_offset, to: to.clone(), to_offset, bytes }
}

/// Whether nothing but one list refers to a buffer.
fn is_dropped(loan: &Arc<Loan>) -> bool {
    Arc::strong_count(loan) == 1
}

impl List {
    fn is_full(&self) -> bool {
        let dropped = self.buffers.values().filter(|(_, loan)| is_dropped(loan));
        self.commands.len() >= MAX_COMMANDS
            || dropped.map(|(buffer, _)| buffer.bytes).sum::<u64>() >= MAX_DROPPED_BYTES
    }

    /// Appends the copies of the small buffers that it writes and that can still be read.
    fn mirror(&mut self, device: &Shared) {
        for (buffer, loan) in self.buffers.values().filter(|(_, loan)| !loan.is_mapped && !is_dropped(loan)) {
            let mut usage = loan.usage.lock();
            if usage.written == self.number && buffer.bytes <= MAX_MIRRORED_BYTES {
                // Without room for a mirror, a read makes its own copy.
                let allocate = || device.memory.allocate(buffer.bytes, MemoryLocation::GpuToCpu).ok();
                usage.mirror = usage.mirror.take().or_else(allocate);
                if let Some(mirror) = &usage.mirror {
                    self.commands.push(copy(buffer, 0, mirror, 0, buffer.bytes));
                    device.count(|so_far| so_far.downloaded_bytes += buffer.bytes);
                }
            }
        }
    }
}

impl Queue {
    pub fn new() -> Self {
        Self {
            open: Mutex::new(List { number: 1, ..List::default() }),
            submitting: Mutex::default(),
            finished: AtomicU64::new(0),
            failure: OnceLock::new(),
            no_lease: RArc::new(Lease::new(())),
        }
    }

    /// Takes checked commands, to run after all those before them.
    pub fn run(&self, device: &Shared, commands: &[Command]) -> Result<(), Error> {
        let number = self.push(device, commands)?;
        let is_full = self.open.lock().is_full();
        if is_full { self.wait_for(device, number) } else { Ok(()) }
    }

    /// Runs checked commands now, in a list of their own, and gives their passes.
    pub fn run_timed(&self, device: &Shared, commands: &[Command]) -> Result<Vec<Pass>, Error> {
        let submitting = self.submitting.lock();
        self.submit(device, &submitting, false)?;
        self.push(device, commands)?;
        self.submit(device, &submitting, true)
    }

    /// Writes in place if the host can reach the buffer and no unfinished command uses it, and else through a copy.
    pub fn write(
        &self,
        device: &Shared,
        buffer: &DeviceBuffer,
        offset: u64,
        bytes: &[u8],
    ) -> Result<(), Error> {
        check_range(buffer, offset, bytes.len() as u64)?;
        let loan = device.memory.loan(buffer)?;
        if loan.is_mapped && self.has_run(loan.usage.lock().used) {
            return device.memory.write(buffer, offset, bytes);
        }
        let staging = device.memory.allocate(bytes.len() as u64, MemoryLocation::CpuToGpu)?;
        device.memory.write(&staging, 0, bytes)?;
        self.run(device, &[copy(&staging, 0, buffer, offset, staging.bytes)])
    }

    /// Waits at most once, and not at all if the host can already reach what the buffer will hold.
    pub fn read(
        &self,
        device: &Shared,
        buffer: &DeviceBuffer,
        offset: u64,
        bytes: &mut [u8],
    ) -> Result<(), Error> {
        let (memory, len) = (&device.memory, bytes.len() as u64);
        check_range(buffer, offset, len)?;
        let loan = memory.loan(buffer)?;
        if loan.is_mapped || buffer.bytes <= MAX_MIRRORED_BYTES {
            let written = loan.usage.lock().written;
            self.wait_for(device, written)?;
        }
        if let Some(mirror) = loan.usage.lock().mirror.clone() {
            return memory.read(&mirror, offset, bytes);
        }
        device.count(|so_far| so_far.downloaded_bytes += len);
        if loan.is_mapped {
            return memory.read(buffer, offset, bytes);
        }
        let staging = memory.allocate(len, MemoryLocation::GpuToCpu)?;
        self.wait_for(device, self.push(device, &[copy(buffer, offset, &staging, 0, len)])?)?;
        memory.read(&staging, 0, bytes)
    }

    /// Adds all the commands to the open list or none, and gives its number.
    fn push(&self, device: &Shared, commands: &[Command]) -> Result<u64, Error> {
        let (mut commands, mut held) = (commands.to_vec(), Vec::new());
        for command in &mut commands {
            if let Command::Dispatch { kernel, .. } = command {
                device.pipelines.get(kernel)?;
            }
            let uses = uses(command);
            for (buffer, (_, access)) in buffers_mut(command).into_iter().zip(uses) {
                let loan = device.memory.loan(buffer)?;
                buffer.lease = self.no_lease.clone();
                held.push((buffer.clone(), loan, access));
            }
        }
        self.check_failure()?;
        let mut list = self.open.lock();
        for (buffer, loan, access) in held {
            let mut usage = loan.usage.lock();
            usage.used = list.number;
            if access == Access::Write {
                usage.written = list.number;
            }
            drop(usage);
            list.buffers.insert(buffer.id, (buffer, loan));
        }
        list.commands.extend(commands);
        Ok(list.number)
    }

    fn has_run(&self, number: u64) -> bool {
        number <= self.finished.load(Ordering::Acquire)
    }

    fn wait_for(&self, device: &Shared, number: u64) -> Result<(), Error> {
        if self.has_run(number) {
            return Ok(());
        }
        let submitting = self.submitting.lock();
        if self.has_run(number) {
            // Another thread submitted it, but this one has waited too.
            device.count(|so_far| so_far.waits += 1);
            return Ok(());
        }
        self.submit(device, &submitting, false).map(drop)
    }

    /// Runs the open list to its end.
    fn submit(&self, device: &Shared, _submitting: &MutexGuard<()>, timed: bool) -> Result<Vec<Pass>, Error> {
        self.check_failure()?;
        let mut open = self.open.lock();
        let next = List { number: open.number + 1, ..List::default() };
        let mut list = std::mem::replace(&mut *open, next);
        drop(open);
        list.mirror(device);
        let passes = device.execute(&list.commands, timed);
        let passes = passes.map_err(|error| self.failure.get_or_init(|| error).clone())?;
        self.finished.store(list.number, Ordering::Release);
        Ok(passes)
    }

    fn check_failure(&self) -> Result<(), Error> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}
