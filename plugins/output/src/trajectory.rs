//! `trajectory.txt`.

use std::collections::BTreeMap;

use smalti_formats::trajectory::{self, TimedPose};
use smalti_scan::{APPLIED, Offsets, POSE, segment_path};
use smalti_sdk::messages::{PoseHistory, Stamp};
use smalti_sdk::prelude::*;

use crate::verdict;

const FILE: &str = "trajectory.txt";

/// Writes the camera's poses after all corrections.
pub struct TrajectoryFile {
    history: PoseHistory,
    /// The lost ones too, by tick.
    frames: BTreeMap<u64, Stamp>,
}

impl Node for TrajectoryFile {
    const TYPE: &str = "output.trajectory";
    const ABOUT: &str = "Writes the camera's poses to trajectory.txt, in the TUM format.\n\n\
        The file holds the segment with the most poses. Any other goes to segments/N/trajectory.txt. \
        Pieces, lost frames and jumps count against the run's verdict.";
    const PORTS: &[Port] = ports![POSE, APPLIED];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self { history: PoseHistory::default(), frames: BTreeMap::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (applied, pose) = (tick.read(APPLIED)?, tick.read(POSE)?);
        self.history.update(applied.as_ref(), pose.as_ref());
        let late = applied.iter().flat_map(|applied| &applied.0).flat_map(|correction| &correction.late);
        self.frames.extend(late.chain(&pose).map(|pose| (pose.stamp.tick, pose.stamp)));
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let segments = self.history.segments();
        let Some((&main, others)) = segments.split_first() else {
            host.set_figure("tracked", 0.0);
            warn!("no frame has a pose, so there is no {FILE}");
            host.broken("no frame has a pose; check the input with `smalti inspect`");
            return Ok(());
        };
        Offsets::set_result(host, main)?;
        let tracked = self.write(host, main, FILE)?;
        host.set_figure("tracked", tracked as f64);
        for &segment in others {
            self.write(host, segment, &segment_path(segment, FILE))?;
        }
        if !others.is_empty() {
            let (pieces, frames) = (segments.len(), self.frames.len());
            warn!(
                "the scan is in {pieces} pieces that never joined: {FILE} has {tracked} of {frames} frames, \
                 and the other pieces are under segments/"
            );
        }
        verdict::path::judge(&self.history, &self.frames, host)
    }
}

impl TrajectoryFile {
    fn write(&self, host: &Host, segment: u32, path: &str) -> Result<usize> {
        let poses = || self.history.iter().filter(|past| past.segment == segment);
        let timed = poses()
            .map(|past| TimedPose { time: past.stamp.time, world_from_camera: past.world_from_camera });
        trajectory::write(&host.output_dir().join(path), timed)?;
        let count = poses().count();
        host.wrote(path, &format!("{count} pose{}", if count == 1 { "" } else { "s" }));
        Ok(count)
    }
}
