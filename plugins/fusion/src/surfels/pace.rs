//! Which frames are worth fusing. A camera at 30 Hz shows nearly the same several times over, errors included.

use smalti_dense::depth::samples;
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Basis, Estimate, View};
use smalti_sdk::{Context, Result};

/// Every frame is fused until this many have been, so that even a short scan confirms its surfels.
const FIRST_FRAMES: u32 = 20;
/// A frame is new if its points have moved across this share of the image's width since the last fused one.
const NEW_SHARE: f64 = 0.08;
/// That is judged by one in this many of the coarsest pixels.
const STRIDE: usize = 7;
/// A frame is new after this long for each that may be skipped. A slow camera has none to spare, and leaves time to fuse all.
const SKIPPED_S: f64 = 0.07;
/// The period moves by this share of the way to each interval, as a phone's come in bursts. A pause counts as this long.
const FOLLOWING: f64 = 0.1;
const LONGEST_PERIOD_S: f64 = 0.5;

pub struct Pace {
    max_skipped: u32,
    skipped: u32,
    /// The last fused frame, unless one was lost since.
    last: Option<(Basis, Pose)>,
    /// The frames fused since the segment was entered or the camera was lost, after which it may be anywhere.
    fused: u32,
    /// The time of the last tracked frame, and the usual seconds between two.
    time: Option<f64>,
    period_s: f64,
}

impl Pace {
    pub fn new(max_skipped: u32) -> Self {
        Self { max_skipped, skipped: 0, last: None, fused: 0, time: None, period_s: 0.0 }
    }

    /// Notes a frame that has no pose.
    pub fn lose(&mut self) {
        self.last = None;
    }

    /// Notes a tracked frame, and says whether to fuse it.
    pub fn takes(&mut self, gpu: &Gpu, frame: &View, estimate: &Estimate) -> Result<bool> {
        let &Estimate { basis, world_from_camera, .. } = estimate;
        let interval_s =
            self.time.replace(frame.stamp.time).map_or(0.0, |time| frame.stamp.seconds_since(time));
        self.period_s += FOLLOWING * (interval_s.clamp(0.0, LONGEST_PERIOD_S) - self.period_s);
        let is_new = match self.last {
            Some((last, world_from_last)) if last == basis && self.fused >= FIRST_FRAMES => {
                self.skipped >= self.max_skipped
                    || f64::from(self.skipped + 1) * self.period_s > f64::from(self.max_skipped) * SKIPPED_S
                    || moved_share(gpu, frame, &world_from_last.inv_mul(&world_from_camera))? >= NEW_SHARE
            }
            Some((last, _)) if last.segment == basis.segment => true,
            _ => {
                self.fused = 0;
                true
            }
        };
        if is_new {
            (self.last, self.skipped, self.fused) = (Some((basis, world_from_camera)), 0, self.fused + 1);
        } else {
            self.skipped += 1;
        }
        Ok(is_new)
    }
}

/// How far a frame's points lie from where an earlier camera saw them, on average and in widths of the image.
fn moved_share(gpu: &Gpu, frame: &View, earlier_from_camera: &Pose) -> Result<f64> {
    let level = frame.levels.last().context("a view has no levels")?;
    let (camera, samples) = (&level.camera, samples(gpu, level)?);
    let points =
        samples.iter().enumerate().step_by(STRIDE).filter_map(|(index, it)| it.vertex(camera, index));
    let shares = points.map(|point| match earlier_from_camera * point {
        earlier if earlier.z > 0.0 => {
            (camera.project(&earlier) - camera.project(&point)).norm() / f64::from(camera.width)
        }
        _ => 1.0,
    });
    let (sum, count) = shares.fold((0.0, 0.0), |(sum, count), share| (sum + share, count + 1.0));
    Ok(if count > 0.0 { sum / count } else { 1.0 })
}
