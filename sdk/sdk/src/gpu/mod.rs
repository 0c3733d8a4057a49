//! The shared compute device: typed buffers, and batches of kernel dispatches.
//!
//! A [`BufferMut`] has one owner, who may write to it. [`BufferMut::freeze`] makes it a [`Buffer`], which
//! can be shared and sent and never changes. Kernels come from WGSL through the `smalti-wgsl` crate, and
//! the host places every barrier.

mod batch;
mod buffer;
mod camera;

pub use batch::{Batch, Grid, Kernel};
pub use buffer::{Binding, Buffer, BufferMut};
use bytemuck::Pod;
pub use camera::{Pinhole, Rigid};
use smalti_abi::{DeviceInfo, DeviceRef, Fallible, NativeKernels};

use crate::{Error, Result};

/// The device. A download sees the results of all earlier calls, and on a GPU it alone waits for them.
#[derive(Clone)]
pub struct Gpu {
    device: DeviceRef,
    info: DeviceInfo,
    wants_plain_buffers: bool,
    native_kernels: Option<NativeKernels>,
}

fn checked<T>(result: Fallible<T>) -> Result<T> {
    result.into_result().map_err(Error::msg)
}

impl Gpu {
    #[doc(hidden)]
    pub fn new(device: DeviceRef) -> Self {
        let wants_plain_buffers = device.extension(smalti_abi::PLAIN_BUFFERS.into()).is_some();
        Self { info: device.info(), wants_plain_buffers, native_kernels: NativeKernels::of(&device), device }
    }

    /// The most bytes that one buffer can hold.
    pub fn max_buffer_bytes(&self) -> u64 {
        self.info.max_buffer_bytes
    }

    /// Whether it puts batches off until a download, as a GPU does. Each such download then costs more than most kernels.
    #[doc(hidden)]
    pub fn defers_batches(&self) -> bool {
        self.device.extension(smalti_abi::DEFERRED_COMMANDS.into()).is_some()
    }

    /// Room for `len` items, whose values are undefined until they are written.
    pub fn allocate<T: Pod>(&self, len: usize) -> Result<BufferMut<T>> {
        const { assert!(size_of::<T>().is_multiple_of(4), "kernels address whole words") };
        Ok(BufferMut::new(checked(self.device.allocate((len * size_of::<T>()) as u64))?))
    }

    /// A buffer that holds a copy of `items`.
    pub fn upload<T: Pod>(&self, items: &[T]) -> Result<BufferMut<T>> {
        let mut buffer = self.allocate(items.len())?;
        self.write(&mut buffer, 0, items)?;
        Ok(buffer)
    }

    /// Overwrites a buffer from item `start` on.
    pub fn write<T: Pod>(&self, buffer: &mut BufferMut<T>, start: usize, items: &[T]) -> Result<()> {
        let bytes: &[u8] = bytemuck::cast_slice(items);
        checked(self.device.write(&buffer.raw, (start * size_of::<T>()) as u64, bytes.into()))
    }

    /// A copy of a whole buffer.
    pub fn download<T: Pod>(&self, buffer: &Buffer<T>) -> Result<Vec<T>> {
        self.download_part(buffer, 0..buffer.len())
    }

    /// A copy of some of a buffer's items.
    pub fn download_part<T: Pod>(&self, buffer: &Buffer<T>, items: std::ops::Range<usize>) -> Result<Vec<T>> {
        let mut copy = bytemuck::zeroed_vec::<T>(items.len());
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut copy);
        checked(self.device.read(&buffer.raw, (items.start * size_of::<T>()) as u64, bytes.into()))?;
        Ok(copy)
    }

    /// Makes a buffer writable again. It is copied if anyone else still refers to it.
    pub fn thaw<T: Pod>(&self, mut buffer: Buffer<T>) -> Result<BufferMut<T>> {
        if buffer.raw.is_unique() {
            return Ok(BufferMut::new(buffer.raw));
        }
        let mut copy = self.allocate(buffer.len())?;
        let mut batch = self.batch();
        batch.copy(&buffer, 0..buffer.len(), &mut copy, 0);
        batch.run()?;
        Ok(copy)
    }

    /// An empty list of work.
    pub fn batch(&self) -> Batch<'_> {
        Batch::new(self)
    }

    /// How to spread `items` pixels or points over invocations on this device.
    pub fn grid(&self, items: usize) -> Grid {
        Grid::new(items, self.info.items_per_invocation)
    }
}
