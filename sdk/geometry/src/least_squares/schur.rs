//! Solves the damped normal equations, eliminating points by the Schur complement.

use nalgebra::{Matrix3, Vector3};

use super::block_matrix::{BlockMatrix, dot};
use super::cholesky::Cholesky;
use super::couplings::Couplings;
use super::normal_equations::NormalEquations;

/// Keeps the reduced system and its factorisation's pattern from one iteration to the next.
pub(super) struct StepSolver {
    reduced: BlockMatrix,
    cholesky: Option<Cholesky>,
    /// `L⁻¹` of each eliminated point's damped diagonal block `L Lᵀ`. Working with it, and not with the
    /// block's inverse, keeps the complement accurate for a point that is seen along one ray.
    inverse_factors: Vec<Matrix3<f64>>,
    /// Each point's coupling to the unknowns that it touches, times its `L⁻¹`.
    couplings: Couplings,
    /// How many numbers the Hessian stored when `reduced` last took its pattern from it.
    hessian_values: usize,
}

impl StepSolver {
    pub fn new() -> Self {
        Self {
            reduced: BlockMatrix::new([]),
            cholesky: None,
            inverse_factors: Vec::new(),
            couplings: Couplings::default(),
            hessian_values: 0,
        }
    }

    /// The `step` of `(H + damping * diag(H)) step = -g`, unless that matrix is numerically singular.
    pub fn step(&mut self, equations: &NormalEquations, damping: f64) -> Option<Vec<f64>> {
        let hessian = &equations.hessian;
        let kept = kept_blocks(equations);
        if self.reduced.blocks() != kept {
            self.reduced = BlockMatrix::new((0..kept).map(|block| hessian.size(block)));
            (self.cholesky, self.hessian_values) = (None, 0);
        }
        self.copy_damped(hessian, damping);
        let mut step: Vec<f64> = equations.gradient.iter().map(|slope| -slope).collect();
        self.inverse_factors.clear();
        self.couplings.reset(kept);
        for point in kept..hessian.blocks() {
            self.eliminate(hessian, point, damping, &mut step)?;
        }
        if std::mem::replace(&mut self.hessian_values, hessian.values().len()) != self.hessian_values {
            self.couplings.fill_pattern(hessian, &mut self.reduced);
        }
        self.couplings.subtract_from(&mut self.reduced);
        if kept > 0 {
            if !self.cholesky.as_ref().is_some_and(|cholesky| cholesky.fits(&self.reduced)) {
                self.cholesky = Cholesky::analyse(&self.reduced);
            }
            self.cholesky.as_mut()?.solve(&self.reduced, &mut step[..self.reduced.unknowns()])?;
        }
        for (point, inverse_factor) in (kept..).zip(&self.inverse_factors) {
            substitute(hessian, point, inverse_factor, &mut step);
        }
        step.iter().all(|value| value.is_finite()).then_some(step)
    }

    fn copy_damped(&mut self, hessian: &BlockMatrix, damping: f64) {
        self.reduced.set_zero();
        for column in 0..self.reduced.blocks() {
            for &entry in hessian.column(column) {
                self.reduced.block_mut(entry.row, column).copy_from_slice(hessian.block(entry, column));
            }
            damp(self.reduced.block_mut(column, column), hessian.size(column), damping);
        }
    }

    fn eliminate(
        &mut self,
        hessian: &BlockMatrix,
        point: usize,
        damping: f64,
        right_side: &mut [f64],
    ) -> Option<()> {
        let mut diagonal = Matrix3::from_column_slice(hessian.diagonal(point));
        damp(diagonal.as_mut_slice(), 3, damping);
        let inverse_factor = diagonal.cholesky()?.l().solve_lower_triangular(&Matrix3::identity())?;
        self.inverse_factors.push(inverse_factor);
        let pull = inverse_factor * Vector3::from_column_slice(&right_side[hessian.span(point)]);

        self.couplings.add(hessian, point, |unknown, row| {
            let coupling = inverse_factor * Vector3::from(row);
            right_side[unknown] -= coupling.dot(&pull);
            coupling.into()
        });
        Some(())
    }
}

/// How many leading blocks stay in the reduced system: all of them, if two points are coupled.
fn kept_blocks(equations: &NormalEquations) -> usize {
    let (hessian, first_point) = (&equations.hessian, equations.first_point);
    let coupled = |point| hessian.above_diagonal(point).last().is_some_and(|entry| entry.row >= first_point);
    if (first_point..hessian.blocks()).any(coupled) { hessian.blocks() } else { first_point }
}

/// An unknown that no residual depends on has no gradient either, so a unit pivot leaves it in place.
fn damp(block: &mut [f64], size: usize, damping: f64) {
    for pivot in block.iter_mut().step_by(size + 1) {
        *pivot = if *pivot > 0.0 { *pivot * (1.0 + damping) } else { 1.0 };
    }
}

/// Turns a point's part of `step` from its right-hand side into its step, given those of the kept blocks.
fn substitute(hessian: &BlockMatrix, point: usize, inverse_factor: &Matrix3<f64>, step: &mut [f64]) {
    let mut pull = Vector3::from_column_slice(&step[hessian.span(point)]);
    for &entry in hessian.above_diagonal(point) {
        let moved = &step[hessian.span(entry.row)];
        for (axis, column) in hessian.block(entry, point).chunks_exact(moved.len()).enumerate() {
            pull[axis] -= dot(column, moved);
        }
    }
    step[hessian.span(point)].copy_from_slice(inverse_factor.tr_mul(&(inverse_factor * pull)).as_slice());
}
