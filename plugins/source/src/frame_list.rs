//! Which images make up the frames of a TUM or ICL-NUIM folder.

use std::path::{Path, PathBuf};

use smalti_formats::listing::{self, Entry, Listing};
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

use crate::folder::span;
use crate::{Params, damage};

pub(crate) struct ListedFrame {
    pub depth: Entry,
    pub colour: Option<Entry>,
}

pub(crate) struct FrameList {
    pub folder: PathBuf,
    /// The selected frames: at least one, in order of time.
    pub frames: Vec<ListedFrame>,
}

impl FrameList {
    pub fn read(list: &Path, params: &Params) -> Result<Self> {
        let folder = list.parent().filter(|folder| *folder != "").unwrap_or(Path::new(".")).to_owned();
        let frames = if list.ends_with("depth.txt") {
            let depths = params.select(rows(listing::read_images(list)?));
            with_nearest_colours(depths, &folder.join("rgb.txt"), params)?
        } else {
            let pairs = params.select(rows(listing::read_associations(list)?)).into_iter();
            pairs
                .map(|[depth, colour]| ListedFrame { depth, colour: params.colour.then_some(colour) })
                .collect()
        };
        check_presence(list, "depth", frames.iter().map(|frame| &frame.depth))?;
        check_presence(&folder, "colour", frames.iter().filter_map(|frame| frame.colour.as_ref()))?;
        Ok(Self { folder, frames })
    }
}

pub(crate) fn rows<T>(listing: Listing<T>) -> Vec<T> {
    listing.warnings.iter().for_each(|warning| warn!("{warning}"));
    listing.rows
}

fn with_nearest_colours(depths: Vec<Entry>, list: &Path, params: &Params) -> Result<Vec<ListedFrame>> {
    if !params.colour || !list.exists() {
        if params.colour && list.with_extension("").is_dir() {
            warn!("{} is missing, so the images in rgb/ are not used", list.display());
        }
        return Ok(depths.into_iter().map(|depth| ListedFrame { depth, colour: None }).collect());
    }
    let colours = rows(listing::read_images(list)?);
    let limit = params.max_colour_delay_s;
    let pair = |depth: Entry| ListedFrame { colour: nearest(&colours, depth.time, limit).cloned(), depth };
    let frames: Vec<ListedFrame> = depths.into_iter().map(pair).collect();
    let bare = frames.iter().filter(|frame| frame.colour.is_none()).count();
    if bare > damage::tolerated(frames.len()) {
        let error = Error::new(
            list,
            format!(
                "{bare} of {} depth images ({}) have no colour image ({}) within {limit} s",
                frames.len(),
                span(frames.iter().map(|frame| frame.depth.time)),
                span(colours.iter().map(|colour| colour.time)),
            ),
        );
        let error =
            error.remedy("put both lists on one clock, raise `max_colour_delay_s`, or set `colour` to false");
        if bare == frames.len() {
            return Err(error);
        }
        warn!("{error}");
    }
    Ok(frames)
}

pub(crate) fn nearest(sorted: &[Entry], time: f64, limit: f64) -> Option<&Entry> {
    let (earlier, later) = sorted.split_at(sorted.partition_point(|entry| entry.time < time));
    let distance = |entry: &Entry| (entry.time - time).abs();
    let neighbours = earlier.last().into_iter().chain(later.first());
    neighbours.min_by(|a, b| distance(a).total_cmp(&distance(b))).filter(|entry| distance(entry) <= limit)
}

/// A few missing images are reported when their turn comes. Many would only waste the user's time.
pub(crate) fn check_presence<'a>(
    place: &Path,
    kind: &str,
    entries: impl Iterator<Item = &'a Entry>,
) -> Result<()> {
    let (present, missing): (Vec<&Entry>, Vec<&Entry>) = entries.partition(|entry| entry.path.exists());
    let listed = present.len() + missing.len();
    match missing.first() {
        Some(first) if present.is_empty() || missing.len() > damage::tolerated(listed) => {
            let cause = format!(
                "{} of {listed} {kind} images are missing, such as {}",
                missing.len(),
                first.path.display()
            );
            Err(Error::new(place, cause)
                .remedy("restore them, or correct the list: its names are relative to its folder"))
        }
        _ => Ok(()),
    }
}
