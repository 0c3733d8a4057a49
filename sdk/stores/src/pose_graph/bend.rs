//! Bending a segment from the shape that it has, for a node that corrects the map at once and has no later solve.

use std::collections::BTreeSet;

use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Vector, pose_graph};
use smalti_sdk::messages::{Edge, saved};
use smalti_sdk::{Result, ensure};

use super::odometry::inverse;
use super::segment::{ROBUST_FROM, Source, gravity_prior, information_of, isotropic_covariance};
use super::solve::{SOLVER, is_plausible};
use super::{PoseGraphStore, SegmentGraph};

/// A rotation counts towards the path's length as the arc that it sweeps at this distance, in a room.
const AHEAD_M: f64 = 2.0;
/// Without a back end no other sensor bridges a gap, so each lost frame adds this much to its error, up to a limit.
const LOST_FRAME_SIGMA: f64 = 0.0022;
const MAX_LOST_SIGMA: f64 = 0.3;
/// No landmarks hold the tilt here, so gravity counts as this much surer than it does in a solve.
const GRAVITY_TRUST: f64 = 1.5;

impl SegmentGraph {
    /// Holds two vertices to each other as they are, as a loop does that is closed already.
    pub fn link(&mut self, [reference, camera]: [usize; 2], information: Matrix6<f64>) {
        let reference_from_camera = self.graph.poses[reference].inv_mul(&self.graph.poses[camera]);
        let loss = Loss::Huber(ROBUST_FROM);
        let edge = pose_graph::Edge { reference, camera, reference_from_camera, information, loss };
        self.add((reference != camera).then_some(edge), Source::Link);
    }

    /// Gives each vertex whose own frame has no gravity the mean of those `ups` that are from its tick until the next
    /// vertex's. They are as [`PoseGraphStore::ups`] gives them, in order of ticks.
    pub fn fill_gravity(&mut self, ups: &[(u64, Vector)]) {
        let known = BTreeSet::from_iter(self.graph.directions.iter().map(|prior| prior.camera));
        let vertex = |tick: u64| self.vertices().partition_point(|it| it.tick <= tick).checked_sub(1);
        let prior = |near: &[(u64, Vector)]| {
            let camera = vertex(near[0].0).filter(|camera| !known.contains(camera))?;
            let up = near.iter().map(|(_, up)| up).sum::<Vector>() / near.len() as f64;
            let in_camera = self.graph.poses[camera].inverse() * up.try_normalize(0.0)?;
            Some(gravity_prior(camera, in_camera, up.norm().powf(-0.5)))
        };
        let priors = Vec::from_iter(ups.chunk_by(|a, b| vertex(a.0) == vertex(b.0)).filter_map(prior));
        self.graph.directions.extend(priors);
    }

    /// Closes a loop that the store does not hold, and levels an upright segment by its gravity from the tick
    /// `level_from` on. All else is taken to be in the shape already and only resists change, so nothing counts twice.
    /// Frames that were tracked against a saved map stay, as do any in `graph.fixed`.
    ///
    /// It fails if that takes more than chance and a steady drift of `max_drift`, as a share of the path.
    pub fn bend(
        &mut self,
        store: &PoseGraphStore,
        found: Option<&Edge>,
        level_from: Option<u64>,
        max_drift: f64,
    ) -> Result<()> {
        self.keep_shape(&BTreeSet::new());
        self.spread_drift(store);
        self.weigh_gravity(level_from);
        self.fix_anchors_or_first();
        let drift = |(edge, source): (&pose_graph::Edge, &Source)| match source {
            Source::Tracker(_) => steady_drift(&edge.reference_from_camera, max_drift, store.scale()),
            _ => Matrix6::zeros(),
        };
        let mut drifts = Vec::from_iter(self.graph.edges.iter().zip(&self.sources).map(drift));
        if let Some(found) = found {
            let edge = self.attached(store, found);
            let is_admitted = edge.map_or_else(
                || is_closed(store, found),
                |it| self.admits(&it, |at| self.covariance(at), |at| drifts[at]),
            );
            ensure!(is_admitted, "drift cannot explain it");
            self.add(edge, Source::Link);
            drifts.resize(self.graph.edges.len(), Matrix6::zeros());
        }
        self.graph.optimise(&SOLVER)?;
        let holds = |(edge, drift): (&pose_graph::Edge, Matrix6<f64>)| {
            is_plausible(&self.gap(edge), &edge.information, [[Matrix6::zeros(), drift]])
        };
        ensure!(self.graph.edges.iter().zip(drifts).all(holds), "it kinks the path, or tears a loop open");
        Ok(())
    }

    /// A robust loss would gather steady drift into one kink. Only a gap is to take more than its share.
    fn spread_drift(&mut self, store: &PoseGraphStore) {
        for at in Vec::from_iter(self.tracked_edges()) {
            self.graph.edges[at].loss = Loss::Squared;
            let tick = self.vertices()[self.graph.edges[at].camera].tick;
            let lost = store.tracked.get(tick).map_or(0, |step| tick - step.reference - 1);
            if lost > 0 {
                let sigma = (LOST_FRAME_SIGMA * lost as f64).min(MAX_LOST_SIGMA);
                let information = &mut self.graph.edges[at].information;
                *information =
                    information_of(&(inverse(information) + isotropic_covariance(sigma, store.scale())));
            }
        }
    }

    /// Gravity before the tick only holds the vertices as they are. Without a tick, there is no gravity at all.
    fn weigh_gravity(&mut self, tick: Option<u64>) {
        let Some(tick) = tick else { return self.graph.directions.clear() };
        let fresh = self.vertices().partition_point(|vertex| vertex.tick < tick);
        for prior in &mut self.graph.directions {
            prior.sigma_rad /= GRAVITY_TRUST;
            if prior.camera < fresh {
                prior.in_camera = self.graph.poses[prior.camera].inverse_transform_vector(&prior.in_world);
            }
        }
    }

    fn fix_anchors_or_first(&mut self) {
        let world = self.vertices().len();
        let anchors = self.graph.edges.iter().zip(&self.sources).filter(|it| *it.1 == Source::Anchor);
        self.graph.fixed.extend(anchors.map(|(edge, _)| edge.camera));
        if self.graph.fixed == [world] {
            match saved::is_saved(self.segment) || self.graph.directions.is_empty() {
                true => self.graph.fixed.push(0),
                false => self.hold_position_and_heading(),
            }
        }
    }
}

/// Whether a loop's own error explains its gap, as it must where both its frames follow one vertex.
fn is_closed(store: &PoseGraphStore, edge: &Edge) -> bool {
    store.pose(edge.reference).zip(store.pose(edge.camera)).is_some_and(|((_, known), (_, live))| {
        is_plausible(&(known * edge.reference_from_camera).inv_mul(&live), &edge.information, [])
    })
}

/// The covariance of a drift by `share` of the path that a motion makes.
fn steady_drift(motion: &Pose, share: f64, scale: f64) -> Matrix6<f64> {
    let path = (motion.translation.vector.norm() / scale).hypot(AHEAD_M * motion.rotation.angle());
    isotropic_covariance(share * path, scale)
}
