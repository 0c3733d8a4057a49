//! Storage for surfels.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{Binding, Buffer, BufferMut, Gpu};
use smalti_sdk::messages::PackedSurfel;
use smalti_sdk::{Result, ensure};

/// Slots are culled and summarised in runs of this many.
pub const CHUNK: usize = 64;

/// As in `surfel.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct PackedUp {
    direction: u32,
    weight: f32,
}

/// A fixed number of slots, empty at first.
pub struct Page {
    slots: Buffer<PackedSurfel>,
    /// The same buffer, unless a message refers to it.
    writable: Option<BufferMut<PackedSurfel>>,
    /// The gravity plane: one entry a slot, or a single unused one until gravity is known.
    ups: BufferMut<PackedUp>,
}

fn zeroed<T: Pod>(gpu: &Gpu, len: usize) -> Result<BufferMut<T>> {
    let (mut buffer, mut batch) = (gpu.allocate(len)?, gpu.batch());
    batch.fill(&mut buffer, 0);
    batch.run()?;
    Ok(buffer)
}

impl Page {
    /// A page of this many chunks.
    pub fn new(gpu: &Gpu, chunks: usize) -> Result<Self> {
        let slots = zeroed(gpu, chunks * CHUNK)?;
        Ok(Self { slots: slots.clone(), writable: Some(slots), ups: zeroed(gpu, 1)? })
    }

    /// A page of slots that fill whole chunks. It copies them before it first writes.
    pub fn sharing(gpu: &Gpu, slots: Buffer<PackedSurfel>) -> Result<Self> {
        ensure!(slots.len().is_multiple_of(CHUNK), "{} slots do not fill whole chunks", slots.len());
        Ok(Self { slots, writable: None, ups: zeroed(gpu, 1)? })
    }

    /// The slots as they are now. If they are still held when the page next writes, it copies them.
    pub fn share(&mut self) -> Buffer<PackedSurfel> {
        self.writable = None;
        self.slots.clone()
    }

    pub(super) fn has_gravity(&self) -> bool {
        self.ups.len() > 1
    }

    /// The slots and the gravity plane.
    pub(super) fn bind(&self) -> [Binding<'_>; 2] {
        [self.slots.bind(), self.ups.bind()]
    }

    /// The slots to load from, the slots to write to, and the plane. The plane is made now if it is needed and missing.
    pub(super) fn write(&mut self, gpu: &Gpu, needs_gravity: bool) -> Result<[Binding<'_>; 3]> {
        if needs_gravity && !self.has_gravity() {
            self.ups = zeroed(gpu, self.slots.len())?;
        }
        let writable = match self.writable.take() {
            Some(writable) => writable,
            // The page lets go of its own reference, so that there is no copy if the messages are gone too.
            None => gpu.thaw(std::mem::replace(&mut self.slots, gpu.allocate(0)?.freeze()))?,
        };
        self.slots = writable.clone();
        Ok([self.slots.bind(), self.writable.insert(writable).bind_mut(), self.ups.bind_mut()])
    }
}
