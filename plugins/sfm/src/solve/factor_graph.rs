//! The factor graph of Elastic Structure Fusion, section 4.1.2: a pose for each frame, and a similarity for each set
//! of priors.
//!
//! Priors enter a batch at a time, and each solve starts from the last. So a set is placed against poses that
//! earlier sets have already corrected, and a segment of odometry against a set that is already placed.

use std::collections::{BTreeMap, BTreeSet};

use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::pose_graph::{PoseGraph, PosePrior, PriorFrame, isotropic_information};
use smalti_sdk::messages::{CameraPose, Move, Moves};

use super::odometry::Odometry;
use super::scale_terms::{self, ScaleTerm};
use super::screening::{FramePrior, Screened};
use crate::Uncertainty;

/// The size of the first batches. Later ones add half as many again as the graph has, to keep solves few.
const LEAST_BATCH: usize = 16;
/// Convex, so that a prior which corrects much drift is not mistaken for an outlier.
const PRIOR_LOSS: Loss = Loss::Huber(3.0);
/// A prior that ends this many standard deviations from its pose is dropped.
const MOST_MISFIT: f64 = 6.0;

pub struct FactorGraph<'a> {
    graph: PoseGraph,
    odometry: &'a Odometry,
    sets: &'a [Screened],
    /// Segments that priors join form a piece, which is named for the segment that holds it still.
    piece_of_segment: BTreeMap<u32, u32>,
    piece_of_set: BTreeMap<usize, u32>,
}

impl<'a> FactorGraph<'a> {
    /// Odometry alone, with each segment held by its first pose.
    pub fn new(odometry: &'a Odometry, drift: Uncertainty, sets: &'a [Screened]) -> Self {
        let frames = odometry.frames();
        let unplaced =
            |set: &Screened| PriorFrame { metres_per_unit: set.metres_per_unit, ..PriorFrame::world() };
        let graph = PoseGraph {
            poses: frames.iter().map(|frame| frame.segment_from_camera).collect(),
            fixed: (0..frames.len()).filter(|&camera| frames[camera].previous.is_none()).collect(),
            edges: odometry.edges(drift),
            frames: sets.iter().map(unplaced).collect(),
            ..PoseGraph::default()
        };
        Self { graph, odometry, sets, piece_of_segment: BTreeMap::new(), piece_of_set: BTreeMap::new() }
    }

    pub fn optimise(&mut self) -> Result<()> {
        let sets = self.sets.iter().enumerate();
        let mut runs =
            Vec::from_iter(sets.flat_map(|(index, set)| set.runs.iter().map(move |run| (index, run))));
        runs.sort_by_key(|(_, run)| run[0].camera);
        while !runs.is_empty() {
            // A piece grows as far as it can before the next begins, so two pieces never have to merge.
            let touches_piece = |(set, run): &(usize, &Vec<FramePrior>)| {
                self.piece_of_set.contains_key(set)
                    || self.piece_of_segment.contains_key(&self.segment(&run[0]))
            };
            let (set, run) = runs.remove(runs.iter().position(touches_piece).unwrap_or(0));
            self.add_run(set, run)?;
        }
        let mut misfits = self.graph.misfits()?.priors.into_iter();
        self.graph.priors.retain(|_| misfits.next().is_some_and(|misfit| misfit <= MOST_MISFIT));
        self.solve()
    }

    /// The frames on which a set's priors act.
    pub fn cameras_held_by(&self, set: usize) -> BTreeSet<usize> {
        self.graph.priors.iter().filter(|prior| prior.frame == set).map(|prior| prior.camera).collect()
    }

    /// Each piece is a segment: in the frame of its metric priors if it has any, and else in odometry's.
    pub fn camera_poses(&self) -> Vec<CameraPose> {
        let placed =
            self.odometry.frames().iter().zip(&self.graph.poses).map(|(frame, world_from_camera)| {
                let piece = *self.piece_of_segment.get(&frame.segment).unwrap_or(&frame.segment);
                let is_metric = |set: usize| self.sets[set].scale_sigma.is_none();
                let given = self.piece_of_set.iter().find(|&(&set, &its)| its == piece && is_metric(set));
                let world_from_given =
                    given.map_or(Pose::identity(), |(&set, _)| self.graph.frames[set].world_from_frame);
                frame.placed(piece, world_from_given.inv_mul(world_from_camera))
            });
        placed.collect()
    }

    fn add_run(&mut self, set: usize, mut run: &[FramePrior]) -> Result<()> {
        self.connect(set, &run[0]);
        let Uncertainty { sigma_m, sigma_rad } = self.sets[set].uncertainty;
        let information = isotropic_information(sigma_m, sigma_rad);
        while !run.is_empty() {
            let batch;
            (batch, run) = run.split_at(LEAST_BATCH.max(self.graph.priors.len() / 2).min(run.len()));
            self.initialise(set, batch);
            self.graph.priors.extend(batch.iter().map(|&FramePrior { camera, frame_from_camera }| {
                PosePrior { frame: set, camera, frame_from_camera, information, loss: PRIOR_LOSS }
            }));
            self.solve()?;
        }
        Ok(())
    }

    /// Puts a set and the segment of its tie in one piece, and frees whichever of them is new to it.
    fn connect(&mut self, set: usize, frame_prior: &FramePrior) {
        let segment = self.segment(frame_prior);
        let piece = *self.piece_of_set.get(&set).or(self.piece_of_segment.get(&segment)).unwrap_or(&segment);
        if self.piece_of_segment.insert(segment, piece).is_none() && piece != segment {
            self.graph.fixed.retain(|&camera| self.odometry.frames()[camera].segment != segment);
        }
        if self.piece_of_set.insert(set, piece).is_none() {
            let frame = &mut self.graph.frames[set];
            frame.world_from_frame = self.graph.poses[frame_prior.camera]
                * frame.to_world(&frame_prior.frame_from_camera).inverse();
            (frame.fixed_pose, frame.fixed_scale) = (false, self.sets[set].scale_sigma.is_none());
        }
    }

    /// Moves the cameras beyond the segment's last prior onto a batch, by interpolation on SE(3) (equation
    /// 4.7). What is interpolated is the correction to odometry, which keeps the path's shape in between.
    fn initialise(&mut self, set: usize, batch: &[FramePrior]) {
        let (frames, segment) = (self.odometry.frames(), self.segment(&batch[0]));
        let held = self.graph.priors.iter().map(|prior| prior.camera);
        let last_held = held.filter(|&camera| frames[camera].segment == segment).max();
        let stay =
            last_held.map(|camera| Move { tick: frames[camera].stamp.tick, new_from_old: Pose::identity() });
        let onto_prior = |frame_prior: &FramePrior| Move {
            tick: frames[frame_prior.camera].stamp.tick,
            new_from_old: self.graph.frames[set].to_world(&frame_prior.frame_from_camera)
                * self.graph.poses[frame_prior.camera].inverse(),
        };
        let beyond = batch.iter().filter(|frame_prior| Some(frame_prior.camera) > last_held);
        let moves = Moves(stay.into_iter().chain(beyond.map(onto_prior)).collect());
        for (frame, pose) in frames.iter().zip(&mut self.graph.poses).filter(|(it, _)| it.segment == segment)
        {
            *pose = moves.at(frame.stamp.tick) * *pose;
        }
    }

    fn solve(&mut self) -> Result<()> {
        let term = |(frame, set): (usize, &Screened)| {
            Some(ScaleTerm { frame, metres_per_unit: set.metres_per_unit, sigma: set.scale_sigma? })
        };
        let terms = Vec::from_iter(self.sets.iter().enumerate().filter_map(term));
        Ok(scale_terms::optimise(&mut self.graph, &terms)?)
    }

    fn segment(&self, frame_prior: &FramePrior) -> u32 {
        self.odometry.frames()[frame_prior.camera].segment
    }
}
