//! The likely cause of a run that tracked nothing.

use serde_json::Value;
use smalti_engine::{Failure, Plan, Report};

/// The first frame only sets the origin. Among this many, it does not count as tracked.
const SEVERAL_FRAMES: u64 = 5;

/// The nearest and the farthest depth that the graph keeps. An end that is not set follows the scene.
pub fn depth_range_m(plan: &Plan) -> Option<[f64; 2]> {
    let node = plan.stages.iter().flat_map(|stage| &stage.nodes).find(|node| node.name == "prepare")?;
    let params: Value = serde_json::from_str(&node.params).ok()?;
    Some([params["near_m"].as_f64().unwrap_or(0.0), params["far_m"].as_f64().unwrap_or(f64::INFINITY)])
}

/// The error for a run that has no trajectory to speak of.
pub fn explain(report: &Report, depth_range_m: Option<[f64; 2]>) -> Option<Failure> {
    let tracked = *report.figures.get("tracked")?;
    if tracked > if report.frames >= SEVERAL_FRAMES { 1.0 } else { 0.0 } {
        return None;
    }
    let count = |counter| report.nodes.iter().filter_map(|node| node.counters.get(counter)).sum::<f64>();
    let [blank, unposed] = ["blank_depth", "no_given_pose"].map(count);
    let (cause, help) = match (report.figures.get("median_depth_m"), depth_range_m) {
        _ if 2.0 * unposed > report.frames as f64 => (
            format!("the given poses do not reach {unposed} of {} frames", report.frames),
            "put the poses on the frames' clock; `smalti inspect` shows the times of both",
        ),
        (Some(median_m), Some([near_m, far_m])) if !(near_m..far_m).contains(median_m) => (
            format!(
                "the median depth, {median_m:.2} m, is outside the {near_m:.2} to {far_m:.2} m that the graph keeps"
            ),
            "correct the unit with --depth-scale, or else set `prepare.near_m` and `prepare.far_m`",
        ),
        _ if 2.0 * blank > report.frames as f64 => (
            format!("{blank} of {} depth images are blank", report.frames),
            "check that the lens was uncovered and the scene in range, and how the depth was exported",
        ),
        (Some(_), _) => (
            "no depth image fits the one before: they are too sparse, too noisy or too far apart, \
             or the calibration is wrong"
                .into(),
            "`smalti inspect` shows the depth and the calibration; check --camera, and lower any --every",
        ),
        (None, _) => (
            "the images have too little texture, or the camera moves too little or too fast".into(),
            "`smalti inspect` shows the streams and the calibration; check --camera, --every and --frames",
        ),
    };
    let after = if tracked > 0.0 { " after the first" } else { "" };
    let cause = format!("no frame was tracked{after}, most likely because {cause}");
    Some(Failure::Result { cause, advice: help.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(frames: u64, tracked: f64, median_m: f64) -> String {
        let mut report = Report::default();
        report.frames = frames;
        report.figures.extend([("tracked".into(), tracked), ("median_depth_m".into(), median_m)]);
        explain(&report, Some([0.1, 6.0])).map(|error| error.to_string()).unwrap_or_default()
    }

    #[test]
    fn one_pose_of_many_frames_is_a_failure_whose_cause_follows_the_depth() {
        assert!(verdict(20, 0.0, 7.5).contains("7.50 m, is outside"));
        assert!(verdict(20, 1.0, 2.0).contains("calibration"));
        assert_eq!([verdict(1, 1.0, 2.0), verdict(20, 2.0, 7.5)], ["", ""]);
    }
}
