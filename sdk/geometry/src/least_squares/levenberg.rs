//! The iteration: Gauss-Newton while it works, Levenberg-Marquardt when it does not.

use super::block_matrix::dot;
use super::normal_equations::NormalEquations;
use super::schur::StepSolver;
use super::{Block, Error, Problem};

/// Damping starts here, relative to the diagonal. More would stiffen the slow bending of a long chain
/// of poses; less would not cover rounding where a gauge is left free.
const LEAST_DAMPING: f64 = 1e-13;
/// The least damping after a step that failed outright.
const RECOVERY_DAMPING: f64 = 1e-8;
/// Beyond this, steps are short because of the damping, which is no sign of a minimum.
const MOST_DAMPING_AT_MINIMUM: f64 = 1.0;
/// The parts of a step that are tried in turn. A cost is much cheaper than another factorisation.
const STEP_FRACTIONS: [f64; 4] = [1.0, 0.5, 0.25, 0.1];
/// A step with no larger component ends a problem whose residuals all vanish.
const NEGLIGIBLE_STEP: f64 = 1e-10;

/// When to stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Options {
    /// The most linear systems to solve.
    pub max_iterations: usize,
    /// A step that promises to remove less than this fraction of the cost is the last.
    pub cost_tolerance: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_iterations: 50, cost_tolerance: 1e-6 }
    }
}

/// How a solution went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// [`Problem::cost`] at the start.
    pub initial_cost: f64,
    /// The cost at the end: finite, and never above the initial one.
    pub final_cost: f64,
    /// The number of linear systems solved.
    pub iterations: usize,
    /// Whether a minimum was reached.
    pub converged: bool,
}

/// Moves `state` to a nearby minimum of `problem`. Only steps that lower the cost are taken.
pub fn solve<P: Problem>(problem: &P, state: &mut P::State, options: &Options) -> Result<Summary, Error> {
    Workspace::default().solve(problem, state, options)
}

/// The solver's memory, and its analysis of which blocks are coupled. Keeping it makes a series of solves faster, if
/// they differ only in their values.
#[doc(hidden)]
#[derive(Default)]
pub struct Workspace(Option<(Vec<Block>, NormalEquations, StepSolver)>);

impl Workspace {
    /// As [`solve`]. It starts afresh if the problem's blocks are not those of the last.
    pub fn solve<P: Problem>(
        &mut self,
        problem: &P,
        state: &mut P::State,
        options: &Options,
    ) -> Result<Summary, Error> {
        let blocks = problem.blocks();
        self.0.take_if(|kept| kept.0 != blocks);
        let (_, equations, solver) = self.0.get_or_insert_with(|| {
            let equations = NormalEquations::new(&blocks);
            (blocks, equations, StepSolver::new())
        });
        iterate(problem, state, options, equations, solver)
    }
}

fn iterate<P: Problem>(
    problem: &P,
    state: &mut P::State,
    options: &Options,
    equations: &mut NormalEquations,
    solver: &mut StepSolver,
) -> Result<Summary, Error> {
    let cost = problem.cost(state);
    if !cost.is_finite() {
        return Err(Error::NotFinite);
    }
    equations.linearise(problem, state)?;

    let mut summary = Summary { initial_cost: cost, final_cost: cost, iterations: 0, converged: false };
    let (mut damping, mut moved) = (LEAST_DAMPING, false);
    while !summary.converged && summary.iterations < options.max_iterations {
        if std::mem::take(&mut moved) && equations.linearise(problem, state).is_err() {
            break;
        }
        summary.iterations += 1;
        let mut taken = None;
        if let Some(step) = solver.step(equations, damping) {
            let promised = -0.5 * dot(&equations.gradient, &step);
            let negligible = promised <= options.cost_tolerance * summary.final_cost
                || step.iter().all(|value| value.abs() < NEGLIGIBLE_STEP);
            summary.converged = negligible && damping <= MOST_DAMPING_AT_MINIMUM;
            taken = descend(problem, state, &mut summary.final_cost, equations, &step);
            moved = taken.is_some();
        }
        damping = match taken {
            Some(1.0) => (damping / 10.0).max(LEAST_DAMPING),
            Some(_) => damping * 10.0,
            None => (damping * 100.0).max(RECOVERY_DAMPING),
        };
    }
    Ok(summary)
}

/// Takes the longest fraction of `step` that lowers `cost`, and says which it was.
fn descend<P: Problem>(
    problem: &P,
    state: &mut P::State,
    cost: &mut f64,
    equations: &NormalEquations,
    step: &[f64],
) -> Option<f64> {
    STEP_FRACTIONS.into_iter().find(|fraction| {
        let shortened: Vec<f64> = step.iter().map(|value| value * fraction).collect();
        let mut trial = state.clone();
        for (rank, &block) in equations.block_of_rank.iter().enumerate() {
            problem.apply(&mut trial, block, &shortened[equations.hessian.span(rank)]);
        }
        let trial_cost = problem.cost(&trial);
        // False for NaN too.
        let lower = trial_cost < *cost;
        if lower {
            (*state, *cost) = (trial, trial_cost);
        }
        lower
    })
}
