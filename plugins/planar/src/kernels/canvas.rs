//! A square picture on the device that frames are painted onto.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2};
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::gpu::{BufferMut, Gpu, Kernel};
use smalti_sdk::{Result, kernel};

use super::{Columns, Pinhole, columns, four, sized};
use crate::homography::shift;

static PAINT: Kernel = kernel!("paint.wgsl");
static REGRID: Kernel = kernel!("regrid.wgsl");

/// The pixels from `low` up to but without `high`.
#[derive(Clone, Copy, Debug)]
pub struct Rectangle {
    pub low: Vector2<i32>,
    pub high: Vector2<i32>,
}

impl Rectangle {
    pub fn size(&self) -> [u32; 2] {
        [self.high.x.abs_diff(self.low.x), self.high.y.abs_diff(self.low.y)]
    }

    pub fn with(&self, other: &Self) -> Self {
        Self { low: self.low.inf(&other.low), high: self.high.sup(&other.high) }
    }
}

/// One frame, and where it goes on the canvas.
pub struct Projection<'a> {
    pub camera: &'a Camera,
    pub colour: &'a [[u8; 4]],
    /// In pixels.
    pub frame_from_canvas: Matrix3<f64>,
    /// The camera's centre, in the canvas's pixels.
    pub eye: Vector,
    /// The least sine by which a painted ray dips.
    pub least_dip: f64,
    /// It lies on the canvas.
    pub within: Rectangle,
}

pub struct Canvas {
    pub side: u32,
    /// Red, green, blue and merit, which is zero where nothing was painted.
    pixels: BufferMut<[u8; 4]>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Painting {
    frame_from_patch: Columns,
    eye_and_least_dip: [f32; 4],
    camera: Pinhole,
    rectangle: Pinhole,
    corner: [i32; 2],
    side: u32,
    steps: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Regridding {
    canvas: Pinhole,
    corner: [i32; 2],
    factor: i32,
    steps: u32,
}

impl Canvas {
    pub fn new(gpu: &Gpu, side: u32) -> Result<Self> {
        let (mut pixels, mut batch) = (gpu.allocate(side.pow(2) as usize)?, gpu.batch());
        batch.fill(&mut pixels, 0);
        batch.run()?;
        Ok(Self { side, pixels })
    }

    pub fn paint(&mut self, gpu: &Gpu, stroke: &Projection) -> Result<()> {
        let (corner, [width, height]) = (stroke.within.low.cast::<f64>(), stroke.within.size());
        let (frame, grid) = (gpu.upload(stroke.colour)?, gpu.grid((width * height) as usize));
        let constants = Painting {
            frame_from_patch: columns(&(stroke.frame_from_canvas * shift(corner.x, corner.y))),
            eye_and_least_dip: four(&(stroke.eye - corner.push(0.0)), stroke.least_dip),
            camera: Pinhole::from(stroke.camera),
            rectangle: sized([width, height]),
            corner: stroke.within.low.into(),
            side: self.side,
            steps: grid.steps,
        };
        let mut batch = gpu.batch();
        batch.dispatch(&PAINT, &constants, &[frame.bind(), self.pixels.bind_mut()], grid.groups)?;
        batch.run()
    }

    /// Makes one pixel of each square of `factor` a side, which is one or two, starting from `corner`.
    pub fn regrid(&mut self, gpu: &Gpu, corner: Vector2<i32>, factor: i32) -> Result<()> {
        let (mut pixels, grid) = (gpu.allocate(self.pixels.len())?, gpu.grid(self.pixels.len()));
        let canvas = sized([self.side; 2]);
        let constants = Regridding { canvas, corner: corner.into(), factor, steps: grid.steps };
        let mut batch = gpu.batch();
        batch.dispatch(&REGRID, &constants, &[self.pixels.bind(), pixels.bind_mut()], grid.groups)?;
        batch.run()?;
        self.pixels = pixels;
        Ok(())
    }

    /// A part of it, with the last row first.
    pub fn read(&self, gpu: &Gpu, part: &Rectangle) -> Result<Vec<[u8; 4]>> {
        let (side, [low, high]) =
            (self.side as usize, [part.low, part.high].map(|at| at.map(|it| it as usize)));
        let rows = gpu.download_part(&self.pixels, low.y * side..high.y * side)?;
        Ok(rows.chunks(side).rev().flat_map(|row| &row[low.x..high.x]).copied().collect())
    }
}
