//! Floor masks: making one from the residuals, and keeping the tracker off what one marks.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{BufferMut, Gpu, Grid, Kernel};
use smalti_sdk::kernel;
use smalti_sdk::messages::{FloorMask, Stamp};
use smalti_sdk::{Array, Result, ensure};

use super::{Columns, Comparison, Picture, Pinhole, columns, horizon};
use crate::homography::{Homography, between_pixels, inverse};

static CLASSIFY: Kernel = kernel!("classify.wgsl");
static DISTRUST: Kernel = kernel!("distrust.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Classifying {
    key_from_live: Columns,
    horizon: [f32; 4],
    camera: Pinhole,
    blocks: Pinhole,
    noise: f32,
    padding: [u32; 3],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Distrusting {
    mask_from_key: Columns,
    blocks: Pinhole,
    mask_camera: Pinhole,
    steps: u32,
    padding: [u32; 3],
}

impl Comparison<'_> {
    /// Which blocks of the live picture, that of the frame `stamp`, moved as the floor did.
    pub fn mask(&self, stamp: Stamp) -> Result<FloorMask> {
        let (gpu, camera, blocks) = (self.gpu, self.live.camera(0), self.live.blocks());
        let constants = Classifying {
            key_from_live: columns(&between_pixels(camera, &inverse(&self.live_from_key), camera)),
            horizon: horizon(self.floor),
            camera: Pinhole::from(camera),
            blocks: Pinhole::from(&blocks),
            noise: self.spread.powi(2) as f32,
            padding: [0; 3],
        };
        let (mut classes, mut batch) = (gpu.allocate::<u32>(blocks.pixels())?, gpu.batch());
        let [key, live] = [self.key, self.live].map(|picture| picture.levels[0].pixels.bind());
        let groups = Grid::new(blocks.pixels(), 1).groups;
        batch.dispatch(&CLASSIFY, &constants, &[key, live, classes.bind_mut()], groups)?;
        batch.run()?;
        let classes = Array::from_iter(gpu.download(&classes)?.into_iter().map(|class| class as u8));
        Ok(FloorMask { stamp, camera: blocks, classes })
    }
}

/// The weight of each block of a keyframe.
pub struct Trust(pub(super) BufferMut<f32>);

impl Trust {
    pub fn full(gpu: &Gpu, key: &Picture) -> Result<Self> {
        Ok(Self(gpu.upload(&vec![1.0; key.blocks().pixels()])?))
    }

    /// Takes nearly all weight from the blocks on and beside a mask's obstacles.
    pub fn heed(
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
        let constants = Distrusting {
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
