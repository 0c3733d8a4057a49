//! Faults a CPU device's new memory in on another thread.
//!
//! A virtual machine can take milliseconds over each new megabyte, and one frame may need dozens for a growing map.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};

const PAGE_BYTES: usize = 4096;

/// Dropping it stops the thread.
pub(crate) struct Prefault {
    is_stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Prefault {
    /// It works backwards, to meet whoever uses the memory from its start. No content changes.
    ///
    /// # Safety
    /// The `addresses` are exposed, and stay mapped and writable until it is dropped.
    pub unsafe fn start(addresses: Range<usize>) -> Self {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let stop = is_stopped.clone();
        let work = move || {
            for address in addresses.step_by(PAGE_BYTES).rev().take_while(|_| !stop.load(Relaxed)) {
                // SAFETY: the caller vouches for the address.
                unsafe { touch(address) };
            }
        };
        // Without the thread, the pages are faulted in when they are used.
        Self { is_stopped, thread: thread::Builder::new().name("prefault".into()).spawn(work).ok() }
    }
}

impl Drop for Prefault {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// `madvise` could do this too, but would keep all other threads from mapping memory meanwhile.
///
/// # Safety
/// The address is writable.
unsafe fn touch(address: usize) {
    cfg_select! {
        // SAFETY: the instruction is atomic and writes back what it has read, so no other user of the byte can tell.
        target_arch = "x86_64" => unsafe { std::arch::asm!("lock or byte ptr [{}], 0", in(reg) address, options(nostack)) },
        _ => _ = address,
    }
}
