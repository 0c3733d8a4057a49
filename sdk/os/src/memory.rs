//! The process's memory.

/// The resident bytes now.
pub fn resident() -> Option<u64> {
    cfg_select! {
        target_os = "linux" => status("VmRSS:"),
        _ => memory_stats::memory_stats().map(|memory| memory.physical_mem as u64),
    }
}

/// The most that they have been. It is known on Linux and macOS.
pub fn peak() -> Option<u64> {
    cfg_select! {
        target_os = "linux" => status("VmHWM:"),
        target_os = "macos" => {
            use nix::sys::resource::{UsageWho, getrusage};
            // macOS counts it in bytes.
            getrusage(UsageWho::RUSAGE_SELF).ok()?.max_rss().try_into().ok()
        }
        _ => None,
    }
}

#[cfg(target_os = "linux")]
fn status(key: &str) -> Option<u64> {
    let kib: u64 = crate::process::status(key)?.parse().ok()?;
    Some(kib << 10)
}

/// Hands freed memory back to the system. glibc would keep it for the thread that freed it, which may have ended.
pub fn release_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: this is glibc's signature. It takes no pointer, and any thread may call it at any time.
        #[allow(unsafe_code)]
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// Has the allocator keep the images of a few pairs for reuse, instead of faulting every page in again for each pair.
///
/// glibc keeps free memory up to twice the largest block that has been freed (see `M_MMAP_THRESHOLD` in mallopt(3)).
/// This block is never touched, so it costs nothing under any allocator.
pub fn keep_freed_images() {
    const BLOCK_BYTES: usize = 16 << 20;
    drop(std::hint::black_box(Vec::<u8>::with_capacity(BLOCK_BYTES)));
}

/// Asks for huge pages in a range that is about to be used. It changes no content, and does nothing but on Linux.
pub fn prefer_huge_pages(addresses: std::ops::Range<usize>) {
    const HUGE_BYTES: usize = 2 << 20;
    let whole = addresses.start.next_multiple_of(HUGE_BYTES)..addresses.end / HUGE_BYTES * HUGE_BYTES;
    if !whole.is_empty() {
        #[cfg(target_os = "linux")]
        #[allow(unsafe_code)]
        {
            const MADV_HUGEPAGE: std::ffi::c_int = 14;
            unsafe extern "C" {
                fn madvise(start: usize, bytes: usize, advice: std::ffi::c_int) -> std::ffi::c_int;
            }
            // SAFETY: this is libc's signature, and this advice is harmless for any range.
            unsafe { madvise(whole.start, whole.len(), MADV_HUGEPAGE) };
        }
    }
}
