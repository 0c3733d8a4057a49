//! The user's list of loops to add and to forbid, from `--loops`.

use std::ops::RangeInclusive;
use std::path::Path;

use smalti_sdk::geometry::nalgebra::Quaternion;
use smalti_sdk::geometry::{Pose, Rotation, Vector};
use smalti_sdk::prelude::*;

/// A frame's time may be written with this much rounding, in seconds.
pub const ROUNDING_S: f64 = 1e-3;
const MAX_BYTES: u64 = 1 << 24;
const FORMS: &str = "write `add A B`, `add A B X Y Z QX QY QZ QW` or `forbid A B`, where A and B are frames as the \
    first column of trajectory.txt names them, and in `forbid` also ranges such as `10..50`";

#[derive(Default)]
pub struct LoopList {
    pub added: Vec<Added>,
    /// Each with its file and line.
    forbidden: Vec<(String, [RangeInclusive<f64>; 2])>,
}

/// Two frames that show one place.
pub struct Added {
    /// The file and the line, for messages.
    pub origin: String,
    pub times: [f64; 2],
    pub first_from_second: Option<Pose>,
}

impl LoopList {
    /// It is empty without a file.
    pub fn read(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let text = smalti_text::read(path, MAX_BYTES).map_err(|error| {
            smalti_sdk::anyhow!(
                "{}: cannot read the list of loops: {error}; name a text file",
                path.display()
            )
        })?;
        Self::parse(&path.display().to_string(), &text)
    }

    fn parse(name: &str, text: &str) -> Result<Self> {
        let mut list = Self::default();
        for (number, line) in (1..).zip(text.lines()) {
            let origin = format!("{name}, line {number}");
            let words = Vec::from_iter(line.split('#').next().unwrap_or_default().split_whitespace());
            list.take(&words, &origin).with_context(|| format!("{origin}: it is no loop: {FORMS}"))?;
        }
        Ok(list)
    }

    fn take(&mut self, words: &[&str], origin: &str) -> Option<()> {
        let number = |word: &str| word.parse::<f64>().ok().filter(|it| it.is_finite());
        let range = |word: &str| {
            let (first, last) = word.split_once("..").unwrap_or((word, word));
            Some(number(first)? - ROUNDING_S..=number(last)? + ROUNDING_S).filter(|it| !it.is_empty())
        };
        match *words {
            [] => {}
            ["forbid", first, second] => {
                self.forbidden.push((origin.into(), [range(first)?, range(second)?]))
            }
            ["add", first, second, ref pose @ ..] => {
                let first_from_second = match pose.iter().copied().map(number).collect::<Option<Vec<_>>>()?[..]
                {
                    [] => None,
                    [x, y, z, qx, qy, qz, qw] => {
                        let turn = Rotation::try_new(Quaternion::new(qw, qx, qy, qz), 0.5)?;
                        Some(Pose::from_parts(Vector::new(x, y, z).into(), turn))
                    }
                    _ => return None,
                };
                let times =
                    Some([number(first)?, number(second)?]).filter(|[first, second]| first != second)?;
                self.added.push(Added { origin: origin.into(), times, first_from_second });
            }
            _ => return None,
        }
        Some(())
    }

    /// The `forbid` lines of which a side holds none of these times.
    pub fn idle(&self, times: &[f64]) -> impl Iterator<Item = &str> {
        let is_empty = |range: &RangeInclusive<f64>| !times.iter().any(|time| range.contains(time));
        self.forbidden
            .iter()
            .filter(move |(_, sides)| sides.iter().any(is_empty))
            .map(|(origin, _)| &origin[..])
    }

    /// Whether no loop may join the frames of these times.
    pub fn forbids(&self, [a, b]: [f64; 2]) -> bool {
        self.forbidden.iter().any(|(_, [one, other])| {
            (one.contains(&a) && other.contains(&b)) || (one.contains(&b) && other.contains(&a))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_are_added_and_forbidden_by_frame_or_by_range() {
        let text = "# mine\r\n\nadd 3 90.5\n add\t4 91 1 0 0  0 0 0 1 # measured\nforbid 10..20 70\n";
        let list = LoopList::parse("a", text).unwrap();
        let added = Vec::from_iter(list.added.iter().map(|it| (it.times, it.first_from_second)));
        assert_eq!(added, [([3.0, 90.5], None), ([4.0, 91.0], Some(Pose::translation(1.0, 0.0, 0.0)))]);
        assert_eq!(
            [[10.0, 70.0], [70.0, 20.0], [21.0, 70.0], [15.0, 71.0]].map(|it| list.forbids(it)),
            [true, true, false, false]
        );
    }

    #[test]
    fn a_line_that_is_no_loop_is_named() {
        for line in [
            "add 1",
            "add 1 1",
            "add 1 nan",
            "add 1 2 3",
            "add 1 2 0 0 0 0 0 0 0",
            "forbid 9..3 4",
            "1 2",
            "add 1,5 2",
        ] {
            let error = LoopList::parse("loops.txt", &format!("\n{line}")).err().unwrap().to_string();
            assert!(error.starts_with("loops.txt, line 2: it is no loop: write"), "{error}");
        }
    }
}
