//! The files of cameras' makers and of SLAM systems, and the lens models that they name.

use proptest::prelude::*;
use smalti_geometry::Point;

use super::*;
use crate::testing::{damage, seeded};
use smalti_geometry::Vector;

const PLAIN: &str = "fx: 500\nfy: 500\ncx: 320\ncy: 240\n";
/// A quarter turn about z, and then a step along x.
const TURN_AND_STEP: &str = "[0, -1, 0, 0.1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]";
const VGA: Option<Size> = Some([640, 480]);
const HD: Option<Size> = Some([1280, 720]);

const ZED: &str = "[LEFT_CAM_HD]\nfx=700\nfy=701\ncx=640\ncy=360\nk1=-0.17\nk2=0.02\n\n\
    [RIGHT_CAM_HD]\nfx=702\nfy=703\ncx=641\ncy=361\nk1=-0.18\nk2=0.03\n\n\
    [LEFT_CAM_VGA]\nfx=350\nfy=350\ncx=336\ncy=188\nk1=0.1\nk2=0.2\nk3=0.3\nk4=0.4\n\n\
    [STEREO]\nBaseline=120\nTY=1\nCV_HD=0.01\nRX_HD=0\nRZ_HD=0\n";
const REALSENSE: &str = "Device info: \n    Name   : \tIntel RealSense D435I\n\nIntrinsic Parameters:\n\n\
    \x20Intrinsic of \"Depth\" / 640x480 / {Z16}\n  Width:  \t640\n  Height: \t480\n  PPX: \t321\n  PPY: \t241\n  \
    Fx: \t385\n  Fy: \t385\n  Distortion: \tBrown Conrady\n  Coeffs: \t0  \t0  \t0  \t0  \t0\n  FOV (deg): \t79 x 63\n\n";
const OAK: &str = r#"{"cameraData": [
    [2, {"cameraType": 0, "distortionCoeff": [], "width": 1280, "height": 800,
         "intrinsicMatrix": [[802, 0, 639.5], [0, 802, 399.5], [0, 0, 1]],
         "extrinsics": {"rotationMatrix": [[1,0,0],[0,1,0],[0,0,1]], "toCameraSocket": 0, "translation": {"x": 3.7, "y": 0, "z": 0}}}],
    [1, {"cameraType": 1, "distortionCoeff": [0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], "width": 1280, "height": 800,
         "intrinsicMatrix": [[800, 0, 639.5], [0, 800, 399.5], [0, 0, 1]],
         "extrinsics": {"rotationMatrix": [[1,0,0],[0,1,0],[0,0,1]], "toCameraSocket": 2, "translation": {"x": -7.5, "y": 0, "z": 0}}}],
    [0, {"cameraType": 0, "distortionCoeff": [0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.004, -0.002], "width": 1920, "height": 1080,
         "intrinsicMatrix": [[1500, 0, 959.5], [0, 1500, 539.5], [0, 0, 1]],
         "extrinsics": {"rotationMatrix": [], "toCameraSocket": -1}}]],
    "imuExtrinsics": {"rotationMatrix": [[1,0,0],[0,1,0],[0,0,1]], "toCameraSocket": 0, "translation": {"x": 1, "y": 2, "z": 3}}}"#;

fn file(text: &str) -> Result<CalibrationFile> {
    CalibrationFile::parse("calibration".as_ref(), text)
}

fn only(text: &str) -> Result<Calibration> {
    file(text)?.single(None)
}

#[track_caller]
fn assert_near(found: Option<Vector>, expected: [f64; 3]) {
    assert!((found.unwrap() - Vector::from(expected)).norm() < 1e-6, "{found:?}");
}

/// Where the right camera is in the left one's frame.
fn baseline(rig: &[Calibration]) -> Option<Vector> {
    Some(rig[0].rig_from_camera?.inv_mul(&rig[1].rig_from_camera?).translation.vector)
}

fn realsense() -> String {
    let block = &REALSENSE[REALSENSE.find(" Intrinsic of").unwrap()..];
    let camera = |name, focal| block.replace("Depth", name).replace("385", focal);
    let extrinsics = |from: &str, to: &str, rows: &str, shift: &str| {
        format!(
            "Extrinsic from \"{from}\"\t  To\t  \"{to}\" :\n Rotation Matrix:\n{rows}\n\n Translation Vector: {shift}  \n\n"
        )
    };
    let (straight, turned) =
        ("   1   0   0\n   0   1   0\n   0   0   1", "   0  -1   0\n   1   0   0\n   0   0   1");
    [
        REALSENSE.into(),
        camera("Color", "610"),
        camera("Color", "915").replace("640", "1280").replace("480", "720"),
        camera("Infrared 1", "386"),
        camera("Infrared 1", "999").replace("Z16", "Y16"),
        camera("Infrared 2", "387"),
        " Intrinsic of \"Infrared 2\" / 1280x800 / {Y8}\nIntrinsic NOT available!\n\nExtrinsic Parameters:\n"
            .into(),
        extrinsics("Depth", "Color", turned, "0.015  0  0"),
        extrinsics("Infrared 1", "Infrared 2", straight, "-0.05  0  0"),
        extrinsics("Gyro", "Depth", turned, "-0.005  0.005  0.011"),
        "Extrinsic from \"Gyro\"\t  To\t  \"Color\" :\nN/A\n".into(),
    ]
    .concat()
}

#[test]
fn a_named_model_is_understood_or_refused_wherever_it_stands() {
    let numbered = "Camera1.fx: 190\nCamera1.fy: 190\nCamera1.cx: 255\nCamera1.cy: 257\n\
                    Camera1.k1: 0.1\nCamera1.k2: 0.2\nCamera1.k3: 0.3\nCamera1.k4: 0.4\n";
    let lens = format!("{PLAIN}D: [0.1, 0.2, 0.3, 0.4]\n");
    let indented = lens.replace('\n', "\n  ");
    let keys =
        ["camera_model", "model_type", "model", "type", "distortion_model", "distortion", "lens_model"];
    let forms = keys.map(|key| format!("{lens}{key}: NAME")).into_iter().chain([
        format!("Camera.type: \"NAME\"\n{numbered}"),
        format!("camera_model: NAME\nleft:\n  {indented}\nright:\n  {indented}"),
        format!("cam0:\n  {indented}distortion_model: NAME"),
        format!("{PLAIN}distortion: {{type: NAME, coeffs: [0.1, 0.2, 0.3, 0.4]}}"),
        "model_type: NAME\nprojection_parameters: {k2: 0.1, k3: 0.2, k4: 0.3, k5: 0.4, mu: 5, mv: 5, u0: 3, v0: 2}".into(),
    ]);
    for form in forms {
        let read = only(&form.replace("NAME", "KannalaBrandt8")).map(|camera| camera.distortion);
        assert_eq!(read, Ok(Distortion::Equidistant([0.1, 0.2, 0.3, 0.4])), "{form}");
        let error = only(&form.replace("NAME", "Fisheye624")).unwrap_err();
        assert!(
            error.cause.contains("`Fisheye624`") && error.remedy.unwrap() == UNKNOWN_MODEL_REMEDY,
            "{form}"
        );
    }
    for (text, named) in [
        (numbered.into(), "`k4`"),
        (format!("{PLAIN}xi: 0.9"), "`xi`"),
        (format!("{PLAIN}model: fisheye\nk1: 0.1\np1: 0.1"), "4 numbers"),
        ("fx: 5\nfy: 5\nppx: 3\nppy: 2\nmodel: 3".into(), "`ftheta`"),
        (REALSENSE.replace("Brown Conrady", "Ftheta"), "`ftheta`"),
        (OAK.replace("\"cameraType\": 1", "\"cameraType\": 3"), "cameraType 3"),
    ] {
        assert!(only(&text).unwrap_err().cause.contains(named), "{text}");
    }
}

#[test]
fn a_product_or_a_data_set_is_no_lens() {
    let indented = PLAIN.replace('\n', "\n  ");
    for text in [
        format!("{PLAIN}model: RealSense D435"),
        format!("{PLAIN}image_type: png"),
        format!("type: tum\nCalibration:\n  {indented}"),
    ] {
        assert_eq!(only(&text), only(PLAIN), "{text}");
    }
}

#[test]
fn opencv_needs_no_space_after_a_colon() {
    for text in [
        "%YAML:1.0\nViewer.PointSize:2\nimage_width:640\nimage_height: 480\nK:!!opencv-matrix\n   rows:3\n   data:[500,500,320,240]",
        "time: \"12:30\"\ncamera: { fx:500, fy:500, cx:320,\n  cy:240, width:640, height:480 } # a:b",
    ] {
        assert_eq!(only(text), Ok(Calibration::new([500.0, 500.0, 320.0, 240.0], VGA)), "{text}");
    }
}

#[test]
fn fourteen_coefficients_project_as_in_opencv() {
    let list = "[4.6, 1.3, 1e-4, -2e-4, 0.03, 5.0, 2.8, 0.25, 0.001, -0.0004, 0.0006, 0.0002, 0.006, -0.009]";
    let camera = only(&format!("K: [570, 571, 640, 400]\nD: {list}")).unwrap();
    // From `cv::projectPoints`.
    for (ray, pixel) in [([0.9, -0.5], [1029.661057, 183.848881]), ([-0.3, 0.6], [491.431108, 698.166373])] {
        let ([u, v], [x, y]) = (camera.project(ray[0], ray[1]), camera.unproject(pixel).unwrap());
        assert!(
            (u - pixel[0]).hypot(v - pixel[1]) < 1e-5 && (x - ray[0]).hypot(y - ray[1]) < 1e-7,
            "{u} {v} {x} {y}"
        );
    }
    assert!(only(&format!("{PLAIN}D: {}", list.replace("0.006", "2"))).unwrap_err().cause.contains("tilt"));
}

#[test]
fn orb_slam_gives_its_rig_in_each_of_its_four_ways() {
    let keys = |start: &str| String::from_iter(PLAIN.lines().map(|line| format!("{start}.{line}\n")));
    let (old, first, second) = (keys("Camera"), keys("Camera1"), keys("Camera2"));
    let raw = |side: &str, shift: f64| {
        format!(
            "{side}.K: [450, 450, 300, 200]\n{side}.D: [0.1, 0, 0, 0]\n{side}.P: [500, 0, 320, {shift}, 0, 500, 240, 0, 0, 0, 1, 0]\n"
        )
    };
    let unrectified = format!("{old}Camera.bf: 50\n{}{}", raw("LEFT", 0.0), raw("RIGHT", -50.0));
    for (text, focal) in [
        (format!("{old}Camera.bf: 50\n"), 500.0),
        (format!("Camera.type: Rectified\n{first}Stereo.b: 0.1\n"), 500.0),
        (format!("{first}{second}Stereo.T_c1_c2: {TURN_AND_STEP}\n"), 500.0),
        (format!("{old}{second}Tlr: {TURN_AND_STEP}\n"), 500.0),
        (unrectified.clone(), 450.0),
    ] {
        let text = format!("{text}Camera.width: 640\nCamera.height: 480\nIMU.T_b_c1: {TURN_AND_STEP}");
        let rig = file(&text).unwrap().rig(VGA).unwrap();
        assert_eq!((rig[1].pinhole[0], rig[1].size), (focal, VGA), "{text}");
        assert_near(baseline(&rig), [0.1, 0.0, 0.0]);
        assert_near(rig[0].imu_position, [0.0, 0.1, 0.0]);
    }
    assert_eq!(file(&unrectified).unwrap().rgbd(VGA, VGA).unwrap().depth.pinhole[0], 500.0);
    let rgbd = file(&format!("{old}Camera.bf: 40\nDepthMapFactor: 5000")).unwrap().rig(VGA).unwrap();
    assert_eq!((rgbd.len(), rgbd[0].units_per_metre), (1, Some(5000.0)));
}

#[test]
fn openvins_and_vins_place_their_cameras_by_the_imu() {
    let further = TURN_AND_STEP.replace("1, 0, 0, 0, 0, 0, 1", "1, 0, 0, 0.2, 0, 0, 1");
    let lens = "intrinsics: [5, 5, 3, 2]";
    let chain =
        format!("cam0: {{{lens}, T_imu_cam: {TURN_AND_STEP}}}\ncam1: {{{lens}, T_imu_cam: {further}}}");
    assert_near(baseline(&file(&chain).unwrap().rig(None).unwrap()), [0.2, 0.0, 0.0]);

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("left.yaml"), format!("model_type: PINHOLE\n{PLAIN}")).unwrap();
    let settings = |right: &str| {
        let text = format!(
            "cam0_calib: left.yaml\ncam1_calib: {right}\nbody_T_cam0: {TURN_AND_STEP}\nbody_T_cam1: {further}\ntd: 0.01"
        );
        parse(&folder.path().join("config.yaml"), &text)
    };
    let rig = settings("left.yaml").unwrap();
    assert_near(baseline(&rig), [0.2, 0.0, 0.0]);
    assert_near(rig[0].imu_position, [0.0, 0.1, 0.0]);
    assert_eq!(rig[0].imu_time_offset_s, -0.01);
    assert!(settings("right.yaml").unwrap_err().cause.contains("`right.yaml`"));

    let mono = format!(
        "{PLAIN}extrinsicRotation: [0, -1, 0, 1, 0, 0, 0, 0, 1]\nextrinsicTranslation: [0.1, 0, 0]\n"
    );
    assert_near(only(&mono).unwrap().imu_position, [0.0, 0.1, 0.0]);
    assert_eq!(only(&format!("{mono}estimate_extrinsic: 2")).unwrap().camera_from_imu, None);
}

#[test]
fn a_zed_has_a_rig_for_each_size() {
    let rig = file(ZED).unwrap().rig(HD).unwrap();
    assert_eq!((rig[1].pinhole, rig[1].size), ([702.0, 703.0, 641.0, 361.0], HD));
    assert_eq!(rig[0].distortion, Distortion::RadialTangential([-0.17, 0.02, 0.0, 0.0, 0.0]));
    let ahead = rig[1].rig_from_camera.unwrap().inverse() * Point::new(0.0, 0.0, 1.0);
    assert_near(Some(ahead.coords), [0.01_f64.sin() - 0.12, 0.001, 0.01_f64.cos()]);
    let fisheye = file(ZED).unwrap().single(Some([672, 376])).unwrap();
    assert_eq!(fisheye.distortion, Distortion::Equidistant([0.1, 0.2, 0.3, 0.4]));
    let finer = file(&format!("{ZED}[LEFT_DISTO]\nk1=1\nk4=2\nk5=3")).unwrap().single(HD).unwrap();
    assert_eq!(finer.distortion, Distortion::Rational([1.0, 0.0, 0.0, 0.0, 0.0, 2.0, 3.0, 0.0]));
    assert!(
        file(ZED).unwrap().rig(Some([2560, 720])).unwrap_err().cause.contains("only for 672×376, 1280×720")
    );
    assert!(only(&ZED.replace("=120", "=0.12")).unwrap_err().cause.contains("millimetres"));
}

#[test]
fn a_realsense_has_each_kind_of_camera_and_is_asked_where_its_depth_is() {
    let device = file(&realsense()).unwrap();
    let sensor = device.rgbd(VGA, HD).unwrap();
    assert_eq!(
        (sensor.depth.pinhole, sensor.colour.unwrap().pinhole[0]),
        ([385.0, 385.0, 321.0, 241.0], 915.0)
    );
    assert_near(
        sensor.colour_from_depth.map(|pose| (pose * Point::new(1.0, 0.0, 0.0)).coords),
        [0.015, 1.0, 0.0],
    );
    assert_near(sensor.depth.imu_position, [-0.005, 0.005, 0.011]);
    let rig = device.rig(VGA).unwrap();
    assert_eq!([rig[0], rig[1], device.single(VGA).unwrap()].map(|it| it.pinhole[0]), [386.0, 387.0, 610.0]);
    assert_near(baseline(&rig), [0.05, 0.0, 0.0]);

    let focal = |text: String, size| {
        file(&text)?.rgbd(size, size).map(|sensor| (sensor.depth.pinhole[0], sensor.colour.is_some()))
    };
    assert_eq!(focal(realsense(), HD), Ok((915.0, false)));
    assert!(focal(realsense(), VGA).unwrap_err().remedy.unwrap().contains("Aligned: yes"));
    assert_eq!(focal(realsense() + "Aligned: yes", VGA), Ok((610.0, false)));
    assert_eq!(focal(format!("aligned: no\n{}", realsense()), VGA), Ok((385.0, true)));
    assert!(
        focal(realsense() + &REALSENSE.replace("385", "380"), VGA).unwrap_err().cause.contains("two depth")
    );
}

#[test]
fn an_oak_is_scaled_or_cut_to_its_images_and_placed_in_centimetres() {
    let device = file(OAK).unwrap();
    let rig = device.rig(Some([640, 400])).unwrap();
    assert_eq!(
        (rig[0].pinhole, rig[0].distortion),
        ([400.0, 400.0, 319.5, 199.5], Distortion::Equidistant([0.1, 0.0, 0.0, 0.0]))
    );
    assert_near(baseline(&rig), [0.075, 0.0, 0.0]);
    // As DepthAI's `getImuToCameraExtrinsics` gives it.
    assert_near(rig[0].imu_position, [0.048, 0.02, 0.03]);
    assert_eq!(device.rig(HD).unwrap()[1].pinhole, [802.0, 802.0, 639.5, 359.5]);
    let colour = device.rgbd(HD, HD).unwrap().depth;
    assert_eq!((colour.pinhole[0], colour.prism_and_tilt), (1000.0, [0.0, 0.0, 0.0, 0.0, 0.004, -0.002]));
    assert!(device.single(VGA).unwrap_err().cause.contains("640×480"));
}

#[test]
fn sections_of_an_ini_file_name_cameras() {
    let keys = PLAIN.replace(':', " =");
    let sensor = file(&format!(
        "depth_scale = 1000\n[depth]\n{keys}\n; another\n[color]\n{}",
        keys.replace("500", "900")
    ));
    let sensor = sensor.unwrap().rgbd(None, None).unwrap();
    assert_eq!((sensor.depth.units_per_metre, sensor.colour.unwrap().pinhole[0]), (Some(1000.0), 900.0));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn a_damaged_device_gives_finite_cameras_or_an_error_with_a_remedy(damage in damage()) {
        for text in [ZED, OAK, &realsense()] {
            match file(&String::from_utf8_lossy(&damage.to(text))).and_then(|device| device.rig(HD)) {
                Ok(rig) => prop_assert!(rig.iter().all(|camera| camera.pinhole.iter().all(|it| it.is_finite()))),
                Err(error) => prop_assert!(error.remedy.is_some()),
            }
        }
    }
}
