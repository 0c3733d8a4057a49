//! Makes a floor mask from the residuals of an alignment.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{Grid, Kernel};
use smalti_sdk::messages::{FloorMask, Stamp};
use smalti_sdk::{Array, Result, kernel};

use super::{Columns, Comparison, Pinhole, columns, horizon};
use crate::homography::{between_pixels, inverse};

static CLASSIFY: Kernel = kernel!("classify.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct ClassifyConstants {
    key_from_live: Columns,
    horizon: [f32; 4],
    camera: Pinhole,
    blocks: Pinhole,
    noise: f32,
    padding: [u32; 3],
}

impl Comparison<'_> {
    /// Which blocks of the live picture, that of the frame `stamp`, moved as the floor did.
    pub fn mask(&self, stamp: Stamp) -> Result<FloorMask> {
        let (gpu, camera, blocks) = (self.gpu, self.live.camera(0), self.live.blocks());
        let constants = ClassifyConstants {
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
