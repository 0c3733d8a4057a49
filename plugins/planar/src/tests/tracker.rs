use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value;
use smalti_formats::calibration::mounting::{self, Certainty, Mounting};
use smalti_harness::{Harness, json};
use smalti_sdk::geometry::metrics::{self, PosePair};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, FloorMask, Odometry, PoseHistory};

use super::*;
use crate::Tracker;
use crate::calibration::Mount;

static WEAVE: LazyLock<Vec<Shot>> = LazyLock::new(|| film(USUAL, WEAVING, 70));

/// A tracker, and what a consumer makes of its outputs.
struct Run {
    node: Harness,
    history: PoseHistory,
    has_wheels: bool,
}

impl Run {
    fn new(params: Value, has_wheels: bool) -> Self {
        Self { node: Harness::new::<Tracker>(params).unwrap(), history: PoseHistory::default(), has_wheels }
    }

    /// With the true mounting loaded, and no wheels.
    fn calibrated() -> Self {
        let folder = Harness::new::<Tracker>(json!({})).unwrap();
        let (path, certainties) = (folder.output_dir().join("known.yaml"), [Certainty::Given; 6]);
        mounting::write(&path, Some(&Mounting { robot_from_camera: mounted(USUAL), certainties }), "")
            .unwrap();
        Self::new(json!({ "calibration": path, "refine": false }), false)
    }

    fn feed(&mut self, shot: &Shot) {
        if self.has_wheels {
            self.node
                .feed("odometry", &Odometry { stamp: shot.frame.stamp, odometry_from_robot: shot.robot })
                .unwrap();
        }
        self.node.feed("frame", &shot.frame).unwrap().tick().unwrap();
        self.listen();
    }

    fn listen(&mut self) {
        let applied: Option<AppliedCorrections> = self.node.output("applied").unwrap();
        self.history.update(applied.as_ref(), self.node.output::<CameraPose>("pose").unwrap().as_ref());
    }

    fn drive<'a>(mut self, shots: impl IntoIterator<Item = &'a Shot>) -> Self {
        shots.into_iter().for_each(|shot| self.feed(shot));
        self.node.closing_tick().unwrap();
        self.listen();
        self
    }

    fn calibration(&mut self) -> PathBuf {
        self.node.finish().unwrap().output_dir().join("calibration.yaml")
    }

    fn failure(mut self) -> String {
        self.node.finish().err().unwrap().to_string()
    }

    /// The number of shots with a pose, and their error in millimetres.
    fn path(&self, shots: &[Shot]) -> (usize, f64) {
        let pair = |Shot { frame, camera, .. }: &Shot| {
            let estimate = self.history.get(frame.stamp.tick)?.world_from_camera;
            Some(PosePair { time: frame.stamp.time, estimate, truth: *camera })
        };
        let pairs = Vec::from_iter(shots.iter().filter_map(pair));
        (pairs.len(), metrics::absolute(&pairs).map_or(f64::NAN, |errors| 1000.0 * errors.translation_m.rmse))
    }

    #[track_caller]
    fn expect_path(&self, shots: &[Shot], poses: usize, most_mm: f64) {
        let (found, error_mm) = self.path(shots);
        assert!(found == poses && error_mm < most_mm, "{found} poses are {error_mm} mm off");
    }

    fn has_warned(&self, of: &str) -> bool {
        self.node.report().warnings.iter().any(|warning| warning.contains(of))
    }
}

/// Changes each pixel, given its column and its index.
fn edited(shot: &Shot, edit: impl Fn(usize, usize, [u8; 4]) -> [u8; 4]) -> Shot {
    let (mut shot, width) = (shot.clone(), shot.frame.camera.width as usize);
    let pixels = shot.frame.colour.iter().flat_map(|colour| colour.iter().enumerate());
    shot.frame.colour = Some(pixels.map(|(index, pixel)| edit(index % width, index, *pixel)).collect());
    shot
}

fn with_blanks(ticks: std::ops::Range<u64>) -> Vec<Shot> {
    let blank = |shot: &Shot| {
        edited(shot, |_, _, pixel| if ticks.contains(&shot.frame.stamp.tick) { [90; 4] } else { pixel })
    };
    WEAVE.iter().map(blank).collect()
}

/// A straight drive in which the columns from `edge` on show a platform at a third of the camera's height.
fn beside_a_platform(edge: usize) -> Vec<Shot> {
    let mut lower = USUAL;
    lower[5] *= 2.0 / 3.0;
    let both = film(USUAL, STRAIGHT, 12).into_iter().zip(film(lower, STRAIGHT, 12));
    let join = |(floor, platform): (Shot, Shot)| {
        let platform = platform.frame.colour.unwrap();
        edited(&floor, |column, index, pixel| if column < edge { pixel } else { platform[index] })
    };
    both.map(join).collect()
}

#[test]
fn a_camera_at_any_angle_finds_its_mounting_and_every_frame_gets_a_pose() {
    let (sideways, straight_down) = ([-0.8, -0.4, 2.6, -0.1, 0.1, 0.35], [0.0, 0.0, -1.5, 0.15, 0.0, 0.3]);
    for mount in [USUAL, sideways, straight_down] {
        let shots = if mount == USUAL { WEAVE.clone() } else { film(mount, WEAVING, 50) };
        let mut run = Run::new(json!({}), true).drive(&shots);
        run.expect_path(&shots, shots.len(), 2.0);
        let Mounting { robot_from_camera, certainties } = mounting::read(&run.calibration()).unwrap();
        let error = robot_from_camera.inv_mul(&mounted(mount));
        assert!(
            error.translation.vector.norm() < 0.003 && error.rotation.angle() < 0.005,
            "{mount:?}: {error}"
        );
        let found = Mount::from(&Mounting { robot_from_camera, certainties }).0;
        for (found, truth) in found.into_iter().zip(mount) {
            assert!(
                (found.value - truth).abs() < 3.0 * found.sigma && found.sigma < 0.01,
                "{found:?} for {truth}"
            );
        }
        assert!((run.history.get(0).unwrap().world_from_camera.translation.z - mount[5]).abs() < 0.0015);
        let report = run.node.report();
        assert!(report.counters["corrections"] < 10.0 && report.warnings.is_empty(), "{report:?}");
    }
}

#[test]
fn without_wheels_the_height_sets_the_scale_and_its_lack_is_told() {
    let mut given = Run::new(json!({ "height_m": USUAL[5] }), false).drive(&*WEAVE);
    given.expect_path(&WEAVE, 70, 2.0);
    let found = mounting::read(&given.calibration()).unwrap();
    assert!(found.robot_from_camera.rotation.angle_to(&mounted(USUAL).rotation) < 0.005);
    assert_eq!(found.certainties[4..], [Certainty::Unobservable, Certainty::Given]);
    assert!(!given.has_warned("scale"));
    assert!(Run::new(json!({}), false).drive(&WEAVE[..15]).has_warned("--set tracker.height_m"));
}

#[test]
fn a_given_height_that_the_wheels_contradict_is_a_warning() {
    for (factor, is_wrong) in [(1.0, false), (2.0, true)] {
        let mut run = Run::new(json!({ "height_m": factor * USUAL[5] }), true).drive(&*WEAVE);
        run.calibration();
        assert_eq!(run.has_warned("but the wheels show"), is_wrong);
    }
}

#[test]
fn a_straight_drive_is_tracked_and_its_gaps_are_reported() {
    let shots = film(USUAL, STRAIGHT, 25);
    let mut run = Run::new(json!({}), true).drive(&shots);
    run.expect_path(&shots, 25, 2.0);
    let certainties = mounting::read(&run.calibration()).unwrap().certainties;
    assert_eq!(certainties.map(|it| it == Certainty::Unobservable), [false, false, false, true, true, false]);
    assert!(run.has_warned("does not show the camera's x, y"));
}

#[test]
fn a_saved_calibration_gives_poses_from_the_first_frame() {
    let mut first = Run::new(json!({}), true).drive(&*WEAVE);
    let mut second = Run::new(json!({ "calibration": first.calibration() }), false);
    WEAVE[..3].iter().for_each(|shot| second.feed(shot));
    second.expect_path(&WEAVE, 3, 0.5);
    second.drive(&WEAVE[3..]).expect_path(&WEAVE, 70, 2.0);
}

#[test]
fn jumps_of_exposure_and_dropped_frames_are_ridden_out() {
    let flicker = |shot: &Shot| {
        let gain = [1.0, 0.5, 0.8, 1.15][shot.frame.stamp.tick as usize % 4];
        edited(shot, |_, _, pixel| pixel.map(|level| (f64::from(level) * gain) as u8))
    };
    let shots = Vec::from_iter(WEAVE.iter().filter(|shot| shot.frame.stamp.tick % 10 < 7).map(flicker));
    Run::new(json!({ "height_m": USUAL[5] }), false).drive(&shots).expect_path(&shots, 49, 2.0);
}

#[test]
fn blank_frames_are_lost_and_the_wheels_bridge_a_long_gap() {
    for (blanks, has_wheels) in [(0..2, false), (20..24, false), (30..60, true)] {
        let (run, count) = (Run::new(json!({ "height_m": USUAL[5] }), has_wheels), blanks.clone().count());
        let run = run.drive(&with_blanks(blanks.clone()));
        assert!(blanks.into_iter().all(|tick| run.history.get(tick).is_none()));
        let (poses, error_mm) = run.path(&WEAVE);
        assert!(poses + count + 1 >= 70 && error_mm < 3.0, "{poses} poses are {error_mm} mm off");
    }
}

#[test]
fn without_wheels_a_long_gap_starts_a_new_segment() {
    let run = Run::new(json!({ "height_m": USUAL[5] }), false).drive(&with_blanks(30..60));
    assert_eq!([29, 69].map(|tick| run.history.get(tick).unwrap().segment), [0, 1]);
}

#[test]
fn a_run_that_cannot_give_a_path_says_why() {
    let standing = film(USUAL, Driving(|_| [0.0; 2]), 5);
    assert!(Run::new(json!({}), true).drive(&standing).failure().contains("hardly moved"));
    assert!(
        Run::new(json!({}), true).drive(&with_blanks(0..5)[..5]).failure().contains("no two frames match")
    );
}

#[test]
fn the_mask_tells_a_platform_from_the_floor() {
    let (shots, mut run, mut masks) = (beside_a_platform(120), Run::calibrated(), Vec::new());
    for shot in &shots {
        run.feed(shot);
        masks.extend(run.node.output::<FloorMask>("mask").unwrap());
    }
    run.expect_path(&shots, 12, 1.0);
    let share = |columns: std::ops::Range<usize>, class: u8| {
        let blocks =
            masks.iter().flat_map(|mask| mask.classes.chunks(40).flat_map(|row| &row[columns.clone()]));
        let judged = Vec::from_iter(blocks.filter(|&&it| it != FloorMask::UNKNOWN));
        judged.iter().filter(|&&&it| it == class).count() as f64 / judged.len() as f64
    };
    let shares = [share(0..28, FloorMask::FLOOR), share(31..40, FloorMask::OBSTACLE)];
    assert!(shares[0] > 0.9 && shares[1] > 0.7, "{shares:?}");
}

#[test]
fn the_maps_mask_keeps_the_tracker_off_a_platform_that_fills_most_of_the_view() {
    let shots = beside_a_platform(52);
    let (camera, mut helped) = (shots[0].frame.camera.binned(4), Run::calibrated());
    let class = |block| if block % 40 < 13 { FloorMask::FLOOR } else { FloorMask::OBSTACLE };
    for shot in &shots {
        helped.feed(shot);
        let classes = (0..camera.pixels()).map(class).collect();
        helped.node.feed("mask", &FloorMask { stamp: shot.frame.stamp, camera, classes }).unwrap();
    }
    helped.expect_path(&shots, 12, 1.5);
    assert!(Run::calibrated().drive(&shots).path(&shots).1 > 10.0);
}
