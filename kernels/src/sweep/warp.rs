//! Brings the views onto the reference through one plane, which leaves only parallax between them.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::gpu::{Batch, Buffer, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::{Context, Result};

use super::{OtherView, Picture, Planes, VIEWS};

static WARP: Kernel = kernel!("sweep/warp.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    view_from_reference: [[f32; 4]; 3],
    camera: Pinhole,
    steps: u32,
    start: u32,
}

/// The reference and the warped views in one buffer, and each view's epipole. The point at pixel `p` whose
/// inverse depth is the typical plane's plus `d` appears at `p + d * epipole`, in homogeneous coordinates.
pub(super) fn align(
    batch: &mut Batch,
    reference: &Picture,
    views: &[OtherView; VIEWS],
    planes: &Planes,
) -> Result<(Buffer<f32>, [Vector; VIEWS])> {
    let (gpu, camera @ Camera { fx, fy, cx, cy, .. }) = (batch.gpu(), reference.camera);
    let pixel_from_ray = Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0);
    let ray_from_pixel = pixel_from_ray.try_inverse().context("a focal length is zero")?;
    let (pixels, grid) = (camera.pixels(), gpu.grid(camera.pixels()));
    let (mut warped, mut epipoles) = (gpu.allocate((1 + VIEWS) * pixels)?, [Vector::zeros(); VIEWS]);
    let plane = Vector::new(planes.tilt[0], planes.tilt[1], planes.typical);
    batch.copy(&reference.grey, 0..pixels, &mut warped, 0);
    for (index, OtherView { picture, view_from_reference: pose }) in views.iter().enumerate() {
        let parallax = pixel_from_ray * pose.translation.vector;
        let homography = pixel_from_ray * pose.rotation.to_rotation_matrix() * ray_from_pixel
            + parallax * plane.transpose() * ray_from_pixel;
        epipoles[index] = homography.try_inverse().context("a view lies in the swept plane")? * parallax;
        let constants = Constants {
            view_from_reference: homography.transpose().insert_row(3, 0.0).cast::<f32>().into(),
            camera: (&camera).into(),
            steps: grid.steps,
            start: ((1 + index) * pixels) as u32,
        };
        batch.dispatch(&WARP, &constants, &[picture.grey.bind(), warped.bind_mut()], grid.groups)?;
    }
    Ok((warped.freeze(), epipoles))
}
