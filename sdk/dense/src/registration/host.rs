//! Gauss-Newton on the host, in double precision, with one round trip to the device for each iteration.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Rotation, Twist, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::Quality;
use smalti_sdk::{Context, Result};

use super::equations::{self, Brightness, Sums, Weighting};
use super::stage::Stage;
use super::step::{Directions, Hold};
use super::{Fit, Prior};

/// Noise-free data would otherwise shrink them until one term silenced the other.
pub(super) const LEAST_SCALES: [f64; 2] = [0.05, 0.004];
/// Intensities that vary by less than this are noise on a blank surface.
pub(super) const MIN_CONTRAST: f64 = 0.015;
/// Without texture, a direction is held if it has under this share of the best one's information. It is
/// judged at the coarsest level, where the normals are too smooth for their noise to pass for shape.
pub(super) const MIN_INFORMATION_SHARE: f64 = 3e-4;
/// The pixels of a view say as much as this many would whose errors were independent.
pub(super) const INDEPENDENT_POINTS: f64 = 4.0;

/// A registration under way.
struct Progress {
    pose: Pose,
    weighting: Weighting,
    hold: Hold,
}

/// Turns `guess` about the camera until the intensities agree.
pub(super) fn turn(gpu: &Gpu, stage: &Stage, weighting: Weighting, guess: &Pose) -> Result<Pose> {
    let mut progress = Progress { pose: *guess, weighting, hold: Hold::default() };
    for _ in 0..stage.iterations {
        let sums = progress.measure(gpu, stage)?;
        let textured = texture(&sums).is_some();
        let Some(hessian) =
            sums.hessian().fixed_view::<3, 3>(3, 3).into_owned().cholesky().filter(|_| textured)
        else {
            break;
        };
        let turn = -hessian.solve(&sums.gradient().fixed_rows::<3>(3));
        progress.pose = Rotation::from_scaled_axis(turn) * progress.pose;
        if turn.norm() < stage.converged_rad {
            break;
        }
    }
    Ok(progress.pose)
}

/// Refines `guess` in all six directions, through the stages in order.
pub(super) fn refine(
    gpu: &Gpu,
    stages: &[Stage],
    weighting: Weighting,
    guess: &Pose,
    prior: &Prior,
) -> Result<Fit> {
    let (mut progress, mut last) = (Progress { pose: *guess, weighting, hold: Hold::default() }, None);
    for (index, stage) in stages.iter().enumerate() {
        for _ in 0..stage.iterations {
            let sums = progress.measure(gpu, stage)?;
            if index == 0 {
                progress.hold = unobservable(&sums, prior);
            }
            let step = progress.advance(&sums, prior);
            last = Some((sums, stage.views[0].camera.pixels()));
            if image_motion(&step, sums.depth_m()) < stage.converged_rad {
                break;
            }
        }
    }
    let (sums, pixels) = last.context("no level was registered")?;
    Ok(fit(progress.pose, &sums, &progress.hold, pixels, prior))
}

/// Roughly the angle by which a twist moves the picture.
pub(super) fn image_motion(twist: &Twist, depth_m: f64) -> f64 {
    (twist.fixed_rows::<3>(0) / depth_m).norm().hypot(twist.fixed_rows::<3>(3).norm())
}

/// How the intensities compare, if they vary enough to say anything.
fn texture(sums: &Sums) -> Option<Brightness> {
    sums.brightness().filter(|brightness| brightness.contrast > MIN_CONTRAST)
}

/// By how much the sums overstate their information.
fn overconfidence(sums: &Sums) -> f64 {
    (sums.overlap / INDEPENDENT_POINTS).max(1.0)
}

/// A prior's information, on the scale of the sums'.
fn information(prior: &Prior, sums: &Sums) -> Matrix6<f64> {
    prior.information + prior.honest_information * overconfidence(sums)
}

/// The directions that the sums of the coarsest level do not fix.
pub(super) fn unobservable(sums: &Sums, prior: &Prior) -> Hold {
    if texture(sums).is_some() {
        return Hold::default();
    }
    let directions = Directions::new(&(sums.hessian() + prior.information), sums.depth_m());
    directions.map(|directions| directions.hold_below(MIN_INFORMATION_SHARE)).unwrap_or_default()
}

impl Progress {
    /// Sums the residuals at the present pose, and re-estimates the gain and the robust scales from them.
    fn measure(&mut self, gpu: &Gpu, stage: &Stage) -> Result<Sums> {
        self.weighting.max_gap = stage.max_gap;
        let sums = equations::sum(gpu, stage.views, stage.row_step(), &self.pose, self.weighting)?;
        let Weighting { gain, geometric_scale, photometric_scale, .. } = &mut self.weighting;
        *gain = sums.brightness().map_or(*gain, |brightness| brightness.gain as f32);
        for ((scale, found), least) in
            [geometric_scale, photometric_scale].into_iter().zip(sums.scales()).zip(LEAST_SCALES)
        {
            *scale = found.map_or(*scale, |found| found.max(least) as f32);
        }
        Ok(sums)
    }

    /// Takes a step, and returns it.
    fn advance(&mut self, sums: &Sums, prior: &Prior) -> Twist {
        let strayed = se3::log(&(self.pose * prior.frame_from_model.inverse()));
        // Residuals beyond the sensor's noise may be the prior's own fault, so they must not make it count for more.
        let excess = f64::from(self.weighting.geometric_scale).max(1.0);
        let information =
            prior.information + prior.honest_information * overconfidence(sums) / excess.powi(2);
        let (hessian, free, back) =
            (sums.hessian() + information, self.hold.free(), -self.hold.held * strayed);
        let gradient = sums.gradient() + information * strayed + hessian * back;
        let directions = Directions::new(&(free.transpose() * hessian * free), sums.depth_m());
        let step = directions.map(|directions| back + directions.step(&(free.transpose() * gradient)));
        let step = step.filter(|step| step.norm().is_finite()).unwrap_or_default();
        self.pose = se3::renormalised(se3::exp(&step) * self.pose);
        step
    }
}

/// The outcome of a registration that ended at this pose, with these sums over a model of so many pixels.
pub(super) fn fit(frame_from_model: Pose, sums: &Sums, hold: &Hold, pixels: usize, prior: &Prior) -> Fit {
    let directions = Directions::new(&(sums.hessian() + information(prior, sums)), sums.depth_m());
    let covariance = directions.map_or(Matrix6::identity(), |directions| directions.covariance());
    let covariance = match prior.honest_information.try_inverse() {
        Some(before) => covariance * overconfidence(sums) + hold.held * before * hold.held.transpose(),
        None => covariance + hold.variance,
    };
    Fit {
        frame_from_model,
        quality: Quality {
            inliers: sums.inliers as u32,
            inlier_share: sums.inliers / sums.overlap.max(1.0),
            residual_m: sums.residual_m(),
            covariance,
        },
        coverage: sums.inliers / pixels.max(1) as f64,
        correlation: texture(sums).map(|brightness| brightness.correlation),
        held: hold.count,
        depth_m: sums.depth_m(),
    }
}
