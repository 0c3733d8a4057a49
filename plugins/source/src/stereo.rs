//! The recording of a stereo rig.

use std::path::PathBuf;

use smalti_formats::Error;
use smalti_formats::image::ImageFile;
use smalti_formats::listing::Entry;
use smalti_sdk::geometry::Lens;
use smalti_sdk::messages::{Eye, Stamp, StereoFrame};
use smalti_sdk::prelude::*;

use crate::Params;
use crate::damage::first_readable;
use crate::folder::{Footage, span};
use crate::frame_list::{check_presence, nearest};
use crate::layout::Reel;
use crate::mono::{checked_size, loaded, picture};
use crate::recording::Shot;
use crate::rig::Rig;

pub(crate) fn open(folder: PathBuf, reels: &[Reel; 2], params: &Params) -> Result<Footage> {
    let pairs = params.select(pair_up(reels, params.max_pair_delay_s)?);
    for (side, name) in ["left", "right"].into_iter().enumerate() {
        check_presence(reels[side].path(), name, pairs.iter().map(|pair| &pair[side]))?;
    }
    let sizes = |[left, right]: &[Entry; 2]| Ok([checked_size(&left.path)?, checked_size(&right.path)?]);
    let sizes = first_readable(pairs.iter(), pairs.len(), sizes)?.unwrap_or_default();
    let rig = Rig::find(&folder, reels, sizes, params)?;
    let (times, calibration) = (pairs.iter().map(|[left, _]| left.time).collect(), rig.left);
    Ok(Footage { folder, times, calibration, load: Box::new(move |index| loaded(load(&rig, &pairs[index]))) })
}

/// Each left image that has a right one at its time.
fn pair_up([left, right]: &[Reel; 2], max_delay_s: f64) -> Result<Vec<[Entry; 2]>, Error> {
    let (lefts, rights) = (left.entries()?, right.entries()?);
    let partnered = |left: &Entry| Some([left.clone(), nearest(&rights, left.time, max_delay_s)?.clone()]);
    let pairs: Vec<_> = lefts.iter().filter_map(partnered).collect();
    let [lefts_span, rights_span] = [&lefts, &rights].map(|all| span(all.iter().map(|entry| entry.time)));
    let (lone, all) = (lefts.len() - pairs.len(), lefts.len());
    let cause = format!(
        "{lone} of {all} left images ({lefts_span}) have no right image ({rights_span}) within {max_delay_s} s"
    );
    let shortfall = Error::new(right.path(), cause);
    if pairs.is_empty() {
        return Err(shortfall.remedy("give both images of a pair one timestamp, or raise `max_pair_delay_s`"));
    }
    if lone > 0 {
        warn!("{shortfall}, and are left out");
    }
    Ok(pairs)
}

fn load(rig: &Rig, [left, right]: &[Entry; 2]) -> Result<Shot, Error> {
    let eye = |entry: &Entry, lens: Lens| {
        let size = [lens.camera.width, lens.camera.height];
        picture(&entry.path, size, ImageFile::decode_colour).map(|image| Eye { lens, image })
    };
    Ok(Shot::Pair(Box::new(StereoFrame {
        stamp: Stamp { tick: 0, time: left.time },
        left: eye(left, rig.lenses[0])?,
        right: eye(right, rig.lenses[1])?,
        right_from_left: rig.right_from_left,
        is_rectified: rig.is_rectified(),
        disparity_range: rig.left.disparity_range,
    })))
}
