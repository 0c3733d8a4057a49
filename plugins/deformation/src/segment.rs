//! One segment as the methods need it, and what a deformer asks of its pose graph.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{PoseGraph, isotropic_information};
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector, se3};
use smalti_sdk::messages::{Anchor, Edge, EdgeKind, Loop, MapSample, Moves, saved};
use smalti_stores::PoseGraphStore;

use crate::closed_loops::{ClosedLoop, pairs_of};
use crate::params::Params;
use crate::past::Past;
use crate::path::{FOCUS_M, PASS_M, Path};
use crate::refusal::{Outcome, Refusal};

/// The error of registering one pass to another, in radians and in a room's metres alike.
const LOOP_SIGMA: f64 = 0.004;
/// In a room, new readings of gravity say nothing of the path this far behind them.
const FIXED_BEHIND_M: f64 = 25.0;

pub struct Segment<'a> {
    number: u32,
    store: &'a PoseGraphStore,
    pub params: &'a Params,
    pub path: Path,
    /// As the store gives them: the frames' readings of gravity, or for want of those the map's.
    pub ups: Vec<(u64, Vector)>,
    /// Empty if fusion's are stale.
    pub samples: &'a [MapSample],
    pub closed_loops: Vec<&'a ClosedLoop>,
    /// The first tick whose reading of gravity no levelling has used yet. Absent unless the segment's z is up.
    pub fresh_from: Option<u64>,
    /// How many of the first keyframes [`Self::fix_old_keyframes`] has fixed.
    fixed_keyframes: usize,
}

impl<'a> Segment<'a> {
    /// Absent if the segment has no pose.
    pub fn new(number: u32, past: &'a Past, params: &'a Params) -> Option<Self> {
        let (store, samples) = (&past.store, past.samples(number));
        let frames = Vec::from_iter(store.history().iter().filter(|past| past.segment == number).copied());
        let path = Path::new(&frames, 2 * params.max_nodes, store.scale())?;
        let mut ups = Vec::from_iter(store.ups(number));
        if ups.is_empty() {
            // Each sample's gravity is given to the keyframe that saw the sample best.
            ups.extend(samples.iter().filter_map(|sample| {
                let (up, sigma_rad) = sample.gravity()?;
                Some((path.keyframes[path.home(&sample.anchor())].tick, up / sigma_rad.powi(2)))
            }));
            ups.sort_by_key(|&(tick, _)| tick);
        }
        let (closed_loops, fresh_from) =
            (past.closed_loops.of(number).collect(), past.upright.get(&number).copied());
        Some(Self { number, store, params, path, ups, samples, closed_loops, fresh_from, fixed_keyframes: 0 })
    }

    /// Fixes the path that was levelled long ago, so that levelling costs the same however long the scan is.
    pub fn fix_old_keyframes(&mut self) {
        let (Some(fresh_from), path) = (self.fresh_from, &self.path) else { return };
        let fresh = path.at(fresh_from);
        self.fixed_keyframes =
            (0..fresh).take_while(|&it| path.between_m(it, fresh) > FIXED_BEHIND_M * path.scale).count();
    }

    /// Whether a part of it must not move: a saved map, or the old keyframes.
    pub fn is_anchored(&self) -> bool {
        saved::is_saved(self.number) || self.fixed_keyframes > 0
    }

    /// The turn about the first camera that, after `moves`, makes the segment level on average. Its axis is level, so
    /// it leaves the heading alone.
    pub fn turn_upright(&self, moves: &Moves) -> Option<Pose> {
        let up = self.ups.iter().map(|(tick, up)| moves.at(*tick) * up).sum::<Vector>().try_normalize(0.0)?;
        let axis = up.cross(&Vector::z());
        let angle = axis.norm().atan2(up.z);
        let axis = axis.try_normalize(f64::MIN_POSITIVE).unwrap_or_else(Vector::x);
        let pivot = Point::from(self.path.keyframes[0].world_from_camera.translation.vector);
        Some(Pose::rotation_wrt_point(Rotation::from_scaled_axis(axis * angle), pivot))
    }

    /// The pose graph of the path's keyframes, bent to fit a loop and gravity, unless drift cannot explain that.
    pub fn bend(&self, found: Option<&Loop>) -> Outcome<PoseGraph> {
        let mut graph = self.store.segment_at(self.number, self.path.keyframes.iter().map(|key| key.tick));
        let closed_loops = self
            .closed_loops
            .iter()
            .map(|closed| [self.known_home(&closed.pairs), self.path.at(closed.tick)]);
        closed_loops.chain(self.revisits()).for_each(|ends| graph.link(ends, self.loop_information()));
        graph.fill_gravity(&self.ups);
        graph.graph.fixed.extend(0..self.fixed_keyframes);
        let edge = found.map(|found| self.edge(found).ok_or(Refusal::TooSmall)).transpose()?;
        graph.bend(self.store, edge.as_ref(), self.fresh_from, self.params.max_drift)?;
        Ok(graph.graph)
    }

    /// A loop as an edge to the live keyframe: from the home of the known surface, or from a saved map's origin.
    fn edge(&self, found: &Loop) -> Option<Edge> {
        let live = &self.path.keyframes[self.path.at(found.stamp.tick)];
        let known = match saved::is_saved(found.known_tick) {
            true => Past::origin_of(self.number),
            false => self.path.keyframes[self.known_home(&pairs_of(found, self.path.scale))].tick,
        };
        let recognised = found.recognised * found.tracked.inverse() * live.world_from_camera;
        let known_from_live = self.store.pose(known)?.1.inv_mul(&recognised);
        Some(Edge::new(EdgeKind::Loop, "dense", [known, live.tick], known_from_live, self.loop_information()))
    }

    /// The information matrix of a loop. Registration fixes the surface best, and the camera may still swing about
    /// that.
    fn loop_information(&self) -> Matrix6<f64> {
        let to_focus = se3::adjoint(&Pose::translation(0.0, 0.0, -FOCUS_M * self.path.scale));
        to_focus.transpose() * isotropic_information(LOOP_SIGMA * self.path.scale, LOOP_SIGMA) * to_focus
    }

    fn known_home(&self, pairs: &[[Anchor; 2]]) -> usize {
        median(pairs.iter().map(|[_, known]| self.path.home(known)).collect())
    }

    /// Covisibility links: pairs of an old keyframe and a later one that tracked against its surfels.
    fn revisits(&self) -> impl Iterator<Item = [usize; 2]> {
        let (mut homes, path) = (BTreeMap::<usize, Vec<usize>>::new(), &self.path);
        for sample in self.samples {
            let (home, observer) = (path.home(&sample.anchor()), path.at(sample.last_seen.into()));
            if home < observer && path.between_m(home, observer) > PASS_M * path.scale {
                homes.entry(observer).or_default().push(home);
            }
        }
        homes.into_iter().map(|(observer, homes)| [median(homes), observer])
    }
}

fn median(mut homes: Vec<usize>) -> usize {
    let middle = homes.len() / 2;
    *homes.select_nth_unstable(middle).1
}
