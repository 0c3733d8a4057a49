use nalgebra::{DMatrix, DVector, Vector1, Vector2, Vector4};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

/// A block's index, and the derivative by it.
type Slope = (usize, DMatrix<f64>);

/// Random linear residuals, each on two blocks.
struct Linear {
    blocks: Vec<Block>,
    terms: Vec<(Vector4<f64>, [Slope; 2])>,
}

impl Linear {
    fn new(blocks: &[Block], pairs: &[[usize; 2]]) -> Self {
        let mut random = Pcg64::seed_from_u64(1);
        let mut matrix = |columns| DMatrix::from_fn(4, columns, |_, _| random.random_range(-1.0..1.0));
        let terms = pairs.iter().cycle().take(4 * pairs.len()).map(|pair| {
            let target = Vector4::from_column_slice(matrix(1).as_slice());
            (target, pair.map(|block| (block, matrix(blocks[block].unknowns()))))
        });
        Self { blocks: blocks.to_vec(), terms: terms.collect() }
    }

    fn offset(&self, block: usize) -> usize {
        self.blocks[..block].iter().map(|block| block.unknowns()).sum()
    }

    fn zero(&self) -> DVector<f64> {
        DVector::zeros(self.offset(self.blocks.len()))
    }

    fn dense_solution(&self) -> DVector<f64> {
        let mut matrix = DMatrix::<f64>::zeros(4 * self.terms.len(), self.zero().len());
        for (term, (_, parts)) in self.terms.iter().enumerate() {
            for (block, part) in parts {
                let mut view = matrix.view_mut((4 * term, self.offset(*block)), part.shape());
                view += part;
            }
        }
        let targets =
            DVector::from_iterator(matrix.nrows(), self.terms.iter().flat_map(|term| term.0.data.0[0]));
        matrix.tr_mul(&matrix).cholesky().unwrap().solve(&matrix.tr_mul(&targets))
    }
}

impl Problem for Linear {
    type State = DVector<f64>;

    fn blocks(&self) -> Vec<Block> {
        self.blocks.clone()
    }

    fn linearise(&self, state: &DVector<f64>, terms: &mut impl Accumulator) {
        for (target, parts) in &self.terms {
            let residual = parts.iter().fold(-target, |sum, (block, part)| {
                sum + part * state.rows(self.offset(*block), part.ncols())
            });
            terms.add(
                &residual,
                &parts.each_ref().map(|(block, part)| (*block, part.as_slice())),
                Loss::Squared,
            );
        }
    }

    fn apply(&self, state: &mut DVector<f64>, block: usize, step: &[f64]) {
        for (index, change) in step.iter().enumerate() {
            state[self.offset(block) + index] += change;
        }
    }
}

const MIXED: [Block; 6] =
    [Block::Point, Block::Free(6), Block::Fixed, Block::Free(1), Block::Point, Block::Free(12)];

fn assert_one_step_is_exact(problem: &Linear) {
    let mut state = problem.zero();
    solve(problem, &mut state, &Options { max_iterations: 1, ..Options::default() }).unwrap();
    assert!((state - problem.dense_solution()).amax() < 1e-9);
}

#[test]
fn eliminating_points_matches_a_dense_solution() {
    assert_one_step_is_exact(&Linear::new(&MIXED, &[[0, 1], [5, 0], [4, 3], [4, 5], [2, 4], [3, 1], [5, 5]]));
}

#[test]
fn coupled_points_and_lone_points_are_solved_too() {
    assert_one_step_is_exact(&Linear::new(&MIXED, &[[0, 1], [5, 0], [4, 3], [4, 5], [0, 4]]));
    assert_one_step_is_exact(&Linear::new(&[Block::Fixed, Block::Point], &[[0, 1]]));
}

#[test]
fn a_workspace_serves_problems_of_the_same_blocks_and_of_others() {
    let (mut workspace, options) =
        (Workspace::default(), Options { max_iterations: 1, ..Options::default() });
    for problem in [
        Linear::new(&MIXED, &[[0, 1], [5, 0], [4, 3], [4, 5]]),
        Linear::new(&MIXED, &[[0, 3], [5, 0], [4, 1], [4, 5], [3, 1]]),
        Linear::new(&MIXED, &[[0, 1], [5, 0], [4, 3], [4, 5], [0, 4]]),
        Linear::new(&[Block::Free(5), Block::Point], &[[0, 1]]),
    ] {
        let mut state = problem.zero();
        workspace.solve(&problem, &mut state, &options).unwrap();
        assert!((state - problem.dense_solution()).amax() < 1e-9);
    }
}

#[test]
fn unknowns_without_residuals_stay_put() {
    let problem = Linear::new(&MIXED, &[[0, 1]]);
    let mut state = problem.zero();
    let summary = solve(&problem, &mut state, &Options::default()).unwrap();
    assert!(summary.converged && summary.final_cost < summary.initial_cost);
    assert_eq!(state.rows(9, 16).amax(), 0.0);
    let empty = Linear::new(&[], &[]);
    assert!(solve(&empty, &mut empty.zero(), &Options::default()).unwrap().converged);
}

#[test]
fn bad_input_is_an_error() {
    let mut problem = Linear::new(&[Block::Free(2), Block::Free(3)], &[[0, 1]]);
    let mut state = problem.zero();
    problem.terms[0].1[1].1 = DMatrix::zeros(4, 2);
    assert_eq!(solve(&problem, &mut state, &Options::default()), Err(Error::Jacobian(1)));
    assert_eq!(jacobian_error(&problem, &state), f64::INFINITY);
    problem.terms[0].0.x = f64::NAN;
    assert_eq!(solve(&problem, &mut state, &Options::default()), Err(Error::NotFinite));
    assert_eq!(state, problem.zero());
}

/// Two scalar unknowns with residuals given by a function.
struct Plane<F>(F, Loss);

impl<F: Fn(f64, f64) -> Vec<(f64, Vec<(usize, f64)>)>> Problem for Plane<F> {
    type State = Vector2<f64>;

    fn blocks(&self) -> Vec<Block> {
        vec![Block::Free(1); 2]
    }

    fn linearise(&self, state: &Vector2<f64>, terms: &mut impl Accumulator) {
        for (residual, slopes) in self.0(state.x, state.y) {
            let jacobians: Vec<_> =
                slopes.iter().map(|(block, slope)| (*block, std::slice::from_ref(slope))).collect();
            terms.add(&Vector1::new(residual), &jacobians, self.1);
        }
    }

    fn apply(&self, state: &mut Vector2<f64>, block: usize, step: &[f64]) {
        state[block] += step[0];
    }
}

fn minimum(problem: &impl Problem<State = Vector2<f64>>, x: f64, y: f64) -> Vector2<f64> {
    let mut state = Vector2::new(x, y);
    let summary =
        solve(problem, &mut state, &Options { max_iterations: 100, cost_tolerance: 1e-12 }).unwrap();
    assert!(summary.converged, "{summary:?}");
    state
}

#[test]
fn it_follows_rosenbrocks_valley() {
    let valley = |x: f64, y: f64| {
        vec![(10.0 * (y - x * x), vec![(0, -20.0 * x), (1, 10.0)]), (1.0 - x, vec![(0, -1.0)])]
    };
    assert!(jacobian_error(&Plane(valley, Loss::Squared), &Vector2::new(-1.2, 1.0)) < 1e-6);
    assert!((minimum(&Plane(valley, Loss::Squared), -1.2, 1.0) - Vector2::new(1.0, 1.0)).norm() < 1e-8);
}

#[test]
fn a_step_into_nan_is_refused() {
    let logarithm = |x: f64, _| vec![(x.ln(), vec![(0, 1.0 / x)])];
    assert!((minimum(&Plane(logarithm, Loss::Squared), 1e6, 0.0).x - 1.0).abs() < 1e-8);
}

#[test]
fn the_pattern_may_grow_between_iterations() {
    let late = |x: f64, y: f64| {
        let tie = if x > 1.0 { (y - x, vec![(0, -1.0), (1, 1.0)]) } else { (5.0, vec![]) };
        vec![(x - 2.0, vec![(0, 1.0)]), tie]
    };
    assert!((minimum(&Plane(late, Loss::Squared), 0.0, 0.0) - Vector2::new(2.0, 2.0)).norm() < 1e-8);
}

#[test]
fn each_loss_resists_an_outlier_more_than_the_last() {
    let samples = |x: f64, _| [0.0, 0.0, 0.0, 0.0, 50.0].map(|sample| (x - sample, vec![(0, 1.0)])).to_vec();
    let bias = |loss| minimum(&Plane(samples, loss), 2.0, 0.0).x;
    assert!((bias(Loss::Squared) - 10.0).abs() < 1e-6);
    assert!((bias(Loss::Huber(1.0)) - 0.25).abs() < 1e-4);
    assert!((bias(Loss::Cauchy(1.0)) - 0.005).abs() < 1e-4);
    assert!(bias(Loss::GemanMcClure(1.0)).abs() < 1e-5);
}
