//! Phone apps' exports, `transforms.json` and `.sens`, as their makers write them.

use std::io::Write;
use std::process::Command;

use smalti_sdk::geometry::{Pose, Vector};

use super::*;

const FRAMES: usize = 3;
/// The colour is four times as fine as the depth, and the focal length changes as the phone focuses.
const FINE: [u32; 2] = [64, 48];
const FOCALS: [f64; FRAMES] = [50.0, 56.0, 62.0];
/// A wall's points are at `x / z` times this in front of a metre.
const SLOPE: f64 = 0.2;

fn rays(frame: usize, [width, height]: [u32; 2]) -> impl Iterator<Item = f64> {
    (0..width * height)
        .map(move |at| ((f64::from(at % width) + 0.5) * 64.0 / f64::from(width) - 32.0) / FOCALS[frame])
}

fn wall(frame: usize) -> Vec<f32> {
    rays(frame, SIZE).map(|x| (1.0 + SLOPE * x) as f32).collect()
}

/// The top row is doubtful.
fn confidence(codes: [u8; 2]) -> Vec<u8> {
    (0..PIXELS).map(|at| codes[usize::from(at >= 16)]).collect()
}

/// The phone goes along x, and looks along -z with y up.
fn opengl_rows(frame: usize) -> [f64; 16] {
    [1.0, 0.0, 0.0, frame as f64 / 10.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]
}

impl Scratch {
    fn wall(&self, frame: usize, [depth, levels, colour]: [&str; 3], codes: [u8; 2]) {
        image::write_depth(&self.path(depth), SIZE, &wall(frame), 1000.0).unwrap();
        let grey = Vec::from_iter(confidence(codes).into_iter().map(|code| [code; 4]));
        image::write_colour(&self.path(levels), SIZE, &grey).unwrap();
        let ramp = Vec::from_iter(rays(frame, FINE).map(|x| [(128.0 + 180.0 * x).round() as u8, 0, 0, 255]));
        image::write_colour(&self.path(colour), FINE, &ramp).unwrap();
    }

    /// As a Mac's Finder does it.
    fn zip(&self, folder: &str, root: &str, name: &str) {
        let mut zip = zip::ZipWriter::new(fs::File::create(self.path(name)).unwrap());
        let (top, mut waiting) = (self.path(folder), vec![self.path(folder)]);
        while let Some(path) = waiting.pop() {
            if path.is_dir() {
                waiting.extend(crate::paths::children(&path));
                continue;
            }
            let name = format!("{root}{}", path.strip_prefix(&top).unwrap().display());
            for (name, bytes) in [(format!("__MACOSX/{name}"), vec![0]), (name, fs::read(path).unwrap())] {
                zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
                zip.write_all(&bytes).unwrap();
            }
        }
        zip.finish().unwrap();
    }
}

impl Read {
    /// That every frame shows the wall through the median lens, whatever its own was.
    #[track_caller]
    fn assert_wall(&self, has_holes: bool) {
        assert_eq!((self.moments.len(), &self.damage[..]), (FRAMES, &[][..]));
        for frame in (0..FRAMES).map(|index| self.frame(index)) {
            let Camera { width, height, fx, cx, .. } = frame.camera;
            assert!((fx / f64::from(width) - 56.0 / 64.0).abs() < 1e-9 && cx == f64::from(width - 1) / 2.0);
            for column in [width / 4, 3 * width / 4] {
                let (x, at) = ((f64::from(column) - cx) / fx, (height / 2 * width + column) as usize);
                let depth_error = frame.depth.as_ref().map_or(0.0, |it| f64::from(it[at]) - 1.0 - SLOPE * x);
                let red_error =
                    frame.colour.as_ref().map_or(0.0, |it| f64::from(it[at][0]) - 128.0 - 180.0 * x);
                assert!(depth_error.abs() < 1e-3 && red_error.abs() < 1.5, "{depth_error} {red_error}");
            }
        }
        let usual = self.frame(1);
        assert!(usual.depth.iter().all(|depth| (depth[usual.camera.width as usize / 2] == 0.0) == has_holes));
    }

    #[track_caller]
    fn assert_path(&self, pose: fn(&Moment) -> Option<Option<Pose>>) {
        for (frame, moment) in self.moments.iter().enumerate() {
            let ahead = pose(moment).flatten().unwrap() * smalti_sdk::geometry::Point::new(0.0, 1.0, 2.0);
            assert!((ahead.coords - Vector::new(frame as f64 / 10.0, -1.0, -2.0)).norm() < 1e-6, "{ahead}");
        }
    }
}

/// All that a phone's export must give.
#[track_caller]
fn assert_phone(scratch: &Scratch, name: &str, times: [f64; FRAMES]) {
    let read = scratch.read(name, json!({}));
    read.assert_wall(true);
    read.assert_path(|it| it.phone);
    assert_eq!((read.times(), read.frame(0).camera.width), (times.into(), FINE[0]));
    assert!(read.frame(0).colour.is_some() && read.frame(0).depth.is_some());
    let posed = scratch.read(name, json!({ "poses": "poses.txt", "min_confidence": 0, "colour": false }));
    posed.assert_wall(false);
    posed.assert_path(|it| it.pose);
    let single = scratch.read(name, json!({ "kind": "mono", "phone_poses": false }));
    single.assert_wall(false);
    assert!(single.moments.iter().chain(&posed.moments).all(|it| it.phone.is_none()));
}

fn record3d_metadata() -> Value {
    json!({
        "w": 64, "h": 48, "fps": 20, "K": [56, 0, 0, 0, 56, 0, 31.5, 23.5, 1],
        "poses": Vec::from_iter((0..FRAMES).map(|frame| [0.0, 0.0, 0.0, 1.0, frame as f64 / 10.0, 0.0, 0.0])),
        "perFrameIntrinsicCoeffs": FOCALS.map(|focal| [focal, focal, 31.5, 23.5]),
    })
}

#[test]
fn record3d_is_read_zipped_or_not() {
    let scratch = Scratch::new();
    let packed = |bytes: &[u8]| {
        let mut packed = Vec::new();
        lzfse_rust::encode_bytes(bytes, &mut packed).map(|_| packed).unwrap()
    };
    for frame in 0..FRAMES {
        scratch.wall(frame, ["unused.png", "unused.png", &format!("scan/rgbd/{frame}.jpg")], [0; 2]);
        let floats = Vec::from_iter(wall(frame).into_iter().flat_map(f32::to_le_bytes));
        scratch.write(&format!("scan/rgbd/{frame}.depth"), packed(&floats));
        scratch.write(&format!("scan/rgbd/{frame}.conf"), packed(&confidence([0, 1])));
    }
    scratch.write("scan/metadata", record3d_metadata().to_string());
    scratch.zip("scan", "", "scan.r3d");
    ["scan", "scan.r3d"].into_iter().for_each(|name| assert_phone(&scratch, name, [0.0, 0.05, 0.1]));

    scratch.write("scan/rgbd/1.depth", b"bvx2 is cut short");
    assert_eq!(scratch.read("scan", json!({})).damage, ["unreadable_depth"]);
    scratch.write("scan/metadata", "{\n\"w\": 64}");
    scratch.assert_fails("scan", json!({}), &["metadata:2", "missing field `h`", "export it again"]);
    scratch.write("cut.r3d", &fs::read(scratch.path("scan.r3d")).unwrap()[..900]);
    scratch.assert_fails("cut.r3d", json!({}), &["cut.r3d", "cut short"]);
}

#[test]
fn record3ds_exr_images_are_read_with_their_times() {
    let (scratch, mut metadata) = (Scratch::new(), record3d_metadata());
    for frame in 0..FRAMES {
        scratch.wall(frame, ["unused.png", "unused.png", &format!("scan/rgb/{frame}.jpg")], [0; 2]);
        let (depth, path) = (wall(frame), scratch.path(&format!("scan/depth/{frame}.exr")));
        exr::prelude::write_rgb_file(path, 16, 12, |x, y| (depth[16 * y + x], 0.0_f32, 0.0_f32)).unwrap();
    }
    metadata["frameTimestamps"] = json!([7.0, 7.1, 7.3]);
    scratch.write("scan/metadata.json", metadata.to_string());
    let read = scratch.read("scan", json!({}));
    read.assert_wall(false);
    assert_eq!(read.times(), [7.0, 7.1, 7.3]);
}

#[test]
fn the_scanner_app_has_colour_for_some_frames() {
    let scratch = Scratch::new();
    for (frame, focal) in FOCALS.into_iter().enumerate() {
        let names = [("depth", "png"), ("conf", "png"), ("frame", "jpg")]
            .map(|(a, b)| format!("scan/{a}_{frame:05}.{b}"));
        scratch.wall(frame, names.each_ref().map(String::as_str), [0, 2]);
        let intrinsics = [focal, 0.0, 31.5, 0.0, focal, 23.5, 0.0, 0.0, 1.0];
        let notes = json!({ "time": 9.5 + frame as f64, "intrinsics": intrinsics, "cameraPoseARFrame": opengl_rows(frame) });
        scratch.write(&format!("scan/frame_{frame:05}.json"), notes.to_string());
    }
    scratch.zip("scan", "All Data/", "scan.zip");
    assert_phone(&scratch, "scan.zip", [9.5, 10.5, 11.5]);
    fs::remove_file(scratch.path("scan/frame_00001.jpg")).unwrap();
    scratch.write("scan/frame_00002.json", "{");
    let read = scratch.read("scan", json!({}));
    assert_eq!((read.times(), read.frame(1).colour.is_some()), (vec![9.5, 10.5], false));
}

#[test]
fn polycam_gives_its_corrected_poses_and_its_raw_lens() {
    let scratch = Scratch::new();
    for (frame, focal) in FOCALS.into_iter().enumerate() {
        let name = |folder: &str, end: &str| {
            format!("scan/keyframes/{folder}/{}.{end}", 9_500_000 + 400_000 * frame)
        };
        scratch.wall(
            frame,
            [&name("depth", "png"), &name("confidence", "png"), &name("images", "jpg")],
            [0, 127],
        );
        for (folder, focal, rows) in
            [("cameras", focal, opengl_rows(0)), ("corrected_cameras", 70.0, opengl_rows(frame))]
        {
            let mut camera =
                json!({ "fx": focal, "fy": focal, "cx": 31.5, "cy": 23.5, "width": 64, "height": 48 });
            (0..12).for_each(|at| camera[format!("t_{}{}", at / 4, at % 4)] = rows[at].into());
            scratch.write(&name(folder, "json"), camera.to_string());
        }
    }
    scratch.zip("scan", "", "scan.zip");
    ["scan", "scan.zip"].into_iter().for_each(|name| assert_phone(&scratch, name, [9.5, 9.9, 10.3]));
    assert!(
        scratch.read("scan", json!({ "min_confidence": 1 })).frame(1).depth.as_ref().unwrap()[1000] > 0.0
    );
    scratch.assert_fails("scan", json!({ "min_confidence": 2 }), &["no depth image holds any depth"]);
}

#[test]
fn stray_scanner_has_its_hidden_first_frame_and_an_imu_in_either_unit() {
    let scratch = Scratch::new();
    let mut rows =
        String::from("timestamp, frame, x, y, z, qx, qy, qz, qw, fx, fy, cx, cy, distortion_center_x\n");
    for (frame, focal) in FOCALS.into_iter().enumerate() {
        let names = ["scan/depth", "scan/confidence", "rgb"].map(|folder| format!("{folder}/{frame:06}.png"));
        scratch.wall(frame, names.each_ref().map(String::as_str), [0, 2]);
        rows +=
            &format!("5.{frame}, {frame:06}, 0.{frame}, 0, 0, 1, 0, 0, 0, {focal}, {focal}, 31.5, 23.5, \n");
    }
    scratch.write("scan/odometry.csv", rows);
    scratch.write("scan/camera_matrix.csv", "62.0, 0.0, 31.5\n0.0, 62.0, 23.5\n0.0, 0.0, 1.0");
    // The app gives its first frame a time before zero, so the file's edit list hides it.
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.current_dir(scratch.0.path()).args([
        "-v",
        "error",
        "-r",
        "60",
        "-i",
        "rgb/%06d.png",
        "-c:v",
        "png",
    ]);
    assert!(
        ffmpeg
            .args(["-vsync", "passthrough", "-output_ts_offset", "-0.0167", "scan/rgb.mp4"])
            .status()
            .unwrap()
            .success()
    );
    scratch.zip("scan", "71de12f9/", "scan.zip");
    ["scan", "scan.zip"].into_iter().for_each(|name| assert_phone(&scratch, name, [5.0, 5.1, 5.2]));

    let rows = fs::read_to_string(scratch.path("scan/odometry.csv")).unwrap();
    scratch.write("scan/odometry.csv", rows.replace("000001", "900001"));
    scratch.assert_fails("scan", json!({}), &["odometry.csv:4", "frame 2 follows frame 900001"]);
    scratch.write("scan/odometry.csv", rows.replace("000002", "000007"));
    assert_eq!(scratch.read("scan", json!({ "kind": "mono" })).damage, ["unreadable_record"]);
    scratch.write("scan/odometry.csv", rows);

    // In landscape, with the picture upright, the handset's x points up.
    for gravity in [9.80665, 1.0] {
        let rows = (495..525)
            .map(|step| format!("{}, {}, 0, 0, 0.01, 0.02, 0.03\n", f64::from(step) / 100.0, -gravity));
        scratch.write(
            "scan/imu.csv",
            format!("timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z\n{}", String::from_iter(rows)),
        );
        let sample = scratch.read("scan", json!({ "imu": true })).moments[1].imu.as_ref().unwrap()[0];
        assert_eq!(sample.force, Some(Vector::new(0.0, -9.80665, 0.0)));
        assert_eq!(sample.turn_rate, Some(Vector::new(-0.02, -0.01, -0.03)));
    }
}

#[test]
fn transforms_json_is_a_recording_a_calibration_and_poses_but_no_odometry() {
    let scratch = Scratch::new();
    let entry = |frame: usize| {
        let [depth, colour] = ["d", "images"].map(|folder| format!("{folder}/frame_{:05}.png", frame + 1));
        scratch.wall(frame, [&format!("scan/{depth}"), "unused.png", &format!("scan/{colour}")], [0; 2]);
        let rows = opengl_rows(frame);
        json!({
            "file_path": format!("./{}", colour.trim_end_matches(".png")), "depth_file_path": depth,
            "fl_x": FOCALS[frame], "transform_matrix": rows.as_chunks::<4>().0,
        })
    };
    let mut document = json!({ "w": 64.0, "h": 48, "cx": 32, "frames": [entry(2), entry(0), entry(1)] });
    scratch.write("scan/transforms.json", document.to_string());
    for name in ["scan", "scan/transforms.json"] {
        let read = scratch.read(name, json!({ "poses": "poses.txt" }));
        read.assert_wall(false);
        read.assert_path(|it| it.pose);
        assert_eq!(read.times(), [1.0, 2.0, 3.0]);
    }
    assert!(scratch.read("scan", json!({})).moments.iter().all(|it| it.phone.is_none()));
    let file = scratch.path("scan/transforms.json");
    let named = scratch.read("scan/images", json!({ "kind": "mono", "camera": file, "poses": file }));
    named.assert_path(|it| it.pose);
    assert_eq!(
        named.frame(0).camera,
        Camera { width: 64, height: 48, fx: 56.0, fy: 56.0, cx: 31.5, cy: 23.5 }
    );

    document["integer_depth_scale"] = 0.002.into();
    scratch.write("scan/transforms.json", document.to_string());
    scratch.read("scan", json!({ "camera": "14,14,7.5,5.5" })).assert_tells("500 to the metre");

    // A folder that has more than the file lists is read as it would be without.
    scratch
        .write("scan/images/frame_00004.png", fs::read(scratch.path("scan/images/frame_00003.png")).unwrap());
    assert_eq!(scratch.read("scan", json!({ "kind": "mono" })).times(), [1.0, 2.0, 3.0, 4.0]);

    document["camera_model"] = "EQUIRECTANGULAR".into();
    scratch.write("scan/transforms.json", document.to_string());
    scratch.assert_fails("scan", json!({ "kind": "mono" }), &["transforms.json", "is not supported"]);
    scratch.assert_fails(
        "scan/transforms.json",
        json!({}),
        &["transforms.json", "`EQUIRECTANGULAR` is not supported"],
    );
}

#[test]
fn a_sens_file_is_read_as_far_as_it_is_whole() {
    let floats = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|&it| (it as f32).to_le_bytes()));
    let lens = floats(&[14.0, 0.0, 7.5, 0.0, 0.0, 14.0, 5.5, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
    let mut bytes = [&4_u32.to_le_bytes()[..], &2_u64.to_le_bytes(), b"ab"].concat();
    bytes.extend([lens, floats(&opengl_rows(0))].concat().repeat(2));
    bytes.extend([0_u32, 1, 16, 12, 16, 12].map(u32::to_le_bytes).as_flattened());
    bytes.extend([floats(&[1000.0]), 4_u64.to_le_bytes().into()].concat());
    for frame in 0..4 {
        let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        depth(frame)
            .iter()
            .for_each(|it| packed.write_all(&((it * 1e3).round() as u16).to_le_bytes()).unwrap());
        let (packed, rgb) = (packed.finish().unwrap(), colour(frame)[0][..3].repeat(PIXELS));
        bytes.extend(floats(&if frame == 1 { [f64::NEG_INFINITY; 16] } else { opengl_rows(frame) }));
        bytes.extend([0, 0, rgb.len() as u64, packed.len() as u64].map(u64::to_le_bytes).as_flattened());
        bytes.extend([rgb, packed].concat());
    }
    let scratch = Scratch::new();
    scratch.write("scene/scene0000_00.sens", &bytes);
    let read = scratch.read("scene", json!({ "poses": "poses.txt" }));
    read.assert_shows(0..4);
    assert_eq!(
        (read.places(), read.times()),
        (vec![Some(0.0), None, Some(0.2), Some(0.3)], vec![0.0, 1.0, 2.0, 3.0])
    );
    scratch.write("cut.sens", &bytes[..bytes.len() - 9]);
    let cut = scratch.read("cut.sens", json!({}));
    cut.assert_shows(0..3);
    assert_eq!(cut.damage, ["unreadable_record"]);
    scratch.write("cut.sens", &bytes[..100]);
    scratch.assert_fails("cut.sens", json!({}), &["cut.sens", "not a whole .sens file"]);
}
