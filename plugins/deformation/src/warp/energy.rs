//! The energy of a warp and its cameras, as a least-squares problem. It is equation 5.10 of GravityFusion (Puri
//! 2017), to which the numbers below refer too.

use smalti_sdk::geometry::least_squares::{Accumulator, Block, Loss, Problem};
use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix3x6, SMatrix, Vector6};
use smalti_sdk::geometry::pose_graph::{GraphProblem, GraphState};
use smalti_sdk::geometry::{Point, Vector};
use smalti_sdk::messages::{Warp, WarpNode};

/// A node's unknowns: its linear part by columns, then its shift.
const UNKNOWNS: usize = 12;
/// How far the products of a node's columns may stray from those of a rotation.
const ROTATION_SIGMA: f64 = 0.02;
/// A way up that is off by more standard deviations pulls no harder.
const GRAVITY_LOSS: Loss = Loss::Huber(3.0);

/// A point, and what moves it.
pub enum Carried {
    /// By nothing.
    Fixed(Point),
    /// By one node.
    Node(usize, Point),
    /// By a blend of nodes, as a surfel is.
    Blend([(usize, f64); Warp::INFLUENCES], Point),
    /// By a camera, in whose axes it is given.
    Camera(usize, Point),
}

/// Two points that should coincide. Regularisation (5.8) and every kind of constraint (5.6) have this form.
pub struct Match {
    pub points: [Carried; 2],
    pub sigma_m: f64,
    pub loss: Loss,
}

/// A direction that a node should turn to z (5.7).
pub struct GravityTerm {
    pub node: usize,
    pub up: Vector,
    pub sigma_rad: f64,
}

/// The cameras' blocks come first, then the nodes'.
pub struct Energy<'a> {
    cameras: GraphProblem<'a>,
    first_node: usize,
    nodes: usize,
    matches: &'a [Match],
    gravity_terms: &'a [GravityTerm],
}

#[derive(Clone)]
pub struct State {
    pub cameras: GraphState,
    pub nodes: Vec<WarpNode>,
}

/// The Jacobians of one residual of three rows.
#[derive(Default)]
struct Jacobians {
    nodes: Vec<(usize, SMatrix<f64, 3, UNKNOWNS>)>,
    cameras: Vec<(usize, Matrix3x6<f64>)>,
}

/// The Jacobian of `linear * offset + shift * share` by a node's unknowns.
fn by_node(offset: Vector, share: f64) -> SMatrix<f64, 3, UNKNOWNS> {
    let factors = offset.push(share);
    SMatrix::from_fn(|row, column| if column % 3 == row { factors[column / 3] } else { 0.0 })
}

impl State {
    /// Where a point is, times `scale`. Its Jacobians are added to `jacobians`.
    fn place(&self, point: &Carried, scale: f64, jacobians: &mut Jacobians) -> Vector {
        let mut part = |index: usize, scale: f64, point: &Point| {
            let node = &self.nodes[index];
            jacobians.nodes.push((index, by_node((point - node.anchor.position) * scale, scale)));
            node.carry(point).coords * scale
        };
        match point {
            Carried::Fixed(point) => point.coords * scale,
            Carried::Node(index, point) => part(*index, scale, point),
            Carried::Blend(blend, point) => {
                blend.iter().map(|&(index, weight)| part(index, weight * scale, point)).sum()
            }
            Carried::Camera(index, point) => {
                let pose = &self.cameras.poses()[*index];
                let mut local = Matrix3x6::identity();
                local.fixed_columns_mut::<3>(3).copy_from(&-point.coords.cross_matrix());
                jacobians.cameras.push((*index, pose.rotation.to_rotation_matrix().matrix() * local * scale));
                (pose * point).coords * scale
            }
        }
    }

    /// How far apart the points of a match are.
    pub fn gap_m(&self, Match { points: [a, b], .. }: &Match) -> f64 {
        let jacobians = &mut Jacobians::default();
        (self.place(a, 1.0, jacobians) - self.place(b, 1.0, jacobians)).norm()
    }
}

impl<'a> Energy<'a> {
    pub fn new(
        cameras: GraphProblem<'a>,
        nodes: usize,
        matches: &'a [Match],
        gravity_terms: &'a [GravityTerm],
    ) -> Self {
        Self { first_node: cameras.blocks().len(), cameras, nodes, matches, gravity_terms }
    }
}

impl Problem for Energy<'_> {
    type State = State;

    fn blocks(&self) -> Vec<Block> {
        [self.cameras.blocks(), vec![Block::Free(UNKNOWNS); self.nodes]].concat()
    }

    fn linearise(&self, state: &State, terms: &mut impl Accumulator) {
        self.cameras.linearise(&state.cameras, terms);
        for (index, node) in state.nodes.iter().enumerate() {
            add_rotation(self.first_node + index, &node.linear, terms);
        }
        let mut jacobians = Jacobians::default();
        for Match { points: [a, b], sigma_m, loss } in self.matches {
            let gap = state.place(a, 1.0 / sigma_m, &mut jacobians)
                + state.place(b, -1.0 / sigma_m, &mut jacobians);
            let nodes =
                jacobians.nodes.iter().map(|(index, slope)| (self.first_node + index, slope.as_slice()));
            let cameras = jacobians.cameras.iter().map(|(index, slope)| (*index, slope.as_slice()));
            terms.add(&gap, &Vec::from_iter(nodes.chain(cameras)), *loss);
            jacobians.nodes.clear();
            jacobians.cameras.clear();
        }
        // The residual is the chord between the two directions. Puri's cosine has no slope near its minimum.
        for &GravityTerm { node, up, sigma_rad } in self.gravity_terms {
            let chord = (state.nodes[node].linear * up - Vector::z()) / sigma_rad;
            let slope = by_node(up / sigma_rad, 0.0);
            terms.add(&chord, &[(self.first_node + node, slope.as_slice())], GRAVITY_LOSS);
        }
    }

    fn apply(&self, state: &mut State, block: usize, step: &[f64]) {
        let Some(index) = block.checked_sub(self.first_node) else {
            return self.cameras.apply(&mut state.cameras, block, step);
        };
        state.nodes[index].linear += Matrix3::from_column_slice(&step[..9]);
        state.nodes[index].shift += Vector::from_column_slice(&step[9..]);
    }
}

/// Equation 5.9: the columns are of unit length and at right angles.
fn add_rotation(block: usize, linear: &Matrix3<f64>, terms: &mut impl Accumulator) {
    let (mut residual, mut slope) = (Vector6::zeros(), SMatrix::<f64, 6, UNKNOWNS>::zeros());
    for (row, (a, b)) in [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)].into_iter().enumerate() {
        residual[row] = (linear.column(a).dot(&linear.column(b)) - f64::from(a == b)) / ROTATION_SIGMA;
        for axis in 0..3 {
            slope[(row, 3 * a + axis)] += linear[(axis, b)] / ROTATION_SIGMA;
            slope[(row, 3 * b + axis)] += linear[(axis, a)] / ROTATION_SIGMA;
        }
    }
    terms.add(&residual, &[(block, slope.as_slice())], Loss::Squared);
}
