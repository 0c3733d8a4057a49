//! A frame as a pinhole with a global shutter would have taken it, now that its lens and its motion are known.

use smalti_formats::image::bilinear;
use smalti_sdk::Array;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::{Camera, Lens};
use smalti_sdk::messages::Frame;
use smalti_sparse::solution::{Solution, SolvedFrame};
use smalti_vision::Pixel;

/// Depth is found in images of about this many pixels.
const WORKING_PIXELS: f64 = 90_000.0;
/// Where each pixel comes from is worked out at this spacing, and interpolated between.
const KNOT_SPACING: usize = 8;

/// By how much frames of this camera are binned to find depth.
pub fn working_binning(camera: &Camera) -> u32 {
    ((camera.pixels() as f64 / WORKING_PIXELS).sqrt().round() as u32)
        .clamp(1, camera.width.min(camera.height))
}

/// The frame's colour, binned by `side`.
pub fn straightened(frame: &Frame, side: u32, solution: &Solution, solved: &SolvedFrame) -> Option<Frame> {
    let lens = Lens { camera: unbinned(&solution.lens.camera, &frame.camera).binned(side), ..solution.lens };
    let (camera, raw) = (filled(&lens), binned(frame.colour.as_ref()?, &frame.camera, side as usize));
    let size = Vector2::new(f64::from(camera.width), f64::from(camera.height));
    let source = |pixel: Pixel| -> [f32; 2] {
        let point = camera.unproject(pixel, solved.depth_m);
        let step =
            solved.velocity * solution.readout_s.dot(&pixel.coords.component_div(&size).add_scalar(-0.5));
        lens.project(&(point - step.xyz() - step.fixed_rows::<3>(3).cross(&point.coords)))
            .coords
            .cast()
            .into()
    };
    let (width, height) = (camera.width as usize, camera.height as usize);
    let columns = width.div_ceil(KNOT_SPACING) + 1;
    let knot =
        |at: usize| source(Pixel::new((at % columns) as f64, (at / columns) as f64) * KNOT_SPACING as f64);
    let knots = Vec::from_iter((0..columns * (height.div_ceil(KNOT_SPACING) + 1)).map(knot));
    let between = |a: [f32; 2], b: [f32; 2], at: usize| {
        [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * (at % KNOT_SPACING) as f32 / KNOT_SPACING as f32)
    };
    let colour = Array::build(camera.pixels(), |colour: &mut [[u8; 4]]| {
        for (y, row) in colour.chunks_mut(width).enumerate() {
            let above = &knots[y / KNOT_SPACING * columns..];
            let line =
                Vec::from_iter((0..columns).map(|column| between(above[column], above[column + columns], y)));
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = bilinear(
                    &raw,
                    [width, height],
                    between(line[x / KNOT_SPACING], line[x / KNOT_SPACING + 1], x),
                );
            }
        }
    });
    Some(Frame { colour: Some(colour), ..Frame::blank(frame.stamp, camera) })
}

/// The solved camera for images of the frames' own size.
fn unbinned(solved: &Camera, stated: &Camera) -> Camera {
    let side = f64::from((stated.width / solved.width).max(1));
    let [cx, cy] = [solved.cx, solved.cy].map(|at| (at + 0.5) * side - 0.5);
    Camera { fx: solved.fx * side, fy: solved.fy * side, cx, cy, ..*stated }
}

/// The widest pinhole, up to the lens's own, whose corners and sides the lens has seen.
fn filled(lens: &Lens) -> Camera {
    let camera = lens.camera;
    let rim = (0..9)
        .map(|at| Pixel::new(f64::from(at % 3 * camera.width), f64::from(at / 3 * camera.height)) / 2.0);
    let growth = |pixel: Pixel| {
        let ideal = camera.unproject(pixel, 1.0).coords.xy();
        lens.distortion.apply(ideal).norm() / ideal.norm()
    };
    let zoom = rim.map(growth).fold(1.0, f64::max);
    Camera { fx: camera.fx * zoom, fy: camera.fy * zoom, ..camera }
}

fn binned(colour: &[[u8; 4]], camera: &Camera, side: usize) -> Vec<[u8; 4]> {
    let (width, area) = (camera.width as usize, (side * side) as f32);
    let (mut binned, mut sums) =
        (Vec::with_capacity(colour.len() / side / side), vec![[0_u32; 4]; width / side]);
    for rows in colour.chunks_exact(side * width) {
        sums.fill([0; 4]);
        for row in rows.chunks(width) {
            for (sum, block) in sums.iter_mut().zip(row.chunks_exact(side)) {
                block.iter().for_each(|pixel| {
                    *sum = [0, 1, 2, 3].map(|channel| sum[channel] + u32::from(pixel[channel]))
                });
            }
        }
        binned.extend(sums.iter().map(|sum| sum.map(|it| (it as f32 / area + 0.5) as u8)));
    }
    binned
}
