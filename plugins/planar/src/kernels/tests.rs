//! Each kernel against a plain oracle, at odd sizes.

use smalti_harness::gpu;
use smalti_sdk::geometry::nalgebra::{Point2, Vector2};
use smalti_sdk::messages::{FloorMask, Stamp};

use super::*;
use crate::floor::Planar;
use crate::homography::{Homography, Information, Step, between_pixels, from_step, inverse, shift};

const CAMERA: Camera = Camera { width: 75, height: 53, fx: 61.0, fy: 59.0, cx: 36.2, cy: 27.1 };
const STAMP: Stamp = Stamp::new(0, 0.0);

/// An image whose edges repeat.
struct Plane<T> {
    size: [i32; 2],
    pixels: Vec<T>,
}

impl<T: Copy> Plane<T> {
    fn new(size: [i32; 2], pixel: impl Fn(i32, i32) -> T) -> Self {
        Self { size, pixels: (0..size[0] * size[1]).map(|at| pixel(at % size[0], at / size[0])).collect() }
    }

    fn at(&self, x: i32, y: i32) -> T {
        self.pixels[(y.clamp(0, self.size[1] - 1) * self.size[0] + x.clamp(0, self.size[0] - 1)) as usize]
    }
}

/// The sum of the pixels from `(x, y)` on, each times its weights across and down.
fn filtered(pixel: impl Fn(i32, i32) -> f64, [x, y]: [i32; 2], across: &[f64], down: &[f64]) -> f64 {
    let row = |y| (x..).zip(across).map(|(x, weight)| weight * pixel(x, y)).sum::<f64>();
    (y..).zip(down).map(|(y, weight)| weight * row(y)).sum()
}

fn interpolated(pixel: impl Fn(i32, i32) -> f64, at: Point2<f64>) -> f64 {
    let (corner, part) = (at.map(|it| it as i32), at.map(f64::fract));
    filtered(pixel, corner.into(), &[1.0 - part.x, part.x], &[1.0 - part.y, part.y])
}

fn size(camera: &Camera) -> [i32; 2] {
    [camera.width as i32, camera.height as i32]
}

/// Waves, seen through a map of the pixels that may differ from one to the next.
fn waves(camera: &Camera, source: impl Fn(Point2<f64>) -> Point2<f64>) -> Plane<[u8; 4]> {
    Plane::new(size(camera), |x, y| {
        let at = source(Point2::new(x, y).cast());
        let level = 20.0 * (0.6 * at.x + 0.2 * at.y).sin() + 20.0 * (0.5 * at.y - 0.3 * at.x).sin();
        [level + 120.5, level + 140.5, level + 90.5, 255.0].map(|it| it as u8)
    })
}

fn picture(colour: &Plane<[u8; 4]>) -> Picture {
    Picture::new(&gpu().unwrap(), &CAMERA, &colour.pixels, CAMERA.pixels() as u32).unwrap()
}

/// Contrasts with their slopes.
fn unpacked(picture: &Picture, level: usize) -> Plane<Vector> {
    let words = gpu().unwrap().download(&picture.levels[level].pixels).unwrap();
    let unpack = |word: u32| {
        let [contrast, across, down] = [word & 4095, (word >> 12) & 1023, word >> 22].map(f64::from);
        Vector::new(contrast / 16.0 - 128.0, across / 8.0 - 64.0, down / 8.0 - 64.0)
    };
    Plane { size: size(picture.camera(level)), pixels: words.into_iter().map(unpack).collect() }
}

fn described(fine: &Plane<f64>, coarse: &Plane<f64>, x: i32, y: i32) -> Vector {
    let three = |image: &Plane<f64>, corner, [across, down]: [&[f64]; 2], slope: &[f64]| {
        let filters = [[across, down], [slope, down], [across, slope]];
        Vector::from(filters.map(|[across, down]| filtered(|x, y| image.at(x, y), corner, across, down)))
    };
    let near = three(fine, [x - 1, y - 1], [&[0.25, 0.5, 0.25]; 2], &[-0.5, 0.0, 0.5]);
    let at = [x, y].map(|it| (f64::from(it) + 0.5) / 8.0 - 0.5);
    let corner = [0, 1].map(|axis| (at[axis] as i32).min(coarse.size[axis] - 2));
    let [across, down] = [0, 1].map(|axis| at[axis] - f64::from(corner[axis])).map(|part| [1.0 - part, part]);
    let wide = three(coarse, corner, [&across, &down], &[-0.125, 0.125]);
    (near - wide) * 128.0 / (wide.x + 8.0)
}

#[test]
fn a_picture_is_the_pyramid_of_contrasts_of_the_binned_image() {
    let camera = Camera::centred(151, 107, 100.0);
    let colour = waves(&camera, |at| at / 3.0);
    let picture = Picture::new(&gpu().unwrap(), &camera, &colour.pixels, 4000).unwrap();
    let grey =
        |x, y| Vector::new(0.299, 0.587, 0.114).dot(&Vector::from_iterator(colour.at(x, y).map(f64::from)));
    let mut greys = vec![Plane::new([75, 53], |x, y| filtered(grey, [2 * x, 2 * y], &[0.5; 2], &[0.5; 2]))];
    for level in 0..4 {
        let (finer, blur) = (&greys[level], [0.125, 0.375, 0.375, 0.125]);
        let halved = |x: i32, y: i32| filtered(|x, y| finer.at(x, y), [2 * x - 1, 2 * y - 1], &blur, &blur);
        greys.push(Plane::new(finer.size.map(|side| side / 2), halved));
    }
    assert_eq!(picture.top(), 1);
    for level in 0..2 {
        let expected =
            Plane::new(greys[level].size, |x, y| described(&greys[level], &greys[level + 3], x, y));
        let found = unpacked(&picture, level);
        assert_eq!(found.size, expected.size);
        assert!(
            found.pixels.iter().zip(&expected.pixels).all(|(a, b)| (a - b).amax() < 0.07),
            "level {level}"
        );
    }
}

/// One pixel's Jacobian, residual and weight. The warp is differentiated numerically.
fn equation(pair: &Comparison, [key, live]: &[Plane<Vector>; 2], x: i32, y: i32) -> Option<(Step, f64, f64)> {
    const EPSILON: f64 = 1e-6;
    let (camera, pixel) = (pair.key.camera(0), Point2::new(x, y).cast::<f64>());
    let carry = |homography: &Homography, at| between_pixels(camera, homography, camera).transform_point(&at);
    let at = carry(&pair.live_from_key, pixel);
    let is_inside =
        |at: Point2<f64>| (0..2).all(|axis| (1.0..f64::from(key.size[axis] - 2)).contains(&at[axis]));
    if !(is_inside(at) && is_inside(pixel) && pair.floor?.is_met_by(&camera.unproject(pixel, 1.0).coords)) {
        return None;
    }
    let (seen, expected) =
        (Vector::from_fn(|part, _| interpolated(|x, y| live.at(x, y)[part], at)), key.at(x, y));
    let along = |axis| (carry(&pair.live_from_key, pixel + Vector2::ith(axis, EPSILON)) - at) / EPSILON;
    let (slope, here) = (Vector2::from_fn(|axis, _| seen.yz().dot(&along(axis))), live.at(x, y).yz());
    let moved = |entry| (carry(&from_step(&Step::ith(entry, EPSILON)), pixel) - pixel) / EPSILON;
    let jacobian = Step::from_fn(|entry, _| 0.5 * (slope + expected.yz()).dot(&moved(entry)));
    let [key_square, change] = [expected.yz(), here - expected.yz()].map(|it| it.norm_squared());
    let is_fixed = change < 0.15 * (here.norm_squared() + key_square) && (at - pixel).norm() > 1.5;
    let (say, residual) =
        (f64::from(!is_fixed) / (1.0 + (key_square + slope.norm_squared()) / 32.0), seen.x - expected.x);
    Some((jacobian, residual, say * 5.0 / (4.0 + (residual / pair.spread).powi(2))))
}

#[test]
fn the_normal_equations_are_those_of_esm_by_finite_differences() {
    let (gpu, floor) = (gpu().unwrap(), Floor::new([0.1, 1.1].into()));
    let [key, live] = [0.0, 2.3].map(|by| picture(&waves(&CAMERA, |at| at + Vector2::new(by, 0.4 * by))));
    let (trust, live_from_key) =
        (BlockWeights::full(&gpu, &key).unwrap(), floor.homography(&Planar::new([0.05, 0.02].into(), 0.03)));
    let pair = Comparison {
        gpu: &gpu,
        key: &key,
        trust: &trust,
        live: &live,
        floor: Some(&floor),
        live_from_key,
        spread: 6.0,
    };
    let planes = [&key, &live].map(|picture| unpacked(picture, 0));
    let equations = Vec::from_iter(
        Plane::new(size(&CAMERA), |x, y| equation(&pair, &planes, x, y)).pixels.into_iter().flatten(),
    );
    let hessian: Information = equations.iter().map(|(row, _, weight)| row * row.transpose() * *weight).sum();
    let gradient: Step = equations.iter().map(|(row, residual, weight)| row * (residual * weight)).sum();
    let sums = pair.sums(0).unwrap();
    assert!((1500..3300).contains(&equations.len()) && (sums.pixels - equations.len() as f64).abs() < 2.0);
    let scales = hessian.diagonal().map(f64::sqrt);
    assert!((sums.hessian() - hessian).component_div(&(scales * scales.transpose())).amax() < 2e-3);
    assert!((sums.gradient() - gradient).norm() < 2e-3 * gradient.norm());
}

#[test]
fn the_mask_marks_the_blocks_that_moved_otherwise() {
    let is_raised = |at: Point2<f64>| (24.0..48.0).contains(&at.x) && (16.0..32.0).contains(&at.y);
    let parallax = |at| Vector2::x() * if is_raised(at) { 11.0 } else { 8.0 };
    let (key, live) = (picture(&waves(&CAMERA, |at| at)), picture(&waves(&CAMERA, |at| at - parallax(at))));
    let (gpu, live_from_key) = (gpu().unwrap(), shift(8.0 / CAMERA.fx, 0.0));
    let trust = BlockWeights::full(&gpu, &key).unwrap();
    let pair = Comparison {
        gpu: &gpu,
        key: &key,
        trust: &trust,
        live: &live,
        floor: None,
        live_from_key,
        spread: 1.0,
    };
    let mask = pair.mask(STAMP).unwrap();
    let classes = Plane { size: size(&mask.camera), pixels: mask.classes.to_vec() };
    assert_eq!(classes.size, [18, 13]);
    for (x, y) in (0..18).flat_map(|x| (0..13).map(move |y| (x, y))) {
        let expected = match (x, y) {
            (..2, _) => FloorMask::UNKNOWN,
            (6..12, 4..8) => FloorMask::OBSTACLE,
            (5..13, 3..9) | (2, 0 | 12) | (_, 12) => continue,
            _ => FloorMask::FLOOR,
        };
        assert_eq!(classes.at(x, y), expected, "block {x}, {y}");
    }
}

#[test]
fn a_mask_takes_the_trust_from_its_obstacles_and_their_neighbours() {
    let (gpu, key) = (gpu().unwrap(), picture(&waves(&CAMERA, |at| at)));
    let (camera, mask_from_key) = (CAMERA.binned(3), shift(0.113, -0.071));
    let classes =
        Plane::new(
            size(&camera),
            |x, y| if (x + 5 * y) % 23 == 0 { FloorMask::OBSTACLE } else { FloorMask::FLOOR },
        );
    let (mut trust, mask) = (
        BlockWeights::full(&gpu, &key).unwrap(),
        FloorMask { stamp: STAMP, camera, classes: classes.pixels[..].into() },
    );
    trust.exclude_obstacles(&gpu, &key, &mask, &mask_from_key).unwrap();
    let is_obstacle = |x, y| {
        let ray = mask_from_key * key.blocks().unproject(Point2::new(x, y).cast(), 1.0);
        f64::from(camera.index_of(&ray).is_some_and(|at| classes.pixels[at] == FloorMask::OBSTACLE))
    };
    let is_near = |x: i32, y: i32| filtered(is_obstacle, [x - 1, y - 1], &[1.0; 3], &[1.0; 3]) > 0.0;
    let expected = Plane::new(size(&key.blocks()), |x, y| if is_near(x, y) { 0.02 } else { 1.0 }).pixels;
    assert!(expected.contains(&0.02) && expected.contains(&1.0));
    assert_eq!(gpu.download(&trust.0).unwrap(), expected);
    assert!(
        trust.exclude_obstacles(&gpu, &key, &FloorMask { camera: CAMERA, ..mask }, &mask_from_key).is_err()
    );
}

#[test]
fn a_canvas_takes_a_frame_through_its_homography_and_halves_by_the_mean_of_what_was_painted() {
    let (gpu, colour) = (gpu().unwrap(), waves(&CAMERA, |at| at));
    let (mut canvas, whole) =
        (Canvas::new(&gpu, 67).unwrap(), Rectangle { low: [0; 2].into(), high: [67; 2].into() });
    let frame_from_canvas = inverse(&Matrix3::new(0.7, 0.1, 3.3, -0.1, 0.7, 14.6, 0.001, 0.0, 1.0));
    let (eye, within) =
        (Vector::new(30.0, 30.0, 100.0), Rectangle { low: [9, 5].into(), high: [66, 60].into() });
    canvas
        .paint(
            &gpu,
            &Projection {
                camera: &CAMERA,
                colour: &colour.pixels,
                frame_from_canvas,
                eye,
                least_dip: 0.3,
                within,
            },
        )
        .unwrap();
    let red = |canvas: &Canvas| {
        let rows = Plane { size: [67; 2], pixels: canvas.read(&gpu, &whole).unwrap() };
        Plane::new([67; 2], |x, y| Some(rows.at(x, 66 - y)).filter(|it| it[3] > 0).map(|it| f64::from(it[0])))
    };
    let is_like = |found: &Plane<Option<f64>>, oracle: &dyn Fn(i32, i32) -> Option<f64>| {
        let is_near =
            |(a, b): (&Option<f64>, Option<f64>)| (a.unwrap_or(-9.0) - b.unwrap_or(-9.0)).abs() < 0.6;
        found.pixels.iter().flatten().count() > 300
            && found.pixels.iter().zip(Plane::new([67; 2], oracle).pixels).all(is_near)
    };
    let painted = red(&canvas);
    assert!(is_like(&painted, &|x, y| {
        let at = frame_from_canvas.transform_point(&Point2::new(x, y).cast());
        let is_shown = x >= 9 && (0.0..74.0).contains(&at.x) && (0.0..52.0).contains(&at.y);
        is_shown.then(|| interpolated(|x, y| colour.at(x, y)[0].into(), at))
    }));
    canvas.regrid(&gpu, [-3, 5].into(), 2).unwrap();
    assert!(is_like(&red(&canvas), &|x, y| {
        let four = Vec::from_iter((0..4).filter_map(|at| painted.at(2 * x - 3 + at % 2, 2 * y + 5 + at / 2)));
        (!four.is_empty()).then(|| four.iter().sum::<f64>() / four.len() as f64)
    }));
}
