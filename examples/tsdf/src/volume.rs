//! The plugin's own message.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smalti_sdk::Array;
use smalti_sdk::gpu::Buffer;
use smalti_sdk::prelude::*;

/// The voxels along the side of a block, and in all of it.
pub const SIDE: i32 = 8;
pub const BLOCK_VOXELS: usize = 512;

/// One sample of the field, as `Voxel` in voxels.wgsl.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Voxel {
    /// Metres to the surface, positive in front of it.
    pub distance_m: f32,
    /// Red, green and blue.
    pub colour: [u8; 3],
    /// The number of frames that saw it, up to a cap.
    pub weight: u8,
}

/// The field, in the blocks of voxels that lie near a surface.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Volume {
    /// Voxel `[x, y, z]` is that many times this from the world's origin.
    pub voxel_m: f32,
    /// Where each block is, counted in blocks.
    pub blocks: Array<[i32; 3]>,
    /// The voxels of each block in turn, with x fastest.
    pub voxels: Buffer<Voxel>,
}

impl Message for Volume {
    const TYPE: &str = "tsdf.Volume";

    fn check(&self) -> Result<()> {
        ensure!(
            self.voxels.len() == self.blocks.len() * BLOCK_VOXELS,
            "a volume's voxels do not fill its blocks"
        );
        Ok(())
    }
}
