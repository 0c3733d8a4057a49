//! Coarse-to-fine Gauss-Newton over the joint point-to-plane and photometric cost.

use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Level, View};
use smalti_sdk::{Context, Result, ensure};

use super::equations::Weighting;
use super::stage::Stage;
use super::{Fit, Prior, Standard, device, host};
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
/// Points may be paired across this many pixels' worth of depth: wide when coarse, tight when fine.
const GAP_PX: f64 = 7.0;
/// The spreads that residuals are first taken to have: in sigmas of depth, and in intensity.
const FIRST_SCALES: [f32; 2] = [20.0, 0.1];
/// Shading changes an intensity by less than this many times itself in a radian of the view.
const MAX_SHADING_SLOPE: f32 = 6.0;

/// The task of finding `frame_from_model` between two views.
pub struct Registration<'a> {
    gpu: &'a Gpu,
    /// Model and frame, coarsest first.
    levels: Vec<[&'a Level; 2]>,
    /// How many finer levels the frame has than are used.
    skipped: usize,
    photometric_weight: f32,
    min_slope: f32,
    /// Whether the iterations run on the device, which spares a GPU a round trip for each.
    pub(super) solves_on_device: bool,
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
            solves_on_device: gpu.defers_batches(),
        })
    }

    /// Lets only edges and texture pull, and not smooth shading. Vignetting and highlights move with the camera, and on
    /// a blank wall they would drag it along.
    pub fn without_shading(self) -> Self {
        Self { min_slope: MAX_SHADING_SLOPE, ..self }
    }

    /// Tries each guess on the coarse levels, and gives the fit that agrees best there, if any is `worthwhile`.
    pub fn try_guesses(&self, guesses: &[Pose], prior: &Prior, worthwhile: &Standard) -> Result<Option<Fit>> {
        let fits = self.coarsest(TRIAL_LEVELS).refine_each(guesses, prior)?;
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
        if self.photometric_weight <= 0.0 {
            return Ok(*guess);
        }
        let views = self.levels[0];
        let converged_rad = TURNED_PX / views[1].camera.fx;
        let stage = Stage { views, iterations: TURN_ITERATIONS, converged_rad, max_gap: f32::MAX.sqrt() };
        let weighting = Weighting { geometric_weight: 0.0, ..self.first_weighting() };
        let turn = if self.solves_on_device { device::turn } else { host::turn };
        turn(self.gpu, &stage, weighting, guess)
    }

    /// Refines `guess` in all six directions. The result is always finite; its quality says if it is right.
    pub fn refine(&self, guess: &Pose, prior: &Prior) -> Result<Fit> {
        self.refine_each(&[*guess], prior)?.pop().context("no guess was refined")
    }

    pub(super) fn refine_each(&self, guesses: &[Pose], prior: &Prior) -> Result<Vec<Fit>> {
        let (stages, weighting) = (self.stages(), self.first_weighting());
        if self.solves_on_device {
            return device::refine(self.gpu, &stages, weighting, guesses, prior);
        }
        guesses.iter().map(|guess| host::refine(self.gpu, &stages, weighting, guess, prior)).collect()
    }

    fn stages(&self) -> Vec<Stage<'a>> {
        let stage = |(index, &views): (usize, &[&'a Level; 2])| {
            let (finer, focal_px) = (self.levels.len() - 1 - index, views[1].camera.fx);
            Stage {
                views,
                iterations: ITERATIONS[(self.skipped + finer).min(ITERATIONS.len() - 1)],
                converged_rad: if finer == 0 { CONVERGED_PX } else { HANDED_ON_PX } / focal_px,
                max_gap: (GAP_PX / focal_px) as f32,
            }
        };
        self.levels.iter().enumerate().map(stage).collect()
    }

    fn first_weighting(&self) -> Weighting {
        Weighting {
            max_gap: 0.0,
            gain: 1.0,
            geometric_scale: FIRST_SCALES[0],
            photometric_scale: FIRST_SCALES[1],
            geometric_weight: 1.0,
            photometric_weight: self.photometric_weight,
            min_slope: self.min_slope,
        }
    }
}
