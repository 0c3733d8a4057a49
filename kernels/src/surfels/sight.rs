//! One frame's view of the map.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::{Gpu, Pinhole, Rigid};
use smalti_sdk::messages::{Gravity, Level};

/// A frame at its pose, and the rules by which surfels are kept.
#[derive(Clone, Copy)]
pub struct Sight<'a> {
    /// The frame.
    pub frame: &'a Level,
    /// Its tick.
    pub tick: u32,
    /// Its pose.
    pub world_from_camera: Pose,
    /// Which way is up in it.
    pub gravity: Option<Gravity>,
    /// The confidence from which a surfel is stable.
    pub stable_confidence: f32,
    /// An unstable surfel that was last seen before this tick is dropped.
    pub forget_before: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Constants {
    camera_from_world: Rigid,
    up: [f32; 4],
    camera: Pinhole,
    first: u32,
    count: u32,
    steps: u32,
    tick: u32,
    stable_confidence: f32,
    forget_before: u32,
    pub elders: u32,
    padding: [u32; 3],
}

/// No reading of gravity is taken to be better than this, in radians.
const LEAST_SIGMA: f64 = 1e-4;

impl Sight<'_> {
    /// The constants and the number of workgroups for a pass over `items`.
    pub(super) fn launch(&self, gpu: &Gpu, items: Range<usize>) -> (Constants, u32) {
        let grid = gpu.grid(items.len());
        let up = |gravity: Gravity| {
            (self.world_from_camera * gravity.up).push(gravity.sigma_rad.max(LEAST_SIGMA).powi(-2))
        };
        let constants = Constants {
            camera_from_world: (&self.world_from_camera.inverse()).into(),
            up: self.gravity.map(up).unwrap_or_default().cast::<f32>().into(),
            camera: (&self.frame.camera).into(),
            first: items.start as u32,
            count: items.len() as u32,
            steps: grid.steps,
            tick: self.tick,
            stable_confidence: self.stable_confidence,
            forget_before: self.forget_before,
            elders: 0,
            padding: [0; 3],
        };
        (constants, grid.groups)
    }
}
