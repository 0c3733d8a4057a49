//! A Kalman filter for a gyroscope with an accelerometer, aided by tracked motion.
//!
//! Its whole state is in the camera's axes, so neither a correction of the map nor drift can turn it. An error in the
//! direction of up shows as an acceleration that tracking did not see. Of the tracked rotation it uses only the yaw,
//! which gravity cannot show, so the tracker's errors in roll and pitch never reach its estimate of up.

use smalti_sdk::geometry::nalgebra::{Matrix1, Matrix3, SMatrix, SVector};
use smalti_sdk::geometry::{Rotation, Vector};

use crate::Params;
use crate::estimate::{Increment, UpEstimate};
use crate::timeline::{Span, Step};
use crate::tracking::{Motion, Tracked};

/// What the accelerometer would read at rest, without its bias.
const UP: usize = 0;
const VELOCITY: usize = 3;
/// The motion since the last tracked frame. The turn's entries are a small change to [`State::turn`].
const SHIFT: usize = 6;
const TURN: usize = 9;
const GYROSCOPE_BIAS: usize = 12;
const ACCELEROMETER_BIAS: usize = 15;
/// The slowly changing part of the velocity. A prior keeps the velocity near it, which bounds the error of up while
/// there is no tracking.
const MEAN_VELOCITY: usize = 18;
/// Where the IMU is in the camera's frame. The velocity and the shift are the IMU's own.
const LEVER_ARM: usize = 21;
const SIZE: usize = 24;

type Square = SMatrix<f64, SIZE, SIZE>;

const GRAVITY_M_PER_S2: f64 = 9.81;
/// The acceleration that the first reading may hold.
const START_M_PER_S2: f64 = 1.0;
/// The standard deviation and the correlation time of a carried camera's mean velocity, and of its sway about that.
const MEAN_VELOCITY_M_PER_S: f64 = 1.0;
const MEAN_VELOCITY_S: f64 = 30.0;
const SWAY_M_PER_S: f64 = 0.5;
const SWAY_S: f64 = 1.0;
/// How far from the camera an IMU may be, and from where a calibration puts it.
const LEVER_M: [f64; 2] = [0.05, 0.005];
/// How far the biases wander in a second, in rad/s and m/s².
const GYROSCOPE_WANDER: f64 = 3e-5;
const ACCELEROMETER_WANDER: f64 = 5e-4;
/// The error of the gyroscope's scale and axes, as a share of a second's turn.
const AXIS_ERROR: f64 = 0.003;
/// The change of velocity that goes with each radian that missing samples hide.
const HIDDEN_M_PER_S: f64 = 2.0;
/// An innovation beyond this Mahalanobis distance is an outlier: the larger it is, the less it counts.
const OUTLIER_SIGMAS: f64 = 5.0;
/// After this many outliers in a row, over this long, the filter is at fault and not the tracker, and starts again.
const MAX_OUTLIERS: u32 = 3;
const MAX_OUTLYING_S: f64 = 1.0;
/// While outliers go on, up may be this far off.
const OUTLYING_SIGMA_RAD: f64 = 0.1;
/// A velocity that is known less well gives no position.
const MAX_VELOCITY_SIGMA_M_PER_S: f64 = 0.3;

#[derive(Clone, Default)]
struct State {
    values: SVector<f64, SIZE>,
    /// Takes the present camera's axes to the last tracked one's.
    turn: Rotation,
}

impl State {
    fn get(&self, part: usize) -> Vector {
        self.values.fixed_rows::<3>(part).into()
    }

    fn set(&mut self, part: usize, value: Vector) {
        self.values.fixed_rows_mut::<3>(part).copy_from(&value);
    }

    fn retract(&mut self, change: &SVector<f64, SIZE>) {
        self.values += change;
        self.turn *= Rotation::from_scaled_axis(self.get(TURN));
        self.set(TURN, Vector::zeros());
    }

    /// The camera's own shift since the last tracked frame, and its Jacobian.
    fn camera_shift(&self) -> (Vector, SMatrix<f64, 3, SIZE>) {
        let swing = self.turn.inverse().to_rotation_matrix().into_inner() - Matrix3::identity();
        (self.get(SHIFT) + swing * self.get(LEVER_ARM), block(SHIFT) + swing * block(LEVER_ARM))
    }

    /// Integrates one step, and gives the Jacobian of the new state by the old.
    fn step(&mut self, &Step { seconds, reading, .. }: &Step) -> Square {
        let half = Rotation::from_scaled_axis((self.get(GYROSCOPE_BIAS) - reading.turn_rate) * seconds / 2.0);
        let new_from_middle = half.to_rotation_matrix().into_inner();
        let new_from_old = new_from_middle * new_from_middle;
        let force = new_from_middle * (reading.force - self.get(ACCELEROMETER_BIAS));
        let [up, velocity, shift] = [UP, VELOCITY, SHIFT].map(|part| new_from_old * self.get(part));
        let fading = (-seconds / MEAN_VELOCITY_S).exp();

        let mut jacobian = Square::identity();
        let mut put = |row, column, block: Matrix3<f64>| {
            jacobian.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        };
        let moved = [
            (UP, up, 0.0),
            (VELOCITY, velocity, seconds),
            (SHIFT, shift + velocity * seconds, seconds.powi(2) / 2.0),
        ];
        for (part, predicted, gain) in moved {
            self.set(part, predicted + (force - up) * gain);
            put(part, UP, new_from_old * -gain);
            put(part, part, new_from_old);
            put(part, GYROSCOPE_BIAS, (predicted + (force / 2.0 - up) * gain).cross_matrix() * -seconds);
            put(part, ACCELEROMETER_BIAS, new_from_middle * -gain);
        }
        put(SHIFT, VELOCITY, new_from_old * seconds);
        put(TURN, TURN, new_from_old);
        put(TURN, GYROSCOPE_BIAS, new_from_middle * -seconds);
        put(MEAN_VELOCITY, MEAN_VELOCITY, Matrix3::from_diagonal_element(fading));
        self.turn *= (half * half).inverse();
        self.set(MEAN_VELOCITY, self.get(MEAN_VELOCITY) * fading);
        jacobian
    }
}

#[derive(Clone)]
pub(crate) struct KalmanFilter {
    params: Params,
    position: Option<Vector>,
    state: State,
    covariance: Square,
    /// Whether the shift and the turn count from a tracked frame.
    is_anchored: bool,
    /// The tracked motions that have been outliers in a row, and their duration.
    outliers: u32,
    outlying_s: f64,
}

impl KalmanFilter {
    /// For an IMU whose `position` in the camera's frame may be known.
    pub fn new(params: &Params, position: Option<Vector>) -> Self {
        let mut covariance = Square::zeros();
        add_variance(&mut covariance, GYROSCOPE_BIAS, params.gyroscope_bias.powi(2));
        add_variance(&mut covariance, ACCELEROMETER_BIAS, params.accelerometer_bias.powi(2));
        add_variance(&mut covariance, LEVER_ARM, LEVER_M[usize::from(position.is_some())].powi(2));
        let mut state = State::default();
        state.set(LEVER_ARM, position.unwrap_or_default());
        Self {
            params: *params,
            position,
            state,
            covariance,
            is_anchored: false,
            outliers: 0,
            outlying_s: 0.0,
        }
    }

    pub fn advance(&mut self, span: &Span) -> UpEstimate {
        if span.starts_afresh {
            self.start(span.steps.first().map_or(span.reading.force, |step| step.reading.force));
        }
        let increment = self.predict(span);
        self.apply_velocity_prior(span.seconds());
        match &span.tracked_as {
            Tracked::Nothing => {}
            Tracked::Moved(motion) if self.is_anchored => {
                self.follow(motion, span);
                self.anchor();
            }
            Tracked::Moved(_) | Tracked::Start => self.anchor(),
        }
        let (up, covariance) = (self.up(), self.covariance_of(UP));
        let variance_across = covariance.trace() - up.dot(&(covariance * up));
        let outlier_sigma_rad = if self.outliers > 1 { OUTLYING_SIGMA_RAD } else { 0.0 };
        let sigma_rad = outlier_sigma_rad.hypot(variance_across.sqrt() / GRAVITY_M_PER_S2);
        UpEstimate { up, sigma_rad, increment: Some(increment) }
    }

    /// Forgets all but the biases.
    fn start(&mut self, force: Vector) {
        for part in [UP, VELOCITY, SHIFT, TURN, MEAN_VELOCITY] {
            self.clear(part);
        }
        self.state.set(UP, force.try_normalize(0.0).unwrap_or_default() * GRAVITY_M_PER_S2);
        add_variance(
            &mut self.covariance,
            UP,
            START_M_PER_S2.powi(2) + (force.norm() - GRAVITY_M_PER_S2).powi(2),
        );
        let shared = block(VELOCITY) + block(MEAN_VELOCITY);
        self.covariance += shared.transpose() * shared * MEAN_VELOCITY_M_PER_S.powi(2);
        add_variance(&mut self.covariance, VELOCITY, SWAY_M_PER_S.powi(2));
        self.is_anchored = false;
    }

    fn anchor(&mut self) {
        self.clear(SHIFT);
        self.clear(TURN);
        (self.state.turn, self.is_anchored) = (Rotation::identity(), true);
    }

    fn clear(&mut self, part: usize) {
        self.state.set(part, Vector::zeros());
        self.covariance.fixed_rows_mut::<3>(part).fill(0.0);
        self.covariance.fixed_columns_mut::<3>(part).fill(0.0);
    }

    fn predict(&mut self, span: &Span) -> Increment {
        let before = self.state.clone();
        span.steps.iter().for_each(|step| self.step(step));
        let earlier_from_later = before.turn.inverse() * self.state.turn;
        let knows_velocity = self.covariance_of(VELOCITY).trace() < MAX_VELOCITY_SIGMA_M_PER_S.powi(2);
        Increment {
            earlier_from_later,
            noise_variance: self.params.gyroscope_noise.powi(2) * span.seconds(),
            bias_sigma: self.covariance_of(GYROSCOPE_BIAS).trace().sqrt(),
            shift: knows_velocity.then(|| {
                self.state.camera_shift().0 - earlier_from_later.inverse() * before.camera_shift().0
            }),
            velocity_covariance: (self.outliers == 0).then(|| self.covariance_of(VELOCITY)),
        }
    }

    fn step(&mut self, step: &Step) {
        let &Step { seconds, reading, hidden_variance } = step;
        let jacobian = self.state.step(step);
        self.covariance = jacobian * self.covariance * jacobian.transpose();
        // Noise in the turn moves the state as a bias of the gyroscope does.
        let by_turn = jacobian.fixed_view::<GYROSCOPE_BIAS, 3>(0, GYROSCOPE_BIAS) / seconds;
        let density = self.params.gyroscope_noise.hypot(AXIS_ERROR * reading.turn_rate.norm());
        let mut moved = self.covariance.fixed_view_mut::<GYROSCOPE_BIAS, GYROSCOPE_BIAS>(0, 0);
        moved += by_turn * by_turn.transpose() * (density.powi(2) * seconds + hidden_variance);
        for (part, density) in [
            (VELOCITY, self.params.accelerometer_noise),
            (GYROSCOPE_BIAS, GYROSCOPE_WANDER),
            (ACCELEROMETER_BIAS, ACCELEROMETER_WANDER),
            (MEAN_VELOCITY, MEAN_VELOCITY_M_PER_S * (2.0 / MEAN_VELOCITY_S).sqrt()),
        ] {
            add_variance(&mut self.covariance, part, density.powi(2) * seconds);
        }
        add_variance(&mut self.covariance, VELOCITY, HIDDEN_M_PER_S.powi(2) * hidden_variance);
    }

    /// A pseudo-measurement that the velocity equals its mean. Frames within one correlation time share its weight.
    fn apply_velocity_prior(&mut self, seconds: f64) {
        if seconds > 0.0 {
            let variance = SWAY_M_PER_S.powi(2) * (2.0 * SWAY_S / seconds).max(1.0);
            let miss = self.state.get(MEAN_VELOCITY) - self.state.get(VELOCITY);
            self.update(
                block(VELOCITY) - block(MEAN_VELOCITY),
                miss,
                Matrix3::from_diagonal_element(variance),
            );
        }
    }

    fn follow(&mut self, motion: &Motion, span: &Span) {
        let up = self.up().transpose();
        let turn_miss = (self.state.turn.inverse() * motion.earlier_from_later.rotation).scaled_axis();
        self.update(up * block(TURN), up * turn_miss, Matrix1::new(motion.turn_variance()));
        let (shift, jacobian) = self.state.camera_shift();
        if self.update(jacobian, motion.shift() - shift, motion.shift_covariance()) {
            (self.outliers, self.outlying_s) = (0, 0.0);
            return;
        }
        self.outliers += 1;
        self.outlying_s += motion.seconds;
        if self.outliers >= MAX_OUTLIERS && self.outlying_s > MAX_OUTLYING_S {
            *self = Self::new(&self.params, self.position);
            self.start(span.reading.force);
        }
    }

    /// Takes in a measurement, and says whether it was about as expected.
    fn update<const ROWS: usize>(
        &mut self,
        jacobian: SMatrix<f64, ROWS, SIZE>,
        miss: SVector<f64, ROWS>,
        noise: SMatrix<f64, ROWS, ROWS>,
    ) -> bool {
        let shared = self.covariance * jacobian.transpose();
        let Some(weight) = (jacobian * shared + noise).try_inverse() else { return false };
        let excess = miss.dot(&(weight * miss)) / OUTLIER_SIGMAS.powi(2);
        let gain = shared * weight / excess.max(1.0);
        self.state.retract(&(gain * miss));
        let reduced = self.covariance - gain * shared.transpose();
        self.covariance = (reduced + reduced.transpose()) / 2.0;
        excess <= 1.0
    }

    fn up(&self) -> Vector {
        self.state.get(UP).try_normalize(0.0).unwrap_or_default()
    }

    fn covariance_of(&self, part: usize) -> Matrix3<f64> {
        self.covariance.fixed_view::<3, 3>(part, part).into()
    }
}

/// The matrix that picks one part out of the state.
fn block(part: usize) -> SMatrix<f64, 3, SIZE> {
    SMatrix::from_fn(|row, column| f64::from(column == part + row))
}

fn add_variance(covariance: &mut Square, part: usize, variance: f64) {
    (part..part + 3).for_each(|index| covariance[(index, index)] += variance);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timeline::Reading;

    #[test]
    fn the_jacobian_of_a_step_matches_finite_differences() {
        const PROBE: f64 = 1e-6;
        let reading = Reading { turn_rate: Vector::new(0.3, -0.5, 0.2), force: Vector::new(1.0, -9.0, 3.0) };
        let step = Step { seconds: 0.005, reading, hidden_variance: 0.0 };
        let mut state = State::default();
        state.retract(&SVector::from_fn(|row, _| (row as f64 * 1.7).sin()));
        let mut stepped = state.clone();
        let stated = stepped.step(&step);
        for column in 0..SIZE {
            let mut probed = state.clone();
            probed.retract(&SVector::from_fn(|row, _| PROBE * f64::from(row == column)));
            probed.step(&step);
            probed.set(TURN, (stepped.turn.inverse() * probed.turn).scaled_axis());
            let measured = (probed.values - stepped.values) / PROBE;
            for part in (0..SIZE).step_by(3) {
                // The Jacobian is first order in the step's own turn, which is under 0.01 rad.
                let tolerance =
                    1e-8 + 0.02 * (stated - Square::identity()).view((part, column), (3, 1)).norm();
                let error = (block(part) * (measured - stated.column(column))).norm();
                assert!(error < tolerance, "{error} in part {part} of column {column}");
            }
        }
    }
}
