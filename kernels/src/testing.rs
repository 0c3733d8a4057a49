//! Small images of an odd size, for the kernels' tests.

use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Level, Sample, Texel};

pub const CAMERA: Camera = Camera { width: 75, height: 51, fx: 70.0, fy: 72.0, cx: 37.0, cy: 25.5 };

pub fn gpu() -> Gpu {
    smalti_harness::gpu().unwrap()
}

/// From the sample at each column and row.
pub fn level(mut sample: impl FnMut([u32; 2]) -> Sample) -> Level {
    let texels: Vec<_> = (0..CAMERA.pixels() as u32)
        .map(|at| Texel::new(&sample([at % CAMERA.width, at / CAMERA.width])))
        .collect();
    Level { camera: CAMERA, texels: gpu().upload(&texels).unwrap().freeze() }
}

pub fn samples(level: &Level) -> Vec<Sample> {
    smalti_dense::depth::samples(&gpu(), level).unwrap()
}
