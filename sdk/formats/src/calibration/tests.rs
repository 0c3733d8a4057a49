use smalti_geometry::{Camera, Point, Vector};

use super::*;
use crate::TumWriter;

const MATRIX: &str = "camera_matrix: {data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}\n";

fn parse(text: &str) -> Result<Calibration> {
    parse_rig(text).map(|cameras| cameras[0])
}

fn parse_rig(text: &str) -> Result<Vec<Calibration>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read_rig(file.path())
}

#[test]
fn a_written_camera_is_read_back_exactly() {
    let folder = tempfile::tempdir().unwrap();
    TumWriter::create(folder.path(), &Camera::centred(64, 47, 52.123456789)).unwrap();
    let read = read(&folder.path().join("camera.yaml")).unwrap();
    assert_eq!((read.pinhole, read.size), ([52.123456789, 52.123456789, 31.5, 23.0], Some([64, 47])));
    assert_eq!(read.distortion, Distortion::None);
}

#[test]
fn opencv_files_and_printed_messages_are_read() {
    let opencv = "%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n  dt: d\n  data: [5.e+02, 0., 320., 0., 510., 240., 0., 0., 1.]\n\
                  distortion_coefficients: !!opencv-matrix\n  data: [0.1, 0., 0., 0.]\n";
    let message =
        "distortion_model: plumb_bob\nD: [0.1, 0, 0, 0, 0]\nK: [500, 0, 320, 0, 510, 240, 0, 0, 1]\n---\n";
    for text in [opencv, message] {
        let calibration = parse(text).unwrap();
        assert_eq!(
            (calibration.pinhole, calibration.distortion),
            ([500.0, 510.0, 320.0, 240.0], Distortion::RadialTangential([0.1, 0.0, 0.0, 0.0, 0.0]))
        );
    }
}

#[test]
fn what_would_be_misread_is_refused() {
    for (text, named) in [
        ("camera_matrix: [500, 0, 0, 0, 510, 0, 320, 240, 1]".into(), "camera_matrix"),
        ("camera_matrix: [500,5, 0, 320, 0, 510, 240, 0, 0, 1]".into(), "camera_matrix"),
        (String::new(), "camera_matrix"),
        (format!("{MATRIX}{MATRIX}"), "duplicate"),
        (format!("{MATRIX}image_width: 640"), "image_height"),
        (format!("{MATRIX}distortion_model: fov"), "`fov`"),
        (format!("{MATRIX}distortion_model: equidistant\nD: [0, 0, 0, 0, 0.1]"), "4 numbers"),
        (format!("{MATRIX}distortion_model: plumb_bob"), "distortion_coefficients"),
    ] {
        assert!(parse(&text).unwrap_err().to_string().contains(named), "{text}");
    }
}

#[test]
fn distortion_follows_the_plumb_bob_model() {
    let calibration = parse(&format!("{MATRIX}D: [0.1, 0, 0.01, 0.02, 0]")).unwrap();
    let [u, v] = calibration.project(0.5, 0.0);
    assert!(
        (u - (320.0 + 500.0 * (0.5125 + 0.015))).abs() < 1e-9 && (v - (240.0 + 510.0 * 0.0025)).abs() < 1e-9
    );
}

/// A quarter turn about z, and then a step along x.
const TURN_AND_STEP: &str = "[[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]";
const LENS: &str = "intrinsics: [400, 401, 320, 240], resolution: [640, 480], distortion_model: equidistant";

#[track_caller]
fn assert_moves(camera: &Calibration, from: [f64; 3], to: [f64; 3]) {
    let moved = camera.rig_from_camera.unwrap() * Point::from(from);
    assert!((moved - Point::from(to)).norm() < 1e-12, "{moved}");
}

#[test]
fn ros_places_a_camera_by_its_rectification_and_projection() {
    let matrices = "R: [0, -1, 0, 1, 0, 0, 0, 0, 1]\nP: [400, 0, 300, -48, 0, 400, 200, 0, 0, 0, 1, 0]";
    let camera = parse(&format!("{MATRIX}{matrices}")).unwrap();
    assert_moves(&camera, [1.0, 0.0, 0.0], [0.12, 1.0, 0.0]);
    let rectified = camera.rectified().unwrap();
    assert_eq!(rectified.pinhole, [400.0, 400.0, 300.0, 200.0]);
    assert_moves(&rectified, [1.0, 0.0, 0.0], [1.12, 0.0, 0.0]);
}

#[test]
fn euroc_places_a_camera_on_the_body() {
    let text =
        format!("{{{LENS}, distortion_coefficients: [0.1, 0, 0, 0], T_BS: {{data: {TURN_AND_STEP}}}}}");
    let camera = parse(&text).unwrap();
    assert_eq!(
        (camera.size, camera.distortion),
        (Some([640, 480]), Distortion::Equidistant([0.1, 0.0, 0.0, 0.0]))
    );
    assert_moves(&camera, [1.0, 0.0, 0.0], [0.1, 1.0, 0.0]);
    assert!(parse(&text.replace("-1", "1")).unwrap_err().cause.contains("`T_BS`"));
}

#[test]
fn kalibr_places_each_camera_by_the_one_before() {
    let lens = format!("{LENS}, distortion_coeffs: [0, 0, 0, 0]");
    let text = format!(
        "cam0: {{{lens}, T_cam_imu: {TURN_AND_STEP}, timeshift_cam_imu: 0.02}}\ncam1: {{{lens}, T_cn_cnm1: {TURN_AND_STEP}}}"
    );
    let cameras = parse_rig(&text).unwrap();
    assert_moves(&cameras[1], [0.1, 1.0, 0.0], [1.0, 0.0, 0.0]);
    assert!((cameras[0].camera_from_imu.unwrap() * Vector::x() - Vector::y()).norm() < 1e-12);
    assert_eq!(cameras[0].imu_time_offset_s, -0.02);
    let omni = parse_rig(&text.replace("cam1: {", "cam1: {camera_model: omni, ")).unwrap_err();
    assert!(omni.cause.contains("cam1") && omni.cause.contains("`omni`"), "{omni}");
}

#[test]
fn middlebury_gives_two_cameras_a_baseline_in_millimetres_apart() {
    let text = "cam0=[ 900 0 140 ; 0 900 130 ; 0 0 1 ] \ncam1=[900 0 190; 0 900 130; 0 0 1]\n doffs= 50\n\
                baseline=160\nwidth=340\nheight=270\nndisp=64\n";
    let cameras = parse_rig(text).unwrap();
    assert_eq!((cameras[1].pinhole, cameras[1].size), ([900.0, 900.0, 190.0, 130.0], Some([340, 270])));
    assert_eq!(cameras[0].disparity_range, Some([0.0, 63.0]));
    assert_moves(&cameras[1], [0.0; 3], [0.16, 0.0, 0.0]);
    for (from, to, named) in
        [("=160", "=160,5", "baseline"), ("= 50", "=20", "doffs"), ("ndisp", "width", "twice")]
    {
        assert!(parse_rig(&text.replace(from, to)).unwrap_err().cause.contains(named), "{to}");
    }
}
