//! What the code that `smalti-wgsl` writes for a `#native` kernel calls. A crate with such kernels depends on this one,
//! and uses nothing in it by hand: its items change with that code.

#![allow(unsafe_code)]

mod atomics;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod buffer;
mod lanes;

#[doc(hidden)]
pub use atomics::Atomics;
#[doc(hidden)]
pub use buffer::{Buffer, Group};
#[doc(hidden)]
pub use lanes::Lanes;
use smalti_abi::NativeKernel;

/// A kernel, for any number of lanes.
#[doc(hidden)]
pub trait Kernel {
    /// Runs one workgroup. It must be inlined, to be compiled with the caller's instructions.
    fn run<L: Lanes>(lanes: L, group: Group<'_>);
}

/// The kernel as a device calls it, if there are lanes for this kind of processor.
#[doc(hidden)]
pub const fn entry<K: Kernel>() -> Option<NativeKernel> {
    cfg_select! {
        target_arch = "x86_64" => Some(run::<K>),
        _ => None,
    }
}

#[cfg(target_arch = "x86_64")]
unsafe extern "C" fn run<K: Kernel>(workgroup: &smalti_abi::Workgroup<'_>) {
    // SAFETY: a `NativeKernel`'s caller vouches for the buffers, and for the instructions of these lanes.
    unsafe {
        let group = Group::new(workgroup);
        if workgroup.lanes == 16 { avx512::run::<K>(group) } else { avx2::run::<K>(group) }
    }
}
