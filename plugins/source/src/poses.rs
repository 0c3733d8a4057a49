//! Poses that the user gives.

use std::path::Path;

use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

use crate::folder::{locate, span};

/// Reads the trajectory `name`, which must cover some of the frames' `times`.
pub(crate) fn read(folder: &Path, name: &Path, times: &[f64], max_gap_s: f64) -> Result<Vec<TimedPose>> {
    let path = locate(folder, name, "name a TUM trajectory with `--set source.poses=FILE`")?;
    let poses = trajectory::read(&path)?;
    let lost =
        times.iter().filter(|&&time| trajectory::interpolate(&poses, time, max_gap_s).is_none()).count();
    let shortfall = Error::new(
        &path,
        format!(
            "{lost} of {} frames ({}) lie outside the poses ({}) or in a gap of over {max_gap_s} s",
            times.len(),
            span(times.iter().copied()),
            span(poses.iter().map(|pose| pose.time)),
        ),
    );
    if lost == times.len() {
        return Err(shortfall.remedy("put the poses on the frames' clock, or raise `max_pose_gap_s`"));
    }
    if lost > 0 {
        warn!("{shortfall}, and count as lost");
    }
    Ok(poses)
}
