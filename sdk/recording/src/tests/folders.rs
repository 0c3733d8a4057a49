//! Folders as the data sets lay them out.

use super::*;
use crate::{Sensor, Survey};

/// A 4×4 pose that is `x` along.
fn matrix(x: usize, between_rows: &str) -> String {
    [&format!("1 0 0 {x}"), "0 1 0 0", "0 0 1 0", "0 0 0 1"].join(between_rows) + "\n"
}

/// Three frames, whose names are `depth` and `colour` with `#` replaced by each of `numbers`.
fn scan(names: [&str; 2], numbers: [&str; 3], units_per_metre: f64) -> Scratch {
    let scratch = Scratch::new();
    for (frame, number) in numbers.into_iter().enumerate() {
        scratch.depth(&names[0].replace('#', number), frame, units_per_metre);
        scratch.colour(&names[1].replace('#', number), frame);
    }
    scratch
}

fn posed() -> Value {
    json!({ "poses": "poses.txt" })
}

#[test]
fn open3d_folders_are_in_millimetres_and_natural_order_in_any_case() {
    let scratch = scan(["my scan é/Depth/#.PNG", "my scan é/Color/#.png"], ["9", "10", "11"], 1000.0);
    scratch.assert_fails("my scan é", json!({}), &["intrinsics are unknown", "--camera"]);
    scratch.read("", json!({ "camera": "14,14,7.5,5.5" })).assert_shows(0..3);
    scratch.write("notes/a.txt", "");
    scratch.assert_fails("", json!({}), &["try a folder in it", "my scan é"]);
    let json = r#"{"width": 16, "height": 12, "intrinsic_matrix": [14, 0, 0, 0, 14, 0, 7.5, 5.5, 1]}"#;
    scratch.write("my scan é/camera_intrinsic.json", json);
    scratch.write("my scan é/config.json", "{}");
    let log: String =
        (0..3).map(|frame| format!("{frame} {frame} {}\n{}", frame + 1, matrix(frame, "\n"))).collect();
    scratch.write("my scan é/trajectory.log", log);
    let read = scratch.read("my scan é", posed());
    read.assert_shows(0..3);
    assert_eq!((read.times(), read.places()), (vec![9.0, 10.0, 11.0], vec![Some(0.0), Some(1.0), Some(2.0)]));
    ["camera_intrinsic.json", "millimetres", "trajectory.log"]
        .into_iter()
        .for_each(|it| read.assert_tells(it));
    scratch.read("my scan é/Depth", json!({})).assert_shows(0..3);

    scratch.write("my scan é/calibration.txt", "15 15 7.5 5.5");
    scratch.assert_fails("my scan é", json!({}), &["several calibrations", "calibration.txt", "--camera"]);
}

#[test]
fn redwood_names_hold_microseconds_by_which_colour_is_paired() {
    let numbers = ["0000001-000000000000", "0000002-000000033000", "0000003-000000066000"];
    let scratch = scan(["depth/#.png", "other/#.png"], numbers, 1000.0);
    for (frame, name) in
        [(0, "1-000000005000"), (1, "2-000000030000"), (9, "3-000000050000"), (2, "4-000000067000")]
    {
        scratch.colour(&format!("rgb/000000{name}.png"), frame);
    }
    let read = scratch.read("", json!({ "camera": "14,14,7.5,5.5" }));
    read.assert_shows(0..3);
    assert_eq!(read.times(), [0.0, 0.033, 0.066]);
}

#[test]
fn folders_that_are_numbered_from_different_starts_pair_in_order() {
    let scratch = scan(["room-depth-clean/#.png", "other/#.png"], ["1", "2", "3"], 1000.0);
    (0..3).for_each(|frame| scratch.colour(&format!("room-color/{frame}.png"), frame));
    scratch.write("K.txt", MATRIX);
    scratch.read("", json!({})).assert_shows(0..3);
    scratch.depth("room-depth-noisy/1.png", 0, 1000.0);
    scratch.assert_fails("", json!({}), &["several folders of depth", "room-depth-noisy"]);
}

#[test]
fn depth_is_known_by_its_pixels_and_a_camera_matrix_by_its_numbers() {
    for names in [["d#.png", "c#.png"], ["#.png", "#.jpg"], ["depth/#.png", "gray/#.png"]] {
        let scratch = scan(names, ["0", "1", "2"], 1000.0);
        scratch.write("start.txt", matrix(0, "\n"));
        scratch.write("kinect.txt", MATRIX);
        scratch.read("", json!({})).assert_shows(0..3);
    }
    let scratch = scan(["depth/#.bmp", "rgb/#.png"], ["0", "1", "2"], 1000.0);
    scratch.assert_fails("", json!({}), &["depth/0.bmp", "PNG"]);
}

#[test]
fn slow_cameras_that_take_turns_still_pair() {
    let scratch = scan(["depth/1.#0.png", "color/1.#4.png"], ["1", "2", "3"], 1000.0);
    let read = scratch.read("", json!({ "camera": "14,14,7.5,5.5" }));
    read.assert_shows(0..3);
    assert!((read.frame(1).colour_delay_s - 0.04).abs() < 1e-9);
}

#[test]
fn a_scannet_export_has_two_lenses_and_poses_that_may_be_lost() {
    let scratch = scan(["depth/#.png", "label/#.png"], ["0", "10", "20"], 1000.0);
    // Red is four times the column.
    let ramp = Vec::from_iter((0..48 * 30).map(|pixel| [4 * (pixel % 48) as u8, 0, 0, 255]));
    for number in [0, 10, 20] {
        image::write_colour(&scratch.path(&format!("color/{number}.png")), [48, 30], &ramp).unwrap();
    }
    (0..25).for_each(|number| scratch.write(&format!("pose/{number}.txt"), matrix(number, "\n")));
    scratch.write("pose/10.txt", "-inf -inf -inf -inf\n".repeat(4));
    scratch.write("intrinsic/intrinsic_depth.txt", "14 0 7.5 0\n0 14 5.5 0\n0 0 1 0\n0 0 0 1");
    scratch.write("intrinsic/intrinsic_color.txt", "28 0 25 0\n0 28 15 0\n0 0 1 0\n0 0 0 1");
    ["depth", "color"]
        .into_iter()
        .for_each(|it| scratch.write(&format!("intrinsic/extrinsic_{it}.txt"), matrix(0, "\n")));
    let read = scratch.read("", posed());
    assert_eq!((read.frame(0).camera, read.places()), (CAMERA, vec![Some(0.0), None, Some(20.0)]));
    // Column 10 looks 2.5 / 14 to the right, which is column 30 of the colour.
    assert_eq!(read.frame(0).colour.as_ref().unwrap()[10][0], 120);
    assert_eq!(scratch.read("", json!({ "kind": "mono" })).frame(0).camera.fx, 28.0);
}

#[test]
fn replica_has_its_own_unit_and_a_pose_in_each_row() {
    let scratch =
        scan(["room0/results/depth00000#.png", "room0/results/frame00000#.png"], ["0", "1", "2"], 6553.5);
    scratch.write("room0/traj.txt", String::from_iter((0..5).map(|x| matrix(x, " "))));
    let read = scratch.read("room0", json!({ "camera": "14,14,7.5,5.5", "poses": "poses.txt", "every": 2 }));
    read.assert_shows([0, 2]);
    assert_eq!(read.places(), [Some(0.0), Some(2.0)]);
    let camera =
        r#"{"camera": {"w": 16, "h": 12, "fx": 14, "fy": 14, "cx": 7.5, "cy": 5.5, "scale": 6553.5}}"#;
    scratch.write("cam_params.json", camera);
    scratch.read("room0", json!({})).assert_shows(0..3);
}

#[test]
fn seven_scenes_keeps_everything_in_one_folder() {
    let scratch =
        scan(["seq-01/frame-00000#.depth.png", "seq-01/frame-00000#.color.png"], ["0", "1", "2"], 1000.0);
    (0..3).for_each(|x| scratch.write(&format!("seq-01/frame-00000{x}.pose.txt"), matrix(x, "\t\r\n")));
    scratch.assert_fails("seq-01", json!({}), &["585"]);
    scratch.write("camera-intrinsics.txt", MATRIX);
    let read = scratch.read("seq-01", posed());
    read.assert_shows(0..3);
    assert_eq!(read.places(), [Some(0.0), Some(1.0), Some(2.0)]);
    assert_eq!(
        scratch.read("seq-01", json!({ "kind": "mono" })).frame(2).colour.as_deref().unwrap(),
        colour(2)
    );
}

#[test]
fn kitti_gives_the_rig_of_its_folders_and_the_times_of_its_list() {
    let scratch = scan(["other/#.png", "image_2/00000#.png"], ["0", "1", "2"], 1000.0);
    (0..3).for_each(|frame| scratch.colour(&format!("image_3/00000{frame}.png"), frame));
    let row = |(camera, shift)| format!("P{camera}: 14 0 7.5 {shift} 0 14 5.5 0 0 0 1 0\n");
    scratch.write("calib.txt", String::from_iter([0.0, -7.0, 1.4, -2.1].into_iter().enumerate().map(row)));
    scratch.write("times.txt", "0.000000e+00\n1.030000e-01\n2.070000e-01\n");
    scratch.write("00.txt", String::from_iter((0..3).map(|x| format!("1 0 0 {x} 0 1 0 0 0 0 1 0\n"))));
    let read = scratch.read("", json!({ "kind": "stereo", "poses": "00.txt" }));
    assert_eq!((read.times(), read.places()[2]), (vec![0.0, 0.103, 0.207], Some(2.0)));
    assert!((read.pair(0).right_from_left.translation.x + 0.25).abs() < 1e-9 && read.pair(0).is_rectified);
    scratch.assert_fails("", json!({}), &["no depth", "`stereo`"]);
    let survey = Survey::of(scratch.0.path()).unwrap();
    assert_eq!(
        (survey.kind, survey.streams[1].count, survey.streams[1].size),
        (Some(Sensor::Stereo), Some(3), Some(SIZE))
    );
    scratch.write("times.txt", "0\n0.1\n");
    scratch.assert_fails("", json!({ "kind": "stereo" }), &["2 times for 3 images"]);

    fs::remove_file(scratch.path("times.txt")).unwrap();
    scratch.depth("depth/000001.png", 1, 256.0);
    let read = scratch.read("", json!({}));
    assert_eq!(read.frame(0).colour.as_deref().unwrap(), colour(1));
    assert!((read.frame(0).depth.as_ref().unwrap()[0] - 1.1).abs() < 0.002);
}

#[test]
fn floats_are_metres_and_a_calibration_for_larger_colour_is_scaled() {
    let scratch = Scratch::new();
    let rows =
        depth(0).chunks(16).rev().flatten().flat_map(|metres| metres.to_le_bytes()).collect::<Vec<_>>();
    scratch.write("depth/0.pfm", [b"Pf\n16 12\n-1.0\n".as_slice(), &rows].concat());
    image::write_colour(&scratch.path("rgb/0.png"), [32, 24], &colour(0).repeat(4)).unwrap();
    scratch.read("", json!({ "camera": "28,28,15.5,11.5" })).assert_shows([0]);
}

#[test]
fn depth_is_registered_to_a_colour_camera_that_is_given() {
    let scratch = scan(["depth/#.png", "rgb/#.png"], ["0", "1", "2"], 1000.0);
    scratch.write("behind.txt", "1 0 0 0\n0 1 0 0\n0 0 1 0.1\n0 0 0 1");
    let options = json!({ "camera": "14,14,7.5,5.5", "colour_camera": "28,28,7.5,5.5", "colour_from_depth": "behind.txt" });
    let read = scratch.read("", options);
    let Frame { camera, depth, .. } = read.frame(0);
    assert_eq!(*camera, Camera::centred(8, 6, 14.0));
    assert!(depth.as_ref().unwrap().iter().all(|metres| (1.14..1.26).contains(metres)));
}
