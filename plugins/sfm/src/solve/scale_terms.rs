//! A pose graph with a prior on each frame's scale: the residual `r_s` of Elastic Structure Fusion's equation 4.1.
//!
//! Without it the scale would be odometry's, which has the bias of the whole depth image.

use smalti_sdk::geometry::least_squares::{self, Accumulator, Block, Error, Loss, Options, Problem};
use smalti_sdk::geometry::nalgebra::Vector1;
use smalti_sdk::geometry::pose_graph::{GraphProblem, GraphState, PoseGraph};

/// What is known of one frame's scale.
#[derive(Clone, Copy)]
pub struct ScaleTerm {
    pub frame: usize,
    pub metres_per_unit: f64,
    /// Of its logarithm.
    pub sigma: f64,
}

/// Like [`PoseGraph::optimise`].
pub fn optimise(graph: &mut PoseGraph, terms: &[ScaleTerm]) -> Result<(), Error> {
    let (problem, mut state) = WithScales::new(graph, terms)?;
    least_squares::solve(&problem, &mut state, &Options::default())?;
    state.0.store(graph);
    Ok(())
}

struct WithScales<'a> {
    graph: GraphProblem<'a>,
    /// The block of each term's scale, and its weight.
    blocks: Vec<(usize, f64)>,
}

/// The graph's unknowns, and the logarithm of each term's scale over its measurement.
type State = (GraphState, Vec<f64>);

impl<'a> WithScales<'a> {
    fn new(graph: &'a PoseGraph, terms: &[ScaleTerm]) -> Result<(Self, State), Error> {
        let block = |term: &ScaleTerm| (graph.poses.len() + 2 * term.frame + 1, term.sigma.recip());
        let error = |term: &ScaleTerm| (graph.frames[term.frame].metres_per_unit / term.metres_per_unit).ln();
        let problem = Self { graph: GraphProblem::new(graph)?, blocks: terms.iter().map(block).collect() };
        Ok((problem, (GraphState::of(graph), terms.iter().map(error).collect())))
    }
}

impl Problem for WithScales<'_> {
    type State = State;

    fn blocks(&self) -> Vec<Block> {
        self.graph.blocks()
    }

    fn linearise(&self, (graph, errors): &State, terms: &mut impl Accumulator) {
        self.graph.linearise(graph, terms);
        for (&(block, weight), error) in self.blocks.iter().zip(errors) {
            terms.add(&Vector1::new(error * weight), &[(block, &[weight])], Loss::Squared);
        }
    }

    fn apply(&self, (graph, errors): &mut State, block: usize, step: &[f64]) {
        self.graph.apply(graph, block, step);
        if let Some(term) = self.blocks.iter().position(|term| term.0 == block) {
            errors[term] += step[0];
        }
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Pose;
    use smalti_sdk::geometry::pose_graph::{PosePrior, PriorFrame, isotropic_information};

    use super::*;

    #[test]
    fn a_term_has_its_jacobian_and_moves_its_own_frames_scale() {
        let prior = PosePrior {
            frame: 1,
            camera: 0,
            frame_from_camera: Pose::translation(1.0, 2.0, 3.0),
            information: isotropic_information(0.1, 0.1),
            loss: Loss::Squared,
        };
        let frames = vec![PriorFrame::world(), PriorFrame { fixed_scale: false, ..PriorFrame::world() }];
        let mut graph =
            PoseGraph { poses: vec![Pose::identity()], frames, priors: vec![prior], ..PoseGraph::default() };
        let terms = [ScaleTerm { frame: 1, metres_per_unit: 2.0, sigma: 0.1 }];
        let (problem, state) = WithScales::new(&graph, &terms).unwrap();
        assert!(least_squares::jacobian_error(&problem, &state) < 1e-6);
        optimise(&mut graph, &terms).unwrap();
        assert!((graph.poses[0].translation.z - 6.0).abs() < 1e-6);
    }
}
