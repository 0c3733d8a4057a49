use proptest::prelude::*;
use smalti_geometry::{Camera, Point, Vector};

use super::*;
use crate::TumWriter;
use crate::testing::{damage, saved, seeded, spelling};

const MATRIX: &str = "camera_matrix: {data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}\n";

fn parse(text: &str) -> Result<Calibration> {
    parse_rig(text).map(|cameras| cameras[0])
}

fn parse_rig(text: &str) -> Result<Vec<Calibration>> {
    read_rig(saved(text).path())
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
        (format!("{MATRIX}{MATRIX}"), "twice"),
        (format!("{MATRIX}image_width: 640"), "image_height"),
        (format!("{MATRIX}distortion_model: fov"), "`fov`"),
        (format!("{MATRIX}distortion_model: equidistant\nD: [0, 0, 0, 0, 0.1]"), "4 numbers"),
        (format!("{MATRIX}distortion_model: plumb_bob"), "distortion_coefficients"),
        (format!("{MATRIX}distortion: {{values: [0.1, 0, 0, 0]}}"), "distortion_coefficients"),
        (format!("{MATRIX}depth_scale: 0.1"), "depth scale"),
        (format!("{MATRIX}a: {}", "[".repeat(100_000)), "nest more than"),
        ("<a>".repeat(100_000), "nest more than"),
        ("#".repeat(2 << 20), "limit"),
        ("525,525,319,5,239,5".into(), "decimal points"),
        ("fx = 525,5\nfy = 525\ncx = 319\ncy = 239".into(), "decimal point"),
        ("fx: 525\nfy: 525\ncx: 319".into(), "`cy`"),
        ("front: {K: [5, 5, 3, 2]}\nback: {K: [6, 6, 3, 2]}".into(), "`front` and `back`"),
        ("1 PINHOLE 64 48 50 50 32 24\n2 PINHOLE 64 48 51 51 32 24".into(), "2 cameras"),
        ("1 FOV 64 48 50 50 32 24 0.9".into(), "`FOV`"),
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
    let inverse = parse(&text.replace("T_cam_imu", "T_imu_cam")).unwrap().camera_from_imu.unwrap();
    assert!((inverse * Vector::y() - Vector::x()).norm() < 1e-12);
    let other = parse_rig(&text.replace("cam1: {", "cam1: {camera_model: eucm, ")).unwrap_err();
    assert!(other.cause.contains("cam1") && other.cause.contains("`eucm`"), "{other}");
    assert_eq!(cameras[0].imu_position, Some(Vector::new(0.1, 0.0, 0.0)));
}

#[test]
fn the_unified_model_is_read_as_the_equidistant_lens_that_projects_alike() {
    let vins = "model_type: MEI\nimage_width: 848\nimage_height: 800\nmirror_parameters: {xi: 1.8}\n\
        distortion_parameters: {k1: -0.05, k2: 0.3, p1: 0.0002, p2: 0}\n\
        projection_parameters: {gamma1: 800, gamma2: 802, u0: 420, v0: 405}";
    let kalibr = "cam0: {camera_model: omni, intrinsics: [1.8, 800, 802, 420, 405], distortion_model: radtan, \
        distortion_coeffs: [-0.05, 0.3, 0.0002, 0], resolution: [848, 800]}";
    let behind = Distortion::RadialTangential([-0.05, 0.3, 0.0002, 0.0, 0.0]);
    for camera in [vins, kalibr].map(|text| parse(text).unwrap()) {
        for [x, y] in [[0.0, 0.0], [0.3, -0.2], [-1.5, 1.0], [0.0, 5.0]] {
            let ray = Vector::new(x, y, 1.0).normalize();
            let (landed, [column, row]) = (behind.apply(ray.xy() / (ray.z + 1.8)), camera.project(x, y));
            assert!(
                (800.0 * landed.x + 420.0 - column).hypot(802.0 * landed.y + 405.0 - row) < 0.1,
                "{x}, {y}"
            );
        }
    }
    assert!(parse(&vins.replace("xi: 1.8", "zeta: 1")).unwrap_err().cause.contains("five numbers"));
    assert!(parse(&vins.replace("p2: 0", "p2: 0.05")).unwrap_err().cause.contains("no equidistant lens"));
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

/// One camera as each tool writes it, and whether that form has the size.
fn files([fx, fy, cx, cy]: [f64; 4]) -> Vec<(bool, String)> {
    let rows = format!("{fx}, 0, {cx}, 0, {fy}, {cy}, 0, 0, 1");
    let open3d = format!(
        "{{\n\t\"height\" : 480,\n\t\"intrinsic_matrix\" : \n\t[\n\t\t{fx}, 0, 0, 0, {fy}, 0, {cx}, {cy}, 1\n\t],\n\t\"width\" : 640\n}}"
    );
    let matrix = |name| {
        format!(
            "<{name} type_id=\"opencv-matrix\"><rows>3</rows><data>\n{}</data></{name}>",
            rows.replace(',', "")
        )
    };
    vec![
        (true, format!("{{\"extrinsic\": [1, 0], \"intrinsic\": {open3d}}}")),
        (true, open3d),
        (
            true,
            format!(
                "{{\"camera\": {{\"w\":640,\"h\":480,\"fx\":{fx},\"fy\":{fy},\"cx\":{cx},\"cy\":{cy}}}}}"
            ),
        ),
        (
            true,
            format!(
                "%YAML:1.0\nimageSize: [640, 480]\ncameraMatrix: !!opencv-matrix\n\trows: 3\n\tdata:[{rows}\n]\n"
            ),
        ),
        (
            true,
            format!(
                "<?xml version=\"1.0\"?>\n<opencv_storage><!-- <a> -->{}<image_size>640 480</image_size></opencv_storage>",
                matrix("K")
            ),
        ),
        (
            true,
            format!(
                "Camera1.fx: {fx}\nCamera1.fy: {fy}\nCamera1.cx: {cx}\nCamera1.cy: {cy}\nCamera.width: 640\nCamera.height: 480"
            ),
        ),
        (true, format!("a: &a {{width: 640, height: 480}}\n<<: *a\nk: [{rows}]\n---\nk: [1,")),
        (true, format!("Width = 640\nHeight = 480\nK = [{}]", rows.replace(", 0, ", ",\n0, "))),
        (
            true,
            format!(
                "calib_time: 01-Jan-2020 12:00:00\nS_rect_00: 6.4e+02 4.8e+02\nP_rect_00: {fx} 0 {cx} 0 0 {fy} {cy} 0 0 0 1 0"
            ),
        ),
        (false, format!("fx={fx}, fy={fy}, cx={cx}, cy={cy}")),
        (false, format!("[[{fx} 0. {cx}]\n [0. {fy} {cy}]\n [0. 0. 1.]]")),
    ]
}

/// The same for forms that are tables.
fn tables([fx, fy, cx, cy]: [f64; 4]) -> Vec<(bool, String)> {
    vec![
        (false, format!("{fx} {fy} {cx} {cy}\n")),
        (true, format!("{fx} {fy} {cx} {cy} 640 480\n")),
        (true, format!("width height cx cy fx fy\n640 480 {cx} {cy} {fx} {fy}\n")),
        (false, format!("{fx} 0 {cx}\n0 {fy} {cy}\n0 0 1\n")),
        (false, format!("{fx} 0 {cx} 0\n0 {fy} {cy} 0\n0 0 1 0\n0 0 0 1\n")),
        (true, format!("# Number of cameras: 1\n1 PINHOLE 640 480 {fx} {fy} {} {}\n", cx + 0.5, cy + 0.5)),
    ]
}

#[test]
fn lenses_and_depth_units_are_read_under_their_usual_names() {
    let plain = "fx: 500\nfy: 500\ncx: 320\ncy: 240\n";
    let radial = Distortion::RadialTangential([0.1, 0.0, 0.0, 0.0, 0.0]);
    let fisheye = Distortion::Equidistant([0.1, 0.0, 0.0, 0.0]);
    for (text, distortion, unit) in [
        (format!("{plain}k1: 0.1\nDepthMapFactor: 5000.0"), radial, Some(5000.0)),
        (format!("{plain}Camera.type: KannalaBrandt8\nk1: 0.1\nscale: 1"), fisheye, None),
        (format!("{plain}distCoeffs: [[0.1, 0, 0, 0, 0]]\nscale: 6553.5"), radial, Some(6553.5)),
        (format!("{plain}distortion: {{k1: 0.1}}\ndepth_scale: 0.0010000000474974513"), radial, Some(1000.0)),
        ("1 SIMPLE_RADIAL 640 480 500 320.5 240.5 0.1".into(), radial, None),
        ("1 OPENCV_FISHEYE 640 480 500 500 320.5 240.5 0.1 0 0 0".into(), fisheye, None),
    ] {
        let read = parse(&text).unwrap();
        assert_eq!(
            (read.pinhole, read.distortion, read.units_per_metre),
            ([500.0, 500.0, 320.0, 240.0], distortion, unit)
        );
    }
}

#[test]
fn depth_and_colour_cameras_come_with_the_transform_between_them() {
    let nested =
        "depth: {K: [400, 400, 160, 120], width: 320, height: 240}\ncolor: {K: [900, 900, 640, 360]}\n";
    let flat = "m_depthWidth = 320\nm_depthHeight = 240\nm_calibrationDepthIntrinsic = 400 0 160 0 0 400 120 0 0 0 1 0 0 0 0 1\n\
                fx_color = 900\nfy_color = 900\nmx_color = 640\nmy_color = 360\n";
    for text in [
        format!("{nested}depth_to_color: {TURN_AND_STEP}"),
        format!("{nested}R: [0, -1, 0, 1, 0, 0, 0, 0, 1]\nT: [0.1, 0, 0]"),
        format!("{flat}colorToDepthExtrinsics = 0 1 0 0 -1 0 0 0.1 0 0 1 0 0 0 0 1"),
    ] {
        let Rgbd { depth, colour, colour_from_depth } = read_rgbd(saved(&text).path()).unwrap();
        assert_eq!(depth, Calibration::new([400.0, 400.0, 160.0, 120.0], Some([320, 240])));
        assert_eq!(
            (colour, parse(&text).ok()),
            (Some(Calibration::new([900.0, 900.0, 640.0, 360.0], None)), colour)
        );
        assert_moves(
            &Calibration { rig_from_camera: colour_from_depth, ..depth },
            [1.0, 0.0, 0.0],
            [0.1, 1.0, 0.0],
        );
    }
    assert!(
        parse(&format!("{nested}R: [0, 0, 0]\nT: [25, 0, 0]")).unwrap_err().to_string().contains("in metres")
    );
}

#[test]
fn opencv_and_kitti_place_the_right_camera() {
    let opencv =
        "M1: [500, 500, 320, 240]\nM2: [500, 500, 320, 240]\nD2: [0, 0, 0, 0]\nR: [0, 0, 0]\nT: [-0.5, 0, 0]";
    let kitti = "P0: 700 0 600 0 0 700 180 0 0 0 1 0\nP1: 700 0 600 -350 0 700 180 0 0 0 1 0\n";
    for text in [opencv, kitti] {
        assert_moves(&parse_rig(text).unwrap()[1], [0.0; 3], [0.5, 0.0, 0.0]);
    }
    let ahead = parse("P2: 700 0 600 6 0 700 180 1.8 0 0 1 0.01").unwrap();
    assert_moves(&ahead, [0.0; 3], [0.0, 0.0, -0.01]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn every_format_gives_the_same_camera(eighths in prop::array::uniform4(1800..2800), spelling in spelling()) {
        let pinhole = eighths.map(|eighths| f64::from(eighths) / 8.0);
        let files = files(pinhole).into_iter().map(|(has_size, text)| (has_size, saved(&text), text));
        let tables = tables(pinhole).into_iter().map(|(has_size, text)| (has_size, spelling.save(&text), text));
        for (has_size, file, text) in files.chain(tables) {
            let read = read(file.path()).map(|camera| (camera.pinhole, camera.size));
            prop_assert_eq!(read, Ok((pinhole, has_size.then_some([640, 480]))), "{}", text);
        }
    }

    #[test]
    fn a_damaged_file_gives_a_finite_camera_or_an_error_with_a_remedy(damage in damage()) {
        for (_, text) in [files, tables].iter().flat_map(|forms| forms([500.5, 510.0, 320.0, 240.0])) {
            match read(saved(damage.to(text)).path()) {
                Ok(camera) => prop_assert!(camera.pinhole.iter().all(|value| value.is_finite())),
                Err(error) => prop_assert!(error.remedy.is_some()),
            }
        }
    }
}

#[test]
fn a_sensors_corrections_are_read_and_nonsense_is_refused() {
    let keys =
        "color_delay_s: -0.01\nreadout_s: 0.03\ndepth_distortion: [0.1, 0, 0, 0, 0]\ndepth_noise_at_1m: 2e-3";
    let sections = "depth: {K: [5, 5, 3, 2]}\ncolor: {K: [6, 6, 3, 2]}\n";
    for lenses in [MATRIX, sections, "cam0: {intrinsics: [5, 5, 3, 2]}\n"] {
        let read = read_rgbd(saved(format!("{lenses}{keys}")).path()).unwrap().depth;
        assert_eq!(
            (read.colour_delay_s, read.readout_s, read.depth_noise_at_1m),
            (-0.01, Some(0.03), Some(0.002))
        );
        assert_eq!((read.depth_distortion, read.distortion), ([0.1, 0.0, 0.0, 0.0, 0.0], Distortion::None));
    }
    for line in [
        "colour_delay_s: 12",
        "colour_delay_s: 0,012",
        "readout_s: 28",
        "readout_s: 28 ms",
        "readout_s: .nan",
        "depth_noise_at_1m: 0",
        "depth_noise_at_1m: 1.5",
        "depth_distortion: [0, 0, 0, 0]",
        "depth_distortion: [0, 0, 3, 0, 0]",
        "camera_from_imu: [1, 0, 0]",
    ] {
        let error = parse(&format!("{MATRIX}{line}")).unwrap_err();
        assert!(error.cause.contains(line.split(':').next().unwrap()), "{error}");
    }
}

#[test]
fn beside_a_depth_lens_in_flat_keys_depth_distortion_is_the_lenses() {
    let read = parse("depth_intrinsics: [5, 5, 3, 2]\ndepth_distortion: [0.1, 0, 0, 0, 0]").unwrap();
    assert_eq!(read.distortion, Distortion::RadialTangential([0.1, 0.0, 0.0, 0.0, 0.0]));
    assert_eq!(read.depth_distortion, [0.0; 5]);
}
