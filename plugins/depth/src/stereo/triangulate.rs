//! From disparity to a depth frame.

// Loops over lanes index several arrays at once, which is the form that compiles to vectors.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;
use smalti_vision::lanes::{lerp, vectorised, whole_and_rest};

use super::refinement::{Refined, refine};
use super::rig::unturned_camera;
use super::rounding::nearest;
use super::{Disparity, RectifiedPair};

const PAIR: Input<RectifiedPair> = Input::new("pair", "A rectified pair.");
const DISPARITY: Input<Disparity> = Input::new("disparity", "Its disparity.");
const FRAME: Output<Frame> =
    Output::new("frame", "Depth, its uncertainty and colour, in the real left camera's axes.");

/// The rows that one thread takes at a time.
const BAND_ROWS: usize = 64;
/// The pixels of a row that are worked on side by side.
const TILE: usize = 32;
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
        let refined =
            in_bands(tick.host(), &camera, |rows| refine(&pair, &disparity.measured, rows)).concat();
        let bands = in_bands(tick.host(), &camera, |rows| unturn(&pair, &refined, &camera, rows));
        let frame = Frame {
            depth: Some(plane(&bands, &camera, |tile| &tile.depth_m)),
            sigma: Some(plane(&bands, &camera, |tile| &tile.sigma_m)),
            colour: Some(plane(&bands, &camera, |tile| &tile.colour)),
            ..Frame::blank(pair.stamp, camera)
        };
        tick.write(FRAME, &frame)
    }
}

/// Some pixels of a row. The last tile of a row may reach beyond it.
#[derive(Default)]
struct Tile {
    depth_m: [f32; TILE],
    sigma_m: [f32; TILE],
    colour: [[u8; 4]; TILE],
}

fn in_bands<T: Send>(host: &Host, camera: &Camera, work: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    let height = camera.height as usize;
    let rows = |band: usize| band * BAND_ROWS..height.min((band + 1) * BAND_ROWS);
    host.parallel_map(height.div_ceil(BAND_ROWS), |band| work(rows(band)))
}

fn plane<T: bytemuck::Pod>(
    bands: &[Vec<Tile>],
    camera: &Camera,
    part: impl Fn(&Tile) -> &[T; TILE],
) -> Array<T> {
    Array::build(camera.pixels(), |plane| {
        let runs = plane.chunks_mut(camera.width as usize).flat_map(|row| row.chunks_mut(TILE));
        runs.zip(bands.iter().flatten())
            .for_each(|(run, tile)| run.copy_from_slice(&part(tile)[..run.len()]));
    })
}

fn intrinsics(&Camera { fx, fy, cx, cy, .. }: &Camera) -> Matrix3<f64> {
    Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
}

/// Some rows of what `camera`, in the real left camera's axes, sees of the rectified view.
fn unturn(pair: &RectifiedPair, refined: &[Refined], camera: &Camera, rows: Range<usize>) -> Vec<Tile> {
    let turn = pair.rig.left_from_rectified.inverse().to_rotation_matrix();
    let homography =
        (intrinsics(&pair.rig.camera) * turn * intrinsics(camera).try_inverse().unwrap_or_default()).cast();
    let mut tiles = Vec::with_capacity(rows.len() * (camera.width as usize).div_ceil(TILE));
    vectorised(
        #[inline(always)]
        || {
            for y in rows {
                for x in (0..camera.width as usize).step_by(TILE) {
                    tiles.push(Places::new(&homography, camera, [x, y]).sample(pair, refined));
                }
            }
        },
    );
    tiles
}

/// Where the pixels of a tile are in the rectified view.
#[derive(Default)]
struct Places {
    /// The upper left of the four pixels around each, and how far the others are from it.
    first: [u32; TILE],
    corners: [usize; 4],
    /// The nearest of the four.
    nearest: [u32; TILE],
    across: [f32; TILE],
    down: [f32; TILE],
    /// The rectified depth of the point whose real depth is one, or NaN outside the view.
    depth: [f32; TILE],
}

impl Places {
    /// Of the tile that starts at a column and a row.
    #[inline(always)]
    fn new(homography: &Matrix3<f32>, &Camera { width, height, .. }: &Camera, [x, y]: [usize; 2]) -> Self {
        let (right, below) = (u32::from(width > 1), u32::from(height > 1) * width);
        let mut places = Self {
            corners: [0, right as usize, below as usize, (below + right) as usize],
            ..Self::default()
        };
        for at in 0..TILE {
            let (x, y) = ((x as i32 + at as i32) as f32, y as f32);
            let seen =
                |axis: usize| homography[(axis, 0)] * x + homography[(axis, 1)] * y + homography[(axis, 2)];
            let (x, y) = (seen(0) / seen(2), seen(1) / seen(2));
            let is_within = |at: f32, size: u32| (at >= -0.5) & (at < size as f32 - 0.5);
            let is_inside = is_within(x, width) & is_within(y, height) & (seen(2) > 0.0);
            let ((column, across), (row, down)) = (between(x, width), between(y, height));
            places.first[at] = row * width + column;
            places.nearest[at] =
                places.first[at] + if across > 0.5 { right } else { 0 } + if down > 0.5 { below } else { 0 };
            (places.across[at], places.down[at]) = (across, down);
            places.depth[at] = if is_inside { seen(2) } else { f32::NAN };
        }
        places
    }

    #[inline(always)]
    fn sample(&self, pair: &RectifiedPair, refined: &[Refined]) -> Tile {
        let (at_infinity, parallax_at_1m) = (pair.rig.at_infinity as f32, pair.rig.parallax_at_1m() as f32);
        let all_colours = &pair.colour[..refined.len()];
        let (mut disparities, mut colours, mut own) = ([[0.0; TILE]; 4], [[0; TILE]; 4], [refined[0]; TILE]);
        for at in 0..TILE {
            own[at] = refined[self.nearest[at] as usize];
            for corner in 0..4 {
                let pixel = self.first[at] as usize + self.corners[corner];
                (disparities[corner][at], colours[corner][at]) =
                    (refined[pixel].disparity, u32::from_le_bytes(all_colours[pixel]));
            }
        }
        let mut tile = Tile::default();
        for at in 0..TILE {
            let Refined { disparity, sigma } = own[at];
            let alike = |corner: usize| {
                let other = disparities[corner][at];
                if (other - disparity).abs() <= EDGE_PX { other } else { disparity }
            };
            let parallax = self.blend(at, alike) - at_infinity;
            let depth_m = parallax_at_1m / (parallax * self.depth[at]);
            let is_known = (parallax >= LEAST_PARALLAX_PX) & (depth_m > 0.0);
            tile.depth_m[at] = if is_known { depth_m } else { 0.0 };
            tile.sigma_m[at] = if is_known { depth_m * sigma / parallax } else { 0.0 };
            let mut colour = 0;
            for channel in 0..4 {
                let level =
                    self.blend(at, |corner| (colours[corner][at] >> (8 * channel) & 255) as i32 as f32);
                colour |= u32::from(nearest(level) as u8) << (8 * channel);
            }
            tile.colour[at] = u32::to_le_bytes(colour);
        }
        tile
    }

    /// The bilinear blend of what the four corners of a place have.
    #[inline(always)]
    fn blend(&self, at: usize, corner: impl Fn(usize) -> f32) -> f32 {
        lerp(
            lerp(corner(0), corner(1), self.across[at]),
            lerp(corner(2), corner(3), self.across[at]),
            self.down[at],
        )
    }
}

/// The first of the two pixels around a coordinate, and the share of the second. Beyond an edge, that edge has it all.
#[inline(always)]
fn between(at: f32, size: u32) -> (u32, f32) {
    let at = at.max(0.0).min((size - 1) as f32);
    let first = whole_and_rest(at).0.min(size as i32 - 2).max(0);
    (first as u32, at - first as f32)
}
