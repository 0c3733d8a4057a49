//! An exhaustive search over pan and tilt, for motions too large for Gauss-Newton.

use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Camera, Pose, Rotation};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Sample, View};
use smalti_sdk::{Context, Result};

/// The search reaches this share of the field of view to each side, in this many steps.
const REACH: f64 = 0.7;
const STEPS: i32 = 14;
/// About this many of the model's points are tried.
const POINTS: usize = 400;
/// A turn must leave this share of them in view.
const MIN_OVERLAP: f64 = 0.2;
/// Normals count as alike within about 25°, and depths within this share.
const ALIKE_COSINE: f32 = 0.9;
const ALIKE_DEPTH: f32 = 0.25;

/// Up to `count` guesses of `frame_from_model`, each a pan and tilt away from `around`, the likeliest first.
pub fn likely_turns(gpu: &Gpu, model: &View, frame: &View, around: &Pose, count: usize) -> Result<Vec<Pose>> {
    let ((model_camera, model), (camera, frame)) = (coarsest(gpu, model)?, coarsest(gpu, frame)?);
    let mut points: Vec<(Vector3<f32>, &Sample)> = model
        .iter()
        .enumerate()
        .filter_map(|(index, sample)| Some((sample.vertex(&model_camera, index)?.coords.cast(), sample)))
        .collect();
    points = points.iter().step_by((points.len() / POINTS) | 1).copied().collect();

    let step =
        |size: u32, focal: f64| REACH * 2.0 * (f64::from(size) / 2.0 / focal).atan() / f64::from(STEPS);
    let (pan, tilt) = (step(camera.width, camera.fx), step(camera.height, camera.fy));
    let cells = (-STEPS..=STEPS).flat_map(|row| (-STEPS..=STEPS).map(move |column| [row, column]));
    let pose_at = |[row, column]: [i32; 2]| {
        Rotation::from_euler_angles(f64::from(row) * tilt, f64::from(column) * pan, 0.0) * around
    };
    let mut scored: Vec<(f64, [i32; 2])> =
        cells.filter_map(|cell| Some((likeness(&points, &camera, &frame, &pose_at(cell))?, cell))).collect();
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

/// The share of points whose shape agrees, plus the correlation of their colours.
fn likeness(
    points: &[(Vector3<f32>, &Sample)],
    camera: &Camera,
    frame: &[Sample],
    frame_from_model: &Pose,
) -> Option<f64> {
    let rotation = frame_from_model.rotation.cast::<f32>().to_rotation_matrix();
    let shift = frame_from_model.translation.vector.cast::<f32>();
    // Positions count from the image's corner, so that dropping their fractions gives the pixel.
    let [fx, fy, cx, cy] = [camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5].map(|it| it as f32);
    let (columns, rows) = (0.0..camera.width as f32, 0.0..camera.height as f32);
    let (mut met, mut alike, mut colours) = (0.0, 0.0, Correlation::default());
    for (point, expected) in points {
        let point = rotation * point + shift;
        let inverse = point.z.recip();
        let (x, y) = (fx * point.x * inverse + cx, fy * point.y * inverse + cy);
        if !(point.z > 0.0 && columns.contains(&x) && rows.contains(&y)) {
            continue;
        }
        let Some(seen) =
            frame.get((y as u32 * camera.width + x as u32) as usize).filter(|seen| seen.depth > 0.0)
        else {
            continue;
        };
        met += 1.0;
        if (rotation * expected.normal).dot(&seen.normal) > ALIKE_COSINE {
            alike += f64::from((1.0 - (seen.depth * inverse - 1.0).abs() / ALIKE_DEPTH).max(0.0));
        }
        if let (Some(expected), Some(seen)) = (expected.colour, seen.colour) {
            colours.add(expected.into(), seen.into());
        }
    }
    // A small overlap agrees by chance more easily, so it is marked down a little.
    let overlap = met / points.len() as f64;
    (overlap >= MIN_OVERLAP).then(|| (alike / met + colours.value()) * overlap.powf(0.2))
}

#[derive(Default)]
struct Correlation {
    count: f32,
    sums: [Vector3<f32>; 2],
    products: [f32; 3],
}

impl Correlation {
    fn add(&mut self, a: Vector3<f32>, b: Vector3<f32>) {
        self.count += 1.0;
        self.sums = [self.sums[0] + a, self.sums[1] + b];
        self.products =
            [self.products[0] + a.dot(&a), self.products[1] + b.dot(&b), self.products[2] + a.dot(&b)];
    }

    fn value(&self) -> f64 {
        let ([a, b], [aa, bb, ab], count) = (self.sums, self.products, self.count.max(1.0));
        let spread = ((aa - a.dot(&a) / count) * (bb - b.dot(&b) / count)).max(1e-4).sqrt();
        ((ab - a.dot(&b) / count) / spread).into()
    }
}
