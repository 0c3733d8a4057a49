//! The node on the recordings of stereo rigs and single cameras.

use std::fs;

use serde_json::Value;
use smalti_formats::image;
use smalti_harness::{Harness, json};
use smalti_sdk::geometry::{Distortion, Vector};
use smalti_sdk::messages::{Frame, Imu, StereoFrame};
use smalti_sdk::{Message, Result};
use tempfile::TempDir;

use crate::Recording;

const LENS: &str = "intrinsics: [6, 6, 3, 2], resolution: [7, 5], distortion_model: radtan";

struct Folder(TempDir);

impl Folder {
    /// Each image is as bright as its place among `images`.
    fn new(images: &[&str], texts: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (grey, name) in (0..).zip(images) {
            image::write_colour(&folder.0.path().join(name), [7, 5], &[[grey; 4]; 35]).unwrap();
        }
        texts.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn write(&self, name: &str, text: &str) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    }

    fn read<M: Message>(&self, output: &str, mut params: Value) -> Result<Vec<M>> {
        params["input"] = json!(self.0.path());
        read(output, params)
    }

    fn pairs(&self) -> Result<Vec<StereoFrame>> {
        self.read("pair", json!({ "kind": "stereo" }))
    }

    #[track_caller]
    fn assert_fails(&self, kind: &str, naming: &str) {
        let error = self.read::<Frame>("frame", json!({ "kind": kind })).unwrap_err().to_string();
        assert!(error.contains(naming), "{error}");
    }
}

fn read<M: Message>(output: &str, params: Value) -> Result<Vec<M>> {
    let (mut node, mut messages) = (Harness::new::<Recording>(params)?, Vec::new());
    while !node.tick()?.has_ended() {
        messages.extend(node.output(output)?);
    }
    Ok(messages)
}

/// A ROS camera that is `x` metres along the rig.
fn ros(x: f64) -> String {
    format!(
        "width: 7\nheight: 5\nK: [6, 0, 3, 0, 6, 2, 0, 0, 1]\nP: [5, 0, 3, {}, 0, 5, 2, 0, 0, 0, 1, 0]",
        -5.0 * x
    )
}

fn two_folders() -> Folder {
    let images = ["left/l-9.png", "left/l-10.png", "left/l-11.png", "right/r-9.png", "right/r-11.png"];
    Folder::new(&images, &[("left.yaml", &ros(0.0)), ("right.yaml", &ros(0.125))])
}

fn middlebury() -> Folder {
    let calibration = "cam0=[6 0 3; 0 6 2; 0 0 1]\ncam1=[6 0 4; 0 6 2; 0 0 1]\nbaseline=125\nndisp=4";
    Folder::new(&["im0.png", "im1.png"], &[("calib.txt", calibration)])
}

#[test]
fn euroc_gives_its_rig_and_its_imu_in_the_left_cameras_axes() -> Result<()> {
    // The cameras' x is the body's y, and the IMU is upside down.
    let camera = |y| {
        format!(
            "{{{LENS}, distortion_coefficients: [-0.1, 0, 0, 0], T_BS: [0,-1,0,0, 1,0,0,{y}, 0,0,1,0, 0,0,0,1]}}"
        )
    };
    let list = "#timestamp [ns],filename\n5000000000,a.png";
    let folder = Folder::new(
        &["mav0/cam0/data/a.png", "mav0/cam1/data/a.png"],
        &[
            ("mav0/cam0/data.csv", list),
            ("mav0/cam1/data.csv", list),
            ("mav0/cam0/sensor.yaml", &camera(0.0)),
            ("mav0/cam1/sensor.yaml", &camera(0.125)),
            ("mav0/imu0/sensor.yaml", "T_BS: [1,0,0,0, 0,-1,0,0, 0,0,-1,0, 0,0,0,1]"),
            ("mav0/imu0/data.csv", "4990000000,0,0.1,0,9.8,0,0\n4995000000,0,0.1,0,9.8,0,0"),
        ],
    );
    let pair = &folder.pairs()?[0];
    assert_eq!((pair.stamp.time, pair.right.image[0][0], pair.is_rectified), (5.0, 1, false));
    assert_eq!(pair.left.lens.distortion, Distortion::RadialTangential([-0.1, 0.0, 0.0, 0.0, 0.0]));
    assert!((pair.right_from_left.translation.vector + Vector::x() * 0.125).norm() < 1e-12);
    let sample = folder.read::<Imu>("imu", json!({ "kind": "stereo", "imu": true }))?[0].samples[0];
    assert!(
        (sample.force.unwrap() + Vector::y() * 9.8).norm()
            + (sample.turn_rate.unwrap() + Vector::x() * 0.1).norm()
            < 1e-9
    );
    assert_eq!(folder.read::<Frame>("frame", json!({ "kind": "mono" }))?.len(), 1);
    Ok(())
}

#[test]
fn two_folders_pair_by_number_and_take_ros_files_or_a_camchain() -> Result<()> {
    let folder = two_folders();
    let seen = |pair: &StereoFrame| (pair.stamp.time, pair.left.image[0][0], pair.right.image[0][0]);
    assert_eq!(Vec::from_iter(folder.pairs()?.iter().map(seen)), [(9.0, 0, 3), (11.0, 2, 4)]);

    let lens = format!("{LENS}, distortion_coeffs: [0, 0, 0, 0]");
    folder.write(
        "chain.yaml",
        &format!("cam0: {{{lens}}}\ncam1: {{{lens}, T_cn_cnm1: [1,0,0,-0.25, 0,1,0,0, 0,0,1,0, 0,0,0,1]}}"),
    );
    for (params, expected) in [
        (json!({ "kind": "stereo" }), (6.0, -0.125)),
        (json!({ "kind": "stereo", "rectified": true }), (5.0, -0.125)),
        (json!({ "kind": "stereo", "camera": "chain.yaml" }), (6.0, -0.25)),
    ] {
        let pair = &folder.read::<StereoFrame>("pair", params)?[0];
        assert_eq!((pair.right.lens.camera.fx, pair.right_from_left.translation.x), expected);
    }
    folder.write("right/r-11.png", "damaged");
    assert_eq!(folder.pairs()?.len(), 1);
    Ok(())
}

#[test]
fn a_middlebury_pair_is_rectified_and_states_its_disparities() -> Result<()> {
    let pairs = middlebury().pairs()?;
    assert_eq!((pairs.len(), pairs[0].is_rectified, pairs[0].disparity_range), (1, true, Some([0.0, 3.0])));
    assert_eq!(pairs[0].right.lens.camera.cx, 4.0);
    Ok(())
}

#[test]
fn a_rig_that_cannot_be_right_is_named() {
    for (right, named) in [
        (ros(-0.1), "swapped"),
        (ros(0.0), "baseline is zero"),
        (ros(0.1).replace("width: 7", "width: 14"), "is for 14×5 images, but these are 7×5"),
        (ros(0.1).replace("P:", "Q:"), "where the camera is"),
    ] {
        let folder = two_folders();
        folder.write("right.yaml", &right);
        folder.assert_fails("stereo", named);
    }
}

#[test]
fn a_single_camera_gives_colour_without_depth() -> Result<()> {
    for images in [["2.png", "1.png"], ["rgb/2.png", "rgb/1.png"]] {
        let frames = Folder::new(&images, &[("camera.yaml", &ros(0.0))])
            .read::<Frame>("frame", json!({ "kind": "mono" }))?;
        assert_eq!(
            (frames.len(), frames[0].stamp.time, frames[0].colour.as_ref().unwrap()[0][0]),
            (2, 1.0, 1)
        );
        assert!(frames[0].depth.is_none());
    }
    Ok(())
}

#[test]
fn a_recording_of_another_kind_is_refused_with_a_graph_that_suits_it() {
    two_folders().assert_fails("rgbd", "`stereo`");
    middlebury().assert_fails("rgbd", "`disparity`");
    middlebury().assert_fails("mono", "`disparity`");
    Folder::new(&[], &[("depth.txt", "1 1.png")]).assert_fails("stereo", "`rgbd`");
    Folder::new(&["rgb/1.png"], &[]).assert_fails("stereo", "`sweep`");
}

#[test]
fn the_simulator_supplies_either_kind() -> Result<()> {
    let pair = &read::<StereoFrame>("pair", json!({ "kind": "stereo", "frames": 1 }))?[0];
    let frame = &read::<Frame>("frame", json!({ "kind": "mono", "frames": 1 }))?[0];
    assert!(frame.depth.is_none() && frame.colour.as_deref() == Some(&pair.left.image));
    assert!(pair.right_from_left.translation.x < 0.0 && *pair.left.image != *pair.right.image);
    Ok(())
}
