//! Pools several estimates of one value, whose own covariances are too optimistic to use as they are.

use smalti_sdk::geometry::nalgebra::{SMatrix, SVector};

/// A value is kept in full only if it is well beyond this many times its standard error.
const SIGNIFICANT: f64 = 1.5;
/// No direction is taken to be unknown by more than this factor of the best one's variance. The rest stay zero.
const LEAST_INFORMATION_SHARE: f64 = 1e-3;

pub struct Estimate<const N: usize> {
    pub value: SVector<f64, N>,
    /// Its inverse covariance, which is only meaningful relative to those of the other estimates.
    pub information: SMatrix<f64, N, N>,
}

#[derive(Default)]
pub struct Pooled<const N: usize>(Vec<Estimate<N>>);

impl<const N: usize> Pooled<N> {
    pub fn add(&mut self, estimate: Estimate<N>) {
        if (estimate.value.sum() + estimate.information.sum()).is_finite()
            && estimate.information.trace() > 0.0
        {
            self.0.push(estimate);
        }
    }

    /// The weighted mean, shrunk towards zero as far as the estimates' scatter could explain it (James and Stein, 1961).
    /// One alone has no scatter, and is taken to have `usual_error`.
    pub fn value(&self, usual_error: f64) -> SVector<f64, N> {
        let information: SMatrix<f64, N, N> = self.0.iter().map(|it| it.information).sum();
        let damped = information + SMatrix::identity() * LEAST_INFORMATION_SHARE * information.trace();
        let Some(factor) = damped.cholesky() else { return SVector::zeros() };
        let mean = factor.solve(&self.0.iter().map(|it| it.information * it.value).sum());
        let misfit = |it: &Estimate<N>| (it.value - mean).dot(&(it.information * (it.value - mean)));
        let scatter = match self.0.len() {
            1 => usual_error.powi(2) * information.trace(),
            count => self.0.iter().map(misfit).sum::<f64>() / (count - 1) as f64,
        };
        let kept = 1.0 - SIGNIFICANT.powi(2) * scatter / mean.dot(&(information * mean));
        if kept > 0.0 { mean * kept } else { SVector::zeros() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pooled(values: &[(f64, f64)]) -> f64 {
        let estimate = |&(value, information): &(f64, f64)| Estimate {
            value: [value].into(),
            information: [[information]].into(),
        };
        Pooled::<1>(values.iter().map(estimate).collect()).value(0.01).x
    }

    #[test]
    fn only_what_the_estimates_agree_on_is_kept() {
        assert!((pooled(&[(0.031, 1.0), (0.029, 1.0), (-0.2, 1e-6)]) - 0.03).abs() < 2e-4);
        assert_eq!([pooled(&[(0.012, 1e9)]), pooled(&[(0.03, 1e9), (-0.01, 1e9)]), pooled(&[])], [0.0; 3]);
    }
}
