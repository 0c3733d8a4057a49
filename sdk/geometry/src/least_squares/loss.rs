//! Robust losses.

/// How much a residual costs. Each is quadratic for residuals much shorter than its threshold, which is
/// positive and in the residual's own unit: standard deviations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// Plain least squares.
    #[default]
    Squared,
    /// Linear beyond the threshold. Convex, but an outlier keeps pulling.
    Huber(f64),
    /// Logarithmic beyond the threshold. An outlier's pull fades slowly, so a poor start is tolerated.
    Cauchy(f64),
    /// Bounded. An outlier's pull vanishes, and so does that of a good residual that starts far off.
    GemanMcClure(f64),
}

impl Loss {
    /// The cost of a residual of this squared length: half of it, for a short one.
    #[inline]
    pub fn cost(self, squared: f64) -> f64 {
        0.5 * match self {
            Self::Huber(limit) if squared > limit * limit => limit * (2.0 * squared.sqrt() - limit),
            Self::Squared | Self::Huber(_) => squared,
            Self::Cauchy(limit) => limit * limit * (squared / (limit * limit)).ln_1p(),
            Self::GemanMcClure(limit) => squared / (1.0 + squared / (limit * limit)),
        }
    }

    /// The weight, from 0 to 1, that a residual of this squared length has in the normal equations.
    #[inline]
    pub fn weight(self, squared: f64) -> f64 {
        match self {
            Self::Huber(limit) if squared > limit * limit => limit / squared.sqrt(),
            Self::Squared | Self::Huber(_) => 1.0,
            Self::Cauchy(limit) => (1.0 + squared / (limit * limit)).recip(),
            Self::GemanMcClure(limit) => (1.0 + squared / (limit * limit)).powi(-2),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_is_twice_the_slope_of_the_cost() {
        for loss in [Loss::Squared, Loss::Huber(1.5), Loss::Cauchy(1.5), Loss::GemanMcClure(1.5)] {
            for squared in [0.01, 1.0, 2.25, 3.0, 400.0] {
                let slope = (loss.cost(squared + 1e-6) - loss.cost(squared - 1e-6)) / 2e-6;
                assert!((2.0 * slope - loss.weight(squared)).abs() < 1e-6, "{loss:?} at {squared}");
            }
        }
    }
}
