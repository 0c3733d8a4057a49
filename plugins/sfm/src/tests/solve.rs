//! `sfm.solve` and `sfm.replay`, with synthetic priors.

use std::ops::Range;

use smalti_formats::trajectory;
use smalti_harness::json;
use smalti_sdk::messages::Basis;

use super::*;
use crate::{Replay, Solution, Solve, Uncertainty};

const FRAMES: u64 = 300;
const MEASURED: Scale = Scale::Measured { metres_per_unit: METRES_PER_UNIT, sigma: 1e-3 };
const NEVER_LOST: Range<u64> = 0..0;

/// Steps that are 1% too long, and bend up and out. After the `lost` frames a new segment begins.
fn odometry(lost: Range<u64>) -> Vec<CameraPose> {
    let step = truth(1.0) * Pose::new(Vector::z() * 1e-3, Vector::new(4e-4, -2e-4, 0.0));
    let (mut pose, mut segment) = (Pose::identity(), 0);
    let track = |tick| {
        let estimate = Estimate { basis: Basis { segment, epoch: 0 }, ..Estimate::given(pose) };
        (pose, segment) = if lost.contains(&tick) { (Pose::identity(), 1) } else { (pose * step, segment) };
        CameraPose { stamp: stamp(tick), estimate: (!lost.contains(&tick)).then_some(estimate) }
    };
    (0..FRAMES).map(track).collect()
}

/// True poses, taken between frames, for one frame in three.
fn set(ticks: Range<u64>, model: u8, scale: Scale) -> PriorSet {
    let unit = if scale == Scale::Metric { 1.0 } else { METRES_PER_UNIT };
    let pose = |tick| (stamp(tick).time + 0.03, in_model(tick as f64 + 0.3, model, unit));
    let poses = ticks.step_by(3).map(pose).collect();
    PriorSet { origin: format!("model {model}"), poses, scale, uncertainty: Uncertainty::default() }
}

fn run(lost: Range<u64>, priors: Option<Priors>) -> (Solution, Harness) {
    let mut node = Harness::new::<Solve>(json!({})).unwrap();
    for pose in odometry(lost) {
        node.feed("odometry", &pose).unwrap().tick().unwrap();
    }
    if let Some(priors) = priors {
        node.feed("priors", &priors).unwrap();
    }
    (node.closing_tick().unwrap().output("solution").unwrap().unwrap(), node)
}

fn solve(lost: Range<u64>, sets: Vec<PriorSet>) -> (Vec<CameraPose>, Harness) {
    let (solution, node) = run(lost, Some(Priors(Ok(sets))));
    assert_eq!(solution.failure, None);
    (solution.poses, node)
}

fn worst_error_m(poses: &[CameraPose], truth: impl Fn(f64) -> Pose) -> f64 {
    let error =
        |it: &CameraPose| distance_m(&it.estimate.unwrap().world_from_camera, &truth(it.stamp.tick as f64));
    poses.iter().map(error).fold(0.0, f64::max)
}

#[track_caller]
fn assert_within(limit_m: f64, poses: &[CameraPose], truth: impl Fn(f64) -> Pose) {
    let error_m = worst_error_m(poses, truth);
    assert!(error_m < limit_m, "{error_m}");
}

#[track_caller]
fn assert_is_odometry(poses: &[CameraPose]) {
    let odometry = odometry(NEVER_LOST);
    assert_eq!(poses.len(), odometry.len());
    assert_within(1e-6, poses, |tick| odometry[tick as usize].estimate.unwrap().world_from_camera);
}

#[test]
fn priors_remove_drift_and_a_measured_scale_beats_odometrys() {
    assert!(worst_error_m(&odometry(NEVER_LOST), truth) > 0.2, "odometry must drift ten times the limit");
    let (poses, node) = solve(NEVER_LOST, vec![set(0..FRAMES, 0, MEASURED)]);
    assert_within(0.02, &poses, truth);
    assert_eq!((node.report().counters["priors"], node.report().warnings), (100.0, vec![]));
    assert_eq!(trajectory::read(&node.output_dir().join("survey/solved.txt")).unwrap().len(), 300);
}

#[test]
fn metric_priors_keep_their_frame() {
    let (poses, _) = solve(NEVER_LOST, vec![set(0..FRAMES, 0, Scale::Metric)]);
    assert_within(0.005, &poses, |tick| in_model(tick, 0, 1.0));
}

#[test]
fn an_unknown_or_misstated_scale_becomes_odometrys() {
    let longer =
        |tick| Pose::from_parts((truth(tick).translation.vector * 1.01).into(), truth(tick).rotation);
    let unknown = set(0..FRAMES, 0, Scale::Unknown);
    assert_within(0.02, &solve(NEVER_LOST, vec![unknown.clone()]).0, longer);
    let (poses, node) = solve(NEVER_LOST, vec![PriorSet { scale: Scale::Metric, ..unknown }]);
    assert_within(0.02, &poses, longer);
    assert_warned(&node, "its unit should be 1.0000 m, but odometry's 2.52");
}

#[test]
fn wrong_priors_are_dropped_alone_or_in_a_run() {
    let shifted = |metres| Pose::translation(metres, 0.0, 0.0);
    let cases = [
        (0..1, shifted(3.0)),
        (50..51, shifted(0.12)),
        (99..100, Pose::rotation(Vector::y())),
        (40..50, shifted(16.4)),
    ];
    for (wrong, error) in cases {
        let mut priors = set(0..FRAMES, 0, Scale::Metric);
        priors.poses[wrong.clone()].iter_mut().for_each(|(_, pose)| *pose *= error);
        let (poses, node) = solve(NEVER_LOST, vec![priors]);
        assert_within(0.02, &poses, |tick| in_model(tick, 0, 1.0));
        assert_warned(&node, &format!("model 0: {} of 100 poses", wrong.len()));
    }
}

#[test]
fn a_set_that_is_wrong_throughout_leaves_odometry_as_it_was() {
    let spoilers: [fn(Pose) -> Pose; 3] =
        [|pose| pose.inverse(), |_| Pose::identity(), |pose| pose * Pose::translation(1e300, 0.0, 0.0)];
    for (spoil, scale) in spoilers.into_iter().flat_map(|it| [(it, Scale::Metric), (it, Scale::Unknown)]) {
        let mut priors = set(0..FRAMES, 0, scale);
        priors.poses.iter_mut().for_each(|(_, pose)| *pose = spoil(*pose));
        let (poses, node) = solve(NEVER_LOST, vec![priors]);
        assert_is_odometry(&poses);
        assert_warned(&node, "100 of 100 poses");
    }
}

#[test]
fn odometry_bridges_partial_models() {
    let sets = vec![set(160..FRAMES, 0, MEASURED), set(0..90, 1, MEASURED), set(80..155, 2, MEASURED)];
    let (poses, node) = solve(NEVER_LOST, sets);
    assert_within(0.08, &poses, truth);
    assert_warned(&node, "3 partial models");
    assert_eq!(node.report().counters["rejected_priors"], 0.0);
}

#[test]
fn priors_join_the_segments_that_they_reach() {
    let segments = |poses: &[CameraPose]| [0, 289].map(|index| poses[index].estimate.unwrap().basis.segment);
    let (poses, node) = solve(140..150, vec![set(0..FRAMES, 0, MEASURED)]);
    assert_eq!((poses.len(), segments(&poses)), (290, [0, 0]));
    assert_within(0.02, &poses, truth);
    assert_warned(&node, "3 of 100 poses fall outside the tracked frames");

    let (poses, _) = solve(140..150, vec![set(0..139, 0, MEASURED), set(150..FRAMES, 1, MEASURED)]);
    assert_eq!(segments(&poses), [0, 1]);
    assert_within(0.03, &poses[140..], |tick| truth(tick - 150.0));
}

#[test]
fn without_priors_the_odometry_is_kept() {
    let (solution, node) = run(NEVER_LOST, None);
    assert_is_odometry(&solution.poses);
    assert_warned(&node, "the odometry is kept");
    assert_eq!(trajectory::read(&node.output_dir().join("survey/odometry.txt")).unwrap().len(), 300);
    assert_is_odometry(&solve(NEVER_LOST, Vec::new()).0);
}

#[test]
fn a_failure_ends_the_run_only_after_odometry_is_replayed() -> Result<()> {
    let cases = [(Err("it crashed".into()), "it crashed"), (Ok(vec![set(900..990, 0, MEASURED)]), "clock")];
    for (priors, cause) in cases {
        let (solution, _) = run(1..2, Some(Priors(priors)));
        let mut replay = Harness::new::<Replay>(json!({}))?;
        for expected in &odometry(1..2)[..4] {
            replay.feed("frame", &frame(expected.stamp.tick))?.feed("solution", &solution)?.tick()?;
            assert_eq!(replay.output("pose")?, Some(*expected));
        }
        let error = replay.finish().err().unwrap().to_string();
        assert!(error.contains("odometry alone") && error.contains(cause), "{error}");
    }
    Ok(())
}
