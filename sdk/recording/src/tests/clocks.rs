//! Clocks that step back or count milliseconds, and inputs that go away.

use smalti_ros::msg::{CameraInfo, Header, Image};
use smalti_ros::{BagWriter, Compression, Container, Time};

use super::*;

const FRAMES: usize = 12;

/// Lists the frames with their colour 2 ms late, poses and an IMU, all by `clock` of the true seconds.
fn listed(clock: impl Fn(f64) -> f64) -> Scratch {
    let scratch = Scratch::new();
    let rows = |count: usize, step_s: f64, row: &dyn Fn(usize) -> String| {
        String::from_iter(
            (0..count).map(|at| format!("{:.6} {}\n", clock(5000.0 + at as f64 * step_s), row(at))),
        )
    };
    for frame in 0..FRAMES {
        scratch.depth(&format!("d/{frame}.png"), frame, 5000.0);
        scratch.colour(&format!("c/{frame}.png"), frame);
    }
    scratch.write("K.txt", MATRIX);
    scratch.write("depth.txt", rows(FRAMES, 1.0 / 30.0, &|frame| format!("d/{frame}.png")));
    let late = |frame: usize| format!("{:.6} c/{frame}.png\n", clock(5000.002 + frame as f64 / 30.0));
    scratch.write("rgb.txt", String::from_iter((0..FRAMES).map(late)));
    scratch.write("poses.txt", rows(40, 0.01, &|at| format!("{} 0 0 0 0 0 1", at as f64 * 0.03)));
    scratch.write("imu.csv", rows(80, 0.005, &|_| "0.01 0 0 0 -9.8 0".into()));
    scratch
}

#[test]
fn lists_keep_their_order_and_their_sensors_in_step_on_any_clock() {
    let clocks: [fn(f64) -> f64; 3] = [
        |time| if time < 5000.19 { time } else { time - 4294.967296 },
        |time| if time < 5000.19 { time } else { time - 5000.1 },
        |time| 1000.0 * time,
    ];
    for clock in clocks {
        let read = listed(clock).read("", json!({ "poses": "poses.txt", "imu": true }));
        read.assert_shows(0..FRAMES);
        for (frame, moment) in read.moments.iter().enumerate() {
            assert!((moment.shot.time() - 5000.0 - frame as f64 / 30.0).abs() < 1e-5);
            assert!((read.frame(frame).colour_delay_s - 0.002).abs() < 1e-5);
            assert_eq!(read.places()[frame], Some(frame as f64 / 10.0));
            assert!(frame == 0 || (6..=7).contains(&moment.imu.as_ref().unwrap().len()));
        }
    }
}

#[test]
fn a_bag_keeps_every_frame_after_its_clock_wraps() {
    for is_interleaved in [true, false] {
        let scratch = Scratch::new();
        let mut bag =
            BagWriter::create(&scratch.path("scan.bag"), Container::Ros1(Compression::None)).unwrap();
        let header = |frame: usize| {
            let time = 4294.0 + frame as f64 / 10.0;
            Header::new(Time::from_seconds(time % 4294.967296), "camera")
        };
        bag.write("/depth/camera_info", Time::from_seconds(1.0), &CameraInfo::pinhole(header(0), &CAMERA))
            .unwrap();
        let mut order = Vec::from_iter((0..20).flat_map(|frame| [(frame, false), (frame, true)]));
        order.sort_by_key(|&(_, is_colour)| is_colour && !is_interleaved);
        for (frame, is_colour) in order {
            let (topic, image) = match is_colour {
                true => ("/color/image", Image::rgb8(header(frame), SIZE, &colour(frame))),
                false => ("/depth/image", Image::depth_millimetres(header(frame), SIZE, &depth(frame))),
            };
            bag.write(topic, Time::from_seconds(1.0 + frame as f64 / 10.0), &image).unwrap();
        }
        bag.finish().unwrap();
        let read = scratch.read("scan.bag", json!({}));
        read.assert_shows(0..20);
        assert_eq!((read.times()[19], read.damage.len()), (4295.9, 0));
    }
}

#[test]
fn a_file_that_vanishes_fails_the_run_after_the_rest_and_one_that_was_never_there_does_not() {
    let scratch = listed(|time| time);
    let recording = Recording::open(scratch.0.path(), &Default::default()).unwrap();
    fs::remove_file(scratch.path("d/7.png")).unwrap();
    let mut outcomes = Vec::from_iter(recording);
    let error = outcomes.pop().unwrap().unwrap_err().to_string();
    assert!(error.contains("7.png: it was removed or cut short during the run"), "{error}");
    assert_eq!(outcomes.len(), FRAMES - 1);
    assert_eq!(scratch.read("", json!({})).damage, ["unreadable_depth"]);
}
