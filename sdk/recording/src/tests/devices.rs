//! What RealSense Viewer and an Azure Kinect record, and the cameras that are not as their files suggest.

use smalti_formats::calibration::{self, Calibration};
use smalti_formats::imu::Reading;
use smalti_formats::k4a::{self, Packet};
use smalti_sdk::geometry::{Point, Pose, Vector};
use smalti_sdk::messages::SensorCalibration;

use super::*;

/// Its colour camera is 25 cm ahead of its depth camera, and its gyroscope's z and accelerometer's x are their y.
fn kinect_calibration() -> String {
    let sensor = |key: &str, name: &str, rows: [i32; 9], z: f64| json!({ key: name, "Rt": { "Rotation": rows, "Translation": [0.0, 1e-9, z] } });
    let camera = |name, z, [width, height]: [f64; 2]| {
        let mut camera = sensor("Location", name, [1, 0, 0, 0, 1, 0, 0, 0, 1], z);
        let numbers = [&[0.5, 0.5, 0.5, 0.5 * width / height][..], &[0.0; 10]].concat();
        camera["Intrinsics"] = json!({ "ModelParameters": numbers, "ModelType": "BrownConrady" });
        (camera["SensorWidth"], camera["SensorHeight"]) = (width.into(), height.into());
        camera
    };
    json!({ "CalibrationInformation": {
        "Cameras": [camera("LocationD0", 0.0, [1024.0; 2]), camera("LocationPV0", -0.25, [4096.0, 3072.0])],
        "InertialSensors": [
            sensor("SensorType", "Type_Gyro", [0, 0, -1, -1, 0, 0, 0, 1, 0], 0.0),
            sensor("SensorType", "Type_Accelerometer", [0, 1, 0, 0, 0, 1, 1, 0, 0], 0.0),
        ],
    }})
    .to_string()
}

/// Three frames of a wall at 2 m, whose colour is white.
fn kinect(calibration: &str) -> Vec<u8> {
    let frame = |time: f64| {
        let mut reading = Reading::default();
        (reading.time, reading.force) = (time - 0.01, Some(Vector::x() * -9.75));
        let colour = [vec![235; 1280 * 720], vec![128; 1280 * 360]].concat();
        [
            Packet::Imu(reading),
            Packet::Colour(time - 2e-4, colour),
            Packet::Depth(time, 2000_u16.to_be_bytes().repeat(320 * 288)),
        ]
    };
    k4a::sample(
        [(*b"NV12", [1280, 720]), (*b"b16g", [320, 288])],
        calibration,
        [1.0, 1.1, 1.2].map(frame).as_flattened(),
    )
}

#[test]
fn a_kinects_file_needs_no_option_and_is_registered_to_its_colour() {
    let (scratch, whole) = (Scratch::new(), kinect(&kinect_calibration()));
    scratch.write("scan.mkv", &whole);
    let read = scratch.read("", json!({ "imu": true }));
    let (frame, middle) = (read.frame(1), 144 * 512 + 256);
    assert_eq!((read.times(), frame.camera.width, frame.camera.fx), (vec![1.0, 1.1, 1.2], 512, 256.0));
    assert!(
        (frame.depth.as_ref().unwrap()[middle] - 1.75).abs() < 1e-5
            && (frame.colour_delay_s + 2e-4).abs() < 1e-9
    );
    assert_eq!(frame.colour.as_ref().unwrap()[middle], [255; 4]);
    assert!((read.moments[1].imu.as_ref().unwrap()[0].force.unwrap() + Vector::y() * 9.75).norm() < 1e-9);
    assert_eq!(scratch.read("scan.mkv", json!({ "colour": false })).frame(0).camera.width, 320);
    assert_eq!(scratch.read("scan.mkv", json!({ "kind": "mono", "frames": 1 })).frame(0).camera.fx, 640.0);
    scratch.assert_fails("scan.mkv", json!({ "kind": "stereo" }), &["RGB-D recording"]);

    scratch.write("scan.mkv", &whole[..whole.len() - 9]);
    let read = scratch.read("scan.mkv", json!({}));
    assert_eq!((read.times().len(), read.damage), (2, vec!["unreadable_record"]));

    scratch.write("scan.mkv", kinect(""));
    scratch.assert_fails("scan.mkv", json!({}), &["no calibration.json", "--camera"]);
    scratch.write("calibration.json", kinect_calibration());
    scratch.read("scan.mkv", json!({ "frames": 1 })).assert_tells("depth moves 250.0 mm");
}

/// librealsense wrote these, by python/tests/test_viewer.py.
#[test]
fn every_version_of_realsense_viewer_gives_the_same_recording() {
    for name in ["viewer-2.57.bag", "viewer-2.58.db3", "viewer-2.59.db3"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
        let plain = read(&path, json!({ "colour": false, "imu": true })).unwrap();
        assert_eq!(plain.times(), [1_700_000_000.0, 1_700_000_000.1, 1_700_000_000.2], "{name}");
        assert_eq!((plain.frame(2).camera, plain.frame(2).depth.as_deref()), (CAMERA, Some(&depth(2)[..])));
        let sample = plain.moments[1].imu.as_ref().unwrap()[0];
        assert!((sample.time - 1_700_000_000.09).abs() < 1e-6, "{name}");
        assert!((sample.force.unwrap() + Vector::y() * 9.75).norm() < 1e-4, "{name}: {sample:?}");

        let coloured = read(&path, json!({})).unwrap();
        assert!((coloured.frame(1).colour_delay_s - 0.002).abs() < 1e-6, "{name}");
        assert_eq!(coloured.frame(1).colour.as_deref().unwrap(), colour(1));
        let (scratch, recorded) = (Scratch::new(), coloured.moments[0].camera.as_ref().unwrap());
        scratch.write("camera.yaml", recorded.to_yaml(&SensorCalibration::default()).unwrap());
        let colour_from_depth =
            calibration::read_rgbd(&scratch.path("camera.yaml")).unwrap().colour_from_depth;
        let moved = colour_from_depth.unwrap() * Point::new(1.0, 0.0, 0.0);
        assert!((moved - Point::new(0.975, 0.282, 0.003)).norm() < 1e-5, "{name}: {moved}");
    }
}

#[test]
fn seven_scenes_has_a_colour_camera_apart_and_the_poses_of_its_depth() {
    let (scratch, size) = (Scratch::new(), [640, 480]);
    for scene in ["chess", "7-scenes-fire"] {
        let name = |end: &str| format!("{scene}/seq-01/frame-000000.{end}");
        image::write_depth(&scratch.path(&name("depth.png")), size, &vec![2.0; 640 * 480], 1000.0).unwrap();
        image::write_colour(&scratch.path(&name("color.png")), size, &vec![[9; 4]; 640 * 480]).unwrap();
        scratch.write(&name("pose.txt"), "1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1");
        scratch.write("7-scenes-fire/camera-intrinsics.txt", "585 0 320\n0 585 240\n0 0 1");
        let folder = format!("{scene}/seq-01");
        let read = scratch.read(&folder, json!({ "poses": "poses.txt" }));
        let (frame, world_from_camera) = (read.frame(0), read.moments[0].pose.unwrap().unwrap());
        assert_eq!((frame.camera.fx, read.places()), (525.0, vec![Some(0.026)]));
        let metres = frame.depth.as_ref().unwrap()[100 * 640 + 100];
        let point = world_from_camera * frame.camera.unproject([100.0, 100.0].into(), metres.into());
        assert!((point.z - 2.0).abs() < 1e-4, "{point}");
        assert_eq!(scratch.read(&folder, json!({ "kind": "mono" })).frame(0).camera.fx, 525.0);
    }
}

#[test]
fn a_tilted_sensor_is_undone_for_every_kind_of_recording() {
    let (scratch, size) = (Scratch::new(), [64, 48]);
    let lens = "K: [50, 50, 31.5, 23.5], D: [0, 0, 0, 0, 0, 0, 0, 0, 0.02, 0, 0, 0, 0.1, -0.15]";
    let tilted: Calibration = calibration::parse("lens".as_ref(), &format!("{{{lens}}}")).unwrap()[0];
    // Brightness and depth rise with a ray's x.
    let across = Vec::from_iter(
        (0..64 * 48).map(|at| tilted.unproject([at % 64, at / 64].map(f64::from)).unwrap()[0]),
    );
    let picture = Vec::from_iter(across.iter().map(|x| [(128.5 + 150.0 * x) as u8; 4]));
    for name in ["rgbd/rgb/0.png", "rgbd/rgb/1.png", "pair/left/0.png", "pair/right/0.png"] {
        image::write_colour(&scratch.path(name), size, &picture).unwrap();
    }
    let metres = Vec::from_iter(across.iter().map(|x| 2.0 + *x as f32));
    for name in ["rgbd/depth/0.png", "rgbd/depth/1.png"] {
        image::write_depth(&scratch.path(name), size, &metres, 1000.0).unwrap();
    }
    scratch.write("rgbd/camera.yaml", format!("{{{lens}}}"));
    scratch.write(
        "pair/camera.yaml",
        format!("left: {{{lens}}}\nright: {{{lens}}}\nR: [0, 0, 0]\nT: [-0.1, 0, 0]"),
    );

    let (rgbd, pair) =
        (scratch.assert_file_repeats("rgbd", json!({})), scratch.read("pair", json!({ "kind": "stereo" })));
    let (at, x) = (10 * 64 + 6, (6.0 - 31.5) / 50.0);
    assert!((across[at] - x).abs() > 0.02, "the tilt must matter here");
    assert!((f64::from(rgbd.frame(0).depth.as_ref().unwrap()[at]) - 2.0 - x).abs() < 0.013);
    for image in [rgbd.frame(0).colour.as_ref().unwrap(), &pair.pair(0).left.image, &pair.pair(0).right.image]
    {
        assert!((f64::from(image[at][0]) - 128.0 - 150.0 * x).abs() < 1.1, "{:?}", image[at]);
    }
}

#[test]
fn the_poses_of_vins_are_carried_from_its_imu_to_the_camera() {
    let scratch = Scratch::new();
    scratch.depth("depth/1400000000.5.png", 0, 1000.0);
    scratch.write(
        "vio.csv",
        "1400000000500000000,1.00000,0.00000,0.00000,1.00000,0.00000,0.00000,0.00000,0,0,0,\n",
    );
    let mounting = "extrinsicRotation: [0, -1, 0, 1, 0, 0, 0, 0, 1]\nextrinsicTranslation: [0.1, 0, 0]";
    scratch.write("camera.yaml", format!("K: [14, 14, 7.5, 5.5]\n{mounting}"));
    let pose = scratch.read("", json!({ "poses": "vio.csv" })).moments[0].pose.unwrap().unwrap();
    let expected = Pose::new(Vector::x() * 1.1, Vector::z() * std::f64::consts::FRAC_PI_2);
    assert!((pose.to_matrix() - expected.to_matrix()).norm() < 1e-9, "{pose}");
}

#[test]
fn no_other_file_stands_in_for_a_lens_that_is_not_understood() {
    let scratch = Scratch::new();
    scratch.depth("depth/0.png", 0, 1000.0);
    scratch.write("intrinsic_depth.txt", MATRIX);
    scratch.write("intrinsic_color.yaml", "K: [14, 14, 7.5, 5.5]\ncamera_model: ds");
    scratch.assert_fails("", json!({}), &["intrinsic_color.yaml", "`ds`"]);
}
