//! The options that say how to read a recording, which several commands share.

use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use miette::{Result, miette};
use serde_json::{Map, Value, json};
use smalti_recording::{FrameRanges, Options, Survey};

/// The node whose parameters `INPUT` and the source options set.
pub const NODE: &str = "source";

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
    pub fn choosing_frames(&self) -> Option<&'static str> {
        self.start.map(|_| "--start").or(self.leave_out.first().map(|_| "--leave-out"))
    }

    /// A flag that is given, of those that change what the frames hold.
    pub fn changing_frames(&self) -> Option<&'static str> {
        self.rate.map(|_| "--rate").or(self.has_mask().then_some("--mask"))
    }

    pub fn has_mask(&self) -> bool {
        self.mask.is_some()
    }

    pub fn frames(&self) -> Option<u64> {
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

/// A recording that is read without a graph.
#[derive(clap::Args)]
pub struct Input {
    /// A recording: a folder, a bag, a .klg log or a video
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    #[command(flatten)]
    pub flags: Flags,
    /// Change a parameter of the source, as in `smalti run`; may be repeated
    #[arg(long, value_name = "source.PARAM=VALUE", help_heading = "Source options")]
    pub set: Vec<String>,
}

impl Input {
    pub fn survey(&self) -> Result<Survey> {
        Survey::of(&self.path).map_err(report)
    }

    /// What the user says. Otherwise all that the recording has is read, but for poses.
    pub fn options(&self, survey: &Survey) -> Result<Options> {
        let mut params = Map::from_iter([("imu".into(), json!(true)), ("odometry".into(), json!(true))]);
        params.extend(survey.kind.map(|kind| ("kind".into(), json!(kind))));
        let parse = |params: &Map<_, _>| serde_json::from_value::<Options>(Value::Object(params.clone()));
        for assignment in &self.set {
            let help =
                "write `--set source.PARAM=VALUE`; `smalti nodes source.recording` lists the parameters";
            let parts =
                assignment.strip_prefix(NODE).and_then(|rest| rest.strip_prefix('.')?.split_once('='));
            let (name, text) =
                parts.ok_or_else(|| miette!(help = help, "cannot set `{}`", shown(assignment)))?;
            // What looks like a number or a list may still be a name.
            params.insert(name.into(), serde_json::from_str(text).unwrap_or(json!(text)));
            if let Err(error) = parse(&params) {
                params.insert(name.into(), json!(text));
                parse(&params)
                    .map_err(|_| miette!(help = help, "cannot set `{}`: {error}", shown(assignment)))?;
            }
        }
        params.extend(self.flags.given().map(|(param, _, value)| (param.into(), value)));
        parse(&params).map_err(report)
    }
}

/// An error of the recording's, in words that a terminal only shows.
pub fn report(error: impl std::fmt::Display) -> miette::Report {
    miette!("{}", shown(&format!("{error:#}")))
}

fn shown(text: &str) -> String {
    crate::terminal::printable(text)
}

/// A path as a word of a shell command, in which it cannot pass for an option.
pub fn path_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    quoted(&if text.starts_with('-') { format!("./{text}") } else { text.into() })
}

/// One word for a POSIX shell.
pub fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=,./:@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    if !word.contains(char::is_control) {
        return format!("'{}'", word.replace('\'', r"'\''"));
    }
    let escaped = |c: char| match c {
        '\'' | '\\' => format!("\\{c}"),
        _ if c.is_control() => c.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect(),
        _ => c.into(),
    };
    format!("$'{}'", word.chars().map(escaped).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_a_quoted_word_as_it_was() {
        for word in ["scan.bag", "", "my scan é", "it's $(echo x) `y` \\ *", "~", "a\nb\u{1b}7'\\"] {
            let script = format!("printf %s {}", quoted(word));
            assert!(!script.contains(char::is_control));
            let printed = std::process::Command::new("bash").args(["-c", &script]).output().unwrap().stdout;
            assert_eq!(String::from_utf8(printed).unwrap(), word);
        }
        assert_eq!(path_word("-x".as_ref()), "./-x");
    }
}
