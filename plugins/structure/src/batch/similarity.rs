//! A pose graph in which each keyframe has a scale too, since one camera's drifts (Strasdat et al., 2010).

use smalti_sdk::geometry::least_squares::{Accumulator, Block, Loss, Problem};
use smalti_sdk::geometry::nalgebra::{SMatrix, SVector, Similarity3};
use smalti_sdk::geometry::{Rotation, Vector};

/// It takes points from a camera, in the unit that was measured around it, to the world.
pub type Vertex = Similarity3<f64>;
type Step = SVector<f64, 7>;

const PROBE: f64 = 1e-6;
/// A robust loss, since the scale may jump where the camera only rotates.
const SCALE_LOSS: Loss = Loss::Cauchy(2.0);

#[derive(Clone, Copy)]
pub struct Edge {
    pub ends: [usize; 2],
    pub first_from_second: Vertex,
    /// Of the shift in the second's unit, of the turn, and of the scale's logarithm.
    pub sigmas: [f64; 3],
}

pub struct Graph<'a> {
    pub edges: &'a [Edge],
    pub is_fixed: &'a [bool],
}

impl Edge {
    pub fn residual(&self, [first, second]: &[Vertex; 2]) -> Step {
        let error = (first * self.first_from_second).inverse() * second;
        let parts = [
            error.isometry.translation.vector,
            error.isometry.rotation.scaled_axis(),
            Vector::repeat(error.scaling().ln()),
        ];
        Step::from_fn(|row, _| parts[row / 3][row % 3] / self.sigmas[row / 3])
    }
}

fn stepped(vertex: &Vertex, step: &Step) -> Vertex {
    vertex
        * Vertex::from_parts(
            step.xyz().into(),
            Rotation::from_scaled_axis(step.fixed_rows::<3>(3)),
            step[6].clamp(-1.0, 1.0).exp(),
        )
}

impl Problem for Graph<'_> {
    type State = Vec<Vertex>;

    fn blocks(&self) -> Vec<Block> {
        self.is_fixed.iter().map(|&is_fixed| if is_fixed { Block::Fixed } else { Block::Free(7) }).collect()
    }

    fn linearise(&self, vertices: &Vec<Vertex>, terms: &mut impl Accumulator) {
        for edge in self.edges {
            let (ends, [first, second]) = (edge.ends.map(|at| vertices[at]), edge.ends);
            let residual = edge.residual(&ends);
            let jacobians = [0, 1].map(|end| {
                SMatrix::<f64, 7, 7>::from_columns(&std::array::from_fn::<_, 7, _>(|column| {
                    let mut probed = ends;
                    probed[end] = stepped(&ends[end], &Step::ith(column, PROBE));
                    (edge.residual(&probed) - residual) / PROBE
                }))
            });
            let [from, to] = jacobians.map(|it| it.fixed_rows::<6>(0).into_owned());
            terms.add(
                &residual.fixed_rows::<6>(0).into(),
                &[(first, from.as_slice()), (second, to.as_slice())],
                Loss::Squared,
            );
            let [from, to] = jacobians.map(|it| it.row(6).into_owned());
            terms.add(
                &residual.fixed_rows::<1>(6).into(),
                &[(first, from.as_slice()), (second, to.as_slice())],
                SCALE_LOSS,
            );
        }
    }

    fn apply(&self, vertices: &mut Vec<Vertex>, block: usize, step: &[f64]) {
        vertices[block] = stepped(&vertices[block], &Step::from_column_slice(step));
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::least_squares::{Options, solve};

    use super::*;

    #[test]
    fn a_loop_takes_the_drift_of_scale_out_of_a_ring() {
        const COUNT: usize = 24;
        let step = |scale: f64| {
            let turn = Rotation::from_scaled_axis(Vector::y() * std::f64::consts::TAU / COUNT as f64);
            Vertex::from_parts(Vector::z().into(), turn, scale)
        };
        let chain = |scale: f64| {
            Vec::from_iter(
                (0..COUNT).scan(Vertex::identity(), |at, _| Some(std::mem::replace(at, *at * step(scale)))),
            )
        };
        let edge = |from: usize| {
            let is_loop = from + 1 == COUNT;
            let (scale, sigma) = if is_loop { (1.0, 1e-3) } else { (1.01, 0.02) };
            Edge {
                ends: [from, (from + 1) % COUNT],
                first_from_second: step(scale),
                sigmas: [0.004, 0.003, sigma],
            }
        };
        let worst = |vertices: &[Vertex]| {
            let apart = |(a, b): (&Vertex, Vertex)| {
                (a.isometry.translation.vector - b.isometry.translation.vector).norm()
            };
            vertices.iter().zip(chain(1.0)).map(apart).fold(0.0, f64::max)
        };
        let (edges, is_fixed) =
            (Vec::from_iter((0..COUNT).map(edge)), Vec::from_iter((0..COUNT).map(|at| at == 0)));
        let mut vertices = chain(1.01);
        assert!(worst(&vertices) > 0.5);
        let options = Options { max_iterations: 25, cost_tolerance: 1e-9 };
        solve(&Graph { edges: &edges, is_fixed: &is_fixed }, &mut vertices, &options).unwrap();
        assert!(worst(&vertices) < 0.02, "{}", worst(&vertices));
    }
}
