//! Cameras and rigid motions, as `<smalti/camera.wgsl>` takes them.

use bytemuck::{Pod, Zeroable};
use smalti_geometry::{Camera, Pose};

/// A [`Camera`] among a kernel's constants: 24 bytes, aligned to 8.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Pinhole {
    focal: [f32; 2],
    centre: [f32; 2],
    size: [u32; 2],
}

impl From<&Camera> for Pinhole {
    fn from(camera: &Camera) -> Self {
        Self {
            focal: [camera.fx as f32, camera.fy as f32],
            centre: [camera.cx as f32, camera.cy as f32],
            size: [camera.width, camera.height],
        }
    }
}

/// A [`Pose`] among a kernel's constants: 48 bytes, aligned to 16.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Rigid([[f32; 4]; 3]);

impl From<&Pose> for Rigid {
    fn from(pose: &Pose) -> Self {
        Self(pose.to_homogeneous().fixed_rows::<3>(0).transpose().cast::<f32>().into())
    }
}
