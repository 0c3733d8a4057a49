//! The depth of single points, by finding them in a rig's other image. Neither image need be rectified.

use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::nalgebra::{Matrix2, Matrix4, Vector2, Vector4};
use smalti_sdk::messages::Plane;
use smalti_vision::Pixel;
use smalti_vision::lanes::{dot, each, offsets, vectorised};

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
const CONVERGED_PX: f32 = 0.01;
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

/// A patch that is shorter than this, once its mean is taken off, is blank but for rounding.
const BLANK: f32 = 1e-2;

type Values = [f32; AREA];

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
        let samples = self.left.pyramid.sample::<SIDE>(self.left.optics.distorted(ideal), &axes)?;
        let (template, _) = normalised(samples.as_flattened())?;

        // The rows of a strip along the line, and the inverse depth of each column. It starts just beyond infinity.
        let (mut strip, mut inverse_depths) = ([const { Vec::new() }; SIDE], Vec::new());
        let blocks = SEARCHED_SHARE * f64::from(self.right.camera.width) / (SIDE as f64 * SEARCH_STEP_PX);
        let mut middle = -SEARCH_STEP_PX / far.along.norm();
        for _ in 0..=blocks as usize + 1 {
            let Some(Counterpart { pixel, along, .. }) = self.counterpart(ideal, middle) else { break };
            let step = SEARCH_STEP_PX / along.norm();
            if let Some(rows) = self.right.pyramid.sample::<SIDE>(pixel, &grid(along)) {
                strip.iter_mut().zip(&rows).for_each(|(all, more)| all.extend_from_slice(more));
                inverse_depths
                    .extend((0..SIDE).map(|column| middle + step * (column as f64 - (SIDE / 2) as f64)));
            }
            middle += SIDE as f64 * step;
        }
        let scores = vectorised(
            #[inline(always)]
            || correlations(&template, &mut strip),
        );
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
        let template = vectorised(
            #[inline(always)]
            || Template::new(&padded, along.cast(), across.cast()),
        )?;
        let priors = Vector4::new(0.0, SLOPE_SIGMA.powi(-2), SLOPE_SIGMA.powi(-2), ACROSS_SIGMA_PX.powi(-2));

        let mut unknowns = Vector4::<f32>::zeros();
        for _ in 0..MAX_ITERATIONS {
            let [shift, slope_x, slope_y, aside] = unknowns.cast::<f64>().into();
            let axes = warp * (Matrix2::identity() + along * Vector2::new(slope_x, slope_y).transpose());
            let samples =
                self.right.pyramid.sample(pixel + warp * (along * shift + across * aside), &axes)?;
            let (correlation, gradient) = vectorised(
                #[inline(always)]
                || template.compare(&samples),
            )?;
            let variance = 2.0 * (1.0 - correlation).max(1e-4) / INDEPENDENT_PIXELS;
            let covariance = (template.hessian / variance + Matrix4::from_diagonal(&priors)).try_inverse()?;
            let step = covariance * (gradient / variance + priors.component_mul(&unknowns));
            unknowns -= step;
            if unknowns.x.abs() > MOST_TRAVEL_PX {
                return None;
            }
            if step.x.abs() < CONVERGED_PX {
                let sigma_px = f64::from(covariance.m11.sqrt()).hypot(LEAST_SIGMA_PX);
                let slope = |at: usize| {
                    let shrinkage = SURE_SLOPE.powi(2) * covariance[(at, at)] / unknowns[at].powi(2);
                    f64::from(unknowns[at] * (1.0 - shrinkage).max(0.0))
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

/// A patch's normalised values, and how they change with each unknown.
struct Template {
    values: Values,
    jacobian: [Values; 4],
    hessian: Matrix4<f32>,
}

impl Template {
    #[inline(always)]
    fn new(padded: &[[f32; SIDE + 2]; SIDE + 2], along: Vector2<f32>, across: Vector2<f32>) -> Option<Self> {
        let [mut values, mut by_x, mut by_y] = [[[0.0; SIDE]; SIDE]; 3];
        for (row, [above, level, below]) in padded.array_windows().enumerate() {
            values[row] = each(|x| level[x + 1]);
            by_x[row] = each(|x| level[x + 2] - level[x]);
            by_y[row] = each(|x| below[x + 1] - above[x + 1]);
        }
        let (values, gain) = normalised(values.as_flattened())?;
        let (by_x, by_y, [columns, rows]) =
            (by_x.as_flattened(), by_y.as_flattened(), const { &offsets::<SIDE>() });
        let by_shift: Values = each(|at| by_x[at] * along.x + by_y[at] * along.y);
        let mut jacobian = [
            by_shift,
            each(|at| by_shift[at] * columns.as_flattened()[at]),
            each(|at| by_shift[at] * rows.as_flattened()[at]),
            each(|at| by_x[at] * across.x + by_y[at] * across.y),
        ];
        for column in &mut jacobian {
            let change = centred(column);
            let explained = dot(&change, &values);
            *column = each(|at| (change[at] - explained * values[at]) * (0.5 * gain));
        }
        let mut hessian = Matrix4::zeros();
        for row in 0..4 {
            for column in row..4 {
                hessian[(row, column)] = dot(&jacobian[row], &jacobian[column]);
                hessian[(column, row)] = hessian[(row, column)];
            }
        }
        Some(Self { values, jacobian, hessian })
    }

    /// The correlation with some samples, and the gradient of their mismatch.
    #[inline(always)]
    fn compare(&self, samples: &[[f32; SIDE]; SIDE]) -> Option<(f32, Vector4<f32>)> {
        let ((values, _), mut gradient) = (normalised(samples.as_flattened())?, Vector4::zeros());
        for (unknown, column) in self.jacobian.iter().enumerate() {
            gradient[unknown] = dot(column, &values);
        }
        Some((dot(&values, &self.values), gradient))
    }
}

#[inline(always)]
fn centred(values: &[f32]) -> Values {
    let values = &values[..AREA];
    let mean = dot(values, &[1.0; AREA]) / AREA as f32;
    each(|at| values[at] - mean)
}

/// Of zero mean and unit length, so that gain and bias do not count; and the gain that this took.
#[inline(always)]
fn normalised(samples: &[f32]) -> Option<(Values, f32)> {
    let values = centred(samples);
    let gain = Some(dot(&values, &values).sqrt()).filter(|&length| length > BLANK)?.recip();
    Some((each(|at| values[at] * gain), gain))
}

/// The correlation of a normalised template with each square of a strip, or zero where that is blank. It pads the strip.
#[inline(always)]
fn correlations(template: &Values, strip: &mut [Vec<f32>; SIDE]) -> Vec<f32> {
    /// The squares that are scored side by side.
    const LANES: usize = 8;
    let count = strip[0].len().saturating_sub(SIDE - 1);
    let mut scores = vec![0.0; count.next_multiple_of(LANES)];
    strip.iter_mut().for_each(|row| row.resize(scores.len() + SIDE - 1, 0.0));
    for (scores, first) in scores.as_chunks_mut::<LANES>().0.iter_mut().zip((0..).step_by(LANES)) {
        // Without a level that is near their mean, the sums of squares would lose faint texture to rounding.
        let level = &strip[SIDE / 2][first + SIDE / 2..][..LANES];
        let [mut products, mut sums, mut squares] = [[0.0; LANES]; 3];
        for (row, weights) in strip.iter().zip(template.as_chunks::<SIDE>().0) {
            for (samples, weight) in row[first..][..LANES + SIDE - 1].array_windows::<LANES>().zip(weights) {
                let values: [f32; LANES] = each(|lane| samples[lane] - level[lane]);
                products = each(|lane| products[lane] + weight * values[lane]);
                sums = each(|lane| sums[lane] + values[lane]);
                squares = each(|lane| squares[lane] + values[lane] * values[lane]);
            }
        }
        *scores = each(|lane| {
            let length = (squares[lane] - sums[lane] * sums[lane] / AREA as f32).sqrt();
            if length > BLANK { products[lane] / length } else { 0.0 }
        });
    }
    scores.truncate(count);
    scores
}
