//! Which keyframes were taken near a frame.

use smalti_sdk::geometry::Vector;
use smalti_stores::PoseGraphStore;

use super::{between, is_within};

/// Keyframes see the same if they are this near in a room, and are of another pass if they are this much older.
const SAME_VIEW_M: f64 = 0.3;
const SAME_VIEW_RAD: f64 = 0.17;
const SAME_PASS_TICKS: u64 = 15;

/// The positions of some keyframes. Looking up each one's pose for every new one would slow a long scan down.
#[derive(Default)]
pub struct Viewpoints {
    /// By their ticks, as they were in `epoch`.
    positions: Vec<(u64, Option<Vector>)>,
    epoch: u32,
}

impl Viewpoints {
    pub fn add(&mut self, tick: u64, poses: &PoseGraphStore) {
        self.positions.push((tick, position(tick, poses)));
    }

    /// Those in the frame's segment that are within both limits of it.
    pub fn near(&mut self, tick: u64, distance_m: f64, turn_rad: f64, poses: &PoseGraphStore) -> Vec<u64> {
        if std::mem::replace(&mut self.epoch, poses.epoch()) != self.epoch {
            self.positions.iter_mut().for_each(|(tick, at)| *at = position(*tick, poses));
        }
        let Some(here) = position(tick, poses) else { return Vec::new() };
        let is_far = |at: Vector| (at - here).norm_squared() > distance_m * distance_m;
        let is_near =
            |&known: &u64| between(known, tick, poses).is_some_and(|it| is_within(&it, distance_m, turn_rad));
        self.positions
            .iter()
            .filter(|(_, at)| !at.is_some_and(is_far))
            .map(|it| it.0)
            .filter(is_near)
            .collect()
    }

    /// Whether a frame shows only what `enough` keyframes of earlier passes show.
    pub fn is_well_known(&mut self, tick: u64, enough: usize, poses: &PoseGraphStore) -> bool {
        let alike = self.near(tick, SAME_VIEW_M * poses.scale(), SAME_VIEW_RAD, poses);
        alike.into_iter().filter(|known| known + SAME_PASS_TICKS < tick).count() >= enough
    }
}

fn position(tick: u64, poses: &PoseGraphStore) -> Option<Vector> {
    poses.pose(tick).map(|(_, pose)| pose.translation.vector)
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Pose;
    use smalti_sdk::messages::{
        AppliedCorrections, Basis, CameraPose, Change, Correction, Estimate, Move, Moves, Stamp,
    };

    use super::*;

    #[test]
    fn a_keyframe_is_found_where_a_correction_has_taken_it() {
        let (mut poses, mut viewpoints) = (PoseGraphStore::default(), Viewpoints::default());
        let along = |x: f64| Pose::translation(x, 0.0, 0.0);
        for tick in 0..5 {
            let estimate = Some(Estimate::given(along(tick as f64)));
            poses.follow(None, Some(&CameraPose { stamp: Stamp::new(tick, 0.0), estimate }));
            viewpoints.add(tick, &poses);
        }
        assert_eq!(viewpoints.near(4, 1.5, 0.1, &poses), [3, 4]);
        let moves = Moves([(0, 4.0), (1, 0.0)].map(|(tick, x)| Move { tick, new_from_old: along(x) }).into());
        let correction = Correction::new(Basis::default(), Change::Deform { moves, warp: None });
        poses.follow(Some(&AppliedCorrections(vec![correction])), None);
        assert_eq!(viewpoints.near(4, 1.5, 0.1, &poses), [0, 3, 4]);
    }
}
