//! Clears the space in front of a depth image.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::gpu::{Batch, Buffer, Kernel, Pinhole, Rigid};
use smalti_sdk::{Result, kernel};

use super::{CHUNK, Page};

static ERASE: Kernel = kernel!("surfels/erase.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera_from_world: Rigid,
    camera: Pinhole,
    steps: u32,
    count: u32,
}

/// The space between a camera and a depth image, of which zero stands for none.
pub struct FreeSpace {
    /// Of the image.
    pub camera: Camera,
    /// Its pose.
    pub world_from_camera: Pose,
    /// Row-major.
    pub depth: Buffer<f32>,
}

impl Page {
    /// Drops the surfels of some chunks that are in free space.
    pub fn erase(&mut self, batch: &mut Batch, chunks: &[u32], free: &FreeSpace) -> Result<()> {
        let (gpu, count) = (batch.gpu(), chunks.len() * CHUNK);
        let (grid, chunks, [words, surfels, _]) =
            (gpu.grid(count), gpu.upload(chunks)?, self.write(gpu, false)?);
        let constants = Constants {
            camera_from_world: (&free.world_from_camera.inverse()).into(),
            camera: (&free.camera).into(),
            steps: grid.steps,
            count: count as u32,
        };
        batch.dispatch(&ERASE, &constants, &[chunks.bind(), free.depth.bind(), words, surfels], grid.groups)
    }
}
