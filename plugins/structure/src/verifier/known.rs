//! The keyframes that are kept, and which of them a new one is compared with.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::{Edge, EdgeKind, Keyframe, saved};
use smalti_sdk::prelude::*;
use smalti_sparse::places::compare;
use smalti_stores::{KeyframeStore, PoseGraphStore};

use super::Viewpoints;

/// The `sensor` names of an edge that place recognition suggested, and of one that the poses' overlap did.
const RECOGNISED: &str = "places";
pub const REVISIT: &str = "revisit";
/// Keyframes that have this many landmarks in common are covisible, and need no loop.
const ENOUGH_SHARED: usize = 20;
/// By its pose, a keyframe is compared with one that is this near, and has this share of its landmarks in view.
const MAX_DISTANCE_M: f64 = 1.0;
const MAX_TURN_RAD: f64 = 0.6;
const MIN_OVERLAP: f64 = 0.4;
/// A view is well known if this many keyframes have it. That takes a few passes.
const WELL_KNOWN: usize = 4;
/// What depth and calibration add to a loop's error: a share of the depth, and as many radians.
const LOOP_SIGMA: f64 = 0.005;
/// Two views that are far apart bend a surface differently, which adds this share of their distance.
const BASELINE_SIGMA: f64 = 0.02;

pub struct KnownKeyframes {
    pub store: KeyframeStore,
    /// Of each keyframe, with those that loops have found in it.
    landmarks: BTreeMap<u64, Landmarks>,
    viewpoints: Viewpoints,
    most_bytes: usize,
}

/// The numbers of the landmarks that a keyframe sees, in order.
#[derive(Default)]
pub struct Landmarks(Vec<u64>);

impl Landmarks {
    pub fn of(keyframe: &Keyframe) -> Self {
        let mut numbers = Vec::from_iter(keyframe.sightings.iter().map(|seen| seen.landmark));
        numbers.sort_unstable();
        Self(numbers)
    }

    pub fn is_covisible_with(&self, other: &Self) -> bool {
        self.shares(other, ENOUGH_SHARED)
    }

    pub fn has_most_of(&self, other: &Self) -> bool {
        self.shares(other, other.0.len() / 2 + 1)
    }

    fn shares(&self, other: &Self, least: usize) -> bool {
        let may_meet = self.0.first() <= other.0.last() && other.0.first() <= self.0.last();
        may_meet && self.0.iter().filter(|it| other.0.binary_search(it).is_ok()).nth(least - 1).is_some()
    }
}

impl KnownKeyframes {
    pub fn new(max_image_mib: usize, host: &Host) -> Self {
        let store = KeyframeStore::new(max_image_mib.saturating_mul(1 << 20), host.output_dir());
        Self { store, landmarks: BTreeMap::new(), viewpoints: Viewpoints::default(), most_bytes: 0 }
    }

    /// Compares a new keyframe with its candidates, and with one that it should overlap. It is kept unless its view
    /// is well known, so circling a room takes no more memory.
    pub fn take(
        &mut self,
        mut live: Keyframe,
        candidates: &[u64],
        poses: &PoseGraphStore,
        host: &Host,
    ) -> Result<Vec<Edge>> {
        let tick = live.stamp.tick;
        if poses.pose(tick).is_none() {
            return Ok(Vec::new());
        }
        self.landmarks.insert(tick, Landmarks::of(&live));
        let (mut edges, overlapping) = (Vec::new(), self.most_in_view(&live, poses));
        if let Some(known) = overlapping {
            edges.extend(self.compare(known, &live, REVISIT, poses)?);
        }
        edges.extend(self.recognised(
            &live,
            candidates.iter().copied().filter(|&it| Some(it) != overlapping),
            poses,
        )?);
        if !saved::is_saved(tick) && self.viewpoints.is_well_known(tick, WELL_KNOWN, poses) {
            self.landmarks.remove(&tick);
            return Ok(edges);
        }
        live.colour = None;
        self.store.insert(live)?;
        self.viewpoints.add(tick, poses);
        let growth = self.store.resident_bytes().saturating_sub(self.most_bytes);
        self.most_bytes += growth;
        host.count("keyframe_bytes", growth as f64);
        Ok(edges)
    }

    /// The edge to the first of some candidates that passes verification.
    pub fn recognised(
        &mut self,
        live: &Keyframe,
        candidates: impl Iterator<Item = u64>,
        poses: &PoseGraphStore,
    ) -> Result<Option<Edge>> {
        for known in candidates {
            if self.can_gain(known, live.stamp.tick, poses)
                && let Some(edge) = self.compare(known, live, RECOGNISED, poses)?
            {
                return Ok(Some(edge));
            }
        }
        Ok(None)
    }

    /// Whether an edge would add information. It would not within one piece of a saved map, which is rigid.
    fn can_gain(&self, known: u64, live: u64, poses: &PoseGraphStore) -> bool {
        let ([Some(first), Some(second)], [Some(seen), Some(other)]) =
            ([known, live].map(|tick| poses.pose(tick)), [known, live].map(|tick| self.landmarks.get(&tick)))
        else {
            return false;
        };
        first.0 != second.0
            || !(known == live
                || (saved::is_saved(known) && saved::is_saved(live))
                || seen.is_covisible_with(other))
    }

    fn compare(
        &mut self,
        known: u64,
        live: &Keyframe,
        sensor: &str,
        poses: &PoseGraphStore,
    ) -> Result<Option<Edge>> {
        let Some(known) = self.store.get(known)? else { return Ok(None) };
        let guess = between(known.stamp.tick, live.stamp.tick, poses).filter(|_| sensor == REVISIT);
        let edge = measure(&known, live, guess, sensor);
        if let (Some(edge), Some(Landmarks(seen))) = (&edge, self.landmarks.get_mut(&live.stamp.tick)) {
            seen.extend(edge.sightings.iter().map(|it| it.landmark));
            seen.sort_unstable();
        }
        Ok(edge)
    }

    /// Of the run's keyframes that could add something to a new one, that which is most in its view.
    fn most_in_view(&mut self, live: &Keyframe, poses: &PoseGraphStore) -> Option<u64> {
        let near = self.viewpoints.near(live.stamp.tick, MAX_DISTANCE_M * poses.scale(), MAX_TURN_RAD, poses);
        let in_view = |tick: u64| {
            let live_from_known = between(live.stamp.tick, tick, poses)?;
            let known = self.store.peek(tick).filter(|_| self.can_gain(tick, live.stamp.tick, poses))?;
            let points = known.sightings.iter().filter_map(|seen| seen.point_in_camera(&known.camera));
            let in_view =
                points.clone().filter_map(|point| live.camera.index_of(&(live_from_known * point))).count();
            (in_view as f64 > MIN_OVERLAP * points.count() as f64).then_some((in_view, tick))
        };
        near.into_iter().filter_map(in_view).max().map(|(_, tick)| tick)
    }
}

/// The loop between two keyframes, if they show one place.
pub fn measure(known: &Keyframe, live: &Keyframe, guess: Option<Pose>, sensor: &str) -> Option<Edge> {
    let [from, to] = [known, live].map(|it| se3::exp(&(it.velocity * it.colour_delay_s)));
    let overlap = compare(known, live, guess.map(|guess| from.inv_mul(&guess) * to))?;
    let sigma_m = (LOOP_SIGMA * overlap.depth_m)
        .hypot(BASELINE_SIGMA * overlap.known_from_live.translation.vector.norm());
    let floor: Matrix6<f64> = isotropic_information(sigma_m, sigma_m / overlap.depth_m).try_inverse()?;
    let information = (overlap.information.try_inverse()? * 4.0 + floor).try_inverse()?;
    let (ticks, motion) =
        ([known.stamp.tick, live.stamp.tick], from * overlap.known_from_live * to.inverse());
    let mut edge = Edge::new(EdgeKind::Loop, sensor, ticks, motion, information);
    (edge.sightings, edge.scale) = (overlap.sightings, overlap.scale);
    Some(edge)
}

/// The pose of one frame in the camera of another, if they are in one segment.
pub fn between(reference: u64, camera: u64, poses: &PoseGraphStore) -> Option<Pose> {
    let (from, to) = (poses.pose(reference)?, poses.pose(camera)?);
    (from.0 == to.0).then(|| from.1.inv_mul(&to.1))
}

/// Whether a motion is shorter than both limits.
pub fn is_within(motion: &Pose, distance_m: f64, turn_rad: f64) -> bool {
    motion.translation.vector.norm() <= distance_m && motion.rotation.angle() <= turn_rad
}
