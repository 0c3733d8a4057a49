//! Small images of an odd size, for the kernels' tests.

use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Frame, Level, Sample, Stamp, Texel};

pub const CAMERA: Camera = Camera { width: 75, height: 51, fx: 70.0, fy: 72.0, cx: 37.0, cy: 25.5 };

pub fn gpu() -> Gpu {
    smalti_harness::gpu().unwrap()
}

/// From the depth and the grey at each column and row.
pub fn frame(mut pixel: impl FnMut(u32, u32) -> (f32, u8)) -> Frame {
    let (depth, grey): (Vec<f32>, Vec<u8>) =
        (0..CAMERA.pixels() as u32).map(|at| pixel(at % CAMERA.width, at / CAMERA.width)).unzip();
    let (depth, colour) = (Some(depth[..].into()), Some(grey.into_iter().map(|grey| [grey; 4]).collect()));
    Frame { depth, colour, ..Frame::blank(Stamp::new(0, 0.0), CAMERA) }
}

/// From the sample at each column and row.
pub fn level(mut sample: impl FnMut([u32; 2]) -> Sample) -> Level {
    let texels: Vec<_> = (0..CAMERA.pixels() as u32)
        .map(|at| Texel::new(&sample([at % CAMERA.width, at / CAMERA.width])))
        .collect();
    Level { camera: CAMERA, texels: gpu().upload(&texels).unwrap().freeze() }
}

pub fn samples(level: &Level) -> Vec<Sample> {
    crate::depth::samples(&gpu(), level).unwrap()
}
