//! The options that say how to read a recording, which several commands share.

use std::num::NonZeroU64;

use serde_json::{Value, json};
use smalti_recording::FrameRanges;

/// The node whose parameters `INPUT` and the source options set.
pub const NODE: &str = "source";

/// What a user says of a recording.
#[derive(clap::Args)]
pub struct Flags {
    /// The camera's calibration: a file, or its four numbers in pixels
    #[arg(long, value_name = "FILE|FX,FY,CX,CY", help_heading = "Source options")]
    camera: Option<String>,
    /// How many units of a depth image make a metre
    #[arg(long, value_name = "UNITS_PER_METRE", value_parser = positive, help_heading = "Source options")]
    depth_scale: Option<f64>,
    /// The frame rate of a recording whose frames are only numbered
    #[arg(long, value_name = "HZ", value_parser = positive, help_heading = "Source options")]
    rate: Option<f64>,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Source options")]
    frames: Option<NonZeroU64>,
    /// Use one frame in this many
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Source options")]
    every: Option<NonZeroU64>,
    /// Skip this many frames first, counted before --every
    #[arg(long, value_name = "N", value_parser = whole, allow_negative_numbers = true, help_heading = "Source options")]
    start: Option<u64>,
    /// Do without these frames, such as 250..260,300, named as in the first column of trajectory.txt
    #[arg(long, value_name = "RANGES", help_heading = "Source options")]
    leave_out: Vec<FrameRanges>,
    /// Leave out the pixels that are not black in this image, or in each frame's image in this folder
    #[arg(long, value_name = "FILE|FOLDER", help_heading = "Source options")]
    mask: Option<String>,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value > 0.0)
        .ok_or("expected a number above 0")
}

fn count(text: &str) -> Result<NonZeroU64, &'static str> {
    text.parse().map_err(|_| "expected a whole number, 1 or more")
}

fn whole(text: &str) -> Result<u64, &'static str> {
    text.parse().map_err(|_| "expected a whole number of frames, 0 or more")
}

impl Flags {
    /// A flag that is given, of those that pass over some of the frames by name.
    pub(crate) fn choosing_frames(&self) -> Option<&'static str> {
        self.start.map(|_| "--start").or(self.leave_out.first().map(|_| "--leave-out"))
    }

    /// A flag that is given, of those that change what the frames hold.
    pub(crate) fn changing_frames(&self) -> Option<&'static str> {
        self.rate.map(|_| "--rate").or(self.has_mask().then_some("--mask"))
    }

    pub(crate) fn has_mask(&self) -> bool {
        self.mask.is_some()
    }

    pub(crate) fn frames(&self) -> Option<u64> {
        self.frames.map(NonZeroU64::get)
    }

    /// The parameter, the flag and the value of each that is given.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, &'static str, Value)> + use<> {
        let left_out = self.leave_out.iter().map(ToString::to_string).reduce(|all, more| all + "," + &more);
        let all = [
            ("camera", "--camera", json!(self.camera)),
            ("depth_scale", "--depth-scale", json!(self.depth_scale)),
            ("rate_hz", "--rate", json!(self.rate)),
            ("frames", "--frames", json!(self.frames)),
            ("every", "--every", json!(self.every)),
            ("start", "--start", json!(self.start)),
            ("leave_out", "--leave-out", json!(left_out)),
            ("mask", "--mask", json!(self.mask)),
        ];
        all.into_iter().filter(|(.., value)| !value.is_null())
    }
}
