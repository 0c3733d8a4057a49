//! From disparity to a depth frame.

use std::ops::Range;

use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector3, Vector4};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

use super::refinement::{Refined, refine};
use super::rig::unturned_camera;
use super::{Disparity, RectifiedPair};

const PAIR: Input<RectifiedPair> = Input::new("pair", "A rectified pair.");
const DISPARITY: Input<Disparity> = Input::new("disparity", "Its disparity.");
const FRAME: Output<Frame> =
    Output::new("frame", "Depth, its uncertainty and colour, in the real left camera's axes.");

/// The rows that one thread takes at a time.
const BAND_ROWS: usize = 64;
/// Neighbours that differ by more pixels of disparity than this are on two surfaces, and are not blended.
const EDGE_PX: f32 = 1.0;
/// A smaller parallax cannot be told from infinity.
const LEAST_PARALLAX_PX: f32 = 0.5;

/// Turns disparity into the frame that a depth camera in the left camera's place would give.
pub struct Triangulate;

impl Node for Triangulate {
    const TYPE: &str = "depth.triangulate";
    const ABOUT: &str = "Turns disparity into depth with its uncertainty.\n\n\
        It refines each disparity against the grey levels, which also tells how sure it is. The frame is turned \
        back from the rectified axes, so poses and IMU readings are those of the real left camera.";
    const PORTS: &[Port] = ports![PAIR, DISPARITY, FRAME];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (pair, disparity) = (tick.read(PAIR)?, tick.read(DISPARITY)?);
        ensure!(
            disparity.stamp == pair.stamp && disparity.measured.len() == pair.left.len(),
            "the disparity is not of this pair; wire `pair` to the same output as the matcher's, without a delay"
        );
        let camera = unturned_camera(&pair.rig);
        let refined = in_bands(tick.host(), &camera, |rows| refine(&pair, &disparity.measured, rows));
        let pixels = in_bands(tick.host(), &camera, |rows| unturn(&pair, &refined, &camera, rows));
        let frame = Frame {
            depth: Some(plane(&pixels, |pixel| pixel.depth_m)),
            sigma: Some(plane(&pixels, |pixel| pixel.sigma_m)),
            colour: Some(plane(&pixels, |pixel| pixel.colour)),
            ..Frame::blank(pair.stamp, camera)
        };
        tick.write(FRAME, &frame)
    }
}

#[derive(Clone, Copy)]
struct Pixel {
    depth_m: f32,
    sigma_m: f32,
    colour: [u8; 4],
}

fn in_bands<T: Clone + Send>(
    host: &Host,
    camera: &Camera,
    work: impl Fn(Range<usize>) -> Vec<T> + Sync,
) -> Vec<T> {
    let height = camera.height as usize;
    let rows = |band: usize| band * BAND_ROWS..height.min((band + 1) * BAND_ROWS);
    host.parallel_map(height.div_ceil(BAND_ROWS), |band| work(rows(band))).concat()
}

fn plane<T: bytemuck::Pod>(pixels: &[Pixel], part: impl Fn(&Pixel) -> T) -> Array<T> {
    Array::build(pixels.len(), |plane| {
        plane.iter_mut().zip(pixels).for_each(|(item, pixel)| *item = part(pixel))
    })
}

fn intrinsics(&Camera { fx, fy, cx, cy, .. }: &Camera) -> Matrix3<f64> {
    Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
}

/// Some rows of what `camera`, in the real left camera's axes, sees of the rectified view.
fn unturn(pair: &RectifiedPair, refined: &[Refined], camera: &Camera, rows: Range<usize>) -> Vec<Pixel> {
    let (rig, width, height) = (&pair.rig, camera.width as usize, camera.height as usize);
    let turn = rig.left_from_rectified.inverse().to_rotation_matrix();
    let homography =
        (intrinsics(&rig.camera) * turn * intrinsics(camera).try_inverse().unwrap_or_default()).cast::<f32>();
    let (at_infinity, parallax_at_1m) = (rig.at_infinity as f32, rig.parallax_at_1m() as f32);
    let pixel = |x: usize, y: usize| {
        // Its z is the rectified depth of the point whose real depth is one.
        let seen = homography * Vector3::new(x as f32, y as f32, 1.0);
        let at = seen.xy() / seen.z;
        let [(left, right, across), (top, bottom, down)] =
            [(at.x, width), (at.y, height)].map(|(at, size)| {
                let first = (at as usize).min(size - 1);
                (first, (first + 1).min(size - 1), (at - first as f32).clamp(0.0, 1.0))
            });
        let corners =
            [top * width + left, top * width + right, bottom * width + left, bottom * width + right];
        let weights =
            [(1.0 - across) * (1.0 - down), across * (1.0 - down), (1.0 - across) * down, across * down];
        let nearest = refined[corners[usize::from(across > 0.5) + 2 * usize::from(down > 0.5)]];
        let (mut parallax, mut colour) = (-at_infinity, Vector4::repeat(0.5));
        for (corner, weight) in corners.into_iter().zip(weights) {
            let disparity = refined[corner].disparity;
            parallax += weight
                * if (disparity - nearest.disparity).abs() <= EDGE_PX {
                    disparity
                } else {
                    nearest.disparity
                };
            colour += weight * Vector4::from(pair.colour[corner].map(f32::from));
        }
        let is_inside =
            (-0.5..width as f32 - 0.5).contains(&at.x) && (-0.5..height as f32 - 0.5).contains(&at.y);
        let colour = <[f32; 4]>::from(colour).map(|channel| channel as u8);
        if is_inside && seen.z > 0.0 && parallax >= LEAST_PARALLAX_PX {
            let depth_m = parallax_at_1m / (parallax * seen.z);
            Pixel { depth_m, sigma_m: depth_m * nearest.sigma / parallax, colour }
        } else {
            Pixel { depth_m: 0.0, sigma_m: 0.0, colour }
        }
    };
    let mut pixels = Vec::with_capacity(rows.len() * width);
    rows.for_each(|y| pixels.extend((0..width).map(|x| pixel(x, y))));
    pixels
}
