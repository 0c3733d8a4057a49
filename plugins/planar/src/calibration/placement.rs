//! Yaw, position and height from the way that the robot drives: section 4.5 of Zienkiewicz (2017), to which the
//! numbers below refer too.
//!
//! The camera's motion is far more exact than the wheels', so Zienkiewicz's factor graph reduces to a linear
//! regression, which needs no initial guess.

use std::f64::consts::FRAC_PI_2;

use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::{Matrix4, Vector4};

use super::Value;
use super::spans::Span;

const REWEIGHTINGS: usize = 8;
/// Before the residuals say more, the wheels are taken to err by this share of a span.
const USUAL_ERROR: f64 = 0.03;
/// A residual of this many sigmas has half the weight: the wheels slipped.
const SLIP_SIGMAS: f64 = 3.0;
/// A combination of the unknowns counts as observable only if its coefficient is typically this share of a span. The
/// camera's own noise would otherwise pass for manoeuvres, and a long straight drive for a calibration.
const LEAST_MANOEUVRE: f64 = 0.015;
/// Where nothing shows it, the camera is taken to be within about this many heights of the axle.
const REACH: f64 = 2.0;
/// A sigma that rules nothing out, and one that holds a given height.
const ANY_M: f64 = 100.0;
const HELD_M: f64 = 1e-6;
/// Outside these heights, or with errors of this share of a span, the wheels are not this camera's.
const PLAUSIBLE_M: std::ops::Range<f64> = 0.005..10.0;
const MOST_ERROR: f64 = 0.5;
/// The front is known if the distance driven towards it exceeds the rest by this share of the whole.
const CLEAR_MAJORITY: f64 = 0.2;
/// The directions of motion are tried against sideways positions of up to this many heights, in such steps.
const SIDEWAYS_REACH: f64 = 4.0;
const SIDEWAYS_STEP: f64 = 0.005;
/// So many heights of motion in the wrong direction may be noise.
const DIRECTION_NOISE: f64 = 1e-3;

/// Yaw, x, y and height.
pub type Placement = [Value; 4];

/// One span's equation: the row's product with the unknowns is the number.
type Equation = (Vector4<f64>, f64);

/// Against wheel odometry (Zienkiewicz 2017, section 4.5.1). There is none if the wheels never advanced, or tell another story than
/// the camera. With it comes the height that they show, even if one is given.
pub fn against_wheels(spans: &[Span], height_m: Option<f64>) -> Option<(Placement, Value)> {
    let equation = |span: &Span, axis: usize| Some((span.rows()[axis], span.wheels?[axis]));
    let groups = [0, 1].map(|axis| Vec::from_iter(spans.iter().filter_map(|span| equation(span, axis))));
    let free = Regression::solve(&groups, heading(0.0), None);
    let [.., found] = free.placement();
    let noise_m = median(groups[0].iter().map(|(row, seen)| (row.dot(&free.unknowns) - seen).abs()))?;
    let span_m = median(groups[0].iter().map(|(row, _)| row.norm()))? * found.value;
    let is_vague = noise_m > MOST_ERROR * span_m || found.sigma > MOST_ERROR * found.value;
    if is_vague || !PLAUSIBLE_M.contains(&found.value) {
        return None;
    }
    let held = height_m.map(|_| Regression::solve(&groups, free.unknowns, height_m));
    Some((held.unwrap_or(free).placement(), found))
}

/// From the robot's not sliding sideways (section 4.5.2), for a known height. That leaves y open, and which end is
/// the front. The directions of the short spans `labelled` settle both; without any, the robot is taken to
/// drive mostly forwards.
pub fn from_rolling(spans: &[Span], labelled: &[Span], height_m: f64) -> Placement {
    let groups = [Vec::from_iter(spans.iter().map(|span| (span.rows()[1], 0.0)))];
    // The yaw that slides least once x has explained what it can.
    let sums: Matrix4<f64> = groups[0].iter().map(|(row, _)| row * row.transpose()).sum();
    let rest = sums
        - sums.column(2) * sums.row(2)
            / (sums.m33 + LEAST_MANOEUVRE.powi(2) * sums.trace() + f64::MIN_POSITIVE);
    let yaw = 0.5 * (-2.0 * rest.m12).atan2(rest.m22 - rest.m11);
    let mut fit = Regression::solve(&groups, heading(yaw) * height_m, Some(height_m));

    let forwards = |span: &Span| span.rows()[0].dot(&fit.unknowns);
    let votes: Vec<f64> = match labelled {
        [] => spans.iter().map(forwards).collect(),
        _ => labelled.iter().filter_map(|span| Some(forwards(span) * span.direction()?)).collect(),
    };
    let majority: f64 = votes.iter().sum();
    if majority < 0.0 {
        fit.unknowns = -fit.unknowns;
    }
    let [yaw, x, _, height] = fit.placement();
    if majority.abs() <= CLEAR_MAJORITY * votes.iter().map(|vote| vote.abs()).sum::<f64>() {
        return [Value::unknown(yaw.value), Value::unknown(x.value), Value::unknown(0.0), height];
    }
    [yaw, x, sideways(labelled, &fit.unknowns, height_m), height]
}

/// The y that contradicts the spans' directions least (equation 4.22), with the width of the range that does
/// about as well.
fn sideways(spans: &[Span], unknowns: &Vector4<f64>, height_m: f64) -> Value {
    let labelled = Vec::from_iter(spans.iter().filter_map(|span| Some((span.rows()[0], span.direction()?))));
    let contradiction = |y: f64| {
        let forwards = |row: &Vector4<f64>| row.xy().dot(&unknowns.xy()) + row.w * y;
        let against =
            |(row, sign): &Equation| if *sign == 0.0 { forwards(row).abs() } else { -sign * forwards(row) };
        labelled.iter().map(|equation| against(equation).max(0.0)).sum::<f64>()
    };
    let steps = (SIDEWAYS_REACH / SIDEWAYS_STEP) as i32;
    let ys = (-steps..=steps).map(|step| f64::from(step) * SIDEWAYS_STEP * height_m);
    let costs = Vec::from_iter(ys.map(|y| (y, contradiction(y))));
    let least = costs.iter().map(|(_, cost)| *cost).fold(f64::INFINITY, f64::min);
    let is_good = |(_, cost): &&(f64, f64)| *cost <= 1.5 * least + DIRECTION_NOISE * height_m;
    let mut good = costs.iter().filter(is_good).map(|(y, _)| *y);
    let low = good.next().unwrap_or(0.0);
    let high = good.next_back().unwrap_or(low);
    match low == costs[0].0 || high == costs[costs.len() - 1].0 {
        true => Value::unknown(0.0),
        false => {
            Value::estimated(0.5 * (low + high), (high - low + SIDEWAYS_STEP * height_m) / 12_f64.sqrt())
        }
    }
}

/// The unknowns of a camera that is a metre above the axle.
fn heading(yaw: f64) -> Vector4<f64> {
    Vector4::new(yaw.cos(), yaw.sin(), 0.0, 0.0)
}

struct Regression {
    unknowns: Vector4<f64>,
    covariance: Matrix4<f64>,
}

impl Regression {
    /// Each group of equations has its own noise, which its residuals tell.
    fn solve(groups: &[Vec<Equation>], start: Vector4<f64>, height_m: Option<f64>) -> Self {
        let mut fit = Self { unknowns: start, covariance: Matrix4::from_diagonal_element(ANY_M.powi(2)) };
        for _ in 0..REWEIGHTINGS {
            let scale_m = height_m.unwrap_or(fit.unknowns.xy().norm()).max(PLAUSIBLE_M.start);
            let sigmas = Vector4::new(ANY_M, ANY_M, REACH * scale_m, REACH * scale_m);
            let (mut hessian, mut pull) =
                (Matrix4::from_diagonal(&sigmas.map(|it| it.powi(-2))), Vector4::zeros());
            for group in groups {
                let length = median(group.iter().map(|(row, _)| row.norm())).unwrap_or(1.0);
                let residual = |(row, seen): &Equation| (row.dot(&fit.unknowns) - seen).abs();
                let (count, typical) =
                    (group.len() as f64, median(group.iter().map(residual)).unwrap_or(0.0));
                // The fit has used up two residuals, and only a few more say little of the noise.
                let prior_sigma = USUAL_ERROR * length * scale_m * 2.0 / count.max(2.0);
                let variance =
                    (1.4826 * typical).powi(2) * count / (count - 2.0).max(1.0) + prior_sigma.powi(2);
                let weight = |it: &Equation| 1.0 / (variance + (residual(it) / SLIP_SIGMAS).powi(2));
                let (more_hessian, more_pull) = Self::shown(group, weight);
                (hessian, pull) = (hessian + more_hessian, pull + more_pull);
            }
            if let Some(height_m) = height_m {
                let along = heading(fit.yaw());
                hessian += along * along.transpose() / HELD_M.powi(2);
                pull += along * height_m / HELD_M.powi(2);
            }
            let Some(factors) = hessian.cholesky() else { break };
            fit = Self { unknowns: factors.solve(&pull), covariance: factors.inverse() };
        }
        fit
    }

    /// The normal equations of a group, without the combinations that it shows too faintly.
    fn shown(group: &[Equation], weight: impl Fn(&Equation) -> f64) -> (Matrix4<f64>, Vector4<f64>) {
        let (mut hessian, mut pull, mut weights) = (Matrix4::zeros(), Vector4::zeros(), 0.0);
        for equation @ (row, seen) in group {
            let weight = weight(equation);
            (hessian, pull) = (hessian + row * row.transpose() * weight, pull + row * (seen * weight));
            weights += weight * row.norm_squared();
        }
        let Some(axes) = hessian.try_symmetric_eigen(f64::EPSILON, 1000) else { return Default::default() };
        let is_shown = axes.eigenvalues.map(|value| f64::from(value > weights * LEAST_MANOEUVRE.powi(2)));
        let keep = axes.eigenvectors * Matrix4::from_diagonal(&is_shown) * axes.eigenvectors.transpose();
        (keep * hessian * keep, keep * pull)
    }

    fn yaw(&self) -> f64 {
        self.unknowns.y.atan2(self.unknowns.x)
    }

    fn placement(&self) -> Placement {
        let sigma = |along: Vector4<f64>| along.dot(&(self.covariance * along)).max(0.0).sqrt();
        let (yaw, height_m) = (self.yaw(), self.unknowns.xy().norm());
        [
            Value::estimated(yaw, sigma(heading(yaw + FRAC_PI_2)) / height_m),
            Value::estimated(self.unknowns.z, sigma(Vector4::z())),
            Value::estimated(self.unknowns.w, sigma(Vector4::w())),
            Value::estimated(height_m, sigma(heading(yaw))),
        ]
    }
}
