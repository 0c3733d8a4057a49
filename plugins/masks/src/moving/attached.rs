//! What travels with the camera: it stays in its place in the image, and so contradicts a still scene.

use smalti_sdk::geometry::Pose;

use super::coarse::{Coarse, marked};
use super::evidence::{Posed, SAME_SHARE};

/// The view is compared with the last each time that the scene has moved across this angle.
const STEP_RAD: f64 = 0.05;
/// A surface is attached once it has kept its depth for this many steps.
const DEPTH_STEPS: u8 = 3;
/// A pattern is once it has kept its brightness for this many steps that were turns, within this many levels. Far
/// things keep theirs in any other motion.
const PATTERN_TURNS: u8 = 6;
const SAME_GREY: u8 = 12;
/// A blank wall keeps its brightness too. A corner differs by this many levels from its neighbours both ways.
const CORNER_CONTRAST: u8 = 30;

#[derive(Clone, Copy, Default)]
struct Cell {
    depth_m: f32,
    /// The frame since which it has kept that, and the steps since.
    since_tick: u64,
    steps: u8,
    /// Whether it was seen to move during those steps. The floor under a robot keeps its depth too, but never is.
    has_moved: bool,
    grey: u8,
    turns: u8,
}

#[derive(Default)]
pub struct Attached {
    cells: Vec<Cell>,
    /// The frame of the last step.
    pub last_tick: Option<u64>,
    /// The cells that show a pattern which is fixed to the camera, such as a part too near for depth, or a caption.
    pub pattern: Vec<usize>,
}

impl Attached {
    /// Takes in a frame, the pose of the last step, and the frame's cells that have moved. It says whether it is a step.
    pub fn follow(&mut self, live: &Posed, last: Option<Pose>, moved: &[bool]) -> bool {
        let frame = live.frame;
        self.cells.resize(frame.depth.len(), Cell::default());
        for cell in marked(moved) {
            self.cells[cell].has_moved |= self.holds(frame, cell);
        }
        let Some(motion) = last.map(|last| last.inv_mul(&live.world_from_camera)) else {
            self.last_tick = Some(frame.stamp.tick);
            self.step(frame, false, false);
            return false;
        };
        let turn_rad = motion.rotation.scaled_axis().xy().norm();
        let is_step = turn_rad + motion.translation.vector.norm() / f64::from(frame.scene_m) >= STEP_RAD;
        if is_step {
            self.last_tick = Some(frame.stamp.tick);
            self.step(frame, true, turn_rad >= 0.5 * STEP_RAD);
        }
        is_step
    }

    /// The cells of a frame that have long kept their depth.
    pub fn steady(&self, frame: &Coarse) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&cell| self.cells[cell].steps >= DEPTH_STEPS && self.holds(frame, cell))
    }

    /// Those of them that are known to travel with the camera.
    pub fn seeds(&self, frame: &Coarse) -> impl Iterator<Item = usize> {
        self.steady(frame).filter(|&cell| self.cells[cell].has_moved)
    }

    /// The frame since which most of some cells have kept their depth.
    pub fn since_tick(&self, cells: impl Iterator<Item = usize>) -> Option<u64> {
        let mut ticks = Vec::from_iter(cells.map(|cell| self.cells[cell].since_tick));
        ticks.sort_unstable();
        ticks.get(ticks.len() / 2).copied()
    }

    fn holds(&self, frame: &Coarse, cell: usize) -> bool {
        let depth_m = frame.depth[cell];
        (depth_m - self.cells[cell].depth_m).abs() < frame.tolerance_m(depth_m, SAME_SHARE)
    }

    fn step(&mut self, frame: &Coarse, has_moved: bool, has_turned: bool) {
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
                    ..*cell
                };
            }
            if let Some(&grey) = frame.grey.get(index) {
                let is_same = grey.abs_diff(cell.grey) <= SAME_GREY;
                (cell.grey, cell.turns) =
                    (grey, if is_same { cell.turns.saturating_add(has_turned.into()) } else { 0 });
            }
        }
        let is_fixed = |cell: &usize| self.cells[*cell].turns >= PATTERN_TURNS;
        let is_corner = |&cell: &usize| {
            let differs = |other: usize| {
                other < self.cells.len()
                    && is_fixed(&other)
                    && self.cells[other].grey.abs_diff(self.cells[cell].grey) >= CORNER_CONTRAST
            };
            [1, frame.width()]
                .into_iter()
                .all(|step| differs(cell + step) || differs(cell.wrapping_sub(step)))
        };
        let corners = (0..self.cells.len()).filter(is_fixed).filter(is_corner);
        self.pattern = corners.flat_map(|cell| frame.around(cell, 1)).collect();
    }
}
