//! The weights that keep the tracker off what a floor mask marks.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{BufferMut, Gpu, Kernel};
use smalti_sdk::messages::FloorMask;
use smalti_sdk::{Result, ensure, kernel};

use super::{Columns, Picture, Pinhole, columns};
use crate::homography::{Homography, between_pixels};

static DISTRUST: Kernel = kernel!("distrust.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct WeightConstants {
    mask_from_key: Columns,
    blocks: Pinhole,
    mask_camera: Pinhole,
    steps: u32,
    padding: [u32; 3],
}

/// The weight of each block of a keyframe.
pub struct BlockWeights(pub(super) BufferMut<f32>);

impl BlockWeights {
    pub fn full(gpu: &Gpu, key: &Picture) -> Result<Self> {
        Ok(Self(gpu.upload(&vec![1.0; key.blocks().pixels()])?))
    }

    /// Takes nearly all weight from the blocks on and beside a mask's obstacles.
    pub fn exclude_obstacles(
        &mut self,
        gpu: &Gpu,
        key: &Picture,
        mask: &FloorMask,
        mask_from_key: &Homography,
    ) -> Result<()> {
        let (blocks, entries) = (key.blocks(), mask.classes.len());
        ensure!(
            entries == mask.camera.pixels() && entries > 0,
            "a floor mask of {entries} pixels has a {}×{} camera",
            mask.camera.width,
            mask.camera.height
        );
        let mut words = vec![0_u32; entries.div_ceil(4)];
        bytemuck::cast_slice_mut(&mut words)[..entries].copy_from_slice(&mask.classes);
        let (classes, grid, mut batch) = (gpu.upload(&words)?, gpu.grid(blocks.pixels()), gpu.batch());
        let constants = WeightConstants {
            mask_from_key: columns(&between_pixels(&mask.camera, mask_from_key, &blocks)),
            blocks: Pinhole::from(&blocks),
            mask_camera: Pinhole::from(&mask.camera),
            steps: grid.steps,
            padding: [0; 3],
        };
        batch.dispatch(&DISTRUST, &constants, &[classes.bind(), self.0.bind_mut()], grid.groups)?;
        batch.run()
    }
}
