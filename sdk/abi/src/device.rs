//! The compute device that the host owns and all nodes share.

use std::fmt;

use abi_stable::{StableAbi, sabi_trait, sabi_trait::TD_Opaque};

use crate::{Fallible, RArc, RBox, ROption, RSlice, RSliceMut, RStr, RString, RVec};

/// A [`Device::extension`] that has no table. A device that has it wants kernels that bind no texel buffers.
pub const PLAIN_BUFFERS: &str = "plain_buffers";

/// A [`Device::extension`] that has no table. A device that has it is a GPU, which puts its commands off until a read
/// needs their results.
#[doc(hidden)]
pub const DEFERRED_COMMANDS: &str = "deferred_commands";

/// What a kernel's launcher needs to know of the device.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct DeviceInfo {
    /// The driver's name for it.
    pub name: RString,
    /// How many pixels or points one invocation should work through.
    pub items_per_invocation: u32,
    /// The size of the largest buffer that a kernel can bind.
    pub max_buffer_bytes: u64,
}

/// A reference to device memory, which the host recycles when the last one is dropped.
#[repr(C)]
#[derive(StableAbi, Clone)]
pub struct DeviceBuffer {
    /// The host's name for the memory.
    pub id: u64,
    /// Its size, a multiple of four.
    pub bytes: u64,
    /// Keeps the memory from being recycled.
    pub lease: RArc<Lease>,
}

impl DeviceBuffer {
    /// Whether no other reference exists, so that writing to the memory can disturb nobody.
    pub fn is_unique(&mut self) -> bool {
        RArc::get_mut(&mut self.lease).is_some()
    }
}

impl fmt::Debug for DeviceBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DeviceBuffer({} bytes)", self.bytes)
    }
}

/// An opaque value of the host's, kept only to be dropped.
#[repr(transparent)]
#[derive(StableAbi)]
pub struct Lease(Held_TO<'static, RBox<()>>);

impl Lease {
    /// Wraps `value`, whose destructor gives the memory back.
    pub fn new(value: impl Send + Sync + 'static) -> Self {
        Self(Held_TO::from_value(Holder(value), TD_Opaque))
    }
}

#[sabi_trait]
pub trait Held: Send + Sync {}

struct Holder<T>(T);

impl<T: Send + Sync> Held for Holder<T> {}

/// How a kernel uses one binding. The host derives every barrier from this.
#[repr(u8)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It only reads.
    Read,
    /// It writes, and may read.
    Write,
}

/// A compiled compute shader whose entry point is `main`.
#[repr(C)]
#[derive(StableAbi, Clone, Copy, Debug)]
pub struct Kernel {
    /// For errors and traces.
    pub name: RStr<'static>,
    /// The code. Libraries are never unloaded, so its address identifies the pipeline.
    pub spirv: RSlice<'static, u32>,
    /// The buffers of descriptor set 0, by binding.
    pub bindings: RSlice<'static, Access>,
    /// For each, zero if it is a storage buffer; else the `VkFormat` in which it is a storage texel buffer.
    pub formats: RSlice<'static, i32>,
}

/// One step of work for the device. Offsets and sizes are in bytes, and multiples of four.
#[repr(u8)]
#[derive(StableAbi, Clone, Debug)]
pub enum Command {
    /// Runs a kernel.
    Dispatch {
        /// The kernel.
        kernel: Kernel,
        /// Its push constants: at most 128 bytes.
        constants: RVec<u8>,
        /// One for each of its bindings.
        buffers: RVec<DeviceBuffer>,
        /// The number of workgroups along each axis.
        groups: [u32; 3],
    },
    /// Sets every word of a buffer.
    Fill {
        /// The buffer.
        buffer: DeviceBuffer,
        /// The value.
        word: u32,
    },
    /// Copies between two different buffers.
    Copy {
        /// The one that is read.
        from: DeviceBuffer,
        /// Where in it.
        from_offset: u64,
        /// The one that is written.
        to: DeviceBuffer,
        /// Where in it.
        to_offset: u64,
        /// How much.
        bytes: u64,
    },
}

/// The device, which any thread may call. A read gives what it would if every earlier call had finished its work.
#[sabi_trait]
pub trait Device: Send + Sync + Clone {
    /// Describes the device.
    fn info(&self) -> DeviceInfo;
    /// Memory whose content is undefined.
    fn allocate(&self, bytes: u64) -> Fallible<DeviceBuffer>;
    /// Copies `bytes` into a buffer.
    fn write(&self, buffer: &DeviceBuffer, offset: u64, bytes: RSlice<'_, u8>) -> Fallible<()>;
    /// Copies out of a buffer into `bytes`.
    fn read(&self, buffer: &DeviceBuffer, offset: u64, bytes: RSliceMut<'_, u8>) -> Fallible<()>;
    /// Runs commands so that each sees the effects of those before it.
    fn run(&self, commands: RSlice<'_, Command>) -> Fallible<()>;
    /// The address of a later function table, if this device has it.
    #[sabi(last_prefix_field)]
    fn extension(&self, name: RStr<'_>) -> ROption<usize>;
}

/// A handle to the host's [`Device`].
pub type DeviceRef = Device_TO<'static, RBox<()>>;

impl DeviceRef {
    /// Wraps an implementation.
    pub fn new(device: impl Device + 'static) -> Self {
        Self::from_value(device, TD_Opaque)
    }
}
