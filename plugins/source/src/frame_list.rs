//! Which images make up the frames of a TUM or ICL-NUIM folder.

use std::path::{Path, PathBuf};

use smalti_formats::listing::{self, Entry, Listing};
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

use crate::folder::span;
use crate::{Params, damage};

const LAYOUTS: &str = "name a folder that holds depth.txt (with rgb.txt for colour) or associations.txt";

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
    pub fn read(input: &Path, params: &Params) -> Result<Self> {
        let list = find_list(input)?;
        let folder = list.parent().filter(|folder| *folder != "").unwrap_or(Path::new(".")).to_owned();
        let frames = if list.ends_with("depth.txt") {
            let depths = params.select(rows(listing::read_images(&list)?));
            with_nearest_colours(depths, &folder.join("rgb.txt"), params)?
        } else {
            let pairs = params.select(rows(listing::read_associations(&list)?)).into_iter();
            pairs
                .map(|[depth, colour]| ListedFrame { depth, colour: params.colour.then_some(colour) })
                .collect()
        };
        check_presence(&list, "depth", frames.iter().map(|frame| &frame.depth))?;
        check_presence(&folder, "colour", frames.iter().filter_map(|frame| frame.colour.as_ref()))?;
        Ok(Self { folder, frames })
    }
}

/// `depth.txt`, or a list of associations.
fn find_list(input: &Path) -> Result<PathBuf> {
    if !input.try_exists().map_err(|error| Error::new(input, format!("cannot read it: {error}")))? {
        return Err(Error::new(input, "no such folder or file").remedy(LAYOUTS));
    }
    if input.is_dir() {
        return list_in(input).ok_or_else(|| {
            let inside = input.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
            let error = Error::new(input, "this folder has no list of depth images");
            match inside.filter(|folder| list_in(folder).is_some()).min() {
                Some(folder) => error.remedy(format!("did you mean {}?", folder.display())),
                None => error.remedy(LAYOUTS),
            }
        });
    }
    if input.extension().is_some_and(|extension| extension == "txt") && !input.ends_with("rgb.txt") {
        return Ok(input.into());
    }
    Err(Error::new(input, "this file is not a recording that smalti reads").remedy(LAYOUTS))
}

fn list_in(folder: &Path) -> Option<PathBuf> {
    let existing = |name: &str| Some(folder.join(name)).filter(|path| path.exists());
    // Associations often leave depth images out, so the two whole lists are better.
    let both = existing("rgb.txt").and(existing("depth.txt"));
    both.or_else(|| ["associations.txt", "associate.txt", "depth.txt"].into_iter().find_map(existing))
}

fn rows<T>(listing: Listing<T>) -> Vec<T> {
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

fn nearest(sorted: &[Entry], time: f64, limit: f64) -> Option<&Entry> {
    let (earlier, later) = sorted.split_at(sorted.partition_point(|entry| entry.time < time));
    let distance = |entry: &Entry| (entry.time - time).abs();
    let neighbours = earlier.last().into_iter().chain(later.first());
    neighbours.min_by(|a, b| distance(a).total_cmp(&distance(b))).filter(|entry| distance(entry) <= limit)
}

/// A few missing images are reported when their turn comes. Many would only waste the user's time.
fn check_presence<'a>(place: &Path, kind: &str, entries: impl Iterator<Item = &'a Entry>) -> Result<()> {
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
