//! Fits a warp to constraints, together with the cameras.
//!
//! The deformation graph of ElasticFusion and GravityFusion (Puri 2017) is stiff where its nodes are dense and limp
//! where they are collinear, so it kinks. Here each node is also coupled to a keyframe, and the pose graph of the
//! keyframes is evenly stiff along the path.

mod energy;
mod thin;

use smalti_sdk::geometry::least_squares::{self, Loss, Options};
use smalti_sdk::geometry::nalgebra::{Matrix3, center};
use smalti_sdk::geometry::pose_graph::{GraphProblem, GraphState, PoseGraph};
use smalti_sdk::geometry::{Point, Vector};
use smalti_sdk::messages::{Anchor, Moves, Warp, WarpNode};
pub use thin::thin;

use self::energy::{Carried, Energy, GravityTerm, Match, State};
use crate::closed_loops::spread;
use crate::path::Path;
use crate::refusal::{Outcome, Refusal};

// Lengths are those of a room, and are multiplied by the scene's scale.

/// Each node is joined to this many before it in time, and as many after.
const NEIGHBOURS: usize = 2;
/// Two joined nodes may disagree by this share of the distance between them, in space and along the path ...
const REGULAR_STRAIN: f64 = 0.02;
/// ... plus this.
const REGULAR_SIGMA_M: f64 = 0.01;
/// A node is coupled to its keyframe at these corners of a tetrahedron around it, which hold all its unknowns.
const COUPLING_POINTS_M: [[f64; 3]; 4] =
    [[0.6, 0.6, 0.6], [0.6, -0.6, -0.6], [-0.6, 0.6, -0.6], [-0.6, -0.6, 0.6]];
/// How far a node may stray from its keyframe.
const COUPLING_SIGMA_M: f64 = 0.01;
/// The same where landmarks place the nodes, and the keyframes only steady those that have too few.
const LOOSE_COUPLING_SIGMA_M: f64 = 0.05;
/// The error of a point that dense registration placed.
const DENSE_SIGMA_M: f64 = 0.005;
const DENSE_LOSS: Loss = Loss::Huber(3.0);
/// The error of a landmark. Some are wrong altogether, and their pull must fade.
const LANDMARK_SIGMA_M: f64 = 0.02;
const LANDMARK_LOSS: Loss = Loss::Cauchy(2.0);
/// The most landmarks that constrain a warp, for each of its nodes.
const LANDMARKS_PER_NODE: usize = 6;
/// No node may stretch or shear the surface by more than about this share.
const MAX_STRAIN: f64 = 0.1;
/// The cameras start near their places and the nodes with them, so few steps are needed.
const OPTIONS: Options = Options { max_iterations: 8, cost_tolerance: 1e-2 };

/// A warp in the making.
pub struct Fit<'a> {
    path: &'a Path,
    cameras: PoseGraph,
    warp: Warp,
    matches: Vec<Match>,
    /// The indices of the matches that the correction is for.
    demanded: Vec<usize>,
    gravity_terms: Vec<GravityTerm>,
}

impl<'a> Fit<'a> {
    /// Nodes at `anchors`, to be solved together with the path's pose graph.
    pub fn new(path: &'a Path, cameras: PoseGraph, anchors: impl Iterator<Item = Anchor>) -> Outcome<Self> {
        Self::coupled(path, cameras, anchors, COUPLING_SIGMA_M)
    }

    /// Nodes at `anchors`, to be solved for cameras whose `moves` are known.
    pub fn under(path: &'a Path, moves: &Moves, anchors: impl Iterator<Item = Anchor>) -> Outcome<Self> {
        let poses = path.moved(moves);
        let cameras = PoseGraph { fixed: (0..poses.len()).collect(), poses, ..Default::default() };
        Self::coupled(path, cameras, anchors, LOOSE_COUPLING_SIGMA_M)
    }

    /// Each node starts out moving as its home keyframe does, and is coupled to it.
    fn coupled(
        path: &'a Path,
        cameras: PoseGraph,
        anchors: impl Iterator<Item = Anchor>,
        coupling_sigma_m: f64,
    ) -> Outcome<Self> {
        let moves = path.moves_to(&cameras.poses);
        let node = |anchor: Anchor| {
            let home = path.home(&anchor);
            let motion = moves.0[home].new_from_old;
            let linear = motion.rotation.to_rotation_matrix().into_inner();
            (home, WarpNode { anchor, linear, shift: motion * anchor.position - anchor.position })
        };
        let (homes, nodes): (Vec<usize>, Vec<WarpNode>) = anchors.map(node).unzip();
        if nodes.len() <= Warp::INFLUENCES {
            return Err(Refusal::TooSmall);
        }
        let (matches, demanded, gravity_terms) = Default::default();
        let mut fit = Self { path, cameras, warp: Warp { nodes }, matches, demanded, gravity_terms };
        for (node, &home) in homes.iter().enumerate() {
            fit.couple(node, home, coupling_sigma_m * path.scale);
            for (other, &other_home) in homes[..node].iter().enumerate().rev().take(NEIGHBOURS) {
                fit.join(node, other, path.between_m(home, other_home));
            }
        }
        Ok(fit)
    }

    /// Pin constraints: these points stay.
    pub fn pin(&mut self, anchors: Vec<Anchor>) {
        for anchor in anchors {
            self.add_dense([self.blend(&anchor), Carried::Fixed(anchor.position)]);
        }
    }

    /// Generic constraints: these landmarks go to their places.
    pub fn send(&mut self, landmarks: &[(Anchor, Point)]) {
        for (anchor, place) in spread(landmarks, LANDMARKS_PER_NODE * self.warp.nodes.len()) {
            self.demanded.push(self.matches.len());
            let points = [self.blend(anchor), Carried::Fixed(*place)];
            self.matches.push(Match {
                points,
                sigma_m: LANDMARK_SIGMA_M * self.path.scale,
                loss: LANDMARK_LOSS,
            });
        }
    }

    /// Relative constraints: the points of each pair meet, wherever that is.
    pub fn close<'p>(&mut self, pairs: impl Iterator<Item = &'p [Anchor; 2]>) {
        let first = self.matches.len();
        self.keep_closed(pairs);
        self.demanded.extend(first..self.matches.len());
    }

    /// Relative constraints of earlier loops.
    pub fn keep_closed<'p>(&mut self, pairs: impl Iterator<Item = &'p [Anchor; 2]>) {
        for pair in pairs {
            self.add_dense(pair.map(|anchor| self.blend(&anchor)));
        }
    }

    /// A keyframe goes on seeing these points where it does now.
    pub fn register(&mut self, keyframe: usize, anchors: Vec<Anchor>) {
        for anchor in anchors {
            self.add_dense([self.blend(&anchor), self.seen_by(keyframe, &anchor.position)]);
        }
    }

    /// The gravity term: a node turns `up` to z.
    pub fn level(&mut self, node: usize, up: Vector, sigma_rad: f64) {
        self.gravity_terms.push(GravityTerm { node, up, sigma_rad });
    }

    /// The cameras' moves and the warp, unless that misses what was demanded or distorts the surface.
    pub fn solve(&self, max_misfit_m: f64) -> Outcome<(Moves, Warp)> {
        let (energy, mut state) = self.problem()?;
        least_squares::solve(&energy, &mut state, &OPTIONS)?;

        let mut gaps_m = Vec::from_iter(self.demanded.iter().map(|&index| state.gap_m(&self.matches[index])));
        gaps_m.sort_by(f64::total_cmp);
        if let Some(gap_m) = gaps_m.get(gaps_m.len() / 2).filter(|&&gap_m| gap_m > max_misfit_m) {
            return Err(Refusal::Misfit(format!(
                "half of its points stay over {gap_m:.3} m from their places"
            )));
        }
        let strain = |node: &WarpNode| (node.linear.tr_mul(&node.linear) - Matrix3::identity()).amax() / 2.0;
        if let Some(strain) = state.nodes.iter().map(strain).find(|&strain| strain > MAX_STRAIN) {
            return Err(Refusal::Misfit(format!("it stretches the surface by {:.0}%", 100.0 * strain)));
        }
        Ok((self.path.moves_to(state.cameras.poses()), Warp { nodes: state.nodes }))
    }

    /// The energy, and the state to start from.
    pub fn problem(&self) -> Outcome<(Energy<'_>, State)> {
        let (cameras, nodes) = (GraphProblem::new(&self.cameras)?, self.warp.nodes.clone());
        let energy = Energy::new(cameras, nodes.len(), &self.matches, &self.gravity_terms);
        Ok((energy, State { cameras: GraphState::of(&self.cameras), nodes }))
    }

    fn couple(&mut self, node: usize, keyframe: usize, sigma_m: f64) {
        for corner in COUPLING_POINTS_M {
            let point = self.warp.nodes[node].anchor.position + Vector::from(corner) * self.path.scale;
            let points = [Carried::Node(node, point), self.seen_by(keyframe, &point)];
            self.matches.push(Match { points, sigma_m, loss: Loss::Squared });
        }
    }

    /// Regularisation. Two nodes are compared halfway between them, where an even bend costs nothing. Puri (2017,
    /// equation 5.8) compares them at either end, which resists such a bend.
    fn join(&mut self, a: usize, b: usize, path_m: f64) {
        let [from, to] = [a, b].map(|node| self.warp.nodes[node].anchor.position);
        let sigma_m = REGULAR_SIGMA_M * self.path.scale + REGULAR_STRAIN * ((to - from).norm() + path_m);
        let points = [a, b].map(|node| Carried::Node(node, center(&from, &to)));
        self.matches.push(Match { points, sigma_m, loss: Loss::Squared });
    }

    fn add_dense(&mut self, points: [Carried; 2]) {
        self.matches.push(Match { points, sigma_m: DENSE_SIGMA_M * self.path.scale, loss: DENSE_LOSS });
    }

    fn blend(&self, anchor: &Anchor) -> Carried {
        Carried::Blend(self.warp.influences(anchor), anchor.position)
    }

    fn seen_by(&self, keyframe: usize, point: &Point) -> Carried {
        Carried::Camera(
            keyframe,
            self.path.keyframes[keyframe].world_from_camera.inverse_transform_point(point),
        )
    }
}
