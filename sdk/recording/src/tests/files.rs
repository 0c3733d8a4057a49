//! Logs and video, and what `TumFolder` writes.

use std::process::Command;

use smalti_formats::klg::KlgWriter;

use super::*;
use crate::{Survey, TumFolder};

#[test]
fn a_log_gives_its_whole_frames_when_it_is_cut_short() {
    let scratch = Scratch::new();
    let mut log = KlgWriter::create(&scratch.path("scan.KLG")).unwrap();
    (0..20).for_each(|frame| {
        log.add_frame(5.0 + frame as f64 / 10.0, &depth(frame), Some(&colour(frame))).unwrap()
    });
    log.finish().unwrap();
    scratch.assert_fails("scan.KLG", json!({}), &["--camera"]);
    scratch.write("scan.txt", "14 14 7.5 5.5 16 12");
    scratch.read("", json!({})).assert_shows(0..20);
    scratch.read("scan.KLG", json!({ "every": 6, "frames": 3 })).assert_shows([0, 6, 12]);
    let choice = json!({ "start": 3, "every": 2, "leave_out": "5.5..5.7,6.1", "frames": 3 });
    scratch.read("scan.KLG", choice).assert_shows([3, 9, 13]);
    scratch.assert_fails("scan.KLG", json!({ "start": 20 }), &["scan.KLG", "all of its 20 frames"]);
    scratch.assert_fails("scan.KLG", json!({ "depth_topic": "/depth" }), &["not a bag"]);

    let whole = fs::read(scratch.path("scan.KLG")).unwrap();
    scratch.write("scan.KLG", &whole[..whole.len() - 9]);
    let read = scratch.read("scan.KLG", json!({}));
    read.assert_shows(0..19);
    assert_eq!(read.damage, ["unreadable_record"]);
}

#[test]
fn a_log_that_counts_its_frames_is_still_numbered_when_some_are_skipped() {
    let scratch = Scratch::new();
    let mut log = KlgWriter::create(&scratch.path("scan.klg")).unwrap();
    (0..9).for_each(|frame| log.add_frame(frame as f64, &depth(frame), None).unwrap());
    log.finish().unwrap();
    scratch.write("scan.txt", "14 14 7.5 5.5 16 12");
    let read = scratch.read("scan.klg", json!({ "start": 4, "leave_out": "6..7" }));
    assert_eq!((read.times(), read.frame(0).stamp.is_numbered), (vec![4.0, 5.0, 8.0], true));
}

/// Encodes `STREAM/N.png` without loss, with steps of 0.1, 0.3, 0.5 s and so on.
fn encode(scratch: &Scratch, stream: &str, pixels: &str, name: &str) {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.current_dir(scratch.0.path()).args(["-v", "error", "-r", "10", "-i", &format!("{stream}/%d.png")]);
    ffmpeg.args(["-vf", "setpts=N*N", "-c:v", "ffv1", "-pix_fmt", pixels]).arg(scratch.path(name));
    assert!(ffmpeg.status().expect("ffmpeg is needed: run `sh scripts/setup.sh ffmpeg`").success());
}

#[test]
fn video_keeps_its_pixels_and_its_uneven_times_whatever_its_name() {
    let scratch = Scratch::new();
    for frame in 0..4 {
        scratch.colour(&format!("rgb/{frame}.png"), frame);
        scratch.depth(&format!("depth/{frame}.png"), frame, 1000.0);
    }
    let name = "both/-i concat:a|b 100%d é.MKV";
    encode(&scratch, "rgb", "bgr0", name);
    scratch.write("both/camera.yaml", MATRIX);
    let read = scratch.read(name, json!({ "kind": "mono" }));
    assert_eq!((read.times(), read.damage.len()), (vec![0.0, 0.1, 0.4, 0.9], 0));
    assert_eq!(read.frame(3).colour.as_deref().unwrap(), colour(3));
    scratch.assert_fails(name, json!({}), &["no depth", "`video`"]);

    encode(&scratch, "depth", "gray16le", "both/depth.mkv");
    scratch.read("both", json!({})).assert_shows(0..4);

    // A playlist is no video, whatever it is called.
    scratch.write("both/list.mp4", "ffconcat version 1.0\nfile depth.mkv\n");
    scratch.assert_fails("both/list.mp4", json!({}), &["finds no video"]);
}

#[test]
fn files_of_other_kinds_are_named() {
    let scratch = Scratch::new();
    for (name, naming) in [
        ("a.tar", "unpack"),
        ("a.zip", "damaged"),
        ("a.svo2", "ZED"),
        ("a.bag", "a.bag"),
        ("a.doc", "not a recording"),
    ] {
        scratch.write(name, "words");
        scratch.assert_fails(name, json!({}), &[naming]);
    }
}

fn converted(scratch: &Scratch, name: &str, options: Value) -> Read {
    let mut folder = TumFolder::new(&scratch.path("out"), None);
    scratch.read(name, options).moments.iter().for_each(|moment| folder.add(moment).unwrap());
    folder.finish().unwrap();
    let kind = Survey::of(&scratch.path("out")).unwrap().kind;
    let poses = scratch.path("out/poses.txt").exists().then_some("poses.txt");
    scratch.read("out", json!({ "kind": kind, "imu": true, "poses": poses }))
}

#[test]
fn a_converted_bag_needs_no_option_and_keeps_its_imu_and_its_poses() {
    let scratch = Scratch::new();
    bags::Rig::usual().write(&scratch.path("scan.bag"));
    let options = json!({ "imu": true, "poses": "/odom" });
    let (before, after) =
        (scratch.read("scan.bag", options.clone()), converted(&scratch, "scan.bag", options));
    after.assert_shows(0..bags::FRAMES);
    assert_eq!((after.times(), after.places()), (before.times(), before.places()));
    assert!((after.frame(2).colour_delay_s - before.frame(2).colour_delay_s).abs() < 1e-6);
    let [before, after] = [&before, &after].map(|read| read.moments[2].imu.clone().unwrap());
    assert!(
        before.len() == after.len() && (before[0].force.unwrap() - after[0].force.unwrap()).norm() < 1e-6
    );
}

#[test]
fn a_converted_rig_keeps_its_lenses_and_its_baseline() {
    let scratch = Scratch::new();
    ["in/left_1.png", "in/right_1.png"].into_iter().for_each(|name| scratch.colour(name, 1));
    let lens =
        "intrinsics: [14, 14, 7.5, 5.5], distortion_model: equidistant, distortion_coeffs: [0.1, 0, 0, 0]";
    let place = "T_cn_cnm1: [0,-1,0,-0.25, 1,0,0,0, 0,0,1,0.01, 0,0,0,1]";
    scratch.write("in/camchain.yaml", format!("cam0: {{{lens}}}\ncam1: {{{lens}, {place}}}"));
    let options = json!({ "kind": "stereo" });
    let (before, after) = (scratch.read("in", options.clone()), converted(&scratch, "in", options));
    assert_eq!(after.pair(0).right.lens, before.pair(0).right.lens);
    assert!(
        (after.pair(0).right_from_left.to_matrix() - before.pair(0).right_from_left.to_matrix()).norm()
            < 1e-9
    );
}
