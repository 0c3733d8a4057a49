//! Undistorts and turns one camera's image.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Distortion, Rotation};
use smalti_sdk::gpu::{Gpu, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::Eye;
use smalti_sdk::{Result, ensure};

static RECTIFY: Kernel = kernel!("stereo/rectify.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    ray_from_pixel: [[f32; 4]; 3],
    above: [f32; 4],
    below: [f32; 3],
    is_fisheye: u32,
    tangential: [f32; 2],
    lens: Pinhole,
    size: u32,
    steps: u32,
    gain: f32,
    bias: f32,
}

/// The image to make of a recorded one.
#[derive(Clone, Copy, Debug)]
pub struct Rectification {
    /// Its camera.
    pub camera: Camera,
    /// How that camera is turned.
    pub lens_from_camera: Rotation,
    /// Its grey is `gain * luma + bias`.
    pub gain: f32,
    /// In grey levels.
    pub bias: f32,
}

/// The grey level of a colour, from 0 to 255.
#[inline]
pub fn luma(colour: [u8; 4]) -> f32 {
    // As one word, so that a loop over pixels compiles to vectors.
    let channel = |shift: u32| (i32::from_le_bytes(colour) >> shift & 255) as f32;
    0.299 * channel(0) + 0.587 * channel(8) + 0.114 * channel(16)
}

/// The grey and the colour image. A pixel that looks past the recorded image repeats its border.
pub fn rectify(gpu: &Gpu, eye: &Eye, how: &Rectification) -> Result<(Vec<f32>, Vec<[u8; 4]>)> {
    let Camera { width, height, fx, fy, cx, cy } = how.camera;
    ensure!(width.max(height) <= u16::MAX.into(), "a {width}×{height} image is too large to rectify");
    let unprojection = Matrix3::new(1.0 / fx, 0.0, -cx / fx, 0.0, 1.0 / fy, -cy / fy, 0.0, 0.0, 1.0);
    let ray_from_pixel = how.lens_from_camera.to_rotation_matrix() * unprojection;
    let (above, below, tangential) = match eye.lens.distortion {
        Distortion::None => Default::default(),
        Distortion::RadialTangential([k1, k2, p1, p2, k3]) => ([k1, k2, k3, 0.0], [0.0; 3], [p1, p2]),
        Distortion::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => ([k1, k2, k3, 0.0], [k4, k5, k6], [p1, p2]),
        Distortion::Equidistant(coefficients) => (coefficients, [0.0; 3], [0.0; 2]),
    };
    let (pixels, grid) = (how.camera.pixels(), gpu.grid(how.camera.pixels()));
    let constants = Constants {
        ray_from_pixel: ray_from_pixel.insert_row(3, 0.0).cast::<f32>().into(),
        above: above.map(|k| k as f32),
        below: below.map(|k| k as f32),
        is_fisheye: matches!(eye.lens.distortion, Distortion::Equidistant(_)).into(),
        tangential: tangential.map(|p| p as f32),
        lens: (&eye.lens.camera).into(),
        size: width | height << 16,
        steps: grid.steps,
        gain: how.gain,
        bias: how.bias,
    };
    let (recorded, mut greys, mut colours) =
        (gpu.upload(&eye.image)?, gpu.allocate(pixels)?, gpu.allocate(pixels)?);
    let mut batch = gpu.batch();
    batch.dispatch(
        &RECTIFY,
        &constants,
        &[recorded.bind(), greys.bind_mut(), colours.bind_mut()],
        grid.groups,
    )?;
    batch.run()?;
    Ok((gpu.download(&greys)?, gpu.download(&colours)?))
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Lens;
    use smalti_sdk::geometry::nalgebra::Point2;

    use super::*;

    /// The recorded image's red and green tell its column and row, which blending keeps exact.
    #[test]
    fn every_pixel_comes_from_where_the_lens_puts_its_ray() {
        let recorded = Camera { width: 41, height: 31, fx: 35.0, fy: 33.0, cx: 19.2, cy: 16.1 };
        let how = Rectification {
            camera: Camera::centred(37, 29, 27.0),
            lens_from_camera: Rotation::from_euler_angles(0.05, -0.08, 0.1),
            gain: 1.2,
            bias: -7.0,
        };
        for distortion in [
            Distortion::None,
            Distortion::RadialTangential([-0.28, 0.07, 0.01, -0.02, 0.01]),
            Distortion::Rational([0.5, -0.1, 0.01, -0.02, 0.05, 0.8, 0.1, 0.03]),
            Distortion::Equidistant([-0.1, 0.2, -0.3, 0.4]),
        ] {
            let image = (0..31).flat_map(|v| (0..41).map(move |u| [6 * u, 8 * v, 0, 0])).collect();
            let eye = Eye { lens: Lens { camera: recorded, distortion }, image };
            let (greys, colours) = rectify(&smalti_harness::gpu().unwrap(), &eye, &how).unwrap();
            assert_eq!(greys.len(), 37 * 29);
            for ((grey, colour), index) in greys.into_iter().zip(colours).zip(0..) {
                let ray = how.camera.unproject(Point2::new(index % 37, index / 37).cast(), 1.0);
                let at = eye.lens.project(&(how.lens_from_camera * ray)).cast::<f32>();
                let (red, green) = (6.0 * at.x.clamp(0.0, 40.0), 8.0 * at.y.clamp(0.0, 30.0));
                assert!((grey - (1.2 * (0.299 * red + 0.587 * green) - 7.0)).abs() < 0.02, "{distortion:?}");
                assert!((f32::from(colour[0]) - red).abs().max((f32::from(colour[1]) - green).abs()) < 0.52);
            }
        }
    }
}
