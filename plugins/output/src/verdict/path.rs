//! What the trajectory alone shows to be wrong: pieces, lost frames and jumps.

use std::collections::BTreeMap;

use smalti_sdk::messages::{PastPose, PoseHistory, Stamp};
use smalti_sdk::{Host, Result};

use super::stretches::{self, Stretch};

/// A result that lacks more than this share of the frames is broken.
const BROKEN_SHARE: f64 = 1.0 / 3.0;
/// Lost frames are no cause for doubt up to this share,
const HARMLESS_SHARE: f64 = 0.02;
/// nor up to this many, if they are within the second share.
const HANDFUL: (usize, f64) = (10, 0.05);

/// A step is compared with this many before it and after it.
const NEIGHBOURS: usize = 10;
/// It may be this many times as fast as their median,
const MOST_SPEED_RATIO: f64 = 3.0;
/// and longer by what a shaken hand adds,
const MOST_ACCELERATION_M_PER_S2: f64 = 10.0;
/// and by this much, which a tracker's own corrections stay under.
const HARMLESS_STEP_M: f64 = 0.1;

/// Tells the host what speaks against a trajectory. `frames` are all that had a pose or were lost, by tick.
pub fn judge(history: &PoseHistory, frames: &BTreeMap<u64, Stamp>, host: &Host) -> Result<()> {
    let segments = history.segments();
    let segment = |stamp: &Stamp| history.get(stamp.tick).map(|past| past.segment);
    let select = |is_meant: &dyn Fn(Option<u32>) -> bool| {
        let marks = || frames.values().map(|stamp| (*stamp, is_meant(segment(stamp))));
        (marks().filter(|(_, is_marked)| *is_marked).count(), stretches::marked(marks()))
    };
    let (lost, lost_at) = select(&|segment| segment.is_none());
    let (apart, apart_at) = select(&|segment| segment.is_some_and(|it| Some(&it) != segments.first()));
    let share = |count: usize| count as f64 / frames.len().max(1) as f64;
    let is_broken = share(lost + apart) > BROKEN_SHARE;
    let report = |reason: String| if is_broken { host.broken(&reason) } else { host.doubtful(&reason) };
    if apart > 0 {
        report(format!(
            "the scan is in {} pieces, and trajectory.txt and the map lack {}; film the way between them more slowly, \
             or return to a view that another piece has had",
            segments.len(),
            stretches::describe(&apart_at)
        ));
    }
    if share(lost) > HARMLESS_SHARE && (lost > HANDFUL.0 || share(lost) > HANDFUL.1) {
        report(format!(
            "{lost} of {} frames have no pose: {}; check with `smalti inspect` that the scene is within the sensor's \
             range there, move more slowly, or lower --every",
            frames.len(),
            stretches::describe(&lost_at)
        ));
    }
    let poses = Vec::from_iter(history.iter().filter(|past| Some(&past.segment) == segments.first()));
    report_jumps(&poses, host)
}

fn report_jumps(poses: &[&PastPose], host: &Host) -> Result<()> {
    let steps = Vec::from_iter(poses.windows(2).filter_map(|pair| Step::between(pair[0], pair[1])));
    let is_jump = |index: usize| {
        let around = index.saturating_sub(NEIGHBOURS)..steps.len().min(index + NEIGHBOURS + 1);
        steps[index].is_jump_among(&steps[around])
    };
    let jumps = Vec::from_iter((0..steps.len()).map(is_jump));
    let marks = || steps.iter().zip(&jumps);
    let Some(longest_m) = marks().filter(|(_, is_jump)| **is_jump).map(|(it, _)| it.metres).reduce(f64::max)
    else {
        return Ok(());
    };
    let places: Vec<Stretch> = stretches::marked(marks().map(|(step, &is_jump)| (step.to, is_jump)));
    let longest = match smalti_scan::is_metric(host)? {
        true => format!("{:.0} cm", longest_m * 100.0),
        false => format!("{longest_m:.2} units"),
    };
    host.doubtful(&format!(
        "the pose jumps by up to {longest} in one step, at {}, so what follows may be displaced; do without those \
         frames with --leave-out, or film that place more slowly and with more in view",
        stretches::describe(&places)
    ));
    Ok(())
}

/// The motion from one pose to the next.
struct Step {
    to: Stamp,
    metres: f64,
    seconds: f64,
}

impl Step {
    /// There is none where the clock starts again, as between two visits.
    fn between(from: &PastPose, to: &PastPose) -> Option<Self> {
        let metres =
            (to.world_from_camera.translation.vector - from.world_from_camera.translation.vector).norm();
        let seconds = to.stamp.seconds_since(from.stamp.time);
        (seconds > 0.0).then_some(Self { to: to.stamp, metres, seconds })
    }

    fn is_jump_among(&self, around: &[Self]) -> bool {
        let mut speeds = Vec::from_iter(around.iter().map(|step| step.metres / step.seconds));
        let middle = speeds.len() / 2;
        let (_, usual, _) = speeds.select_nth_unstable_by(middle, f64::total_cmp);
        let shaken_m = MOST_ACCELERATION_M_PER_S2 * self.seconds.powi(2) / 2.0;
        self.metres > MOST_SPEED_RATIO * *usual * self.seconds + shaken_m + HARMLESS_STEP_M
    }
}
