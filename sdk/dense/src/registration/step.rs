//! One Gauss-Newton step, with the directions that a view cannot show left alone.

use smalti_sdk::geometry::Twist;
use smalti_sdk::geometry::nalgebra::Matrix6;

/// Below this share of the best-seen direction's information, only rounding is left.
pub(super) const NEGLIGIBLE: f64 = 1e-7;
/// The variance reported along a direction that was held, in m².
const HELD_VARIANCE: f64 = 1e3;

/// An information matrix by its principal directions. A turn is measured by how far it moves points at
/// the scene's depth, which makes it comparable with a shift.
pub(super) struct Directions {
    /// Columns of twists, each of which moves the scene by about a metre.
    twists: Matrix6<f64>,
    /// The rows of its inverse: how much of each direction a twist holds.
    measures: Matrix6<f64>,
    information: Twist,
}

impl Directions {
    /// `None` if there is no information, or it is not finite.
    pub fn new(hessian: &Matrix6<f64>, depth_m: f64) -> Option<Self> {
        let lengths = Twist::new(1.0, 1.0, 1.0, depth_m, depth_m, depth_m);
        let per_metre = Matrix6::from_diagonal(&lengths.map(f64::recip));
        let scaled = Some(per_metre * hessian * per_metre)
            .filter(|scaled| scaled.sum().is_finite() && scaled.trace() > 0.0)?;
        let eigen = scaled.try_symmetric_eigen(f64::EPSILON, 200)?;
        Some(Self {
            twists: per_metre * eigen.eigenvectors,
            measures: eigen.eigenvectors.transpose() * Matrix6::from_diagonal(&lengths),
            information: eigen.eigenvalues,
        })
    }

    /// The inverse, with `otherwise` for the variance along directions that have no information.
    fn inverse(&self, otherwise: f64) -> Matrix6<f64> {
        let least = NEGLIGIBLE * self.information.max();
        let variances = self
            .information
            .map(|information| if information > least { information.recip() } else { otherwise });
        self.twists * Matrix6::from_diagonal(&variances) * self.twists.transpose()
    }

    /// The twist that cancels `gradient`.
    pub fn step(&self, gradient: &Twist) -> Twist {
        -self.inverse(0.0) * gradient
    }

    pub fn covariance(&self) -> Matrix6<f64> {
        self.inverse(HELD_VARIANCE)
    }

    /// Holds the directions that have less than `share` of the best one's information.
    pub fn hold_below(&self, share: f64) -> Hold {
        let weak =
            self.information.map(|information| f64::from(information < share * self.information.max()));
        let selected = Matrix6::from_diagonal(&weak);
        Hold {
            count: weak.sum() as usize,
            held: self.twists * selected * self.measures,
            variance: self.twists * selected * self.twists.transpose() * HELD_VARIANCE,
        }
    }
}

/// The directions along which the pose is not to follow the data.
#[derive(Clone, Copy, Default)]
pub(super) struct Hold {
    pub count: usize,
    /// Projects a twist onto them.
    pub held: Matrix6<f64>,
    /// What they add to the covariance.
    pub variance: Matrix6<f64>,
}

impl Hold {
    /// Projects a twist onto the other directions.
    pub fn free(&self) -> Matrix6<f64> {
        Matrix6::identity() - self.held
    }
}
