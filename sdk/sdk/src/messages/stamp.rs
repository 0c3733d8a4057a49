//! Which frame a message is of.

use serde::{Deserialize, Serialize};

/// The identity of a frame. It stays with the frame's results, whichever tick they travel in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    /// The tick at which the source emitted it.
    pub tick: u64,
    /// The recording's time for it, in seconds: the depth image's, if there is one.
    pub time: f64,
    /// Whether the recording has no clock, so that `time` is a frame's number.
    pub is_numbered: bool,
}

impl Stamp {
    /// For a time in seconds.
    pub const fn new(tick: u64, time: f64) -> Self {
        Self { tick, time, is_numbered: false }
    }

    /// The seconds since an earlier `time` of the same recording, for judging motion. Numbered frames are taken to
    /// come at 30 Hz. So are those that nearly do: their times jitter by more than their shutter does.
    pub fn seconds_since(&self, earlier: f64) -> f64 {
        const USUAL_HZ: f64 = 30.0;
        const JITTER_FRAMES: f64 = 0.25;
        let frames = (self.time - earlier) * if self.is_numbered { 1.0 } else { USUAL_HZ };
        let is_regular = frames.round() != 0.0 && (frames - frames.round()).abs() < JITTER_FRAMES;
        (if is_regular { frames.round() } else { frames }) / USUAL_HZ
    }
}
