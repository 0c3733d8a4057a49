//! Coarse-to-fine Gauss-Newton over the joint point-to-plane and photometric cost.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Rotation, Twist, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Level, Quality, View};
use smalti_sdk::{Context, Result, ensure};

use super::equations::{self, Brightness, Sums, Weighting};
use super::step::{Directions, Hold};
use super::{Fit, Prior, Standard};
use crate::depth::surface_share;

/// The most iterations at the finest level of a pyramid, at the next, and at all the others.
const ITERATIONS: [usize; 3] = [3, 6, 15];
const TURN_ITERATIONS: usize = 8;
/// A guess is tried on this many levels.
const TRIAL_LEVELS: usize = 2;
/// A level has converged when a step moves the picture by less than this many of its pixels.
const CONVERGED_PX: f64 = 0.03;
/// One that a finer level follows need only come this near, and the first turn this near.
const HANDED_ON_PX: f64 = 0.1;
const TURNED_PX: f64 = 0.25;
/// A level with more pixels is sampled.
const MOST_PIXELS_WHOLE: usize = 12_000;
/// Points may be paired across this many pixels' worth of depth: wide when coarse, tight when fine.
const GAP_PX: f64 = 7.0;
/// The spreads that residuals are first taken to have: in sigmas of depth, and in intensity.
const FIRST_SCALES: [f32; 2] = [20.0, 0.1];
/// Noise-free data would otherwise shrink them until one term silenced the other.
const LEAST_SCALES: [f64; 2] = [0.05, 0.004];
/// Intensities that vary by less than this are noise on a blank surface.
const MIN_CONTRAST: f64 = 0.015;
/// Shading changes an intensity by less than this many times itself in a radian of the view.
const MAX_SHADING_SLOPE: f32 = 6.0;
/// Without texture, a direction is held if it has under this share of the best one's information. It is
/// judged at the coarsest level, where the normals are too smooth for their noise to pass for shape.
const MIN_INFORMATION_SHARE: f64 = 3e-4;

/// The pixels of a view say as much as this many would whose errors were independent.
const INDEPENDENT_POINTS: f64 = 4.0;

/// The task of finding `frame_from_model` between two views.
pub struct Registration<'a> {
    gpu: &'a Gpu,
    /// Model and frame, coarsest first.
    levels: Vec<[&'a Level; 2]>,
    /// How many finer levels the frame has than are used.
    skipped: usize,
    photometric_weight: f32,
    min_slope: f32,
}

/// A registration under way.
struct Progress {
    pose: Pose,
    weighting: Weighting,
    hold: Hold,
}

impl<'a> Registration<'a> {
    /// The pyramids are paired from their coarse ends, so one may lack fine levels. With a weight of
    /// zero, or a view without colour, this is plain ICP.
    pub fn new(gpu: &'a Gpu, model: &'a View, frame: &'a View, photometric_weight: f64) -> Result<Self> {
        let levels: Vec<_> =
            model.levels.iter().rev().zip(frame.levels.iter().rev()).map(Into::into).collect();
        ensure!(!levels.is_empty(), "a view has no levels");
        let photometric_weight =
            if model.has_colour && frame.has_colour { photometric_weight as f32 } else { 0.0 };
        Ok(Self {
            gpu,
            skipped: frame.levels.len() - levels.len(),
            levels,
            photometric_weight,
            min_slope: 0.0,
        })
    }

    /// Lets only edges and texture pull, and not smooth shading. Vignetting and highlights move with the camera, and on
    /// a blank wall they would drag it along.
    pub fn without_shading(self) -> Self {
        Self { min_slope: MAX_SHADING_SLOPE, ..self }
    }

    /// Tries each guess on the coarse levels, and gives the fit that agrees best there, if any is `worthwhile`.
    pub fn try_guesses(&self, guesses: &[Pose], prior: &Prior, worthwhile: &Standard) -> Result<Option<Fit>> {
        let coarse = self.coarsest(TRIAL_LEVELS);
        let fits: Vec<Fit> =
            guesses.iter().map(|guess| coarse.refine(guess, prior)).collect::<Result<_>>()?;
        Ok(fits
            .into_iter()
            .filter(|fit| fit.meets(worthwhile))
            .max_by(|a, b| a.agreement().total_cmp(&b.agreement())))
    }

    /// The refined fit of the best guess, if it meets `standard` and fixes all six directions.
    pub fn verify(&self, guesses: &[Pose], prior: &Prior, standard: &Standard) -> Result<Option<Fit>> {
        let Some(trial) = self.try_guesses(guesses, prior, standard)? else { return Ok(None) };
        Ok(Some(self.refine(&trial.frame_from_model, prior)?)
            .filter(|fit| fit.meets(standard) && fit.held == 0))
    }

    /// The share of the model's pixels that show a surface, and that of the frame's. Both bound a fit's coverage.
    pub fn surface_shares(&self) -> Result<[f64; 2]> {
        let [model, frame] = self.levels[0];
        Ok([surface_share(self.gpu, model)?, surface_share(self.gpu, frame)?])
    }

    fn coarsest(&self, count: usize) -> Self {
        let levels = self.levels[..count.clamp(1, self.levels.len())].to_vec();
        Self { skipped: self.skipped + self.levels.len() - levels.len(), levels, ..*self }
    }

    /// SO(3) pre-alignment: turns `guess` about the camera until the coarsest intensities agree.
    pub fn turn(&self, guess: &Pose) -> Result<Pose> {
        let (mut progress, level) = (self.start(guess), self.levels[0]);
        (progress.weighting.geometric_weight, progress.weighting.max_gap) = (0.0, f32::MAX.sqrt());
        for _ in 0..if self.photometric_weight > 0.0 { TURN_ITERATIONS } else { 0 } {
            let sums = progress.measure(self.gpu, level)?;
            let textured = texture(&sums).is_some();
            let Some(hessian) =
                sums.hessian().fixed_view::<3, 3>(3, 3).into_owned().cholesky().filter(|_| textured)
            else {
                break;
            };
            let turn = -hessian.solve(&sums.gradient().fixed_rows::<3>(3));
            progress.pose = Rotation::from_scaled_axis(turn) * progress.pose;
            if turn.norm() * level[1].camera.fx < TURNED_PX {
                break;
            }
        }
        Ok(progress.pose)
    }

    /// Refines `guess` in all six directions. The result is always finite; its quality says if it is right.
    pub fn refine(&self, guess: &Pose, prior: &Prior) -> Result<Fit> {
        let (mut progress, mut last) = (self.start(guess), None);
        for (index, &level) in self.levels.iter().enumerate() {
            let fineness = self.skipped + self.levels.len() - 1 - index;
            let converged_px = if index + 1 == self.levels.len() { CONVERGED_PX } else { HANDED_ON_PX };
            progress.weighting.max_gap = (GAP_PX / level[1].camera.fx) as f32;
            for _ in 0..ITERATIONS[fineness.min(ITERATIONS.len() - 1)] {
                let sums = progress.measure(self.gpu, level)?;
                if index == 0 {
                    progress.hold = unobservable(&sums, prior);
                }
                let step = progress.advance(&sums, prior);
                last = Some((sums, level[0].camera.pixels()));
                if image_motion(&step, sums.depth_m()) * level[1].camera.fx < converged_px {
                    break;
                }
            }
        }
        let (sums, pixels) = last.context("no level was registered")?;
        Ok(progress.fit(&sums, pixels, prior))
    }

    fn start(&self, guess: &Pose) -> Progress {
        let weighting = Weighting {
            max_gap: 0.0,
            gain: 1.0,
            geometric_scale: FIRST_SCALES[0],
            photometric_scale: FIRST_SCALES[1],
            geometric_weight: 1.0,
            photometric_weight: self.photometric_weight,
            min_slope: self.min_slope,
        };
        Progress { pose: *guess, weighting, hold: Hold::default() }
    }
}

/// Neighbouring rows share most of their error, so where there are many, every other one says as much.
fn row_step(model: &Level) -> u32 {
    if model.camera.pixels() > MOST_PIXELS_WHOLE { 2 } else { 1 }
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

fn unobservable(sums: &Sums, prior: &Prior) -> Hold {
    if texture(sums).is_some() {
        return Hold::default();
    }
    let directions = Directions::new(&(sums.hessian() + prior.information), sums.depth_m());
    directions.map(|directions| directions.hold_below(MIN_INFORMATION_SHARE)).unwrap_or_default()
}

impl Progress {
    /// Sums the residuals at the present pose, and re-estimates the gain and the robust scales from them.
    fn measure(&mut self, gpu: &Gpu, [model, frame]: [&Level; 2]) -> Result<Sums> {
        let sums = equations::sum(gpu, [model, frame], row_step(model), &self.pose, self.weighting)?;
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

    fn fit(&self, sums: &Sums, pixels: usize, prior: &Prior) -> Fit {
        let directions = Directions::new(&(sums.hessian() + information(prior, sums)), sums.depth_m());
        let covariance = directions.map_or(Matrix6::identity(), |directions| directions.covariance());
        let covariance = match prior.honest_information.try_inverse() {
            Some(before) => {
                covariance * overconfidence(sums) + self.hold.held * before * self.hold.held.transpose()
            }
            None => covariance + self.hold.variance,
        };
        Fit {
            frame_from_model: self.pose,
            quality: Quality {
                inliers: sums.inliers as u32,
                inlier_share: sums.inliers / sums.overlap.max(1.0),
                residual_m: sums.residual_m(),
                covariance,
            },
            coverage: sums.inliers / pixels.max(1) as f64,
            correlation: texture(sums).map(|brightness| brightness.correlation),
            held: self.hold.count,
            depth_m: sums.depth_m(),
        }
    }
}
