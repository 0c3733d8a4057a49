//! The depth of single points, by finding them in a rig's other image. Neither image need be rectified.

use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::nalgebra::{Matrix2, Matrix4, SMatrix, SVector, Vector2, Vector4};
use smalti_sdk::messages::Plane;
use smalti_vision::Pixel;

use crate::depth::Depths;
use crate::picture::Picture;

/// The side of a patch, in samples.
const SIDE: usize = 9;
const AREA: usize = SIDE * SIDE;
/// The search takes samples this many pixels apart, over this share of the image's width.
const SEARCH_STEP_PX: f64 = 1.5;
const SEARCHED_SHARE: f64 = 0.25;
/// Its best match must correlate this well, and miss a perfect one by less than this share of what any other does.
const LEAST_SEARCHED: f32 = 0.6;
const UNIQUENESS: f32 = 0.6;
/// A refined match must correlate this well, and stay this near where it began.
const LEAST_CORRELATION: f32 = 0.85;
const MOST_TRAVEL_PX: f32 = 2.5;
const MAX_ITERATIONS: usize = 8;
const SETTLED_PX: f32 = 0.01;
/// What is expected of the disparity's change from pixel to pixel, and of the calibration across the epipolar line.
const SLOPE_SIGMA: f32 = 0.15;
const ACROSS_SIGMA_PX: f32 = 0.3;
/// The errors of neighbouring pixels are tied together, so a patch counts as fewer.
const INDEPENDENT_PIXELS: f32 = AREA as f32 / 3.0;
/// Interpolation and the calibration leave this error, however clean the images.
const LEAST_SIGMA_PX: f64 = 0.04;
/// A match that is less sure than this is of an edge along the epipolar line.
const MOST_SIGMA_PX: f64 = 0.5;
/// A point at infinity is given this disparity, which keeps its coordinates finite.
const LEAST_DISPARITY_PX: f64 = 0.1;
/// A slope counts as far as it exceeds this many standard deviations.
const SURE_SLOPE: f32 = 2.0;

type Values = SVector<f32, AREA>;

/// Two pictures of one moment.
pub struct StereoPair<'a> {
    pub left: &'a Picture,
    pub right: &'a Picture,
    pub right_from_left: Pose,
}

/// Where the right image shows a point of the left one at some depth.
struct Counterpart {
    pixel: Pixel,
    /// How that moves with the inverse depth.
    along: Vector2<f64>,
    /// Takes small offsets in the left image to those in the right one.
    warp: Matrix2<f64>,
}

impl Depths for StereoPair<'_> {
    fn plane(&self, pixel: Pixel, expected: Option<f64>) -> Option<Plane> {
        let refined = expected.and_then(|inverse_depth| self.refine(pixel, inverse_depth));
        refined.or_else(|| self.refine(pixel, self.search(pixel)?))
    }
}

impl StereoPair<'_> {
    fn project(&self, ideal: Pixel, inverse_depth: f64) -> Option<Pixel> {
        let Pose { rotation, translation } = self.right_from_left;
        let point = rotation * self.left.camera.unproject(ideal, 1.0) + translation.vector * inverse_depth;
        let optics = &self.right.optics;
        optics.takes(&point).then(|| optics.distorted(self.right.camera.project(&point)))
    }

    fn counterpart(&self, ideal: Pixel, inverse_depth: f64) -> Option<Counterpart> {
        let pixel = self.project(ideal, inverse_depth)?;
        let step = (self.left.camera.fx * self.right_from_left.translation.vector.norm()).recip();
        let along = (self.project(ideal, inverse_depth + step)? - pixel) / step;
        let [x, y] = [Vector2::x(), Vector2::y()].map(|axis| self.project(ideal + axis, inverse_depth));
        let warp = Matrix2::from_columns(&[x? - pixel, y? - pixel])
            * self.left.optics.stretch(ideal).try_inverse()?;
        Some(Counterpart { pixel, along, warp })
    }

    /// The inverse depth at which the epipolar line looks like the point, if just one place does.
    fn search(&self, ideal: Pixel) -> Option<f64> {
        let grid = |along: Vector2<f64>| {
            Matrix2::new(along.x, -along.y, along.y, along.x) * SEARCH_STEP_PX / along.norm()
        };
        let far = self.counterpart(ideal, 0.0)?;
        let axes = far.warp.try_inverse()? * grid(far.along);
        let template = normalised(&self.left.pyramid.sample(self.left.optics.distorted(ideal), &axes)?)?;

        // A strip along the line, column by column, each with its inverse depth. It starts just beyond infinity.
        let (mut columns, mut inverse_depths) = (Vec::<[f32; SIDE]>::new(), Vec::new());
        let blocks = SEARCHED_SHARE * f64::from(self.right.camera.width) / (SIDE as f64 * SEARCH_STEP_PX);
        let mut middle = -SEARCH_STEP_PX / far.along.norm();
        for _ in 0..=blocks as usize + 1 {
            let Some(Counterpart { pixel, along, .. }) = self.counterpart(ideal, middle) else { break };
            let step = SEARCH_STEP_PX / along.norm();
            if let Some(rows) = self.right.pyramid.sample::<SIDE>(pixel, &grid(along)) {
                columns.extend((0..SIDE).map(|column| rows.map(|row| row[column])));
                inverse_depths
                    .extend((0..SIDE).map(|column| middle + step * (column as f64 - (SIDE / 2) as f64)));
            }
            middle += SIDE as f64 * step;
        }
        let template = SMatrix::<f32, SIDE, SIDE>::from_column_slice(template.as_slice()).transpose();
        let template = Values::from_column_slice(template.as_slice());
        let score = |window: &[[f32; SIDE]; SIDE]| normalised(window).map_or(0.0, |it| it.dot(&template));
        let scores = Vec::from_iter(columns.array_windows().map(score));
        let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
        let others = (0..scores.len()).filter(|other| other.abs_diff(best) > 2);
        let rival = others.map(|other| scores[other]).fold(-1.0, f32::max);
        (scores[best] >= LEAST_SEARCHED && 1.0 - scores[best] < UNIQUENESS * (1.0 - rival))
            .then(|| inverse_depths[best + SIDE / 2])
    }

    /// Aligns the point's patch by Gauss-Newton. The unknowns are the shift along the epipolar line in the left
    /// image's pixels, its two slopes, and a shift across the line.
    fn refine(&self, ideal: Pixel, inverse_depth: f64) -> Option<Plane> {
        let Counterpart { pixel, along, warp } = self.counterpart(ideal, inverse_depth)?;
        let along = warp.try_inverse()? * along;
        let (px_per_unit, along) = (along.norm(), along.normalize());
        let across = Vector2::new(-along.y, along.x);
        let padded = self.left.pyramid.sample(self.left.optics.distorted(ideal), &Matrix2::identity())?;
        let (template, jacobian) = linearised(&padded, along.cast(), across.cast())?;
        let hessian = jacobian.tr_mul(&jacobian);
        let priors = Vector4::new(0.0, SLOPE_SIGMA.powi(-2), SLOPE_SIGMA.powi(-2), ACROSS_SIGMA_PX.powi(-2));

        let mut unknowns = Vector4::<f32>::zeros();
        for _ in 0..MAX_ITERATIONS {
            let [shift, slope_x, slope_y, aside] = unknowns.cast::<f64>().into();
            let axes = warp * (Matrix2::identity() + along * Vector2::new(slope_x, slope_y).transpose());
            let values = normalised(
                &self.right.pyramid.sample(pixel + warp * (along * shift + across * aside), &axes)?,
            )?;
            let correlation = values.dot(&template);
            let variance = 2.0 * (1.0 - correlation).max(1e-4) / INDEPENDENT_PIXELS;
            let covariance = (hessian / variance + Matrix4::from_diagonal(&priors)).try_inverse()?;
            let step = covariance * (jacobian.tr_mul(&values) / variance + priors.component_mul(&unknowns));
            unknowns -= step;
            if unknowns.x.abs() > MOST_TRAVEL_PX {
                return None;
            }
            if step.x.abs() < SETTLED_PX {
                let sigma_px = f64::from(covariance.m11.sqrt()).hypot(LEAST_SIGMA_PX);
                let slope = |at: usize| {
                    let doubt = SURE_SLOPE.powi(2) * covariance[(at, at)] / unknowns[at].powi(2);
                    f64::from(unknowns[at] * (1.0 - doubt).max(0.0))
                };
                let disparity_px = inverse_depth * px_per_unit + f64::from(unknowns.x);
                let plane = Plane {
                    inverse_depth: disparity_px.max(LEAST_DISPARITY_PX) / px_per_unit,
                    slope: self.left.optics.stretch(ideal).tr_mul(&Vector2::new(slope(1), slope(2)))
                        / px_per_unit,
                    sigma: Some(sigma_px / px_per_unit),
                };
                let is_sure = correlation >= LEAST_CORRELATION && sigma_px <= MOST_SIGMA_PX;
                return (is_sure && disparity_px > -f64::from(MOST_TRAVEL_PX) / 2.0).then_some(plane);
            }
        }
        None
    }
}

fn centred(values: Values) -> Values {
    values.add_scalar(-values.dot(&Values::repeat(1.0 / AREA as f32)))
}

/// Of zero mean and unit length, so that gain and bias do not count.
fn normalised(samples: &[[f32; SIDE]; SIDE]) -> Option<Values> {
    centred(Values::from_column_slice(samples.as_flattened())).try_normalize(f32::EPSILON)
}

/// A patch's normalised values, and how they change with each unknown.
fn linearised(
    padded: &[[f32; SIDE + 2]; SIDE + 2],
    along: Vector2<f32>,
    across: Vector2<f32>,
) -> Option<(Values, SMatrix<f32, AREA, 4>)> {
    let shifted = |x: usize, y: usize| Values::from_fn(|at, _| padded[at / SIDE + y][at % SIDE + x]);
    let mut values = centred(shifted(1, 1));
    let contrast = values.try_normalize_mut(f32::EPSILON)?;
    let [by_x, by_y] =
        [shifted(2, 1) - shifted(0, 1), shifted(1, 2) - shifted(1, 0)].map(|it| it / (2.0 * contrast));
    let offset = |at: usize| at as f32 - (SIDE / 2) as f32;
    let by_shift = by_x * along.x + by_y * along.y;
    let columns = [
        by_shift,
        Values::from_fn(|at, _| by_shift[at] * offset(at % SIDE)),
        Values::from_fn(|at, _| by_shift[at] * offset(at / SIDE)),
        by_x * across.x + by_y * across.y,
    ];
    let columns = columns.map(centred).map(|column| column - values * column.dot(&values));
    Some((values, SMatrix::from_columns(&columns)))
}
