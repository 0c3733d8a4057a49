//! The stereo nodes together, on a slanted wall whose depth is known.

use smalti_harness::{Harness, json};
use smalti_kernels::stereo::Search;
use smalti_sdk::Node;
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Camera, Distortion, Lens, Point, Pose, Vector};
use smalti_sdk::messages::{Eye, Frame, Stamp, StereoFrame};

use super::preview::Preview;
use super::*;

const CAMERA: Camera = Camera { width: 241, height: 181, fx: 200.0, fy: 203.0, cx: 117.0, cy: 93.0 };
/// The wall is where a point's product with this is one, in the left camera's frame.
const WALL: Vector = Vector::new(0.2, -0.1, 0.8);

/// Smooth random blots, `size` metres across.
fn blots(point: &Point, size: f64) -> f64 {
    let at = point.coords.xy() / size;
    let level = |[right, down]: [f64; 2]| {
        let corner = (at.x.floor() + right) * 12.9898 + (at.y.floor() + down) * 78.233;
        let share = at.map(|at| 0.5 - 0.5 * (at.rem_euclid(1.0) * std::f64::consts::PI).cos());
        (corner.sin() * 43_758.545).rem_euclid(1.0)
            * (1.0 - right - share.x).abs()
            * (1.0 - down - share.y).abs()
    };
    [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(level).iter().sum()
}

fn pixels(camera: Camera) -> impl Iterator<Item = Point2<f64>> {
    (0..camera.height).flat_map(move |y| (0..camera.width).map(move |x| Point2::new(x, y).cast()))
}

/// The wall's texture is faint below the left camera's middle.
fn photograph(lens: Lens, left_from_camera: Pose, gain: f64) -> Eye {
    let grey = |pixel| {
        let ray = left_from_camera * lens.unproject(pixel, 1.0).unwrap().coords;
        let origin = left_from_camera.translation.vector;
        let point = Point::from(origin + ray * (1.0 - WALL.dot(&origin)) / WALL.dot(&ray));
        let contrast = if point.y < 0.0 { 110.0 } else { 12.0 };
        [(gain * (120.0 + contrast * (blots(&point, 0.02) + blots(&point, 0.07) - 1.0))) as u8; 4]
    };
    Eye { lens, image: pixels(lens.camera).map(grey).collect() }
}

fn stereo(left: Lens, right: Lens, left_from_right: Pose) -> StereoFrame {
    StereoFrame {
        stamp: Stamp::new(0, 0.0),
        left: photograph(left, Pose::identity(), 1.0),
        right: photograph(right, left_from_right, 0.7),
        right_from_left: left_from_right.inverse(),
        is_rectified: false,
        disparity_range: None,
    }
}

/// Two different lenses, askew.
fn askew() -> StereoFrame {
    let left =
        Lens { camera: CAMERA, distortion: Distortion::RadialTangential([-0.25, 0.07, 1e-3, -1e-3, 0.0]) };
    let right =
        Lens { camera: Camera::centred(245, 179, 195.0), distortion: Distortion::Equidistant([0.02; 4]) };
    stereo(left, right, Pose::new(Vector::new(0.1, 0.006, -0.008), Vector::new(0.02, -0.03, 0.015)))
}

/// As Middlebury's are, with a `doffs` of 9.
fn aligned() -> StereoFrame {
    let right = Camera { cx: CAMERA.cx + 9.0, ..CAMERA };
    StereoFrame {
        is_rectified: true,
        ..stereo(CAMERA.into(), right.into(), Pose::translation(0.1, 0.0, 0.0))
    }
}

fn rectified(frame: &StereoFrame) -> smalti_sdk::Result<(RectifiedPair, smalti_harness::Report)> {
    let mut node = Harness::new::<Rectify>(json!({}))?;
    let pair = node.feed("pair", frame)?.tick()?.output("pair")?.unwrap();
    Ok((pair, node.report()))
}

fn matched<M: Node>(pair: &RectifiedPair, params: serde_json::Value) -> Disparity {
    let mut node = Harness::new::<M>(params).unwrap();
    node.feed("pair", pair).unwrap().tick().unwrap().output("disparity").unwrap().unwrap()
}

fn triangulated(pair: &RectifiedPair, disparity: &Disparity) -> Frame {
    let mut node = Harness::new::<Triangulate>(json!({})).unwrap();
    node.feed("pair", pair).unwrap().feed("disparity", disparity).unwrap();
    node.tick().unwrap().output("frame").unwrap().unwrap()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[test]
fn either_matcher_finds_the_wall_in_the_left_cameras_own_axes_and_knows_how_well() {
    for frame in [askew(), aligned()] {
        let (pair, report) = rectified(&frame).unwrap();
        assert!(report.figures["row_error_px"] < 0.15 && report.warnings.is_empty(), "{:?}", report.figures);
        for matched in [matched::<SemiGlobal>, matched::<BlockMatching>] {
            let frame = triangulated(&pair, &matched(&pair, json!({})));
            let (depths, sigmas) = (frame.depth.unwrap(), frame.sigma.unwrap());
            let found =
                pixels(frame.camera).zip(depths.iter().zip(sigmas.iter())).filter(|(_, it)| *it.0 > 0.0);
            let found = Vec::from_iter(found.map(|(pixel, (&depth, &sigma))| {
                let point = frame.camera.unproject(pixel, depth.into());
                (point.y < 0.0, point.z - point.z / WALL.dot(&point.coords), f64::from(sigma))
            }));
            // The left border has no match, and stays a hole although the matcher has filled it.
            assert!((0.75..0.98).contains(&(found.len() as f64 / depths.len() as f64)), "{}", found.len());
            let half = |is_bold| found.iter().filter(move |pixel| pixel.0 == is_bold);
            let [bold, faint] = [true, false].map(|is_bold| median(half(is_bold).map(|pixel| pixel.2)));
            let error_m = median(half(true).map(|pixel| pixel.1.abs()));
            assert!(error_m < 0.004 && faint > 1.5 * bold, "{error_m} {bold} {faint}");
            let surprising = found.iter().filter(|(_, error, sigma)| error.abs() > 3.0 * sigma).count();
            assert!(surprising < found.len() / 50, "{surprising}");
        }
    }
}

#[test]
fn the_right_image_takes_the_left_ones_exposure() {
    let (pair, _) = rectified(&aligned()).unwrap();
    let [left, right] = [pair.left, pair.right].map(|grey| median(grey.iter().map(|&level| level.into())));
    assert!((left - right).abs() < 2.0, "{left} {right}");
}

#[test]
fn faults_of_the_rig_are_named() {
    let moved = |x, y| StereoFrame { right_from_left: Pose::translation(x, y, 0.0), ..aligned() };
    let exchanged = |mut frame: StereoFrame| {
        std::mem::swap(&mut frame.left.image, &mut frame.right.image);
        frame
    };
    let turned = Pose::new(Vector::x() * 0.1, Vector::new(0.02, 0.01, 0.0));
    for (frame, named) in [
        (moved(0.0, 0.0), "baseline is zero"),
        (moved(0.1, 0.0), "cameras are swapped"),
        (moved(0.0, 0.1), "not side by side"),
        (exchanged(StereoFrame { disparity_range: Some([0.0, 30.0]), ..aligned() }), "images are swapped"),
        (exchanged(stereo(CAMERA.into(), CAMERA.into(), turned)), "images are swapped"),
        (exchanged(askew()), "the left camera: an image of 43855 pixels has a 241×181 camera"),
    ] {
        let error = rectified(&frame).err().unwrap().to_string();
        assert!(error.contains(named), "{error}");
    }
}

#[test]
fn a_bent_rig_is_warned_of() {
    let mut frame = askew();
    frame.right.lens.camera.cy += 3.0;
    let (_, report) = rectified(&frame).unwrap();
    assert!(report.warnings[0].contains("rows of the two images differ by 3."), "{:?}", report.warnings);
}

#[test]
fn the_search_ends_at_the_nearest_depth() {
    let (pair, _) = rectified(&aligned()).unwrap();
    let greatest =
        |params| matched::<SemiGlobal>(&pair, params).measured.iter().fold(f32::MIN, |a, &b| a.max(b));
    assert!(greatest(json!({})) > 9.0 && greatest(json!({ "near_m": 1.25 })) <= 7.5);
}

/// The share of the pixels that have a disparity within half a pixel of the wall's.
fn share_right(pair: &RectifiedPair, disparities: &[f32]) -> f64 {
    let truth = |pixel| {
        pair.rig.at_infinity + pair.rig.parallax_at_1m() * WALL.dot(&CAMERA.unproject(pixel, 1.0).coords)
    };
    let right = pixels(CAMERA)
        .zip(disparities)
        .filter(|&(pixel, &found)| (f64::from(found) - truth(pixel)).abs() < 0.5);
    right.count() as f64 / disparities.len() as f64
}

fn search(pair: &RectifiedPair) -> Search<'_> {
    let width = CAMERA.width as usize;
    Search { left: &pair.left, right: &pair.right, width, least: -10, disparities: 200, uniqueness: 0.05 }
}

#[test]
fn rows_that_differ_are_realigned_and_true_ones_are_left_alone() {
    let (mut pair, _) = rectified(&aligned()).unwrap();
    let realigned = |pair: &RectifiedPair| {
        row_offsets::realigned_right(&search(pair), &Preview::new(&search(pair), &mut Default::default()))
    };
    let share = |pair: &RectifiedPair| share_right(pair, &matched::<SemiGlobal>(pair, json!({})).measured);
    let (true_right, true_share) = (pair.right.to_vec(), share(&pair));
    assert!(realigned(&pair).is_none() && true_share > 0.85, "{true_share}");

    // The right camera has rolled and dipped.
    let (width, mut bent) = (CAMERA.width as usize, true_right.clone());
    for (at, bent) in bent.iter_mut().enumerate().skip(2 * width) {
        let rows = 1.6 * (at % width) as f32 / width as f32;
        let from = at - rows as usize * width;
        *bent = true_right[from] + rows.fract() * (true_right[from - width] - true_right[from]);
    }
    pair.right = bent[..].into();
    let error = |right: &[f32]| right.iter().zip(&true_right).map(|(a, b)| (a - b).abs()).sum::<f32>();
    assert!(error(&realigned(&pair).unwrap()) < 0.4 * error(&bent));
    assert!(share(&pair) > true_share - 0.03, "{} {true_share}", share(&pair));
}

#[test]
fn a_shadow_on_one_image_costs_few_matches() {
    let (mut pair, _) = rectified(&aligned()).unwrap();
    let shaded = pixels(CAMERA)
        .zip(pair.right.iter())
        .map(|(at, grey)| grey * (0.75 + 0.25 * (at.x / 40.0).sin() as f32));
    pair.right = Vec::from_iter(shaded)[..].into();
    let share = share_right(&pair, &matched::<SemiGlobal>(&pair, json!({})).measured);
    assert!(share > 0.7, "{share}");
}

#[test]
fn the_preview_narrows_a_wide_search_unless_it_sees_nothing() {
    let (pair, _) = rectified(&aligned()).unwrap();
    let needed = |search: &Search| Preview::new(search, &mut Default::default()).disparities_needed(search);
    // The wall's parallax reaches 19.5 px.
    assert!((24..45).contains(&needed(&search(&pair))), "{}", needed(&search(&pair)));
    let blank = vec![90.0; pair.left.len()];
    assert_eq!(needed(&Search { left: &blank, right: &blank, ..search(&pair) }), 200);
}

#[test]
fn blank_and_tiny_pairs_give_no_depth_and_a_warning() {
    for camera in [CAMERA, Camera::centred(1, 1, 9.0), Camera::centred(3, 200, 9.0)] {
        let eye = Eye { lens: camera.into(), image: pixels(camera).map(|_| [90; 4]).collect() };
        let frame = StereoFrame { left: eye.clone(), right: eye, ..aligned() };
        let (pair, _) = rectified(&frame).unwrap();
        for mut node in
            [Harness::new::<SemiGlobal>, Harness::new::<BlockMatching>].map(|new| new(json!({})).unwrap())
        {
            let disparity =
                node.feed("pair", &pair).unwrap().tick().unwrap().output("disparity").unwrap().unwrap();
            assert!(node.report().warnings[0].contains("lack texture"));
            assert!(triangulated(&pair, &disparity).depth.unwrap().iter().all(|&depth| depth == 0.0));
        }
    }
}

#[test]
fn the_file_has_holes_only_without_fill_and_later_pairs_get_a_folder() {
    let (pair, _) = rectified(&aligned()).unwrap();
    let mut file = Harness::new::<DisparityFile>(json!({})).unwrap();
    for (time, fill) in [(0.0, true), (0.5, false)] {
        let map =
            Disparity { stamp: Stamp::new(0, time), ..matched::<SemiGlobal>(&pair, json!({ "fill": fill })) };
        file.feed("disparity", &map).unwrap().tick().unwrap();
    }
    let has_holes =
        |name| smalti_formats::pfm::read(&file.output_dir().join(name)).unwrap().1.contains(&f32::INFINITY);
    assert_eq!(
        ["disparity.pfm", "disparity/0.000000.pfm", "disparity/0.500000.pfm"].map(has_holes),
        [false, false, true]
    );
}
