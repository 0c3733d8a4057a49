//! Which images make up the frames of a folder.

use std::path::Path;

use smalti_formats::clock::Step;
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

use super::layout::Layout;
use super::names;
use super::source::ImageSource;
use crate::container::rate_hz;
use crate::raw::{RawFrame, span};
use crate::raw_image::{RawImage, nearest};
use crate::selection::Selection;
use crate::{Options, Sensor, damage, rate};

/// The selected frames, at least one and in order of time, how many there were to select from, and whether
/// their clock stepped back.
pub(super) fn raw_frames(
    layout: &Layout,
    partner: Option<&ImageSource>,
    options: &Options,
    selection: &mut Selection,
) -> Result<(Vec<RawFrame>, usize, bool)> {
    let (mut leads, steps) = read(&layout.lead)?;
    let others = partner.map(read).transpose()?.map(|it| in_step(it, &steps)).unwrap_or_default();
    let limit = options.max_delay_s([&leads, &others].map(|all| rate_hz(all.iter().map(|it| it.time))));
    let partners = pair(&leads, &others, partner, limit);
    let numbers = Vec::from_iter(leads.iter().map(|lead| lead.time));
    let has_stepped =
        names::apply_times(&mut leads, &layout.lead.place(), &layout.folder)? || !steps.is_empty();
    if options.rate_hz.is_some() && !leads.iter().all(|lead| names::is_frame_number(lead.time)) {
        return Err(rate::has_clock(&layout.folder));
    }
    let raw_frame = |((lead, partner), number): ((RawImage, Option<RawImage>), f64)| {
        let partner = partner.map(|mut partner| {
            // It keeps its delay, whatever time the frame has been given.
            partner.time += lead.time - number;
            partner
        });
        RawFrame { lead, partner }
    };
    let total = leads.len();
    let mut raw_frames = Vec::from_iter(leads.into_iter().zip(partners).zip(numbers).map(raw_frame));
    if let (Sensor::Stereo, Some(right)) = (options.kind, partner) {
        check_rights(&raw_frames, &others, right.path(), limit)?;
        raw_frames.retain(|raw_frame| raw_frame.partner.is_some());
    }
    let raw_frames = selection
        .among(raw_frames, |raw_frame| raw_frame.lead.time)
        .map_err(|cause| Error::new(&layout.folder, cause))?;
    if let (Sensor::Rgbd, Some(colour)) = (options.kind, partner) {
        check_colours(&raw_frames, &others, colour.path(), limit)?;
    }
    let [lead_kind, partner_kind] =
        if options.kind == Sensor::Mono { ["listed", ""] } else { options.kind.streams() };
    check_presence(layout.lead.path(), lead_kind, raw_frames.iter().map(|raw_frame| &raw_frame.lead))?;
    check_presence(
        &layout.folder,
        partner_kind,
        raw_frames.iter().filter_map(|raw_frame| raw_frame.partner.as_ref()),
    )?;
    Ok((raw_frames, total, has_stepped))
}

fn read(source: &ImageSource) -> Result<(Vec<RawImage>, Vec<Step>)> {
    let images = source.read()?;
    images.warnings.iter().for_each(|warning| warn!("{warning}"));
    Ok((images.raw_images, images.steps))
}

/// Each list can only estimate a step of its clock. The partners take the leads' estimates, and so keep their delay.
fn in_step((mut raw_images, own): (Vec<RawImage>, Vec<Step>), leads: &[Step]) -> Vec<RawImage> {
    for (own, lead) in own.iter().zip(leads).rev().filter(|_| own.len() == leads.len()) {
        let later = raw_images.iter_mut().filter(|raw_image| raw_image.time >= own.time);
        later.for_each(|raw_image| raw_image.time += lead.length_s - own.length_s);
    }
    raw_images.sort_by(|a, b| a.time.total_cmp(&b.time));
    raw_images
}

/// The partner of each lead, among the `others` of `source`.
fn pair(
    leads: &[RawImage],
    others: &[RawImage],
    source: Option<&ImageSource>,
    limit: f64,
) -> Vec<Option<RawImage>> {
    if matches!(source, Some(ImageSource::Associated(..))) {
        return others.iter().cloned().map(Some).collect();
    }
    let by_time = Vec::from_iter(leads.iter().map(|lead| nearest(others, lead.time, limit).cloned()));
    let Some(ImageSource::Named(folder, _)) = source.filter(|_| leads.len() == others.len()) else {
        return by_time;
    };
    // Two folders of as many images may be numbered from different starts, or be named by different clocks.
    let shift = |(lead, other): (&RawImage, &RawImage)| other.number?.checked_signed_diff(lead.number?);
    let mut shifts = leads.iter().zip(others).map(shift);
    let is_shifted =
        shifts.next().flatten().is_some_and(|first| first != 0 && shifts.all(|it| it == Some(first)));
    if !is_shifted && 2 * by_time.iter().flatten().count() >= leads.len() {
        return by_time;
    }
    warn!("{}: its numbers are not the other camera's, so the images are paired in order", folder.display());
    let at_once = |(lead, other): (&RawImage, &RawImage)| {
        let mut other = other.clone();
        other.time = lead.time;
        Some(other)
    };
    leads.iter().zip(others).map(at_once).collect()
}

/// How many of `raw_frames` have no partner, and words that say so.
fn lone(raw_frames: &[RawFrame], others: &[RawImage], sensor: Sensor, limit: f64) -> (usize, String) {
    let (count, [lead, partner]) =
        (raw_frames.iter().filter(|raw_frame| raw_frame.partner.is_none()).count(), sensor.streams());
    let cause = format!(
        "{count} of {} {lead} images ({}) have no {partner} image ({}) within {limit:.3} s",
        raw_frames.len(),
        span(raw_frames.iter().map(|raw_frame| raw_frame.lead.time)),
        span(others.iter().map(|other| other.time)),
    );
    (count, cause)
}

fn check_colours(raw_frames: &[RawFrame], colours: &[RawImage], place: &Path, limit: f64) -> Result<()> {
    let (bare, cause) = lone(raw_frames, colours, Sensor::Rgbd, limit);
    let error = Error::new(place, cause)
        .remedy("put both on one clock, raise `max_colour_delay_s`, or set `colour` to false; a first line such as `# timestamp [ms]` names a list's unit");
    if bare == raw_frames.len() && bare > damage::FEW {
        return Err(error);
    }
    if damage::are_many(bare, raw_frames.len()) {
        warn!("{error}");
    }
    Ok(())
}

fn check_rights(raw_frames: &[RawFrame], rights: &[RawImage], place: &Path, limit: f64) -> Result<()> {
    let (count, cause) = lone(raw_frames, rights, Sensor::Stereo, limit);
    let shortfall = Error::new(place, cause);
    if count == raw_frames.len() {
        return Err(shortfall.remedy("give both images of a pair one timestamp, or raise `max_pair_delay_s`"));
    }
    if count > 0 {
        warn!("{shortfall}, and are left out");
    }
    Ok(())
}

/// A few missing images are reported when their turn comes. Of many, the user should hear at once.
fn check_presence<'a>(
    place: &Path,
    kind: &str,
    raw_images: impl Iterator<Item = &'a RawImage>,
) -> Result<()> {
    let (present, missing): (Vec<&RawImage>, Vec<&RawImage>) =
        raw_images.partition(|raw_image| raw_image.name.exists());
    let listed = present.len() + missing.len();
    let Some(first) = missing.first().filter(|_| damage::are_many(missing.len(), listed)) else {
        return Ok(());
    };
    let cause =
        format!("{} of {listed} {kind} images are missing, such as {}", missing.len(), first.name.display());
    let error = Error::new(place, cause)
        .remedy("restore them, or correct the list: its names are relative to its folder");
    if present.is_empty() {
        return Err(error);
    }
    warn!("{error}");
    Ok(())
}
