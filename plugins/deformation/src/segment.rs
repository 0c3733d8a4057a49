//! One segment as the methods need it, and what a deformer asks of its pose graph.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{PoseGraph, isotropic_information};
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector, se3};
use smalti_sdk::messages::{Anchor, Edge, EdgeKind, Loop, MapSample, Moves, saved};
use smalti_stores::PoseGraphStore;

use crate::params::Params;
use crate::past::Past;
use crate::path::{FOCUS_M, PASS_M, Path};
use crate::plan::{Refusal, Verdict};
use crate::seams::{Seam, pairs_of};

/// The error of registering one pass to another, in radians and in a room's metres alike.
const LOOP_SIGMA: f64 = 0.004;
/// In a room, new readings of gravity say nothing of the path this far behind them.
const SETTLED_M: f64 = 25.0;

pub struct Segment<'a> {
    number: u32,
    store: &'a PoseGraphStore,
    pub params: &'a Params,
    pub path: Path,
    /// As the store gives them: the frames' readings of gravity, or for want of those the map's.
    pub ups: Vec<(u64, Vector)>,
    /// Empty if fusion's are stale.
    pub samples: &'a [MapSample],
    pub seams: Vec<&'a Seam>,
    /// The first tick whose gravity has not yet bent the map. Absent unless the segment's z is up.
    pub fresh_from: Option<u64>,
    /// How many of the first keyframes have [settled](Self::settle).
    settled: usize,
}

impl<'a> Segment<'a> {
    /// Absent if the segment has no pose.
    pub fn new(number: u32, past: &'a Past, params: &'a Params) -> Option<Self> {
        let (store, samples) = (&past.store, past.samples(number));
        let frames = Vec::from_iter(store.history().iter().filter(|past| past.segment == number).copied());
        let path = Path::new(&frames, 2 * params.max_nodes, store.scale())?;
        let mut ups = Vec::from_iter(store.ups(number));
        if ups.is_empty() {
            // Each sample speaks for the keyframe that saw it best.
            ups.extend(samples.iter().filter_map(|sample| {
                let (up, sigma_rad) = sample.gravity()?;
                Some((path.keyframes[path.home(&sample.anchor())].tick, up / sigma_rad.powi(2)))
            }));
            ups.sort_by_key(|&(tick, _)| tick);
        }
        let (seams, fresh_from) = (past.seams.of(number).collect(), past.upright.get(&number).copied());
        Some(Self { number, store, params, path, ups, samples, seams, fresh_from, settled: 0 })
    }

    /// Fixes the path that was levelled long ago, so that levelling costs the same however long the scan is.
    pub fn settle(&mut self) {
        let (Some(fresh_from), path) = (self.fresh_from, &self.path) else { return };
        let fresh = path.at(fresh_from);
        self.settled =
            (0..fresh).take_while(|&it| path.between_m(it, fresh) > SETTLED_M * path.scale).count();
    }

    /// Whether a part must stay: a saved map, or what has settled.
    pub fn is_anchored(&self) -> bool {
        saved::is_saved(self.number) || self.settled > 0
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
    pub fn bend(&self, found: Option<&Loop>) -> Verdict<PoseGraph> {
        let mut graph = self.store.segment_at(self.number, self.path.keyframes.iter().map(|key| key.tick));
        let seams = self.seams.iter().map(|seam| [self.known_home(&seam.pairs), self.path.at(seam.tick)]);
        seams.chain(self.revisits()).for_each(|ends| graph.link(ends, self.loop_information()));
        graph.fill_gravity(&self.ups);
        graph.graph.fixed.extend(0..self.settled);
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

    /// Registration is surest of the surface: the camera may still swing about it.
    fn loop_information(&self) -> Matrix6<f64> {
        let to_focus = se3::adjoint(&Pose::translation(0.0, 0.0, -FOCUS_M * self.path.scale));
        to_focus.transpose() * isotropic_information(LOOP_SIGMA * self.path.scale, LOOP_SIGMA) * to_focus
    }

    fn known_home(&self, pairs: &[[Anchor; 2]]) -> usize {
        median(pairs.iter().map(|[_, known]| self.path.home(known)).collect())
    }

    /// Each keyframe that tracked against the surfels of an earlier pass, after the home of those surfels.
    fn revisits(&self) -> impl Iterator<Item = [usize; 2]> {
        let (mut homes, path) = (BTreeMap::<usize, Vec<usize>>::new(), &self.path);
        for sample in self.samples {
            let (home, seer) = (path.home(&sample.anchor()), path.at(sample.last_seen.into()));
            if home < seer && path.between_m(home, seer) > PASS_M * path.scale {
                homes.entry(seer).or_default().push(home);
            }
        }
        homes.into_iter().map(|(seer, homes)| [median(homes), seer])
    }
}

fn median(mut homes: Vec<usize>) -> usize {
    let middle = homes.len() / 2;
    *homes.select_nth_unstable(middle).1
}
