//! Chooses keyframes, and keeps their images on disk until their poses are final.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use smalti_formats::trajectory;
use smalti_scan::Scan;
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::{Frame, PoseHistory, Stamp};
use smalti_sdk::prelude::*;

/// A frame may get its pose later, as while a tracker starts. Without one, a frame in this many is kept in case.
const UNPOSED_EVERY: u64 = 5;
/// A colour image's pose is interpolated only between frames at most this far apart.
const MAX_GAP_S: f64 = 0.2;

/// How far the camera must move or turn between keyframes.
pub struct Spacing {
    pub shift_m: f64,
    pub turn_rad: f64,
}

impl Spacing {
    fn separates(&self, a: &Pose, b: &Pose) -> bool {
        let motion = a.inv_mul(b);
        motion.translation.vector.norm() >= self.shift_m || motion.rotation.angle() >= self.turn_rad
    }
}

pub struct Keyframe {
    pub stamp: Stamp,
    pub camera: Camera,
    colour_delay_s: f64,
    /// Whether it was chosen by its pose, and not kept in case.
    is_chosen: bool,
    /// Where its pixels begin in the spool.
    offset: u64,
}

pub struct Keyframes {
    spacing: Spacing,
    kept: Vec<Keyframe>,
    /// It has no name, so it is gone however the process ends.
    spool: File,
    spool_bytes: u64,
}

impl Keyframes {
    pub fn new(spacing: Spacing, folder: &Path) -> Result<Self> {
        let spool =
            tempfile::tempfile_in(folder).with_context(|| format!("cannot write to {}", folder.display()))?;
        Ok(Self { spacing, kept: Vec::new(), spool, spool_bytes: 0 })
    }

    pub fn offer(&mut self, frame: &Frame, history: &PoseHistory) -> Result<()> {
        let Some(colour) = frame.colour.as_deref() else { return Ok(()) };
        let (last, tick) = (self.kept.last().map(|last| last.stamp.tick), frame.stamp.tick);
        let is_due = match (history.get(tick), last.and_then(|last| history.get(last))) {
            (Some(now), Some(then)) => {
                now.segment != then.segment
                    || self.spacing.separates(&then.world_from_camera, &now.world_from_camera)
            }
            (Some(_), None) => true,
            (None, _) => {
                let takes_all = self.spacing.separates(&Pose::identity(), &Pose::identity());
                takes_all || last.is_none_or(|last| tick >= last + UNPOSED_EVERY)
            }
        };
        if is_due {
            let (bytes, offset) = (bytemuck::cast_slice(colour), self.spool_bytes);
            self.spool.write_all_at(bytes, offset).context("cannot keep a keyframe in the output folder")?;
            self.spool_bytes += bytes.len() as u64;
            let (Frame { stamp, camera, colour_delay_s, .. }, is_chosen) =
                (frame, history.get(tick).is_some());
            self.kept.push(Keyframe {
                stamp: *stamp,
                camera: *camera,
                colour_delay_s: *colour_delay_s,
                is_chosen,
                offset,
            });
        }
        Ok(())
    }

    /// The keyframes in the world of `trajectory.txt`, each with the pose at which its colour image was taken.
    pub fn settle(&self, scan: &Scan) -> Vec<(&Keyframe, Pose)> {
        let (main, trajectory) = (scan.main_segment(), scan.trajectory());
        let mut settled: Vec<(&Keyframe, Pose)> = Vec::new();
        for keyframe in &self.kept {
            let Some(past) = scan.history.get(keyframe.stamp.tick).filter(|past| Some(past.segment) == main)
            else {
                continue;
            };
            let time = keyframe.stamp.time + keyframe.colour_delay_s;
            let pose =
                trajectory::interpolate(&trajectory, time, MAX_GAP_S).unwrap_or(past.world_from_camera);
            if keyframe.is_chosen
                || settled.last().is_none_or(|(_, last)| self.spacing.separates(last, &pose))
            {
                settled.push((keyframe, pose));
            }
        }
        settled
    }

    pub fn colour(&self, keyframe: &Keyframe) -> Result<Vec<[u8; 4]>> {
        let mut colour = vec![[0; 4]; keyframe.camera.pixels()];
        let read = self.spool.read_exact_at(colour.as_flattened_mut(), keyframe.offset);
        read.context("cannot read a keyframe back from the output folder").map(|()| colour)
    }
}
