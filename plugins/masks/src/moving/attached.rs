//! What travels with the camera: it stays in its place in the image, and so contradicts a still scene.

use smalti_sdk::geometry::{Pose, median};

use super::coarse::Coarse;
use super::evidence::{Posed, SAME_SHARE};

/// The view is compared with the last each time that the scene has moved across this angle.
const STEP_RAD: f64 = 0.05;
/// A surface is attached once it has kept its depth for this many steps.
const DEPTH_STEPS: u8 = 3;

#[derive(Clone, Copy, Default)]
struct Cell {
    depth_m: f32,
    /// The frame since which it has kept that, and the steps since.
    since_tick: u64,
    steps: u8,
    /// Whether it was seen to move during those steps. The floor under a robot keeps its depth too, but never is.
    has_moved: bool,
}

#[derive(Default)]
pub struct Attached {
    cells: Vec<Cell>,
    /// The frame of the last step.
    pub last_tick: Option<u64>,
}

impl Attached {
    /// Takes in a frame, the pose of the last step, and the frame's cells that have moved. It says whether it is a step.
    pub fn follow(&mut self, live: &Posed, last: Option<Pose>, moved: impl Iterator<Item = usize>) -> bool {
        let frame = live.frame;
        self.cells.resize(frame.depth.len(), Cell::default());
        for cell in moved {
            self.cells[cell].has_moved |= self.holds(frame, cell);
        }
        let Some(motion) = last.map(|last| last.inv_mul(&live.world_from_camera)) else {
            self.last_tick = Some(frame.stamp.tick);
            self.step(frame, false);
            return false;
        };
        let turn_rad = motion.rotation.scaled_axis().xy().norm();
        let is_step = turn_rad + motion.translation.vector.norm() / f64::from(frame.scene_m) >= STEP_RAD;
        if is_step {
            self.last_tick = Some(frame.stamp.tick);
            self.step(frame, true);
        }
        is_step
    }

    /// The cells of a frame that have long kept their depth.
    pub fn steady(&self, frame: &Coarse) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&cell| self.cells[cell].steps >= DEPTH_STEPS && self.holds(frame, cell))
    }

    /// Those of them that are known to travel with the camera.
    pub fn seeds(&self, frame: &Coarse) -> impl Iterator<Item = usize> {
        let moved = self.cells.iter().enumerate().filter(|(_, it)| it.has_moved && it.steps >= DEPTH_STEPS);
        moved.map(|(cell, _)| cell).filter(|&cell| self.holds(frame, cell))
    }

    /// The frame since which most of some cells have kept their depth.
    pub fn since_tick(&self, cells: impl Iterator<Item = usize>) -> Option<u64> {
        median(cells.map(|cell| self.cells[cell].since_tick as f64)).map(|tick| tick as u64)
    }

    fn holds(&self, frame: &Coarse, cell: usize) -> bool {
        let depth_m = frame.depth[cell];
        (depth_m - self.cells[cell].depth_m).abs() < frame.tolerance_m(depth_m, SAME_SHARE)
    }

    fn step(&mut self, frame: &Coarse, has_moved: bool) {
        for index in 0..self.cells.len() {
            let (holds, cell) = (self.holds(frame, index), &mut self.cells[index]);
            if holds {
                cell.steps = cell.steps.saturating_add(has_moved.into());
            } else if frame.depth[index] > 0.0 {
                *cell = Cell {
                    depth_m: frame.depth[index],
                    since_tick: frame.stamp.tick,
                    steps: 0,
                    has_moved: false,
                };
            }
        }
    }
}
