//! A calibration's corrections, and the file that gives the same frames again.

use smalti_sdk::messages::SensorCalibration;

use super::*;
use crate::TumFolder;

const CORRECTIONS: &str = "colour_delay_s: 0.03\nreadout_s: 0.02\n\
                           depth_distortion: [0.01, -0.02, 0.03, 0.04, -0.05]\ndepth_noise_at_1m: 0.004\n";

/// Two frames in `folder`, whose colour has a pattern, is of `size` and is 5 ms late.
fn scan(folder: &str, size: [u32; 2]) -> Scratch {
    let scratch = Scratch::new();
    let colour = Vec::from_iter((0..size[0] * size[1]).map(|pixel| [(7 * pixel) as u8; 4]));
    for frame in 0..2 {
        scratch.depth(&format!("{folder}/depth/1.{frame}00.png"), frame, 5000.0);
        image::write_colour(&scratch.path(&format!("{folder}/rgb/1.{frame}05.png")), size, &colour).unwrap();
    }
    scratch
}

#[track_caller]
fn assert_same_frames(one: &Read, other: &Read) {
    assert_eq!(one.times(), other.times());
    for [a, b] in (0..one.moments.len()).map(|index| [one.frame(index), other.frame(index)]) {
        assert_eq!(
            (a.camera, a.readout_s, a.colour.as_deref()),
            (b.camera, b.readout_s, b.colour.as_deref())
        );
        let [depths, others] = [a, b].map(|frame| frame.depth.as_deref().unwrap_or_default());
        assert!(depths.len() == others.len() && depths.iter().zip(others).all(|(a, b)| (a - b).abs() < 2e-4));
        assert!((a.colour_delay_s - b.colour_delay_s).abs() < 1e-6);
    }
}

impl Scratch {
    /// That the camera's file alone gives the frames that these options do. It returns the second reading.
    #[track_caller]
    pub(super) fn assert_file_repeats(&self, name: &str, options: Value) -> Read {
        let kind = options.get("kind").cloned().unwrap_or(json!("rgbd"));
        let first = self.read(name, options);
        let text =
            |read: &Read| read.moments[0].camera.as_ref().unwrap().to_yaml(&SensorCalibration::default());
        self.write("out/camera.yaml", text(&first).unwrap());
        let again = self.read(name, json!({ "camera": self.path("out/camera.yaml"), "kind": kind }));
        assert_same_frames(&first, &again);
        assert!(again.moments[1].camera.is_none());
        again
    }
}

#[test]
fn corrections_are_applied_and_holes_stay_holes() {
    let scratch = scan("freiburg1", SIZE);
    let mut measured = depth(0);
    measured[5] = 0.0;
    image::write_depth(&scratch.path("freiburg1/depth/1.000.png"), SIZE, &measured, 5000.0).unwrap();
    scratch.write("freiburg1/camera.yaml", format!("K: [14, 14, 7.5, 5.5]\n{CORRECTIONS}"));
    let read = scratch.read("freiburg1", json!({}));
    let (frame, [x, y]) = (read.frame(0), [-7.5 / 14.0, -5.5 / 14.0]);
    let (depth, offset) =
        (frame.depth.as_ref().unwrap(), 0.01 * x - 0.02 * y + 0.03 * x * x + 0.04 * x * y - 0.05 * y * y);
    assert!((1.0 / depth[0] - (1.0 - offset)).abs() < 1e-6 && depth[5] == 0.0);
    assert!((frame.colour_delay_s - 0.035).abs() < 1e-9 && frame.readout_s == 0.02);
    ["colour delay", "depth distortion", "0.004 m at 1 m"].into_iter().for_each(|it| read.assert_tells(it));

    let readout_s = |options| scratch.read("freiburg1", options).frame(0).readout_s;
    assert_eq!(readout_s(json!({ "readout_s": 0.01 })), 0.01);
    assert_eq!(readout_s(json!({ "camera": "14,14,7.5,5.5" })), 0.028);
    scratch.write("freiburg1/camera.yaml", "K: [14, 14, 7.5, 5.5]\nreadout_s: 0");
    assert_eq!(readout_s(json!({})), 0.0);
}

#[test]
fn the_written_file_gives_the_same_frames_again() {
    let two = "depth: { K: [14, 14, 7.5, 5.5], D: [0.1, 0, 0, 0] }\n\
               color: { K: [60, 60, 63.5, 35.5], D: [-0.1, 0, 0, 0], width: 128, height: 72 }\n";
    let placed = format!("{two}depth_to_color: [0.9998, -0.02, 0, 0.03, 0.02, 0.9998, 0, 0, 0, 0, 1, 0]\n");
    for (size, lenses) in [
        (SIZE, "K: [14, -14, 7.2, 5.1]\nD: [-0.2, 0.1, 0.001, 1e-9, 0.01, 0.02, 0, 0]\ndepth_scale: 4000\n"),
        (SIZE, "K: [14, 14, 7.5, 5.5]\ndistortion_model: equidistant\nD: [0, 0, 0, 0]\n"),
        ([32, 24], "K: [28, 28, 15.5, 11.5]\nwidth: 32\nheight: 24\n"),
        ([64, 36], two),
        ([64, 36], &placed),
    ] {
        let scratch = scan("scan", size);
        for corrections in ["", CORRECTIONS] {
            scratch.write("given.yaml", format!("{lenses}{corrections}"));
            scratch.assert_file_repeats("scan", json!({ "camera": scratch.path("given.yaml") }));
        }
    }
    let scratch = scan("freiburg1", SIZE);
    scratch.write("freiburg1/offset.txt", "1 0 0 0.05\n0 1 0 0\n0 0 1 0\n0 0 0 1");
    for mut options in [
        json!({}),
        json!({ "kind": "mono" }),
        json!({ "readout_s": 0, "depth_scale": 2500 }),
        json!({ "colour_from_depth": "offset.txt" }),
    ] {
        options["camera"] = json!("14,14,7.5,5.5");
        scratch.assert_file_repeats("freiburg1", options);
    }
}

#[test]
fn the_written_file_keeps_a_camchains_imu() {
    let scratch = scan("scan", SIZE);
    let chain = "cam0:\n  intrinsics: [14, 14, 7.5, 5.5]\n  timeshift_cam_imu: 0.01\n  \
                 T_cam_imu: [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]\n";
    scratch.write("scan/camchain.yaml", chain);
    scratch.assert_file_repeats("scan", json!({}));
    let [given, written] = ["scan/camchain.yaml", "out/camera.yaml"]
        .map(|name| smalti_formats::calibration::read(&scratch.path(name)).unwrap());
    assert!(given.camera_from_imu.unwrap().angle_to(&written.camera_from_imu.unwrap()) < 1e-9);
    assert_eq!(written.imu_time_offset_s, -0.01);
}

#[test]
fn a_converted_folder_keeps_the_delay_and_the_noise() {
    let scratch = scan("scan", SIZE);
    scratch.write("scan/camera.yaml", format!("K: [14, 14, 7.5, 5.5]\n{CORRECTIONS}"));
    let (first, mut folder) = (scratch.read("scan", json!({})), TumFolder::new(&scratch.path("tum"), None));
    first.moments.iter().for_each(|moment| folder.add(moment).unwrap());
    folder.finish().unwrap();
    let again = scratch.read("tum", json!({ "readout_s": 0.02 }));
    assert_same_frames(&first, &again);
    again.assert_tells("0.004 m at 1 m");
}
