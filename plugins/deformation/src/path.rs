//! One segment's trajectory as keyframes, and the keyframe to which each point of the map belongs.

use smalti_sdk::geometry::{Point, Pose};
use smalti_sdk::messages::{Anchor, Move, Moves, PastPose};

// Lengths are those of a room, and are multiplied by the scene's scale.

/// How far ahead lies the surface that a camera mostly tracks against.
pub const FOCUS_M: f64 = 2.0;
/// Keyframes are never closer than this.
const MIN_SPACING_M: f64 = 0.2;
/// No step counts as shorter, so that the keyframes are apart along the path.
const MIN_STEP_M: f64 = 0.02;
/// Fewer lost frames than this in a row do not break the path.
const LOST_RUN: u64 = 3;
/// A run of `n` lost frames parts two keyframes as far as `n²` times this much path ...
const LOST_FRAME_M: f64 = 0.05;
/// ... up to this much.
const MAX_LOST_M: f64 = 900.0;
/// One pass of the camera by a point is no longer than this ...
pub const PASS_M: f64 = 6.0;
/// ... and is over once the focus has receded from the point by this much.
const RECEDED_M: f64 = 0.3;

pub struct Vertex {
    pub tick: u64,
    pub world_from_camera: Pose,
    /// The motion since the first keyframe, plus the worth of the lost frames. The warp is looser over more.
    pub along_m: f64,
}

/// Keyframes in order of ticks: the first frame, the last, both ends of each lost run, and others by motion.
pub struct Path {
    pub keyframes: Vec<Vertex>,
    /// How many times as large as a room the scene is.
    pub scale: f64,
}

impl Path {
    /// The path through `frames`, if there are any, in no more than about `most` steps.
    pub fn new(frames: &[PastPose], most: usize, scale: f64) -> Option<Self> {
        // A turn counts as the distance that it sweeps the focus.
        let motion_m = |from: &Pose, to: &Pose| {
            let step = from.inv_mul(to);
            step.translation.vector.norm().hypot(FOCUS_M * scale * step.rotation.angle())
        };
        let steps =
            frames.windows(2).map(|two| motion_m(&two[0].world_from_camera, &two[1].world_from_camera));
        let spacing_m = (MIN_SPACING_M * scale).max(steps.sum::<f64>() / most as f64);
        let lost_before = |index: usize| {
            let lost = frames[index].stamp.tick - frames[index - 1].stamp.tick - 1;
            if lost < LOST_RUN { 0.0 } else { (LOST_FRAME_M * (lost as f64).powi(2)).min(MAX_LOST_M) * scale }
        };
        let &PastPose { stamp, world_from_camera, .. } = frames.first()?;
        let mut keyframes = vec![Vertex { tick: stamp.tick, world_from_camera, along_m: 0.0 }];
        for (index, &PastPose { stamp, world_from_camera, .. }) in frames.iter().enumerate().skip(1) {
            let last = keyframes.last()?;
            let step_m = motion_m(&last.world_from_camera, &world_from_camera).max(MIN_STEP_M * scale);
            let ends_a_run = index + 1 == frames.len() || lost_before(index + 1) > 0.0;
            if step_m >= spacing_m || ends_a_run || lost_before(index) > 0.0 {
                let along_m = last.along_m + step_m + lost_before(index);
                keyframes.push(Vertex { tick: stamp.tick, world_from_camera, along_m });
            }
        }
        Some(Self { keyframes, scale })
    }

    /// The index of the keyframe nearest in time.
    pub fn at(&self, tick: u64) -> usize {
        let after = self.keyframes.partition_point(|key| key.tick < tick).min(self.keyframes.len() - 1);
        let (before, away) =
            (after.saturating_sub(1), |index: usize| self.keyframes[index].tick.abs_diff(tick));
        if away(before) < away(after) { before } else { after }
    }

    /// How much path lies between two keyframes.
    pub fn between_m(&self, a: usize, b: usize) -> f64 {
        (self.keyframes[a].along_m - self.keyframes[b].along_m).abs()
    }

    /// The keyframe whose focus came nearest to a point, in the pass that created it.
    ///
    /// The creating frame would not do: neighbours on one wall are first seen from metres apart, and would
    /// be sheared.
    pub fn home(&self, anchor: &Anchor) -> usize {
        let (created, focus) = (self.at(anchor.tick), Point::new(0.0, 0.0, FOCUS_M * self.scale));
        let away_m =
            |index: usize| (self.keyframes[index].world_from_camera * focus - anchor.position).norm();
        let mut best = (created, away_m(created));
        let mut walk = |indices: &mut dyn Iterator<Item = usize>| {
            for index in indices.take_while(|&index| self.between_m(created, index) <= PASS_M * self.scale) {
                match away_m(index) {
                    away_m if away_m < best.1 => best = (index, away_m),
                    away_m if away_m > best.1 + RECEDED_M * self.scale => break,
                    _ => {}
                }
            }
        };
        walk(&mut (created + 1..self.keyframes.len()));
        walk(&mut (0..created).rev());
        best.0
    }

    /// Where `moves` would take each keyframe.
    pub fn moved(&self, moves: &Moves) -> Vec<Pose> {
        self.keyframes.iter().map(|key| moves.at(key.tick) * key.world_from_camera).collect()
    }

    /// The moves that take the keyframes to `poses`.
    pub fn moves_to(&self, poses: &[Pose]) -> Moves {
        let to = |(key, pose): (&Vertex, &Pose)| Move {
            tick: key.tick,
            new_from_old: pose * key.world_from_camera.inverse(),
        };
        Moves(self.keyframes.iter().zip(poses).map(to).collect())
    }
}
