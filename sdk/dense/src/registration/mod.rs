//! Dense registration of one view to another, which trackers and loop detectors share.

mod device;
mod equations;
mod host;
mod likeness;
mod search;
mod solver;
mod stage;
mod step;
#[cfg(test)]
mod tests;

pub use search::likely_turns;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::Quality;
pub use solver::Registration;

/// What is known of the motion beforehand.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    /// The expected motion. Directions that the views cannot show are held to it.
    pub frame_from_model: Pose,
    /// The inverse covariance of the twist in `exp(twist) * frame_from_model`. It may be zero.
    pub information: Matrix6<f64>,
    /// More of the same, from a source that does not overstate it. Pixels share their errors, so the images claim far
    /// more than they know, and this is raised to match. With it, a [`Fit`]'s covariance is honest too.
    pub honest_information: Matrix6<f64>,
}

impl Prior {
    /// No knowledge, but for where to hold what cannot be seen.
    pub fn holding(frame_from_model: Pose) -> Self {
        Self { frame_from_model, information: Matrix6::zeros(), honest_information: Matrix6::zeros() }
    }
}

/// The outcome of a registration, good or bad.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The motion that was found.
    pub frame_from_model: Pose,
    /// How well the surfaces agree.
    pub quality: Quality,
    /// The inliers' share of the model's pixels.
    pub coverage: f64,
    /// The correlation of the intensities, if both views have enough contrast to tell.
    pub correlation: Option<f64>,
    /// How many directions the views could not show.
    pub held: usize,
    /// The inliers' mean depth.
    pub depth_m: f64,
}

/// The least that a [`Fit`] must show to be believed.
#[derive(Clone, Copy, Debug)]
pub struct Standard {
    /// Of [`Fit::coverage`].
    pub coverage: f64,
    /// Of [`Quality::inlier_share`].
    pub inlier_share: f64,
    /// Of [`Fit::correlation`], where there is one.
    pub correlation: f64,
}

impl Fit {
    /// Whether it is good enough.
    pub fn meets(&self, standard: &Standard) -> bool {
        self.quality.inliers > 0
            && self.coverage >= standard.coverage
            && self.quality.inlier_share >= standard.inlier_share
            && self.correlation.is_none_or(|correlation| correlation >= standard.correlation)
    }

    /// Roughly the angle by which the picture would move if the motion were `frame_from_model` instead.
    pub fn angle_from(&self, frame_from_model: &Pose) -> f64 {
        host::image_motion(&se3::log(&(self.frame_from_model * frame_from_model.inverse())), self.depth_m)
    }

    /// From 0 to 1: ranks the fits of one frame.
    pub fn agreement(&self) -> f64 {
        self.quality.inlier_share * self.correlation.unwrap_or(1.0).max(0.0)
    }
}

impl std::fmt::Display for Fit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Quality { inlier_share, residual_m, .. } = self.quality;
        write!(
            f,
            "coverage {:.2}, inliers {inlier_share:.2}, residual {:.1} mm",
            self.coverage,
            residual_m * 1e3
        )?;
        self.correlation.map_or(Ok(()), |correlation| write!(f, ", correlation {correlation:.3}"))?;
        write!(f, ", {} held", self.held)
    }
}
