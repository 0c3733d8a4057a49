//! Which image of a folder is a frame's mask.
//!
//! One rule holds for the whole folder, so that a frame whose mask is missing never takes its neighbour's.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use smalti_formats::{Error, Result, listing};

use crate::folder::{is_frame_number, last_number};
use crate::paths;
use crate::raw::{RawFrame, RawRecording};
use crate::raw_image::RawImage;

/// A time in a name may be rounded to the millisecond.
const ROUNDING_S: f64 = 0.001;
/// Masks that begin this long after the frames are on another clock.
const OTHER_CLOCK_S: f64 = 86_400.0;

/// What of a frame's image is in its mask's name.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    /// Its file's name, with the extension or without.
    Name,
    /// The last number in that name.
    NumberInName,
    /// The number that stands for its time, of which there are this many to a unit of time.
    FrameNumber(f64),
    Time,
    /// Its place in its stream, where the first has this number.
    Place(usize),
}

#[derive(Clone, Copy)]
struct Rule {
    key: Key,
    /// Whether the image is the frame's colour image, and not its depth or only image.
    is_of_partner: bool,
}

pub(super) struct MaskFolder {
    pub path: PathBuf,
    /// At least one.
    files: Vec<PathBuf>,
    by_stem: HashMap<String, Vec<PathBuf>>,
    /// The last number of each name that has one, in order.
    by_number: Vec<(f64, PathBuf)>,
    /// The same in seconds, unless they are frame numbers.
    by_time: Vec<(f64, PathBuf)>,
    rule: Rule,
    /// Words for the first frame.
    example: String,
}

impl MaskFolder {
    /// Chooses the rule that finds the most masks for the frames that have been read ahead.
    pub fn open(path: &Path, raw: &RawRecording) -> Result<Self> {
        let mut folder = Self::list(path)?;
        let found = |rule: &Rule| {
            BTreeSet::from_iter(raw.raw_frames().flat_map(|raw_frame| folder.matches(*rule, raw_frame))).len()
        };
        let best = folder.rules(raw).into_iter().map(|rule| (found(&rule), rule)).rev().max_by_key(|it| it.0);
        let (count, rule) = best.unwrap_or((0, folder.rule));
        folder.rule = rule;
        let Some(RawFrame { lead, partner }) = raw.raw_frames().next() else { return Ok(folder) };
        folder.example = partner.as_ref().unwrap_or(lead).name.display().to_string();
        let ends = folder.by_time.first().zip(folder.by_time.last());
        let is_elsewhere =
            ends.is_some_and(|(first, last)| last.0 < lead.time || first.0 > lead.time + OTHER_CLOCK_S);
        if count == 0 && (raw.rest.is_none() || folder.by_number.is_empty() || is_elsewhere) {
            return Err(folder.mismatch());
        }
        Ok(folder)
    }

    fn list(path: &Path) -> Result<Self> {
        let files = listing::images_in(path)?;
        if files.is_empty() {
            return Err(
                Error::new(path, "it holds no image to use as a mask").remedy("put the masks in it as PNG")
            );
        }
        let mut by_stem: HashMap<_, Vec<_>> = HashMap::new();
        for file in &files {
            by_stem.entry(paths::stem(file)).or_default().push(file.clone());
        }
        let mut by_number =
            Vec::from_iter(files.iter().filter_map(|it| Some((last_number(it)?, it.clone()))));
        by_number.sort_by(|a, b| a.0.total_cmp(&b.0));
        let timed = match by_number.iter().all(|it| is_frame_number(it.0)) {
            true => Vec::new(),
            // Numbers that are no clock's match no frame by time.
            false => listing::by_name(by_number.iter().map(|it| it.1.clone()).collect()).unwrap_or_default(),
        };
        Ok(Self {
            path: path.into(),
            files,
            by_stem,
            by_number,
            by_time: timed.into_iter().map(|entry| (entry.time, entry.path)).collect(),
            rule: Rule { key: Key::Name, is_of_partner: false },
            example: String::new(),
        })
    }

    /// Those that make sense for these frames, the most trusted first.
    fn rules(&self, raw: &RawRecording) -> Vec<Rule> {
        let are_files = raw.rest.is_none();
        let has_number =
            |raw_frame: &RawFrame| last_number(&raw_frame.lead.name).is_some_and(is_frame_number);
        let mut keys = if are_files { vec![Key::Name, Key::NumberInName] } else { Vec::new() };
        if !self.by_time.is_empty() {
            keys.push(Key::Time);
        } else if raw.is_numbered || raw.rate_hz.is_some() {
            keys.push(Key::FrameNumber(raw.rate_hz.unwrap_or(1.0)));
        } else if !(are_files && raw.raw_frames().all(has_number)) {
            // ffmpeg numbers the images that it extracts from 1.
            let is_from_one =
                self.by_number.iter().zip(1_u32..).all(|(it, number)| it.0 == f64::from(number));
            keys.push(Key::Place(usize::from(is_from_one)));
        }
        let has_partners = raw.origins[1].is_some();
        let rules =
            keys.into_iter().flat_map(|key| [true, false].map(|is_of_partner| Rule { key, is_of_partner }));
        let applies = |rule: &Rule| match rule.key {
            // Both streams' places would match any mask, so the one on which masks are drawn decides.
            Key::Place(_) => rule.is_of_partner == has_partners,
            _ => has_partners || !rule.is_of_partner,
        };
        rules.filter(applies).collect()
    }

    fn matches(&self, rule: Rule, raw_frame: &RawFrame) -> Vec<&PathBuf> {
        let raw_image = if rule.is_of_partner { raw_frame.partner.as_ref() } else { Some(&raw_frame.lead) };
        let Some(RawImage { name, time, index, .. }) = raw_image else { return Vec::new() };
        let numbered = |number: f64| within(&self.by_number, number, 0.0);
        match rule.key {
            Key::Name => {
                let stems = BTreeSet::from([paths::stem(name), paths::name(name)]);
                stems.iter().filter_map(|stem| self.by_stem.get(stem)).flatten().collect()
            }
            Key::NumberInName => last_number(name).map(numbered).unwrap_or_default(),
            Key::FrameNumber(rate) => numbered((time * rate).round()),
            Key::Time => within(&self.by_time, *time, ROUNDING_S),
            Key::Place(first) => numbered((first + index) as f64),
        }
    }

    /// A frame's mask, if it has one.
    pub fn file(&self, raw_frame: &RawFrame) -> Result<Option<&Path>> {
        match self.matches(self.rule, raw_frame)[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            [one, other, ..] => {
                let cause = format!(
                    "both it and {} fit the frame {}",
                    other.display(),
                    raw_frame.lead.name.display()
                );
                Err(Error::new(one, cause).remedy("keep one mask for each frame"))
            }
        }
    }

    pub fn first(&self) -> &Path {
        self.by_number.first().map_or(&self.files[0], |(_, file)| file)
    }

    /// How many masks there are and how they are matched, for a user to check.
    pub fn words(&self) -> String {
        let image = if self.rule.is_of_partner { "colour image" } else { "frame" };
        let how = match self.rule.key {
            Key::Name => "name".into(),
            Key::NumberInName | Key::FrameNumber(_) => "number".into(),
            Key::Time => "time".into(),
            Key::Place(first) => format!("number, counted from {first}"),
        };
        format!("{} in {}, matched by each {image}'s {how}", self.files.len(), self.path.display())
    }

    /// The error for a folder that has no frame's mask.
    pub fn mismatch(&self) -> Error {
        let cause = format!(
            "none of its images, such as {}, matches a frame that is used, such as {}",
            self.first().display(),
            self.example
        );
        Error::new(&self.path, cause)
            .remedy("name each mask as its frame's image is named, or by the frame's time or number")
    }
}

/// The files whose key is at most `limit` from `key`.
fn within(sorted: &[(f64, PathBuf)], key: f64, limit: f64) -> Vec<&PathBuf> {
    let later = &sorted[sorted.partition_point(|it| it.0 < key - limit)..];
    later.iter().take_while(|it| it.0 <= key + limit).map(|it| &it.1).collect()
}
