//! Storage for surfels.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Binding, Buffer, BufferMut, Gpu};
use smalti_sdk::messages::PackedSurfel;

/// Slots are culled and surveyed in runs of this many.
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
    slots: BufferMut<PackedSurfel>,
    /// The same buffer, for a kernel that binds it twice.
    alias: Buffer<PackedSurfel>,
    /// The gravity plane: one entry a slot, or a single unused one until gravity is known.
    ups: BufferMut<PackedUp>,
    /// Whether a snapshot refers to `slots`.
    shared: bool,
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
        Ok(Self { alias: slots.clone(), slots, ups: zeroed(gpu, 1)?, shared: false })
    }

    /// The slots as they are now. The page copies them before it next writes.
    pub fn share(&mut self) -> Buffer<PackedSurfel> {
        self.shared = true;
        self.slots.clone()
    }

    pub(super) fn has_gravity(&self) -> bool {
        self.ups.len() > 1
    }

    /// The slots and the gravity plane.
    pub(super) fn read(&self) -> [Binding<'_>; 2] {
        [self.slots.read(), self.ups.read()]
    }

    /// The slots to load from, the slots to write to, and the plane. The plane is made now if it is needed and missing.
    pub(super) fn write(&mut self, gpu: &Gpu, needs_gravity: bool) -> Result<[Binding<'_>; 3]> {
        if needs_gravity && !self.has_gravity() {
            self.ups = zeroed(gpu, self.slots.len())?;
        }
        if std::mem::take(&mut self.shared) {
            self.slots = gpu.thaw(self.slots.clone())?;
            self.alias = self.slots.clone();
        }
        Ok([self.alias.read(), self.slots.write(), self.ups.write()])
    }
}
