//! The drive in short pieces, as the camera and the wheels each saw it.

use smalti_sdk::geometry::nalgebra::{UnitComplex, Vector2, Vector4};

use crate::floor::Planar;
use crate::measurements::{Entry, Link};

/// A span's length is its shift, in camera heights, plus its turn. Short ones show more of a short drive.
/// Long ones dwarf the robot's shaking, which in a regression would pass for motion that the wheels missed.
pub const SHORTEST: f64 = 0.04;
const LONGEST: f64 = 0.5;
/// Between those lengths, a drive is cut into about this many.
const SPANS: f64 = 20.0;
/// Wheels that advance by less than this in a step stand, or turn the robot on the spot.
const STANDING_M: f64 = 1e-5;

/// Sums over some steps, each taken along the heading that is half-way through it.
///
/// With the unknowns `[height cos yaw, height sin yaw, x, y]`, the robot's motion is linear in them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    /// Of the camera's foot, in camera heights.
    shift: Vector2<f64>,
    /// Twice the sine of half the angle.
    turn: f64,
    /// Forwards and to the left, in metres.
    pub wheels: Option<Vector2<f64>>,
}

impl Span {
    pub fn new(foot_step: &Planar, wheels_step: Option<Planar>) -> Self {
        let chord = |step: &Planar| UnitComplex::new(-0.5 * step.rotation.angle()) * step.translation.vector;
        let turn = 2.0 * (0.5 * foot_step.rotation.angle()).sin();
        Self { shift: chord(foot_step), turn, wheels: wheels_step.as_ref().map(chord) }
    }

    /// Their products with the unknowns are the robot's motion forwards and to the left.
    pub fn rows(&self) -> [Vector4<f64>; 2] {
        let (x, y, turn) = (self.shift.x, self.shift.y, self.turn);
        [Vector4::new(x, -y, 0.0, turn), Vector4::new(y, x, -turn, 0.0)]
    }

    /// One, minus one or zero, if there are wheels to say which way the robot went.
    pub fn direction(&self) -> Option<f64> {
        self.wheels.map(|wheels| if wheels.x.abs() < STANDING_M { 0.0 } else { wheels.x.signum() })
    }

    pub fn length(&self) -> f64 {
        self.shift.norm() + self.turn.abs()
    }

    fn add(&mut self, other: &Self) {
        self.shift += other.shift;
        self.turn += other.turn;
        self.wheels = self.wheels.zip(other.wheels).map(|(first, second)| first + second);
    }
}

/// The length of span that suits a drive, from its shortest spans.
pub fn suitable_length(shortest: &[Span]) -> f64 {
    (shortest.iter().map(Span::length).sum::<f64>() / SPANS).clamp(SHORTEST, LONGEST)
}

/// Cuts a path into spans of at least `length`. A standing robot adds none.
pub fn cut(entries: &[Entry], path: &[Planar], length: f64) -> Vec<Span> {
    let (mut spans, mut open) = (Vec::new(), None::<Span>);
    for (pair, feet) in entries.windows(2).zip(path.windows(2)) {
        if !matches!(pair[1].link, Link::Aligned { .. }) {
            open = None;
            continue;
        }
        let wheels = pair[0].wheels.zip(pair[1].wheels).map(|(from, to)| from.inv_mul(&to));
        let step = Span::new(&feet[0].inv_mul(&feet[1]), wheels);
        let span = open.get_or_insert(Span { wheels: Some(Vector2::zeros()), ..Span::default() });
        span.add(&step);
        if span.length() >= length {
            spans.extend(open.take());
        }
    }
    spans
}
