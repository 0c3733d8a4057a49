//! The normal equations of point-to-plane and photometric alignment.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix6};
use smalti_sdk::geometry::{Pose, Twist};
use smalti_sdk::gpu::{Gpu, Grid, Kernel, Pinhole, Rigid};
use smalti_sdk::kernel;
use smalti_sdk::messages::Level;

static EQUATIONS: Kernel = kernel!("registration/equations.wgsl");
static FOLD: Kernel = kernel!("registration/fold.wgsl");

/// Each invocation writes a whole row of sums, so it takes this many times the usual number of pixels.
const STRETCH: u32 = 2;
/// The rows of more workgroups than this are folded on the device before they are read.
const MAX_GROUPS_READ: u32 = 16;
pub(super) const ROW_LEN: usize = 40;

/// How residuals are formed and weighted in one pass.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub(super) struct Weighting {
    /// Points that differ in depth by more than this share are not the same.
    pub max_gap: f32,
    /// The brightness of the frame over that of the model.
    pub gain: f32,
    /// The spread of point-to-plane distances, in their sigmas.
    pub geometric_scale: f32,
    /// The spread of differences in intensity.
    pub photometric_scale: f32,
    pub geometric_weight: f32,
    pub photometric_weight: f32,
    /// A pixel does not pull if its intensity changes by less than this many times itself in a radian.
    pub min_slope: f32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    frame_from_model: Rigid,
    model_camera: Pinhole,
    frame_camera: Pinhole,
    steps_and_rows: u32,
    weighting: Weighting,
}

/// What one pass adds up, in the order of the kernel's rows.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub(super) struct Sums {
    shifts: [f64; 6],
    turns: [f64; 6],
    mixed: [[f64; 3]; 3],
    gradient: [f64; 6],
    /// Of the model's and the frame's intensities, less a half.
    means: [f64; 2],
    products: [f64; 3],
    /// The model's points that meet a surface in the frame.
    pub overlap: f64,
    /// Those that agree with it.
    pub inliers: f64,
    inlier_squares: f64,
    inlier_depths: f64,
    geometric: [f64; 2],
    photometric: [f64; 2],
}

/// The number of pixels in one in `row_step` of a level's rows.
pub(super) fn pixels_used(model: &Level, row_step: u32) -> usize {
    (model.camera.width * model.camera.height.div_ceil(row_step)) as usize
}

/// What makes the sums over those pixels stand for all.
pub(super) fn all_over_used(model: &Level, row_step: u32) -> f64 {
    f64::from(model.camera.height) / f64::from(model.camera.height.div_ceil(row_step))
}

/// The sums over all the model's pixels, as estimated from one in `row_step` of its rows.
pub(super) fn sum(
    gpu: &Gpu,
    levels @ [model, _]: [&Level; 2],
    row_step: u32,
    frame_from_model: &Pose,
    weighting: Weighting,
) -> Result<Sums> {
    let pixels = pixels_used(model, row_step);
    sum_on(
        gpu,
        Grid::new(pixels, gpu.grid(pixels).steps * STRETCH),
        levels,
        row_step,
        frame_from_model,
        weighting,
    )
}

pub(super) fn sum_on(
    gpu: &Gpu,
    grid: Grid,
    [model, frame]: [&Level; 2],
    row_step: u32,
    pose: &Pose,
    weighting: Weighting,
) -> Result<Sums> {
    let constants = Constants {
        frame_from_model: pose.into(),
        model_camera: (&model.camera).into(),
        frame_camera: (&frame.camera).into(),
        steps_and_rows: grid.steps << 8 | row_step,
        weighting,
    };
    let mut rows = gpu.allocate::<[f32; ROW_LEN]>((grid.groups * Grid::LANES) as usize)?;
    let mut batch = gpu.batch();
    batch.dispatch(
        &EQUATIONS,
        &constants,
        &[model.texels.bind(), frame.texels.bind(), rows.bind_mut()],
        grid.groups,
    )?;
    if grid.groups > MAX_GROUPS_READ {
        let mut folded = gpu.allocate(Grid::LANES as usize)?;
        batch.dispatch(&FOLD, &grid.groups, &[rows.bind(), folded.bind_mut()], ROW_LEN as u32 / 4)?;
        rows = folded;
    }
    batch.run()?;
    let mut total = [0.0; ROW_LEN];
    for row in gpu.download(&rows)? {
        total.iter_mut().zip(row).for_each(|(total, part)| *total += f64::from(part));
    }
    Ok(bytemuck::cast(total.map(|sum| sum * all_over_used(model, row_step))))
}

impl Sums {
    /// JᵀWJ.
    pub fn hessian(&self) -> Matrix6<f64> {
        let symmetric = |[xx, yy, zz, xy, yz, zx]: [f64; 6]| Matrix3::new(xx, xy, zx, xy, yy, yz, zx, yz, zz);
        let (mut hessian, mixed) = (Matrix6::zeros(), Matrix3::from(self.mixed));
        hessian.fixed_view_mut::<3, 3>(0, 0).copy_from(&symmetric(self.shifts));
        hessian.fixed_view_mut::<3, 3>(3, 3).copy_from(&symmetric(self.turns));
        hessian.fixed_view_mut::<3, 3>(0, 3).copy_from(&mixed);
        hessian.fixed_view_mut::<3, 3>(3, 0).copy_from(&mixed.transpose());
        hessian
    }

    /// JᵀWr.
    pub fn gradient(&self) -> Twist {
        self.gradient.into()
    }

    /// The inliers' root mean square distance from the surface.
    pub fn residual_m(&self) -> f64 {
        (self.inlier_squares / self.inliers.max(1.0)).sqrt()
    }

    /// The inliers' mean depth, or a metre without any.
    pub fn depth_m(&self) -> f64 {
        if self.inliers > 0.0 { self.inlier_depths / self.inliers } else { 1.0 }
    }

    /// The next estimates of the geometric and the photometric scale, where there are residuals.
    pub fn scales(&self) -> [Option<f64>; 2] {
        [self.geometric, self.photometric]
            .map(|[count, squares]| (count > 0.0).then(|| (squares / count).sqrt()))
    }

    /// How the intensities compare, if any were paired.
    pub fn brightness(&self) -> Option<Brightness> {
        let count = Some(self.photometric[0]).filter(|&count| count > 0.0)?;
        let ([model, frame], [mm, ff, mf]) =
            (self.means.map(|sum| sum / count), self.products.map(|sum| sum / count));
        let spreads = [mm - model * model, ff - frame * frame].map(|variance| variance.max(1e-12).sqrt());
        Some(Brightness {
            gain: (frame + 0.5).max(1e-3) / (model + 0.5).max(1e-3),
            contrast: spreads[0].min(spreads[1]),
            correlation: (mf - model * frame) / (spreads[0] * spreads[1]),
        })
    }
}

/// How the paired intensities compare.
#[derive(Clone, Copy, Debug)]
pub(super) struct Brightness {
    /// The frame's mean over the model's.
    pub gain: f64,
    /// The smaller of their standard deviations.
    pub contrast: f64,
    pub correlation: f64,
}
