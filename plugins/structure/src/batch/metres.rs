//! The metric scale of a segment of one camera's video, from an IMU or from another odometry.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::{DMatrix, DVector};
use smalti_sdk::geometry::{Vector, median};

use super::scan::View;
use crate::bundle::inertial::{Errors, GRAVITY_M_PER_S2, Preintegrated, Samples};

/// Frames are compared across this long. Across less, the poses' noise would pass for acceleration.
const SPAN_S: f64 = 0.4;
/// Wheels are compared across this many metres.
const SPAN_M: f64 = 0.5;
/// A fit needs this many spans.
const LEAST_SPANS: usize = 5;
/// How far the IMU and the robot's origin may be from the camera, and how large the two biases may be.
const IMU_SIGMA_M: f64 = 0.1;
const ROBOT_SIGMA_M: f64 = 1.0;
const BIAS_SIGMAS: [f64; 2] = [0.1, 0.2];
const OFFSET_SIGMA_S: f64 = 0.02;
const GRAVITY_SIGMA: f64 = 0.02;
/// Lower bounds on the estimated noise of a rotation, of an acceleration, and of a distance.
const LEAST_NOISE: [f64; 3] = [1e-4, 3e-3, 1e-3];
const STEPS: usize = 12;
const PROBE: f64 = 1e-6;

pub struct Scale {
    pub metres: f64,
    /// The scale's relative standard deviation.
    pub sigma: f64,
    pub up: Option<Vector>,
}

/// Groups of residuals that share one noise level, each with a lower bound on that level; then the priors' residuals,
/// in standard deviations.
type Residuals = (Vec<(Vec<f64>, f64)>, Vec<f64>);

/// Fits the changes of velocity that the IMU measured to those of the poses. The unknowns are the scale, gravity, the
/// IMU's position, and its [`Errors`].
pub fn by_imu(views: &[&View], samples: &Samples, position: Option<Vector>) -> Option<Scale> {
    let mut spaced = Vec::<&View>::new();
    for view in views.iter().filter(|view| !view.seen.is_empty()) {
        if spaced.last().is_none_or(|last| view.stamp.time - last.stamp.time >= SPAN_S) {
            spaced.push(view);
        }
    }
    let span = |&[from, to]: &[&View; 2]| {
        Preintegrated::new(samples, [from.stamp.time, to.stamp.time], Errors::zeros())
    };
    let spans = Vec::from_iter(spaced.array_windows().map(span));
    let pairs = spaced.array_windows::<3>().zip(spans.array_windows());
    let pairs = Vec::from_iter(
        pairs.filter_map(|(views, [first, second])| Some((views, [first.as_ref()?, second.as_ref()?]))),
    );
    (pairs.len() >= LEAST_SPANS).then_some(())?;
    let measured =
        pairs.iter().map(|(views, spans)| views[0].pose.rotation * spans[0].with(&Errors::zeros()).velocity);
    let mut start = DVector::zeros(14);
    start.rows_mut(1, 3).copy_from(&(measured.sum::<Vector>().try_normalize(0.0)? * -GRAVITY_M_PER_S2));
    let residuals = |state: &DVector<f64>| -> Residuals {
        let [gravity, lever] = [1, 4].map(|first| Vector::from(state.fixed_rows::<3>(first)));
        let (errors, mut turns, mut forces) =
            (Errors::from(state.fixed_rows::<7>(7)), Vec::new(), Vec::new());
        for (views, spans) in &pairs {
            let places =
                views.map(|view| view.pose.translation.vector * state[0] + view.pose.rotation * lever);
            let ([first, second], [from, via, _]) =
                (spans.map(|it| it.with(&errors)), views.map(|it| it.pose.rotation));
            let [before_s, after_s] = [0, 1].map(|at| views[at + 1].stamp.time - views[at].stamp.time);
            let seen = (places[2] - places[1]) / after_s - (places[1] - places[0]) / before_s;
            let measured = via * second.shift / after_s + from * (first.velocity - first.shift / before_s);
            forces.extend(&((seen - measured) * 2.0 / (before_s + after_s) - gravity));
            turns.extend(&(first.turn.inverse() * from.inverse() * via).scaled_axis());
        }
        let lever = (lever - position.unwrap_or_default())
            / if position.is_some() { IMU_SIGMA_M / 20.0 } else { IMU_SIGMA_M };
        let errors =
            (0..7).map(|row| errors[row] / [BIAS_SIGMAS[0], BIAS_SIGMAS[1], OFFSET_SIGMA_S][row / 3]);
        let priors =
            errors.chain(lever.iter().copied()).chain([(gravity.norm() - GRAVITY_M_PER_S2) / GRAVITY_SIGMA]);
        (vec![(turns, LEAST_NOISE[0]), (forces, LEAST_NOISE[1])], priors.collect())
    };
    let (state, sigma) = fit(start, residuals)?;
    Some(Scale { metres: state[0], sigma, up: (-state.fixed_rows::<3>(1)).try_normalize(0.0) })
}

/// Fits the distances between the `positions` of some point that travels with the camera, by tick.
pub fn by_odometry(views: &[&View], positions: &BTreeMap<u64, Vector>) -> Option<Scale> {
    let mut spaced = Vec::<(&View, Vector)>::new();
    for (&view, &position) in views.iter().filter_map(|view| Some((view, positions.get(&view.stamp.tick)?))) {
        if spaced.last().is_none_or(|last| (position - last.1).norm() >= SPAN_M / LEAST_SPANS as f64) {
            spaced.push((view, position));
        }
    }
    let reach = (spaced.len() / (2 * LEAST_SPANS)).clamp(1, LEAST_SPANS);
    let spans = Vec::from_iter(spaced.iter().zip(spaced.iter().skip(reach)).step_by(reach));
    let ratio = |(from, to): &(&(&View, Vector), &(&View, Vector))| {
        (to.1 - from.1).norm() / (to.0.pose.translation.vector - from.0.pose.translation.vector).norm()
    };
    let mut start = DVector::zeros(4);
    start[0] = median(spans.iter().map(ratio)).filter(|_| spans.len() >= LEAST_SPANS)?;
    let residuals = |state: &DVector<f64>| -> Residuals {
        let lever = Vector::from(state.fixed_rows::<3>(1));
        let place = |view: &View| view.pose.translation.vector * state[0] + view.pose.rotation * lever;
        let errors =
            spans.iter().map(|(from, to)| (place(to.0) - place(from.0)).norm() - (to.1 - from.1).norm());
        (vec![(errors.collect(), LEAST_NOISE[2])], lever.iter().map(|it| it / ROBOT_SIGMA_M).collect())
    };
    fit(start, residuals).map(|(state, sigma)| Scale { metres: state[0], sigma, up: None })
}

/// Robust Gauss-Newton steps, with each group's noise taken from its residuals. It gives the first unknown's standard
/// deviation too, as a share of it, and nothing unless that unknown is positive.
fn fit(
    mut state: DVector<f64>,
    residuals: impl Fn(&DVector<f64>) -> Residuals,
) -> Option<(DVector<f64>, f64)> {
    const MEDIAN_ERROR: f64 = 0.675;
    const OUTLYING: f64 = 3.0;
    let flat = |(groups, priors): Residuals| {
        DVector::from_vec(groups.into_iter().flat_map(|it| it.0).chain(priors).collect())
    };
    let mut variance = f64::INFINITY;
    for _ in 0..STEPS {
        let (now, mut weights) = (residuals(&state), Vec::new());
        for (group, least) in &now.0 {
            let noise = (median(group.iter().map(|it| it.abs()))? / MEDIAN_ERROR).max(*least);
            weights.extend(group.iter().map(|it| noise.hypot(it / OUTLYING).recip()));
        }
        let now = flat(now);
        let weights = DVector::from_vec(weights).resize_vertically(now.len(), 1.0);
        let column = |at: usize| {
            let mut probed = state.clone();
            probed[at] += PROBE;
            (flat(residuals(&probed)) - &now).component_mul(&weights) / PROBE
        };
        let jacobian = DMatrix::from_columns(&Vec::from_iter((0..state.len()).map(column)));
        let covariance = jacobian.tr_mul(&jacobian).cholesky()?.inverse();
        state -= &covariance * jacobian.tr_mul(&now.component_mul(&weights));
        variance = covariance[(0, 0)];
    }
    let sigma = variance.sqrt() / state[0];
    (state[0] > 0.0 && sigma.is_finite()).then_some((state, sigma))
}
