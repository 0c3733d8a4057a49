//! An IMU's part of a bundle adjustment: a factor from each vertex to the next, with the velocities and biases there,
//! gravity, and the IMU's place, axes and clock as unknowns.

mod preintegration;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use preintegration::{Errors, Preintegrated, Samples};
use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Accumulator, Block, Loss, Options};
use smalti_sdk::geometry::nalgebra::{SMatrix, SVector, Vector1};
use smalti_sdk::geometry::{Camera, Pose, Rotation, Twist, Vector, median, se3};
use smalti_vision::{Bundle, Factors};

use crate::tracks::NOISE_MARGIN;

pub const GRAVITY_M_PER_S2: f64 = 9.81;
const GRAVITY_SIGMA: f64 = 0.02;
/// The noise densities of a good gyroscope and accelerometer, in rad/s/√Hz and m/s²/√Hz. The residuals may show more,
/// as they do on a vehicle that shakes. At first they are taken to be this many times as much.
const LEAST_NOISE: [f64; 2] = [3e-4, 3e-3];
const FIRST_NOISE: f64 = 10.0;
/// The median length of a standard normal error in three dimensions, and in six.
const MEDIAN_MISFITS: [f64; 2] = [1.54, 2.31];
/// How large the two biases may be, and how far they wander in a second.
const BIAS_SIGMAS: [f64; 2] = [0.1, 0.1];
const BIAS_WANDER: [f64; 2] = [5e-5, 2e-3];
/// How far from the camera an IMU may be, and from where a calibration puts it.
const POSITION_SIGMAS_M: [f64; 2] = [0.1, 0.005];
const MOUNTING_SIGMA_RAD: f64 = 0.02;
const OFFSET_SIGMA_S: f64 = 0.02;
/// Over a longer time, the first-order model of a factor no longer holds.
const MAX_SPAN_S: f64 = 5.0;
/// No span counts as shorter, or two frames of almost one time would get a factor of almost infinite weight.
const MIN_SPAN_S: f64 = 0.05;
const LOSS: Loss = Loss::Huber(3.0);
const PROBE: f64 = 1e-6;

/// At a vertex: the IMU's velocity in the world, and the two biases.
type State = SVector<f64, 9>;
/// Gravity in the world, the IMU's position in the camera's frame, a small turn of its axes, and its clock's offset.
type Shared = SVector<f64, 10>;
const POSITION: usize = 3;
const MOUNTING: usize = 6;
const OFFSET: usize = 9;

/// An IMU's readings, and its position in the camera's frame if that is known.
#[derive(Clone, Default)]
pub struct Sensor {
    pub samples: Arc<Samples>,
    pub position: Option<Vector>,
}

#[derive(Clone)]
pub struct Inertial {
    sensor: Sensor,
    /// Of each vertex: its time, unless the IMU is not to be trusted there.
    times: Arc<[Option<f64>]>,
    spans: Arc<[Span]>,
    states: Vec<State>,
    shared: Shared,
    noise: [f64; 2],
}

/// From a vertex to the next.
struct Span {
    from: usize,
    seconds: f64,
    integrated: Preintegrated,
}

/// All that one factor depends on.
#[derive(Clone, Copy)]
struct Ends {
    poses: [Pose; 2],
    states: [State; 2],
    shared: Shared,
}

impl Inertial {
    /// Fits its own unknowns to some poses, each with its time and the camera's velocity in its own axes. There is
    /// none if the samples span no two of them.
    pub fn new(sensor: Sensor, poses: &[Pose], vertices: &[(Option<f64>, Twist)]) -> Result<Option<Self>> {
        let state =
            |(pose, (_, twist)): (&Pose, &(_, Twist))| (pose.rotation * twist.xyz()).fixed_resize(0.0);
        let mut this = Self {
            times: vertices.iter().map(|vertex| vertex.0).collect(),
            spans: Arc::new([]),
            states: poses.iter().zip(vertices).map(state).collect(),
            shared: Shared::zeros(),
            noise: LEAST_NOISE.map(|it| it * FIRST_NOISE),
            sensor,
        };
        this.shared.fixed_rows_mut::<3>(POSITION).copy_from(&this.sensor.position.unwrap_or_default());
        this.integrate();
        let velocity_gain =
            |span: &Span| poses[span.from].rotation * span.integrated.with(&Errors::zeros()).velocity;
        let Some(up) = this.spans.iter().map(velocity_gain).sum::<Vector>().try_normalize(0.0) else {
            return Ok(None);
        };
        this.shared.fixed_rows_mut::<3>(0).copy_from(&(-GRAVITY_M_PER_S2 * up));
        let mut held = Bundle::new(Camera::centred(1, 1, 1.0));
        (held.graph.poses, held.graph.fixed) = (poses.to_vec(), (0..poses.len()).collect());
        for _ in 0..2 {
            held.adjust_with(&mut this, None, &Options { max_iterations: 5, cost_tolerance: 1e-3 })?;
            this.refresh(poses);
        }
        Ok(Some(this))
    }

    /// Integrates anew with the errors found so far, and scales the noise to what the residuals show.
    pub fn refresh(&mut self, poses: &[Pose]) {
        self.integrate();
        let residuals =
            Vec::from_iter(self.spans.iter().map(|span| self.residual(span, &self.ends(span, poses))));
        for (part, (first, rows)) in [(0, 3), (3, 6)].into_iter().enumerate() {
            let misfit = median(residuals.iter().map(|it| it.rows(first, rows).norm())).unwrap_or(0.0);
            self.noise[part] =
                (self.noise[part] * NOISE_MARGIN * misfit / MEDIAN_MISFITS[part]).max(LEAST_NOISE[part]);
        }
    }

    /// Which way is up in the world.
    pub fn up(&self) -> Vector {
        -self.shared.xyz().normalize()
    }

    /// The seconds to add to the IMU's timestamps.
    pub fn offset_s(&self) -> f64 {
        self.shared[OFFSET]
    }

    /// Where the IMU is in the camera's frame.
    pub fn position(&self) -> Vector {
        self.shared.fixed_rows::<3>(POSITION).into()
    }

    fn integrate(&mut self) {
        let span = |(from, times): (usize, &[Option<f64>; 2])| {
            let times = [times[0]?, times[1]?];
            let seconds = Some(times[1] - times[0]).filter(|it| *it > 0.0 && *it <= MAX_SPAN_S)?;
            let integrated =
                Preintegrated::new(&self.sensor.samples, times, errors(&self.states[from], &self.shared))?;
            Some(Span { from, seconds, integrated })
        };
        self.spans = self.times.array_windows().enumerate().filter_map(span).collect();
    }

    fn ends(&self, span: &Span, poses: &[Pose]) -> Ends {
        let ends = [span.from, span.from + 1];
        Ends { poses: ends.map(|at| poses[at]), states: ends.map(|at| self.states[at]), shared: self.shared }
    }

    /// The errors of the turn, of the velocity and of the shift, in standard deviations and independent of each other.
    fn residual(&self, span: &Span, Ends { poses, states, shared }: &Ends) -> SVector<f64, 9> {
        let (position, mounting) = (shared.fixed_rows::<3>(POSITION), shared.fixed_rows::<3>(MOUNTING));
        let camera_from_imu =
            Pose::from_parts(Vector::from(position).into(), Rotation::from_scaled_axis(mounting));
        let [from, to] = poses.map(|pose| pose * camera_from_imu);
        let (delta, seconds) = (span.integrated.with(&errors(&states[0], shared)), span.seconds);
        let (back, fall) = (from.rotation.inverse(), shared.xyz() * seconds);
        let turn = (delta.turn.inverse() * back * to.rotation).scaled_axis();
        let velocity = back * (states[1].xyz() - states[0].xyz() - fall) - delta.velocity;
        let moved = to.translation.vector - from.translation.vector;
        let shift = back * (moved - (states[0].xyz() + fall / 2.0) * seconds) - delta.shift;

        // The gyroscope's noise tilts gravity into the accelerometer's readings.
        let counted_s = seconds.max(MIN_SPAN_S);
        let force_noise = self.noise[1].hypot(GRAVITY_M_PER_S2 * self.noise[0] * counted_s / 2.0);
        let parts = [
            turn / self.noise[0],
            velocity / force_noise,
            (shift - velocity * seconds / 2.0) * 12_f64.sqrt() / (force_noise * counted_s),
        ];
        SVector::from_fn(|row, _| parts[row / 3][row % 3] / counted_s.sqrt())
    }

    /// By finite differences, which is cheap enough: these factors are few beside the landmarks' sightings.
    fn jacobian<const COLUMNS: usize>(
        &self,
        (span, ends, residual): (&Span, &Ends, &SVector<f64, 9>),
        step: impl Fn(&mut Ends, SVector<f64, COLUMNS>),
    ) -> SMatrix<f64, 9, COLUMNS> {
        SMatrix::from_columns(&std::array::from_fn::<_, COLUMNS, _>(|column| {
            let mut probed = *ends;
            step(&mut probed, SVector::from_fn(|row, _| PROBE * f64::from(row == column)));
            (self.residual(span, &probed) - residual) / PROBE
        }))
    }

    fn add_span(&self, span: &Span, poses: &[Pose], first_block: usize, terms: &mut impl Accumulator) {
        let (ends, from) = (self.ends(span, poses), span.from);
        let residual = self.residual(span, &ends);
        let at = (span, &ends, &residual);
        let by_pose = [0, 1].map(|end| self.jacobian(at, |ends, step| ends.poses[end] *= se3::exp(&step)));
        let by_state = [0, 1].map(|end| self.jacobian(at, |ends, step| ends.states[end] += step));
        let by_shared = self.jacobian(at, |ends, step| ends.shared += step);
        let jacobians = [
            (from, by_pose[0].as_slice()),
            (from + 1, by_pose[1].as_slice()),
            (first_block + 1 + from, by_state[0].as_slice()),
            (first_block + 2 + from, by_state[1].as_slice()),
            (first_block, by_shared.as_slice()),
        ];
        terms.add(&residual, &jacobians, LOSS);

        let wander = biases(BIAS_WANDER.map(|it| it * span.seconds.max(MIN_SPAN_S).sqrt()));
        let back = -wander;
        let jacobians =
            [(first_block + 1 + from, back.as_slice()), (first_block + 2 + from, wander.as_slice())];
        terms.add(&(wander * (ends.states[1] - ends.states[0])), &jacobians, Loss::Squared);
    }

    fn add_priors(&self, block: usize, terms: &mut impl Accumulator) {
        let mut by_size = SMatrix::<f64, 1, 10>::zeros();
        by_size.fixed_columns_mut::<3>(0).copy_from(&(-self.up().transpose() / GRAVITY_SIGMA));
        let excess = (self.shared.xyz().norm() - GRAVITY_M_PER_S2) / GRAVITY_SIGMA;
        terms.add(&Vector1::new(excess), &[(block, by_size.as_slice())], Loss::Squared);

        let sigmas = [
            POSITION_SIGMAS_M[usize::from(self.sensor.position.is_some())],
            MOUNTING_SIGMA_RAD,
            OFFSET_SIGMA_S,
        ];
        let weights = SMatrix::<f64, 7, 10>::from_fn(|row, column| {
            f64::from(column == POSITION + row) / sigmas[row / 3]
        });
        let mut stated = Shared::zeros();
        stated.fixed_rows_mut::<3>(POSITION).copy_from(&self.sensor.position.unwrap_or_default());
        terms.add(&(weights * (self.shared - stated)), &[(block, weights.as_slice())], Loss::Squared);
    }
}

impl Factors for Inertial {
    /// The shared unknowns, and then the state of each vertex.
    fn blocks(&self) -> Vec<Block> {
        let mut blocks = vec![Block::Fixed; 1 + self.states.len()];
        blocks[0] = Block::Free(10);
        self.spans.iter().for_each(|span| blocks[1 + span.from..][..2].fill(Block::Free(9)));
        blocks
    }

    fn linearise(&self, poses: &[Pose], first_block: usize, terms: &mut impl Accumulator) {
        self.add_priors(first_block, terms);
        let weights = biases(BIAS_SIGMAS);
        for run in self.spans.chunk_by(|a, b| a.from + 1 == b.from) {
            let (first, block) = (&self.states[run[0].from], first_block + 1 + run[0].from);
            terms.add(&(weights * first), &[(block, weights.as_slice())], Loss::Squared);
            run.iter().for_each(|span| self.add_span(span, poses, first_block, terms));
        }
    }

    fn apply(&mut self, block: usize, step: &[f64]) {
        match block.checked_sub(1) {
            Some(vertex) => self.states[vertex] += State::from_column_slice(step),
            None => self.shared += Shared::from_column_slice(step),
        }
    }
}

fn errors(state: &State, shared: &Shared) -> Errors {
    Errors::from_fn(|row, _| if row < 6 { state[3 + row] } else { shared[OFFSET] })
}

/// Picks a state's two biases, each in its standard deviation.
fn biases(sigmas: [f64; 2]) -> SMatrix<f64, 6, 9> {
    SMatrix::from_fn(|row, column| f64::from(column == 3 + row) / sigmas[row / 3])
}
