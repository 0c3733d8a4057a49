//! Kernels as the processor's own code, which a CPU device runs in place of their SPIR-V.

use crate::{DeviceRef, RSlice};

/// A [`Device::extension`](crate::Device::extension) whose table is a static [`NativeKernels`].
pub const NATIVE_KERNELS: &str = "native_kernels";

/// The table of [`NATIVE_KERNELS`].
#[repr(C)]
#[derive(Clone, Copy)]
pub struct NativeKernels {
    /// Says that `native` does the same as the [`Kernel`](crate::Kernel) whose code is `spirv`.
    pub offer: extern "C" fn(spirv: RSlice<'static, u32>, native: NativeKernel),
}

impl NativeKernels {
    /// The device's table, if it runs native kernels.
    pub fn of(device: &DeviceRef) -> Option<Self> {
        let address = device.extension(NATIVE_KERNELS.into()).into_option()?;
        // SAFETY: the extension of this name is the address of a static of this type.
        Some(unsafe { *std::ptr::with_exposed_provenance::<Self>(address) })
    }
}

/// Runs one workgroup.
///
/// # Safety
///
/// The processor must have AVX2, FMA and F16C, and for 16 lanes also AVX-512 F, BW, DQ and VL. The buffers must be
/// as [`Mapped`] says.
pub type NativeKernel = unsafe extern "C" fn(&Workgroup<'_>);

/// A buffer in the host's memory. At least four words may be read there, however few it has.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Mapped {
    /// Its first word.
    pub start: *mut u32,
    /// How many it has: less than 2³¹.
    pub words: u32,
}

/// One workgroup of a dispatch.
#[repr(C)]
pub struct Workgroup<'a> {
    /// The dispatch's constants.
    pub constants: RSlice<'a, u8>,
    /// Its buffers, by binding.
    pub buffers: RSlice<'a, Mapped>,
    /// Which of its workgroups this is.
    pub index: u32,
    /// How many invocations to run at once: 8 or 16. The result is the same.
    pub lanes: u32,
}
