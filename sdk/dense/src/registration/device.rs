//! Gauss-Newton on the device, in single precision: all levels and all guesses in one batch, with one small download.
//!
//! Every iteration that may be needed is recorded. Those after a stage has converged end at once.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::nalgebra::{Matrix6, Quaternion, Vector3};
use smalti_sdk::geometry::{Pose, Rotation};
use smalti_sdk::gpu::{Gpu, Grid, Kernel, Pinhole};
use smalti_sdk::{Context, Result, kernel};

use super::equations::{ROW_LEN, Sums, Weighting, all_over_used, pixels_used};
use super::stage::Stage;
use super::{Fit, Prior, host, step};

static MEASURE: Kernel = kernel!("registration/measure.wgsl");
static ADVANCE: Kernel = kernel!("registration/advance.wgsl");

/// An invocation sums at least this many pixels, and a guess takes at most this many workgroups, whose rows one
/// workgroup must add up.
const LEAST_STEPS: u32 = 4;
const MAX_GROUPS: u32 = 256;
/// So many guesses stay within the workgroups that every device takes.
const MAX_GUESSES: usize = 128;

/// `Matrix6` in `algebra.wgsl`: four blocks of three padded columns.
type Blocks = [[[f32; 4]; 3]; 4];

/// As in `state.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct State {
    rotation: [f32; 4],
    translation: [f32; 3],
    stage: u32,
    gain: f32,
    geometric_scale: f32,
    photometric_scale: f32,
    padding: u32,
    sums: [f32; ROW_LEN],
    coarsest_sums: [f32; ROW_LEN],
    held: Blocks,
}

/// `Stage` in `state.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    model_camera: Pinhole,
    frame_camera: Pinhole,
    number: u32,
    groups: u32,
    steps_and_rows: u32,
    all_over_used: f32,
    max_gap: f32,
    geometric_weight: f32,
    photometric_weight: f32,
    min_slope: f32,
    converged_rad: f32,
    only_turns: u32,
}

/// As in `advance.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Problem {
    rotation: [f32; 4],
    translation: [f32; 4],
    information: Blocks,
    honest_information: Blocks,
    least_scales: [f32; 2],
    min_contrast: f32,
    min_information_share: f32,
    independent_points: f32,
    negligible: f32,
    padding: [u32; 2],
}

/// What the iterations may change.
#[derive(Clone, Copy)]
enum Unknown<'a> {
    Rotation,
    Pose(&'a Prior),
}

/// As [`host::turn`].
pub(super) fn turn(gpu: &Gpu, stage: &Stage, weighting: Weighting, guess: &Pose) -> Result<Pose> {
    let states = iterate(gpu, std::slice::from_ref(stage), weighting, &[*guess], Unknown::Rotation)?;
    states.first().map(State::pose).context("no guess was turned")
}

/// As [`host::refine`], for each guess.
pub(super) fn refine(
    gpu: &Gpu,
    stages: &[Stage],
    weighting: Weighting,
    guesses: &[Pose],
    prior: &Prior,
) -> Result<Vec<Fit>> {
    let pixels = stages.last().context("no level was registered")?.views[0].camera.pixels();
    let widened = |sums: [f32; ROW_LEN]| -> Sums { bytemuck::cast(sums.map(f64::from)) };
    let mut fits = Vec::new();
    for guesses in guesses.chunks(MAX_GUESSES) {
        for state in iterate(gpu, stages, weighting, guesses, Unknown::Pose(prior))? {
            // A covariance needs double precision, so the held directions are found again.
            let hold = host::unobservable(&widened(state.coarsest_sums), prior);
            fits.push(host::fit(state.pose(), &widened(state.sums), &hold, pixels, prior));
        }
    }
    Ok(fits)
}

fn iterate(
    gpu: &Gpu,
    stages: &[Stage],
    weighting: Weighting,
    guesses: &[Pose],
    unknown: Unknown,
) -> Result<Vec<State>> {
    let problem = gpu.upload(&[Problem::new(unknown)])?;
    let mut states = gpu.upload(&Vec::from_iter(guesses.iter().map(|guess| State::new(guess, weighting))))?;
    let (count, mut batch) = (guesses.len() as u32, gpu.batch());
    for (number, stage) in (0..).zip(stages) {
        let (constants, [model, frame]) = (Constants::new(number, stage, weighting, unknown), stage.views);
        let mut rows = gpu.allocate::<[f32; ROW_LEN]>((count * constants.groups) as usize)?;
        for _ in 0..stage.iterations {
            let bindings = [model.texels.bind(), frame.texels.bind(), states.bind(), rows.bind_mut()];
            batch.dispatch(&MEASURE, &constants, &bindings, count * constants.groups)?;
            batch.dispatch(&ADVANCE, &constants, &[problem.bind(), rows.bind(), states.bind_mut()], count)?;
        }
    }
    batch.run()?;
    gpu.download(&states)
}

impl State {
    fn new(guess: &Pose, Weighting { gain, geometric_scale, photometric_scale, .. }: Weighting) -> Self {
        let guess = guess.cast::<f32>();
        let (rotation, translation) = (guess.rotation.coords.into(), guess.translation.vector.into());
        Self { rotation, translation, gain, geometric_scale, photometric_scale, ..Self::zeroed() }
    }

    fn pose(&self) -> Pose {
        let rotation = Rotation::new_normalize(Quaternion::from(self.rotation.map(f64::from)));
        Pose::from_parts(Vector3::from(self.translation.map(f64::from)).into(), rotation)
    }
}

impl Constants {
    fn new(number: u32, stage: &Stage, weighting: Weighting, unknown: Unknown) -> Self {
        let ([model, frame], row_step) = (stage.views, stage.row_step());
        let pixels = pixels_used(model, row_step);
        let grid = Grid::new(pixels, (pixels as u32).div_ceil(MAX_GROUPS * Grid::LANES).max(LEAST_STEPS));
        Self {
            model_camera: (&model.camera).into(),
            frame_camera: (&frame.camera).into(),
            number,
            groups: grid.groups,
            steps_and_rows: grid.steps << 8 | row_step,
            all_over_used: all_over_used(model, row_step) as f32,
            max_gap: stage.max_gap,
            geometric_weight: weighting.geometric_weight,
            photometric_weight: weighting.photometric_weight,
            min_slope: weighting.min_slope,
            converged_rad: stage.converged_rad as f32,
            only_turns: matches!(unknown, Unknown::Rotation).into(),
        }
    }
}

impl Problem {
    fn new(unknown: Unknown) -> Self {
        let prior = match unknown {
            Unknown::Rotation => Prior::holding(Pose::identity()),
            Unknown::Pose(prior) => *prior,
        };
        let model_from_expected = prior.frame_from_model.inverse().cast::<f32>();
        let blocks = |matrix: Matrix6<f64>| {
            let block = |(row, column)| {
                matrix.fixed_view::<3, 3>(row, column).insert_row(3, 0.0).cast::<f32>().into()
            };
            [(0, 0), (0, 3), (3, 0), (3, 3)].map(block)
        };
        Self {
            rotation: model_from_expected.rotation.coords.into(),
            translation: model_from_expected.translation.vector.push(0.0).into(),
            information: blocks(prior.information),
            honest_information: blocks(prior.honest_information),
            least_scales: host::LEAST_SCALES.map(|least| least as f32),
            min_contrast: host::MIN_CONTRAST as f32,
            min_information_share: host::MIN_INFORMATION_SHARE as f32,
            independent_points: host::INDEPENDENT_POINTS as f32,
            negligible: step::NEGLIGIBLE as f32,
            padding: [0; 2],
        }
    }
}
