//! An exhaustive search over pan and tilt, for motions too large for Gauss-Newton.

use smalti_sdk::geometry::{Camera, Pose, Rotation};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Sample, View};
use smalti_sdk::{Context, Result};

use super::likeness::Comparison;

/// The search reaches this share of the field of view to each side, in this many steps.
const REACH: f64 = 0.7;
const STEPS: i32 = 14;
/// About this many of the model's points are tried.
const POINTS: usize = 400;

/// Up to `count` guesses of `frame_from_model`, each a pan and tilt away from `around`, the likeliest first.
pub fn likely_turns(gpu: &Gpu, model: &View, frame: &View, around: &Pose, count: usize) -> Result<Vec<Pose>> {
    let ((model_camera, model), (camera, frame)) = (coarsest(gpu, model)?, coarsest(gpu, frame)?);
    let points =
        model.iter().enumerate().filter_map(|(index, it)| Some((it.vertex(&model_camera, index)?, it)));
    let points = Vec::from_iter(points);
    let points = Vec::from_iter(points.iter().step_by((points.len() / POINTS) | 1).copied());
    let mut comparison = Comparison::new(&points, camera, &frame);

    let step =
        |size: u32, focal: f64| REACH * 2.0 * (f64::from(size) / 2.0 / focal).atan() / f64::from(STEPS);
    let (pan, tilt) = (step(camera.width, camera.fx), step(camera.height, camera.fy));
    let cells = (-STEPS..=STEPS).flat_map(|row| (-STEPS..=STEPS).map(move |column| [row, column]));
    let pose_at = |[row, column]: [i32; 2]| {
        Rotation::from_euler_angles(f64::from(row) * tilt, f64::from(column) * pan, 0.0) * around
    };
    let mut scored: Vec<(f64, [i32; 2])> =
        cells.filter_map(|cell| Some((comparison.likeness(&pose_at(cell))?, cell))).collect();
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut peaks: Vec<[i32; 2]> = Vec::new();
    for (_, cell) in scored {
        if peaks.len() < count
            && peaks.iter().all(|peak| (peak[0] - cell[0]).abs().max((peak[1] - cell[1]).abs()) > 2)
        {
            peaks.push(cell);
        }
    }
    Ok(peaks.into_iter().map(pose_at).collect())
}

fn coarsest(gpu: &Gpu, view: &View) -> Result<(Camera, Vec<Sample>)> {
    let level = view.levels.last().context("a view has no levels")?;
    Ok((level.camera, crate::depth::samples(gpu, level)?))
}
