//! The node as a graph sees it, on small recordings.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use smalti_formats::{TumWriter, image};
use smalti_harness::{Harness, Report, json};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::messages::{CameraPose, Frame, Imu};
use smalti_simulator::{Scene, Simulation};
use tempfile::TempDir;

use crate::Recording;

const SIZE: [u32; 2] = [7, 5];
const PIXELS: usize = 35;

/// Ten frames, from 10.0 s to 10.9 s, and a 100 Hz IMU from 9 s to 12 s.
struct Scan(TempDir);

/// All that the node gave.
#[derive(Default)]
struct Run {
    frames: Vec<Frame>,
    poses: Vec<CameraPose>,
    imu: Vec<Imu>,
    report: Report,
}

fn depth(frame: u8) -> Vec<f32> {
    (0..PIXELS).map(|pixel| 1.0 + f32::from(frame) / 2.0 + pixel as f32 / 8.0).collect()
}

fn run(params: Value) -> Result<Run> {
    let (mut node, mut run) = (Harness::new::<Recording>(params)?, Run::default());
    while !node.tick()?.has_ended() {
        run.frames.extend(node.output("frame")?);
        run.poses.extend(node.output::<CameraPose>("pose")?);
        run.imu.extend(node.output("imu")?);
    }
    Ok(Run { report: node.report(), ..run })
}

impl Scan {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = TumWriter::create(folder.path(), &Camera::centred(SIZE[0], SIZE[1], 6.0)).unwrap();
        for frame in 0..10 {
            writer
                .add_frame(10.0 + f64::from(frame) / 10.0, &depth(frame), Some(&[[frame; 4]; PIXELS]))
                .unwrap();
        }
        for step in 900..1200 {
            writer.add_imu(f64::from(step) / 100.0 + 0.005, Vector::y() * 0.1, Vector::y() * -9.81);
        }
        writer.finish().unwrap();
        Self(folder)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    fn run(&self, mut params: Value) -> Result<Run> {
        params["input"] = json!(self.0.path());
        run(params)
    }

    #[track_caller]
    fn assert_fails(&self, params: Value, naming: &str) {
        let error = self.run(params).err().expect("it should fail").to_string();
        assert!(error.contains(naming), "{error}");
    }
}

impl Run {
    #[track_caller]
    fn assert_warned(&self, naming: &str) {
        assert!(
            self.report.warnings.iter().any(|warning| warning.contains(naming)),
            "{:?}",
            self.report.warnings
        );
    }
}

#[test]
fn a_written_recording_comes_back_without_poses_or_imu_unless_asked() {
    let scan = Scan::new();
    scan.write("groundtruth.txt", "10 0 0 0 0 0 0 1");
    let run = scan.run(json!({})).unwrap();
    assert_eq!((run.frames.len(), run.poses.len(), run.imu.len(), run.report.warnings.len()), (10, 0, 0, 0));
    let frame = &run.frames[3];
    assert_eq!((frame.stamp.tick, frame.stamp.time, frame.camera), (3, 10.3, Camera::centred(7, 5, 6.0)));
    assert_eq!(frame.depth.as_deref().unwrap(), depth(3));
    assert_eq!(frame.colour.as_deref().unwrap(), [[3, 3, 3, 255]; PIXELS]);
}

#[test]
fn frames_are_skipped_then_thinned_then_left_out_and_keep_their_times() {
    let choice = json!({ "start": 3, "every": 2, "leave_out": "10.45..10.6,7", "imu": true });
    let run = Scan::new().run(choice).unwrap();
    assert_eq!(Vec::from_iter(run.frames.iter().map(|frame| frame.stamp.time)), [10.3, 10.7, 10.9]);
    assert!(run.imu[0].samples[0].time > 10.09, "the IMU starts shortly before the first frame");
    let [warning] = &run.report.warnings[..] else { panic!("{:?}", run.report.warnings) };
    assert!(warning.contains("`7` in --leave-out matches no frame") && warning.contains("10 to 10.9"));
    for (choice, cause) in
        [(json!({ "start": 10 }), "lower --start"), (json!({ "leave_out": "0.." }), "leaves none")]
    {
        assert!(format!("{:#}", Scan::new().run(choice).err().unwrap()).contains(cause));
    }
}

#[test]
fn skipped_frames_pass_their_imu_samples_on() {
    let run = Scan::new().run(json!({ "every": 3, "frames": 3, "imu": true, "colour": false })).unwrap();
    assert_eq!(Vec::from_iter(run.frames.iter().map(|frame| frame.stamp.time)), [10.0, 10.3, 10.6]);
    assert_eq!(Vec::from_iter(run.imu.iter().map(|imu| imu.samples.len())), [20, 30, 30]);
    assert!(run.frames.iter().all(|frame| frame.colour.is_none()));
}

#[test]
fn depth_takes_the_nearest_colour_or_goes_without() {
    let scan = Scan::new();
    scan.write("rgb.txt", "9.985 rgb/10.100000.png\n10.01 rgb/10.200000.png\n10.17 rgb/10.300000.png");
    let run = scan.run(json!({})).unwrap();
    assert_eq!(run.frames[0].colour.as_deref().unwrap()[0][0], 2);
    assert!((run.frames[0].colour_delay_s - 0.01).abs() < 1e-9);
    assert!(run.frames.len() == 10 && run.frames[1].colour.is_none());
    // At 10 Hz, colour may be half a period away.
    assert_eq!(run.frames[2].colour.as_deref().unwrap()[0][0], 3);
    run.assert_warned("8 of 10");

    scan.write("rgb.txt", "77 rgb/10.100000.png");
    scan.assert_fails(json!({}), "one clock");
    scan.remove("rgb.txt");
    assert_eq!(scan.run(json!({})).unwrap().frames.len(), 10);
}

#[test]
fn associations_with_negative_fy_give_reversed_rows() {
    let scan = Scan::new();
    scan.remove("rgb.txt");
    scan.write("associations.txt", "1 rgb/10.000000.png 2 depth/10.000000.png");
    let run = scan.run(json!({ "camera": "6,-6,3,1.5" })).unwrap();
    let frame = &run.frames[0];
    assert_eq!(
        (frame.stamp.time, frame.colour_delay_s, frame.camera.fy, frame.camera.cy),
        (2.0, -1.0, 6.0, 2.5)
    );
    assert_eq!(frame.depth.as_deref().unwrap()[..7], depth(0)[28..]);
}

#[test]
fn damaged_images_are_named_counted_and_skipped_however_many_they_are() {
    let scan = Scan::new();
    scan.write("depth/10.000000.png", "");
    scan.remove("depth/10.400000.png");
    scan.write("rgb/10.200000.png", "not an image");
    image::write_depth(&scan.path("depth/10.500000.png"), [5, 7], &depth(0), 5000.0).unwrap();
    image::write_depth(&scan.path("depth/10.600000.png"), SIZE, &[0.0; PIXELS], 5000.0).unwrap();
    let run = scan.run(json!({})).unwrap();
    assert_eq!(Vec::from_iter(run.frames.iter().map(|frame| frame.stamp.tick)), Vec::from_iter(0..7));
    let counters = ["unreadable_depth", "unreadable_colour", "blank_depth"];
    assert_eq!(counters.map(|name| run.report.counters[name]), [3.0, 1.0, 1.0]);
    for name in ["depth/10.000000", "depth/10.400000", "rgb/10.200000", "depth/10.500000", "depth/10.600000"]
    {
        run.assert_warned(name);
    }
    (1..4).for_each(|frame| scan.remove(&format!("depth/10.{frame}00000.png")));
    let run = scan.run(json!({})).unwrap();
    assert_eq!((run.frames.len(), run.report.counters["unreadable_depth"]), (4, 6.0));
    run.assert_warned("4 of 10 depth images are missing");
}

#[test]
fn a_recording_that_cannot_work_says_why() {
    let scan = Scan::new();
    scan.assert_fails(json!({ "depth_scale": 0.001 }), "units in a metre");
    image::write_depth(&scan.path("blank.png"), SIZE, &[0.0; PIXELS], 5000.0).unwrap();
    image::write_depth(&scan.path("small.png"), [3, 2], &[1.0; 6], 5000.0).unwrap();
    for (list, naming) in [
        ("10 blank.png", "no depth image holds any depth"),
        ("10 small.png", "is for 7×5 images"),
        ("10 rgb/10.000000.png", "16-bit"),
        ("10 gone.png", "gone.png"),
        ("# timestamp filename", "no row"),
    ] {
        scan.write("depth.txt", list);
        scan.assert_fails(json!({ "colour": false }), naming);
    }
    scan.remove("depth.txt");
    fs::remove_dir_all(scan.path("depth")).unwrap();
    scan.assert_fails(json!({}), "associations.txt");
}

#[test]
fn given_poses_are_interpolated_and_lost_outside_and_in_gaps() {
    let scan = Scan::new();
    scan.assert_fails(json!({ "poses": "poses.txt" }), "poses.txt: no such file");
    scan.write("poses.txt", "10.05 0 0 0 0 0 0 1\n10.25 4 0 0 0 0 0 1\n10.7 9 0 0 0 0 0 1");
    let run = scan.run(json!({ "poses": "poses.txt" })).unwrap();
    let x = |pose: &CameraPose| Some(pose.estimate?.world_from_camera.translation.x.round());
    let expected = [None, Some(1.0), Some(3.0), None, None, None, None, Some(9.0), None, None];
    assert_eq!(Vec::from_iter(run.poses.iter().map(x)), expected);
    run.assert_warned("7 of 10");
    scan.write("poses.txt", "1 0 0 0 0 0 0 1");
    scan.assert_fails(json!({ "poses": "poses.txt" }), "clock");
}

#[test]
fn the_imu_arrives_in_the_cameras_axes_and_on_its_clock() {
    let scan = Scan::new();
    scan.write("late.csv", "60,0.1,0,0,9.8,0,0");
    scan.write("ahrs.txt", "60 0 0 0 1");
    scan.assert_fails(json!({ "imu_file": "late.csv" }), "imu_time_offset_s");
    let y_from_x = [json!([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), json!([0, 0, 0.5_f64.sqrt(), 0.5_f64.sqrt()])];
    for mounting in y_from_x {
        let [raw, ahrs] = ["late.csv", "ahrs.txt"].map(|file| {
            let run =
                scan.run(json!({ "imu_file": file, "imu_time_offset_s": -50, "camera_from_imu": mounting }));
            run.as_ref().unwrap().assert_warned("gap of 0.90 s");
            run.unwrap().imu[0].samples[0]
        });
        assert_eq!(raw.time, 10.0);
        assert!((raw.force.unwrap() - Vector::y() * 9.8).norm() < 1e-9);
        assert!((raw.turn_rate.unwrap() - Vector::y() * 0.1).norm() < 1e-9);
        assert!((ahrs.level_from_camera.unwrap() * Vector::y() - Vector::x()).norm() < 1e-9);
    }
    let mirror = json!([[1, 0, 0], [0, 1, 0], [0, 0, -1]]);
    scan.assert_fails(json!({ "imu": true, "camera_from_imu": mirror }), "not a rotation");
}

#[test]
fn an_imu_may_be_absent_unless_required_and_an_upright_kinect_feels_minus_y() {
    let scan = Scan::new();
    scan.remove("imu.csv");
    assert!(scan.run(json!({ "imu": true })).unwrap().imu.is_empty());
    scan.assert_fails(json!({ "require_imu": true }), "needs an IMU");
    scan.write("accelerometer.txt", "10 0 9.8 0");
    let force = scan.run(json!({ "require_imu": true })).unwrap().imu[0].samples[0].force.unwrap();
    assert!((force + Vector::y() * 9.8).norm() < 1e-9);
}

#[test]
fn without_an_input_the_simulator_gives_frames_true_poses_and_an_imu() {
    let params = json!({ "scene": "hall", "seed": 3, "frames": 2, "every": 6, "poses": "any", "imu": true });
    let (simulated, truth) = (run(params).unwrap(), Simulation::new(Scene::Hall, 3));
    assert_eq!(simulated.frames[1].depth.as_deref().unwrap(), truth.frame(6).depth);
    assert_eq!(simulated.poses[1].estimate.unwrap().world_from_camera, truth.pose(6));
    assert_eq!(simulated.imu[1].samples.len(), 40);
    let later = run(json!({ "scene": "hall", "seed": 3, "frames": 1, "start": 6, "imu": true })).unwrap();
    assert_eq!(later.frames[0].stamp.time, truth.time(6));
    assert_eq!(later.imu[0].samples.len(), simulated.imu[0].samples.len());
    assert!(run(json!({ "camera": "525,525,320,240" })).is_err());
}
