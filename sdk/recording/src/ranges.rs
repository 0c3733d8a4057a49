//! Frames as a user names them: by the first column of `trajectory.txt`.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

/// Messages give times to the millisecond, and those must name their frames.
const ROUNDING: f64 = 0.000_501;

/// Frames by their times or numbers, written as `250..260,300`. A range includes both its ends, and may lack one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct FrameRanges(pub(crate) Vec<FrameRange>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FrameRange {
    first: f64,
    last: f64,
    pub text: String,
}

impl FrameRange {
    pub fn contains(&self, time: f64) -> bool {
        (self.first - ROUNDING..=self.last + ROUNDING).contains(&time)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let number = |text: &str| text.parse().ok().filter(|time: &f64| time.is_finite());
        let end = |text: &str, open: f64| if text.is_empty() { Some(open) } else { number(text) };
        let ends = match text.split_once("..").map(|(first, last)| (first.trim(), last.trim())) {
            // `1...5` could mean 1 to 0.5, 1 to 5, or 1 to 4.
            _ if text.contains("...") || text == ".." => None,
            Some((first, last)) => end(first, f64::NEG_INFINITY).zip(end(last, f64::INFINITY)),
            None => number(text).map(|time| (time, time)),
        };
        match ends {
            Some((first, last)) if first <= last => Ok(Self { first, last, text: text.into() }),
            Some((first, last)) => Err(format!("the range `{text}` runs backwards; write `{last}..{first}`")),
            None => Err(format!(
                "`{}` is neither a frame nor a range of frames; write them as in `250..260,300`, with the times or \
                 numbers in the first column of trajectory.txt",
                text.escape_debug()
            )),
        }
    }
}

impl FromStr for FrameRanges {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.split(',').map(|range| FrameRange::parse(range.trim())).collect::<Result<_, _>>().map(Self)
    }
}

impl fmt::Display for FrameRanges {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&Vec::from_iter(self.0.iter().map(|range| range.text.as_str())).join(","))
    }
}

impl TryFrom<String> for FrameRanges {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<FrameRanges> for String {
    fn from(ranges: FrameRanges) -> Self {
        ranges.to_string()
    }
}

impl JsonSchema for FrameRanges {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "FrameRanges".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        String::json_schema(generator)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(text: &str, times: &[f64]) -> Vec<f64> {
        let FrameRanges(ranges) = text.parse().unwrap();
        times.iter().copied().filter(|&time| ranges.iter().any(|range| range.contains(time))).collect()
    }

    #[test]
    fn a_range_includes_its_ends_and_a_rounded_time_names_its_frame() {
        let numbers = Vec::from_iter((0..10).map(f64::from));
        assert_eq!(named("..1, 3 .. 4,6,9..", &numbers), [0.0, 1.0, 3.0, 4.0, 6.0, 9.0]);
        let times = [1305031102.160407, 1305031102.194331, 1305031102.226738];
        assert_eq!(named("1305031102.194..1305031102.227", &times), times[1..]);
        assert_eq!(named("1305031102", &times), [0.0; 0]);
    }

    #[test]
    fn what_is_no_range_is_refused() {
        for text in ["", "1,", "250-260", "1...5", "..", "1..2..3", "1 2", "nan", "1..inf", "1;2", "1..=2"] {
            assert!(text.parse::<FrameRanges>().unwrap_err().contains("250..260,300"), "{text}");
        }
        assert!("9..2".parse::<FrameRanges>().unwrap_err().contains("write `2..9`"));
    }
}
