use smalti_harness::{Harness, Room, json};
use smalti_sdk::Message;
use smalti_sdk::geometry::{Camera, Point, Pose, Vector, alignment};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Correction, Frame, PoseHistory, Stamp};
use smalti_simulator::{Scene, Simulation};

use crate::MonoTracker;

const CAMERA: Camera = Camera { width: 241, height: 181, fx: 200.0, fy: 197.0, cx: 118.3, cy: 91.6 };

fn relief() -> Room {
    Room(Simulation::new(Scene::Relief, 1).with_camera(CAMERA))
}

/// Poses of the relief's own path.
fn path(frames: impl IntoIterator<Item = usize>) -> Vec<Option<Pose>> {
    frames.into_iter().map(|frame| Some(relief().0.pose(frame))).collect()
}

/// The images from some poses, and a black one for each that is missing.
fn film(poses: &[Option<Pose>]) -> Vec<Frame> {
    let black = vec![[0; 4]; CAMERA.pixels()];
    let frame = |(tick, pose): (u64, &Option<Pose>)| {
        let frame = Frame { depth: None, ..relief().frame(tick, &pose.unwrap_or_default()) };
        if pose.is_some() { frame } else { Frame { colour: Some(black[..].into()), ..frame } }
    };
    (0..).zip(poses).map(frame).collect()
}

/// A finished run, as a fuser would have followed it.
struct Run {
    node: Harness,
    history: PoseHistory,
    live: Vec<Option<Pose>>,
    corrections: Vec<Correction>,
}

impl Run {
    fn new(mut node: Harness, frames: &[Frame]) -> Self {
        let (mut history, mut live, mut corrections) = (PoseHistory::default(), Vec::new(), Vec::new());
        for frame in frames.iter().map(Some).chain([None, None]) {
            match frame {
                Some(frame) => node.feed("frame", frame).unwrap().tick().unwrap(),
                None => node.closing_tick().unwrap(),
            };
            if let Some(correction) = node.output::<Correction>("correction").unwrap() {
                correction.check().unwrap();
                assert_eq!(correction.basis.epoch as usize, corrections.len());
                corrections.push(correction);
            }
            let pose: Option<CameraPose> = node.output("pose").unwrap();
            let estimate = pose.and_then(|pose| pose.estimate);
            assert_eq!(pose.map(|pose| pose.stamp), frame.map(|frame| frame.stamp));
            assert!(estimate.is_none_or(|it| it.basis.epoch as usize == corrections.len()));
            live.extend(frame.map(|_| estimate.map(|it| it.world_from_camera)));
            history.update(node.output::<AppliedCorrections>("applied").unwrap().as_ref(), pose.as_ref());
        }
        Self { node, history, live, corrections }
    }

    fn of(frames: &[Frame]) -> Self {
        Self::new(Harness::new::<MonoTracker>(json!({ "landmarks": 150 })).unwrap(), frames)
    }

    /// Asserts that just the frames with a true pose have one, right to this share of their height once aligned.
    #[track_caller]
    fn assert_follows(&self, truth: &[Option<Pose>], tolerance: f64) {
        let found = Vec::from_iter(
            (0..truth.len() as u64).map(|tick| Some(self.history.get(tick)?.world_from_camera)),
        );
        let placed = |poses: &[Option<Pose>]| Vec::from_iter(poses.iter().map(Option::is_some));
        assert_eq!(placed(&found), placed(truth));
        let pairs = Vec::from_iter(found.iter().flatten().zip(truth.iter().flatten()));
        let centres = Vec::from_iter(
            pairs.iter().map(|(found, truth)| (*found * Point::origin(), *truth * Point::origin())),
        );
        let truth_from_found = alignment::similarity(&centres).unwrap();
        for ((found, truth), centres) in pairs.iter().zip(&centres) {
            let shift = (truth_from_found * centres.0 - centres.1).norm() / centres.1.z;
            let turn = pairs[0].0.inv_mul(found).rotation.angle_to(&pairs[0].1.inv_mul(truth).rotation);
            assert!(shift < tolerance && turn < tolerance, "{shift} of the height and {turn} rad at {truth}");
        }
    }

    fn count(&self, counter: &str) -> f64 {
        self.node.report().counters[counter]
    }
}

#[test]
fn the_start_places_earlier_frames_in_a_level_world_of_the_given_scale() {
    let truth = path(0..16);
    let run = |depth_m: f64| {
        let params = json!({ "landmarks": 150, "scene_depth_m": depth_m });
        Run::new(Harness::new::<MonoTracker>(params).unwrap(), &film(&truth))
    };
    for (depth_m, run) in [0.7, 20.0].map(|depth_m| (depth_m, run(depth_m))) {
        run.assert_follows(&truth, 0.003);
        let waited = run.live.iter().take_while(|pose| pose.is_none()).count();
        assert!((2..8).contains(&waited) && run.corrections[0].late.len() == waited, "{waited}");
        assert_eq!(run.corrections.len(), 2);
        let (first, truth) = (run.history.get(0).unwrap().world_from_camera, truth[0].unwrap());
        let ups = [first, truth].map(|pose| pose.inverse_transform_vector(&Vector::z()));
        assert!(ups[0].angle(&ups[1]) < 0.03, "{ups:?}");
        assert!((first.translation.vector / depth_m - Vector::z()).norm() < 0.03, "{first}");
    }
}

#[test]
fn frames_of_standing_still_and_turning_get_their_poses_once_the_camera_moves() {
    // The turn is wider than the view, so no corner lasts from its start to its end.
    let turned =
        |step: i32| Some(relief().0.pose(60) * Pose::rotation(Vector::y() * 0.05 * f64::from(step.min(18))));
    let truth = [vec![None], (0..22).rev().map(turned).collect(), path(61..72)].concat();
    let run = Run::of(&film(&truth));
    assert!(run.live[..23].iter().all(Option::is_none));
    run.assert_follows(&truth, 0.01);
}

#[test]
fn more_still_frames_than_can_be_kept_all_get_their_poses() {
    let truth = path([60; 150].into_iter().chain(61..70));
    let images = film(&truth[149..]);
    let frame = |tick: u64| Frame {
        stamp: Stamp::new(tick, tick as f64 / 30.0),
        ..images[tick.saturating_sub(149) as usize].clone()
    };
    Run::of(&Vec::from_iter((0..truth.len() as u64).map(frame))).assert_follows(&truth, 0.003);
}

#[test]
fn a_turn_towards_new_ground_is_followed() {
    let turned = |step: i32| Some(relief().0.pose(71) * Pose::rotation(Vector::y() * 0.05 * f64::from(step)));
    let truth = [path(60..72), (1..20).map(turned).collect()].concat();
    Run::of(&film(&truth)).assert_follows(&truth, 0.015);
}

#[test]
fn after_black_frames_the_camera_is_found_where_it_was_long_before() {
    let rolled = path(3..8).into_iter().map(|pose| Some(pose? * Pose::rotation(Vector::z() * 2.0)));
    let truth = [path((0..120).step_by(3)), vec![None; 8], rolled.collect()].concat();
    let mut run = Run::of(&film(&truth));
    run.assert_follows(&truth, 0.006);
    assert_eq!(run.count("recoveries"), 1.0);
    assert!(run.node.finish().unwrap().report().warnings[0].contains("8 of 53 frames have no pose"));
}

#[test]
fn coming_close_and_leaving_again_needs_few_keyframes_and_repeats_exactly() {
    let truth = path((0..180).step_by(3).chain((0..180).step_by(3).rev()));
    let frames = film(&truth);
    let run = |most: usize| {
        Run::new(
            Harness::new::<MonoTracker>(json!({ "landmarks": 150, "max_keyframes": most })).unwrap(),
            &frames,
        )
    };
    let (ample, scarce) = (run(150), run(16));
    ample.assert_follows(&truth, 0.006);
    scarce.assert_follows(&truth, 0.01);
    // The way back finds the keyframes of the way in, where they are still kept.
    assert!(scarce.count("keyframes") > 1.4 * ample.count("keyframes"));
    assert!(ample.corrections.len() <= 3);
    assert_eq!(Run::of(&frames[..20]).live, ample.live[..20]);
}

#[test]
fn a_recording_that_ends_before_the_start_is_placed_at_its_end() {
    let truth = path(0..6);
    let params = json!({ "landmarks": 150, "start_parallax_deg": 9.0 });
    let run = Run::new(Harness::new::<MonoTracker>(params).unwrap(), &film(&truth));
    assert!(run.live.iter().all(Option::is_none));
    run.assert_follows(&truth, 0.006);
}

#[test]
fn nothing_to_track_is_an_error_that_says_why() {
    let without_images =
        Vec::from_iter(film(&path(0..3)).into_iter().map(|frame| Frame { colour: None, ..frame }));
    let elsewhere =
        |step: u8| Some(Pose::translation(0.2 * f64::from(step), 0.0, 0.0) * relief().0.pose(200));
    let turned = |step: u8| Some(relief().0.pose(0) * Pose::rotation(Vector::x() * 0.02 * f64::from(step)));
    for (frames, reason) in [
        (without_images, "none has a colour or grey image"),
        (film(&[None; 3]), "too few corners"),
        (film(&[0, 1, 2].map(elsewhere)), "no corners could be followed"),
        (film(&path([0; 4])), "too little parallax"),
        (film(&[0, 1, 2, 3, 4].map(turned)), "too little parallax"),
    ] {
        let error = Run::of(&frames).node.finish().err().unwrap().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn a_camera_that_changes_is_refused() {
    let (mut node, frames) = (Harness::new::<MonoTracker>(json!({})).unwrap(), film(&path(0..2)));
    node.feed("frame", &frames[0]).unwrap().tick().unwrap();
    let zoomed = Frame { camera: Camera { fx: 300.0, ..CAMERA }, ..frames[1].clone() };
    let error = node.feed("frame", &zoomed).unwrap().tick().err().unwrap().to_string();
    assert!(error.contains("calibration changes"), "{error}");
}
