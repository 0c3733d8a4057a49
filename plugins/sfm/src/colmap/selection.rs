//! Which frames COLMAP gets, and which pairs of them it matches.
//!
//! Matching every pair would take hours, and would join places that only look alike. So odometry picks.

use smalti_sdk::geometry::{Pose, Vector};
use smalti_sdk::messages::Estimate;

/// Two cameras may see the same things if they are this near, and their axes this close.
const OVERLAP_M: f64 = 1.0;
const OVERLAP_RAD: f64 = 0.6;
/// Both limits widen by what odometry may drift over each metre between the two.
const DRIFT_M_PER_M: f64 = 0.1;
const DRIFT_RAD_PER_M: f64 = 0.01;
/// A second without tracking is as uncertain as this much odometry.
const LOST_M_PER_S: f64 = 10.0;
/// Times closer than this are those of one colour image, which two frames may share.
const SAME_IMAGE_S: f64 = 1e-5;

/// The times and poses of the frames chosen. Their images go straight to COLMAP's folder.
pub struct FrameSelection {
    distance_m: f64,
    turn_rad: f64,
    chosen: Vec<Place>,
    /// The last frame offered, its segment, and that segment's place in the one world used here.
    last: Option<(Place, u32, Pose)>,
}

#[derive(Clone, Copy)]
struct Place {
    time: f64,
    world_from_camera: Pose,
    /// The length of the path up to the last keyframe, with any time without tracking.
    travelled_m: f64,
}

impl FrameSelection {
    pub fn new(distance_m: f64, turn_rad: f64) -> Self {
        Self { distance_m, turn_rad, chosen: Vec::new(), last: None }
    }

    /// Takes in a tracked frame, and says whether it is a keyframe. A segment's first frame always is.
    pub fn offer(&mut self, time: f64, odometry: &Estimate) -> bool {
        let (segment, segment_from_camera) = (odometry.basis.segment, odometry.world_from_camera);
        // For want of better, a new segment starts where the last one ended.
        let (world_from_segment, travelled_m, is_start) = match self.last {
            None => (Pose::identity(), 0.0, true),
            Some((last, its_segment, placed)) if its_segment == segment => (placed, last.travelled_m, false),
            Some((last, ..)) => {
                let travelled_m = last.travelled_m + LOST_M_PER_S * (time - last.time);
                (last.world_from_camera * segment_from_camera.inverse(), travelled_m, true)
            }
        };
        let mut place =
            Place { time, world_from_camera: world_from_segment * segment_from_camera, travelled_m };
        let is_keyframe = self.chosen.last().is_none_or(|last| {
            let turn_rad = last.world_from_camera.rotation.angle_to(&place.world_from_camera.rotation);
            let has_moved = last.distance_m(&place) >= self.distance_m || turn_rad >= self.turn_rad;
            (is_start || has_moved) && time - last.time > SAME_IMAGE_S
        });
        if is_keyframe {
            place.travelled_m += self.chosen.last().map_or(0.0, |last| last.distance_m(&place));
            self.chosen.push(place);
        }
        self.last = Some((place, segment, world_from_segment));
        is_keyframe
    }

    pub fn times(&self) -> Vec<f64> {
        self.chosen.iter().map(|place| place.time).collect()
    }

    /// The times of the pairs to match: each keyframe with those just before it, and with the nearest of
    /// those from earlier visits.
    pub fn pairs(&self, neighbours: usize, revisits: usize) -> Vec<[f64; 2]> {
        let mut pairs = Vec::new();
        for (index, place) in self.chosen.iter().enumerate() {
            let (older, recent) = self.chosen[..index].split_at(index.saturating_sub(neighbours));
            let is_near = |other: &&Place| place.separation(other) <= 1.0;
            let mut visits = Vec::from_iter(older.iter().rev().skip_while(is_near).filter(is_near));
            visits.sort_by(|a, b| place.separation(a).total_cmp(&place.separation(b)));
            let partners = recent.iter().chain(visits.into_iter().take(revisits));
            pairs.extend(partners.map(|other| [other.time, place.time]));
        }
        pairs
    }
}

impl Place {
    fn distance_m(&self, other: &Self) -> f64 {
        (self.world_from_camera.translation.vector - other.world_from_camera.translation.vector).norm()
    }

    /// How far the view is from an `earlier` one. Up to 1, they may overlap.
    fn separation(&self, earlier: &Self) -> f64 {
        let path_m = self.travelled_m - earlier.travelled_m;
        let turn_rad =
            (self.world_from_camera * Vector::z()).angle(&(earlier.world_from_camera * Vector::z()));
        let shift = self.distance_m(earlier) / (OVERLAP_M + DRIFT_M_PER_M * path_m);
        shift.hypot(turn_rad / (OVERLAP_RAD + DRIFT_RAD_PER_M * path_m))
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::messages::Basis;

    use super::*;

    /// The pairs that are not neighbours, on a walk of 1 m a second whose pose at each time is given.
    fn revisits(seconds: u32, odometry: impl Fn(f64) -> Estimate) -> Vec<[f64; 2]> {
        let mut keyframes = FrameSelection::new(0.3, 0.2);
        for time in (0..seconds * 30).map(|frame| f64::from(frame) / 30.0) {
            keyframes.offer(time, &odometry(time));
        }
        assert!((3 * seconds..4 * seconds).contains(&(keyframes.times().len() as u32)));
        keyframes.pairs(4, 3).into_iter().filter(|[earlier, later]| later - earlier > 1.5).collect()
    }

    /// Round a ring of 31.4 m, sinking by 1.5 m a lap as odometry might.
    fn ring(time: f64) -> Pose {
        let turned = Pose::new(Vector::y() * 0.05 * time, Vector::y() * time / 5.0);
        turned * Pose::translation(-5.0, 0.0, 0.0)
    }

    #[test]
    fn a_corridor_has_no_revisit() {
        assert!(revisits(40, |time| Estimate::given(Pose::translation(0.0, 0.0, time))).is_empty());
    }

    #[test]
    fn a_ring_is_closed_in_spite_of_drift_and_of_a_restart() {
        let restarted = |time: f64| match time < 20.0 {
            true => Estimate::given(ring(time)),
            false => {
                let basis = Basis { segment: 1, epoch: 0 };
                Estimate { basis, ..Estimate::given(ring(20.0).inv_mul(&ring(time))) }
            }
        };
        for pairs in [revisits(36, |time| Estimate::given(ring(time))), revisits(36, restarted)] {
            assert!(pairs.len() > 30);
            assert!(pairs.iter().all(|[earlier, later]| (later - earlier - 31.4).abs() < 4.0), "{pairs:?}");
        }
    }
}
