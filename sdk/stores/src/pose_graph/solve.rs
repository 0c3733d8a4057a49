//! Judging a loop, and solving a segment.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Loss, Options};
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{self, PosePrior, PriorFrame, isotropic_information};
use smalti_sdk::geometry::{Pose, Rotation, Vector, se3};
use smalti_sdk::messages::{Edge, EdgeKind, saved};

use super::odometry::{SteadyDrift, Step, carried, inverse};
use super::segment::{ROBUST_FROM, Source, tracking_error};
use super::{PoseGraphStore, SegmentGraph};

/// One true edge in a thousand is more standard deviations off than this, in six dimensions.
const MAX_MISFIT: f64 = 4.7;
/// Holds the first camera's position and heading, on which nothing else pulls.
const GAUGE_SIGMA: f64 = 0.002;
/// A loop that is being closed counts this many times as much as the earlier ones: it shows where the map is now.
const NEW_LOOP_WEIGHT: f64 = 10.0;
pub const SOLVER: Options = Options { max_iterations: 30, cost_tolerance: 1e-4 };

impl PoseGraphStore {
    /// Whether the odometry between a loop's two frames can have erred by as much as the loop says: by chance, and by
    /// a standard deviation at each step in the same direction, since drift is mostly systematic.
    ///
    /// It is true where no odometry joins them. Other loops have no say here, but they do when a segment is solved.
    pub fn admits(&self, edge: &Edge) -> bool {
        match [edge.reference, edge.camera].map(|tick| self.pose(tick)) {
            [Some((first, _)), Some((second, _))] if first == second => {
                self.settled.with_covariances(self, first, |graph, known| {
                    let covariance =
                        |at: usize| known.get(at).copied().unwrap_or_else(|| graph.covariance(at));
                    graph.attached(self, edge).is_none_or(|edge| graph.admits(&edge, covariance, covariance))
                })
            }
            _ => self.admits_join(edge).unwrap_or(true),
        }
    }

    /// Follows the tracker back from a loop's later frame to its earlier one, across the gaps between segments.
    fn admits_join(&self, edge: &Edge) -> Option<bool> {
        let gaps =
            self.edges.iter().filter(|it| it.kind == EdgeKind::Extrapolated && it.reference < it.camera);
        let gaps = BTreeMap::from_iter(gaps.map(|gap| (gap.camera, Step::of(gap))));
        let (mut tick, mut frame_from_live, mut errors) = (edge.camera, Pose::identity(), Vec::new());
        while tick > edge.reference {
            let step = self.tracked.get(tick).or(gaps.get(&tick))?;
            let drift = tracking_error(&step.reference_from_camera, 0.0, self.scale());
            errors.push(carried(&(step.covariance + drift), &frame_from_live.inverse()));
            (tick, frame_from_live) = (step.reference, step.reference_from_camera * frame_from_live);
        }
        let gap = edge.reference_from_camera.inv_mul(&frame_from_live);
        (tick == edge.reference)
            .then(|| is_plausible(&gap, &edge.information, errors.into_iter().map(|it| [it; 2])))
    }
}

/// Whether a loop of this information and the errors along a path can explain the gap between them. Each step has two
/// covariances: of chance, and of a drift that may lean the same way at every step.
pub fn is_plausible(
    gap: &Pose,
    information: &Matrix6<f64>,
    errors: impl IntoIterator<Item = [Matrix6<f64>; 2]>,
) -> bool {
    let (mut covariance, mut drift, gap) = (inverse(information), SteadyDrift::default(), se3::log(gap));
    for [chance, steady] in errors {
        covariance += chance;
        drift.add(&steady);
    }
    covariance += drift.covariance() / MAX_MISFIT.powi(2);
    covariance.cholesky().is_some_and(|factor| gap.dot(&factor.solve(&gap)) <= MAX_MISFIT.powi(2))
}

impl SegmentGraph {
    pub(super) fn covariance(&self, edge: usize) -> Matrix6<f64> {
        inverse(&self.graph.edges[edge].information)
    }

    /// By the index of one of the graph's edges, `chance` gives its covariance, and `drift` that of the steady drift
    /// along it.
    pub(super) fn admits(
        &self,
        edge: &pose_graph::Edge,
        chance: impl Fn(usize) -> Matrix6<f64>,
        drift: impl Fn(usize) -> Matrix6<f64>,
    ) -> bool {
        let Some(path) = self.surest_path([edge.reference, edge.camera], &chance) else { return true };
        let errors = |at: usize| {
            let (step, poses) = (&self.graph.edges[at], &self.graph.poses);
            let live_from_step = poses[edge.camera].inv_mul(&poses[step.camera]);
            [chance(at), drift(at)].map(|error| carried(&error, &live_from_step))
        };
        is_plausible(&self.gap(edge), &edge.information, path.into_iter().map(errors))
    }

    /// The motion from where an edge puts its camera to where that is.
    pub(super) fn gap(&self, edge: &pose_graph::Edge) -> Pose {
        (self.graph.poses[edge.reference] * edge.reference_from_camera)
            .inv_mul(&self.graph.poses[edge.camera])
    }

    /// Fits the poses to every measurement. With gravity they end upright, unless a saved map holds them, or
    /// vertices that were added to `graph.fixed`.
    ///
    /// It gives the store's indices of the loops that disagree with the rest, which pull no more. Each solve judges
    /// them anew, so a false loop is taken back once true ones outvote it.
    pub fn solve(&mut self) -> Result<BTreeSet<usize>> {
        let graph = &mut self.graph;
        let up: Vector = graph
            .directions
            .iter()
            .map(|up| graph.poses[up.camera] * up.in_camera / up.sigma_rad.powi(2))
            .sum();
        let is_held = saved::is_saved(self.segment) || graph.fixed.len() > 1;
        graph.directions.retain(|_| !is_held || saved::is_upright(&up));
        match is_held || graph.directions.is_empty() {
            true => self.hold(),
            false => self.stand_up(&up),
        }
        self.optimise()
    }

    /// Closes some of the store's loops, and otherwise keeps the shape that the segment has. Unlike
    /// [`solve`](Self::solve), it undoes nothing that a bundle adjustment has won. It gives those that cannot close.
    pub fn close(&mut self, loops: &BTreeSet<usize>) -> Result<BTreeSet<usize>> {
        self.keep_shape(loops);
        self.graph.directions.clear();
        self.hold();
        self.optimise()
    }

    /// Restates every edge as the poses have it, except for some of the store's loops.
    pub(super) fn keep_shape(&mut self, loops: &BTreeSet<usize>) {
        let graph = &mut self.graph;
        for (edge, source) in graph.edges.iter_mut().zip(&self.sources) {
            match source {
                Source::Stored(index, _) if loops.contains(index) => edge.information *= NEW_LOOP_WEIGHT,
                _ => {
                    edge.reference_from_camera =
                        graph.poses[edge.reference].inv_mul(&graph.poses[edge.camera])
                }
            }
        }
    }

    /// A loop is trusted at first, so that it closes however far it has to pull.
    fn optimise(&mut self) -> Result<BTreeSet<usize>> {
        self.graph.optimise(&SOLVER)?;
        let loops = Vec::from_iter(self.sources.iter().enumerate().filter_map(|(at, source)| match source {
            Source::Stored(index, EdgeKind::Loop | EdgeKind::Extrapolated) => Some((at, *index)),
            _ => None,
        }));
        loops.iter().for_each(|&(at, _)| self.graph.edges[at].loss = Loss::Cauchy(ROBUST_FROM));
        self.graph.optimise(&SOLVER)?;
        let misfits = self.graph.misfits()?.edges;
        let outvoted = Vec::from_iter(loops.into_iter().filter(|&(at, _)| misfits[at] > MAX_MISFIT));
        outvoted.iter().for_each(|&(at, _)| self.graph.edges[at].information = Matrix6::zeros());
        Ok(outvoted.into_iter().map(|(_, index)| index).collect())
    }

    /// Fixes the first vertex, unless a saved map holds the segment.
    fn hold(&mut self) {
        let world = self.vertices().len();
        let is_held = self.graph.edges.iter().any(|edge| edge.reference == world || edge.camera == world);
        self.graph.fixed.extend((!is_held).then_some(0));
    }

    /// Turns the segment so that `up` is z.
    fn stand_up(&mut self, up: &Vector) {
        let (world, graph) = (self.vertices().len(), &mut self.graph);
        let half_turn = Rotation::from_axis_angle(&Vector::x_axis(), std::f64::consts::PI);
        let turn = Rotation::rotation_between(up, &Vector::z()).unwrap_or(half_turn);
        let upright = Pose::rotation_wrt_point(turn, graph.poses[0].translation.vector.into());
        graph.poses[..world].iter_mut().for_each(|pose| *pose = upright * *pose);
        self.hold_position_and_heading();
    }

    /// Holds what gravity leaves free of the first vertex.
    pub(super) fn hold_position_and_heading(&mut self) {
        let graph = &mut self.graph;
        let up = graph.poses[0].inverse_transform_vector(&Vector::z());
        let mut information = isotropic_information(GAUGE_SIGMA, GAUGE_SIGMA);
        information.fixed_view_mut::<3, 3>(3, 3).copy_from(&(up * up.transpose() / GAUGE_SIGMA.powi(2)));
        graph.frames = vec![PriorFrame::world()];
        graph.priors = vec![PosePrior {
            frame: 0,
            camera: 0,
            frame_from_camera: graph.poses[0],
            information,
            loss: Loss::Squared,
        }];
    }

    /// The indices of the edges that join two vertices with the least uncertainty, by Dijkstra's method. The store's
    /// loops are left out.
    fn surest_path(
        &self,
        [from, to]: [usize; 2],
        covariance: impl Fn(usize) -> Matrix6<f64>,
    ) -> Option<Vec<usize>> {
        let mut around = vec![Vec::new(); self.graph.poses.len()];
        for (at, (edge, source)) in self.graph.edges.iter().zip(&self.sources).enumerate() {
            if !matches!(source, Source::Stored(_, EdgeKind::Loop | EdgeKind::Asserted)) {
                let micrometres = (covariance(at).trace().sqrt() * 1e6) as u64;
                around[edge.reference].push((micrometres, edge.camera, at));
                around[edge.camera].push((micrometres, edge.reference, at));
            }
        }
        // For each vertex that was reached, the one before it and the edge from there.
        let mut reached = vec![None; around.len()];
        let mut queue = BinaryHeap::from([Reverse((0, from, (from, 0)))]);
        while let Some(Reverse((cost, vertex, way))) = queue.pop().filter(|_| reached[to].is_none()) {
            if reached[vertex].is_none() {
                reached[vertex] = Some(way);
                queue.extend(
                    around[vertex].iter().map(|&(more, next, at)| Reverse((cost + more, next, (vertex, at)))),
                );
            }
        }
        let (mut path, mut vertex) = (Vec::new(), to);
        while vertex != from {
            let (before, at) = reached[vertex]?;
            path.push(at);
            vertex = before;
        }
        Some(path)
    }
}
