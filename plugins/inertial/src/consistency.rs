//! Compares the IMU with tracking, and says how far it can be trusted.

use smalti_sdk::geometry::{Rotation, Vector};

use crate::calibration::{self, Errors, Fit, Measured, SURE, Window};
use crate::fault::Fault;
use crate::timeline::{Reading, Sensor, Span};
use crate::tracking::{SCALE_ERROR, Tracked};

/// Turns are compared over at least this long, so that they stand out from the tracker's noise.
const WINDOW_S: f64 = 0.25;
/// No verdict rests on fewer windows, and older ones than the most are forgotten.
const MIN_WINDOWS: usize = 4;
const MAX_WINDOWS: usize = 120;
/// Over fewer windows, a mounting and a bias can stand in for a time offset and hide it.
const MIN_WINDOWS_TO_AGREE: usize = 8;
/// A fit that misses by more sigmas explains nothing. If it still does with this many windows, nothing will.
const MAX_MISFIT: f64 = 4.0;
const PATIENCE: usize = 12;
/// The IMU agrees once the motion has been rich enough to show its mounting and scale this well.
const SHOWN_MOUNTING_RAD: f64 = 0.1;
const SHOWN_SCALE: f64 = 0.1;
/// Nor does it agree while a fault exceeds this many sigmas.
const LIKELY: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Verdict {
    /// Too few tracked frames have come, or the camera has turned too little.
    Open,
    Agrees,
    Disagrees(Fault),
}

pub(crate) struct ConsistencyCheck {
    pub verdict: Verdict,
    /// The errors that are sure, though they may be too small to be a fault.
    pub errors: Errors,
    windows: Vec<Window>,
    growing: Option<OpenWindow>,
}

/// The window that began at a tracked frame and is not long enough yet.
#[derive(Default)]
struct OpenWindow {
    first: Reading,
    seconds: f64,
    sum: Vector,
    coning: Vector,
    hidden_variance: f64,
    tracked: Rotation,
    /// The variance of the window's worst motion, and not their sum: a pose's noise cancels between the motions to it
    /// and from it.
    tracked_variance: f64,
}

impl ConsistencyCheck {
    pub fn new(verdict: Verdict) -> Self {
        Self { verdict, errors: Errors::default(), windows: Vec::new(), growing: None }
    }

    /// Whether tracking has begun, but has not lasted long enough to expose even a gross fault.
    pub fn is_starting(&self) -> bool {
        self.windows.len() < MIN_WINDOWS && (self.growing.is_some() || !self.windows.is_empty())
    }

    pub fn advance(&mut self, span: &Span) {
        if span.starts_afresh {
            self.growing = None;
        }
        if let Some(growing) = &mut self.growing {
            growing.integrate(span);
        }
        match (&span.tracked_as, &mut self.growing) {
            (Tracked::Nothing, _) => return,
            (Tracked::Moved(motion), Some(growing)) => {
                growing.tracked *= motion.earlier_from_later.rotation;
                growing.tracked_variance = growing.tracked_variance.max(motion.turn_variance());
                if growing.seconds < WINDOW_S {
                    return;
                }
                let window = growing.close(span);
                self.judge(window, span.sensor);
            }
            _ => {}
        }
        self.growing = Some(OpenWindow { first: span.reading, ..OpenWindow::default() });
    }

    /// A verdict stands until the evidence supports another, so a camera at rest changes none.
    fn judge(&mut self, window: Window, sensor: Sensor) {
        if self.windows.len() == MAX_WINDOWS {
            self.windows.remove(0);
        }
        self.windows.push(window);
        let enough = (self.windows.len() >= MIN_WINDOWS).then_some(&self.windows);
        let Some(fit) = enough.and_then(|windows| calibration::fit(windows)) else { return };
        if fit.misfit > MAX_MISFIT {
            if self.windows.len() >= PATIENCE {
                self.verdict = Verdict::Disagrees(Fault::Unexplained);
            }
            return;
        }
        self.errors = fit.beyond(SURE);
        if let Some(fault) = Fault::find(&fit, SURE, sensor) {
            self.verdict = Verdict::Disagrees(fault);
        } else if self.windows.len() >= MIN_WINDOWS_TO_AGREE && shows_agreement(&fit, sensor) {
            self.verdict = Verdict::Agrees;
        }
    }
}

fn shows_agreement(fit: &Fit, sensor: Sensor) -> bool {
    let shows_scale = fit.sigmas.scale < SHOWN_SCALE || sensor == Sensor::Accelerometer;
    fit.sigmas.mounting_rad < SHOWN_MOUNTING_RAD && shows_scale && Fault::find(fit, LIKELY, sensor).is_none()
}

impl OpenWindow {
    fn integrate(&mut self, span: &Span) {
        for step in &span.steps {
            let turn = step.reading.turn_rate * step.seconds;
            self.coning += self.sum.cross(&turn) / 2.0;
            self.sum += turn;
            self.seconds += step.seconds;
            self.hidden_variance += step.hidden_variance;
        }
    }

    fn close(&self, span: &Span) -> Window {
        let ends = [self.first, span.reading];
        let by_imu = match span.sensor {
            Sensor::Accelerometer => {
                Measured::Tilt(ends.map(|end| end.force.try_normalize(0.0).unwrap_or_default()))
            }
            Sensor::Full | Sensor::Ahrs => {
                Measured::Turn { sum: self.sum, coning: self.coning, rates: ends.map(|end| end.turn_rate) }
            }
        };
        let by_scale = SCALE_ERROR * self.tracked.angle();
        let sigma_rad = (self.tracked_variance + self.hidden_variance).sqrt().hypot(by_scale);
        Window { seconds: self.seconds, tracked: self.tracked, sigma_rad, by_imu }
    }
}
