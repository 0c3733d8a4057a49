//! Fits the mounting, scale and clock with which an IMU would best agree with tracking.

use std::f64::consts::{FRAC_PI_2, PI};

use smalti_sdk::geometry::nalgebra::{Matrix3, SMatrix, SVector};
use smalti_sdk::geometry::{Rotation, Vector, median};

/// The unknowns: a turn of the mounting, the logarithm of the scale, the time offset and the bias.
const MOUNTING: usize = 0;
const SCALE: usize = 3;
const OFFSET: usize = 4;
const BIAS: usize = 5;
/// Their spreads before any evidence, which keep still what the motion does not show.
const PRIOR: [f64; 8] = [1.5, 1.5, 1.5, 2.0, 0.2, 0.05, 0.05, 0.05];

type Unknowns = SVector<f64, 8>;
type Square = SMatrix<f64, 8, 8>;

/// The scale of the Cauchy loss, in sigmas, by which a few badly tracked frames count for little.
const OUTLIER: f64 = 3.0;
/// Only the part of an error beyond this many standard deviations counts as significant.
pub(crate) const SURE: f64 = 4.0;
/// How many of the mountings along the axes are refined, and by how many steps.
const STARTS: usize = 3;
const ITERATIONS: usize = 6;
/// The step of the finite differences.
const PROBE: f64 = 1e-6;
/// A hand's acceleration changes the direction of an accelerometer's reading by this much.
const SWAY_RAD: f64 = 0.07;

/// The rotation over one stretch of time, as tracking and as the IMU measured it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub seconds: f64,
    pub tracked: Rotation,
    /// The error of `tracked`.
    pub sigma_rad: f64,
    pub by_imu: Measured,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Measured {
    /// A turn, whose rotation vector is `sum + coning` to second order. The two parts are kept apart
    /// because a scale multiplies the first once and the second twice. The rates are those at either end.
    Turn { sum: Vector, coning: Vector, rates: [Vector; 2] },
    /// The direction of a lone accelerometer's reading at either end.
    Tilt([Vector; 2]),
}

/// What would put an IMU's readings right.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Calibration {
    pub camera_from_given: Rotation,
    /// Multiplies the turn rate. It is negative for left-handed axes.
    pub scale: f64,
    /// Is added to the timestamps.
    pub offset_s: f64,
    bias: Vector,
}

/// The sizes of a calibration's three errors. That of the scale is a logarithm.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    pub mounting_rad: f64,
    pub scale: f64,
    pub offset_s: f64,
}

pub(crate) struct Fit {
    pub calibration: Calibration,
    /// The median miss that remains, in sigmas.
    pub misfit: f64,
    pub sigmas: Errors,
    /// The mounting's Mahalanobis distance, since a motion may show it about one axis and not another.
    mounting_in_sigmas: f64,
}

impl Fit {
    /// The part of each error that exceeds so many of its sigmas.
    pub fn beyond(&self, sigmas: f64) -> Errors {
        let Calibration { camera_from_given, scale, offset_s, .. } = self.calibration;
        Errors {
            mounting_rad: camera_from_given.angle() * (1.0 - sigmas / self.mounting_in_sigmas).max(0.0),
            scale: (scale.abs().ln().abs() - sigmas * self.sigmas.scale).max(0.0),
            offset_s: (offset_s.abs() - sigmas * self.sigmas.offset_s).max(0.0),
        }
    }
}

impl Calibration {
    fn new(camera_from_given: Rotation, scale: f64) -> Self {
        Self { camera_from_given, scale, offset_s: 0.0, bias: Vector::zeros() }
    }

    /// How far it is from leaving the readings alone.
    fn unknowns(&self) -> Unknowns {
        let (turn, bias) = (self.camera_from_given.scaled_axis(), self.bias);
        [turn.x, turn.y, turn.z, self.scale.abs().ln(), self.offset_s, bias.x, bias.y, bias.z].into()
    }

    fn nudged(&self, change: &Unknowns) -> Self {
        let turn = Rotation::from_scaled_axis(change.fixed_rows::<3>(MOUNTING));
        Self {
            camera_from_given: turn * self.camera_from_given,
            scale: self.scale * change[SCALE].clamp(-1.0, 1.0).exp(),
            offset_s: self.offset_s + change[OFFSET],
            bias: self.bias + change.fixed_rows::<3>(BIAS),
        }
    }

    /// The disagreement that remains in a window, in sigmas.
    fn miss(&self, window: &Window) -> Vector {
        match window.by_imu {
            Measured::Turn { sum, coning, rates } => {
                let turn = (sum + coning * self.scale) * self.scale;
                let [first, last] = rates.map(|rate| rate * self.scale);
                let by_delay = last - first + turn.cross(&(first + last)) / 2.0;
                let by_imu =
                    self.camera_from_given * (turn - by_delay * self.offset_s) - self.bias * window.seconds;
                (by_imu - window.tracked.scaled_axis()) / window.sigma_rad
            }
            Measured::Tilt(directions) => {
                let [first, last] = directions.map(|direction| self.camera_from_given * direction);
                (first - window.tracked * last) / window.sigma_rad.hypot(SWAY_RAD)
            }
        }
    }

    /// In squared sigmas. Turns about only two axes fit a mirror image as well, so that needs proof.
    fn cost(&self, windows: &[Window]) -> f64 {
        let loss = |window| OUTLIER.powi(2) * (self.miss(window) / OUTLIER).norm_squared().ln_1p();
        let mirror = if self.scale < 0.0 { 2.0 * SURE.powi(2) } else { 0.0 };
        windows.iter().map(loss).sum::<f64>()
            + self.unknowns().component_div(&Unknowns::from(PRIOR)).norm_squared()
            + mirror
    }

    /// Gauss-Newton with reweighting. It gives the covariance too.
    fn refined(mut self, windows: &[Window]) -> Option<(Self, Square)> {
        let prior = Square::from_diagonal(&PRIOR.map(|sigma| sigma.powi(-2)).into());
        let mut covariance = Square::zeros();
        for _ in 0..ITERATIONS {
            let probes: [Self; 8] = std::array::from_fn(|index| self.nudged(&Unknowns::ith(index, PROBE)));
            let (mut information, mut gradient) = (prior, prior * self.unknowns());
            for window in windows {
                let miss = self.miss(window);
                let jacobian = SMatrix::<f64, 3, 8>::from_columns(
                    &probes.map(|probe| (probe.miss(window) - miss) / PROBE),
                );
                let weighted = jacobian.transpose() / (1.0 + (miss / OUTLIER).norm_squared());
                information += weighted * jacobian;
                gradient += weighted * miss;
            }
            covariance = information.cholesky()?.inverse();
            self = self.nudged(&(covariance * -gradient));
        }
        Some((self, covariance))
    }
}

/// The best calibration. The one nearest to the given is kept unless another is surely better.
pub(crate) fn fit(windows: &[Window]) -> Option<Fit> {
    let scale = rough_scale(windows);
    let starts =
        axis_mountings().flat_map(|mounting| [scale, -scale].map(|scale| Calibration::new(mounting, scale)));
    let mut starts: Vec<_> = starts.map(|start| (start.cost(windows), start)).collect();
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let given = (Calibration::new(Rotation::identity(), 1.0), 0.0);
    let rivals = starts.iter().take(STARTS).map(|&(_, start)| (start, SURE.powi(2)));
    let fits = [given].into_iter().chain(rivals).filter_map(|(start, handicap)| {
        let (calibration, covariance) = start.refined(windows)?;
        Some((calibration.cost(windows) + handicap, calibration, covariance))
    });
    let (_, calibration, covariance) = fits.min_by(|a, b| a.0.total_cmp(&b.0))?;

    let (turn, sigmas) = (calibration.camera_from_given.scaled_axis(), covariance.diagonal().map(f64::sqrt));
    let turn_covariance: Matrix3<f64> = covariance.fixed_view::<3, 3>(MOUNTING, MOUNTING).into();
    Some(Fit {
        calibration,
        misfit: median(windows.iter().map(|window| calibration.miss(window).norm()))?,
        mounting_in_sigmas: turn.dot(&(turn_covariance.try_inverse()? * turn)).sqrt(),
        sigmas: Errors {
            mounting_rad: turn_covariance.trace().sqrt(),
            scale: sigmas[SCALE],
            offset_s: sigmas[OFFSET],
        },
    })
}

/// The sizes of turns compare whatever the mounting is.
fn rough_scale(windows: &[Window]) -> f64 {
    let ratios = windows.iter().filter_map(|window| match window.by_imu {
        Measured::Turn { sum, .. } => Some(window.tracked.angle() / sum.norm()),
        Measured::Tilt(_) => None,
    });
    median(ratios.filter(|ratio| ratio.is_normal())).unwrap_or(1.0)
}

/// The 24 rotations that take axes to axes.
fn axis_mountings() -> impl Iterator<Item = Rotation> {
    let quarters = [0.0, FRAC_PI_2, PI, -FRAC_PI_2];
    let faces = quarters
        .map(|angle| Vector::x() * angle)
        .into_iter()
        .chain([Vector::y(), -Vector::y()].map(|axis| axis * FRAC_PI_2));
    faces.flat_map(move |face| quarters.map(|angle| Rotation::new(face) * Rotation::new(Vector::z() * angle)))
}
