//! Sparse, robust, non-linear least squares over small blocks of unknowns.
//!
//! Describe a [`Problem`] and hand it to [`solve`]. The solver runs on the calling thread and sums
//! in a fixed order, so the same problem always gives the same bits.
//!
//! ```
//! use smalti_geometry::least_squares::{Accumulator, Block, Loss, Options, Problem, solve};
//! use smalti_geometry::nalgebra::Vector1;
//!
//! struct SquareRootOf(f64);
//!
//! impl Problem for SquareRootOf {
//!     type State = f64;
//!
//!     fn blocks(&self) -> Vec<Block> {
//!         vec![Block::Free(1)]
//!     }
//!
//!     fn linearise(&self, x: &f64, terms: &mut impl Accumulator) {
//!         terms.add(&Vector1::new(x * x - self.0), &[(0, &[2.0 * x])], Loss::Squared);
//!     }
//!
//!     fn apply(&self, x: &mut f64, _block: usize, step: &[f64]) {
//!         *x += step[0];
//!     }
//! }
//!
//! let mut x = 1.0;
//! assert!(solve(&SquareRootOf(9.0), &mut x, &Options::default())?.converged);
//! assert!((x - 3.0).abs() < 1e-9);
//! # Ok::<(), smalti_geometry::least_squares::Error>(())
//! ```

mod block_matrix;
mod cholesky;
mod couplings;
mod differences;
mod levenberg;
mod loss;
mod normal_equations;
mod schur;
#[cfg(test)]
mod tests;

use nalgebra::SVector;

pub use differences::jacobian_error;
pub use levenberg::{Options, Summary, Workspace, solve};
pub use loss::Loss;

/// A group of unknowns that residuals depend on together, such as a pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    /// This many unknowns.
    Free(usize),
    /// Held where it is. Jacobians with respect to it are ignored.
    Fixed,
    /// Three unknowns that the Schur complement eliminates, as suits landmarks. If any residual joins
    /// two points, all are solved as `Free(3)`.
    Point,
}

impl Block {
    fn unknowns(self) -> usize {
        match self {
            Self::Free(size) => size,
            Self::Fixed => 0,
            Self::Point => 3,
        }
    }
}

/// A sum of squared residuals to minimise.
pub trait Problem {
    /// The values of the unknowns. It is cloned for each step tried, so keep measurements out of it.
    type State: Clone;

    /// Every block. Elsewhere a block is named by its index here.
    fn blocks(&self) -> Vec<Block>;

    /// Adds every residual at `state` to `terms`. Leaving a residual out lowers the cost, so give one
    /// that cannot be evaluated a constant value and no Jacobian.
    fn linearise(&self, state: &Self::State, terms: &mut impl Accumulator);

    /// Moves one block by `step`, in the coordinates in which its Jacobians are taken.
    fn apply(&self, state: &mut Self::State, block: usize, step: &[f64]);

    /// Half the sum of the losses of all residuals.
    fn cost(&self, state: &Self::State) -> f64 {
        let mut cost = Cost(0.0);
        self.linearise(state, &mut cost);
        cost.0
    }
}

/// Receives the residuals of a [`Problem`].
pub trait Accumulator {
    /// Adds a residual, already divided by its standard deviation.
    ///
    /// Each Jacobian is a block's index and a column-major matrix, as nalgebra's `as_slice` gives it,
    /// with `ROWS` rows and a column for each unknown. Those of a block named twice add up.
    fn add<const ROWS: usize>(
        &mut self,
        residual: &SVector<f64, ROWS>,
        jacobians: &[(usize, &[f64])],
        loss: Loss,
    );
}

/// Why a problem cannot be solved. Its state is left as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A measurement or a starting value is NaN or infinite.
    #[error(
        "a residual or its Jacobian is not finite at the start: look for NaN or a zero sigma in the input"
    )]
    NotFinite,
    /// A Jacobian does not match [`Problem::blocks`].
    #[error("a Jacobian names block {0}, which does not exist or has another size")]
    Jacobian(usize),
    /// A measurement refers to something that the problem does not hold.
    #[error("a measurement names {kind} {index}, but there are only {count}")]
    Missing {
        /// What is referred to, such as "pose".
        kind: &'static str,
        /// The index given.
        index: usize,
        /// How many there are.
        count: usize,
    },
}

impl Error {
    /// Fails with [`Error::Missing`] unless every index is below `count`.
    pub fn check_indices(
        kind: &'static str,
        indices: impl IntoIterator<Item = usize>,
        count: usize,
    ) -> Result<(), Self> {
        indices
            .into_iter()
            .find(|&index| index >= count)
            .map_or(Ok(()), |index| Err(Self::Missing { kind, index, count }))
    }
}

/// Sums losses only. Once it is inlined, the compiler drops the work on Jacobians.
struct Cost(f64);

impl Accumulator for Cost {
    #[inline(always)]
    fn add<const ROWS: usize>(&mut self, residual: &SVector<f64, ROWS>, _: &[(usize, &[f64])], loss: Loss) {
        self.0 += loss.cost(residual.norm_squared());
    }
}
