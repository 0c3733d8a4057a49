use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_sdk::geometry::nalgebra::{Point2, Vector3};
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::messages::Sample;

use super::*;
use crate::testing::{CAMERA, frame, gpu, level, samples};

const NOISE: f32 = 0.0015;

fn binned(frame: &Frame, how: &Preparation) -> (Vec<f32>, Vec<u32>) {
    let gpu = gpu();
    let mut batch = gpu.batch();
    let binned = bin::bin(&mut batch, frame, how).unwrap();
    batch.run().unwrap();
    (gpu.download(&binned.inverses).unwrap(), gpu.download(&binned.colours).unwrap())
}

fn finest(frame: &Frame) -> Vec<Sample> {
    samples(&prepare(&gpu(), frame, &Preparation::default()).unwrap().levels[0])
}

fn block(index: usize, fine: &Camera) -> [usize; 4] {
    let (width, coarse) = (fine.width as usize, fine.width as usize / 2);
    let first = index / coarse * 2 * width + index % coarse * 2;
    [first, first + 1, first + width, first + width + 1]
}

#[test]
fn binning_agrees_with_a_plain_loop() {
    let mut random = Pcg32::seed_from_u64(1);
    let frame = frame(|_, _| {
        let odd = [0.0, f32::NAN, 0.05, 9.0, 3.0].get(random.random_range(0..25)).copied();
        (odd.unwrap_or(random.random_range(1.0..1.01)), random.random())
    });
    let (inverses, colours) = binned(&frame, &Preparation { binning: 2, ..Default::default() });
    assert_eq!(inverses.len(), CAMERA.binned(2).pixels());
    for (index, (inverse, colour)) in inverses.into_iter().zip(colours).enumerate() {
        let depths = block(index, &CAMERA).map(|at| frame.depth.as_ref().unwrap()[at]);
        let kept: Vec<f32> = depths.into_iter().filter(|depth| (0.1..=6.0).contains(depth)).collect();
        let is_whole = kept.len() >= 2 && kept.iter().all(|depth| (depth - kept[0]).abs() < 1.0);
        let mean = kept.iter().map(|depth| depth.recip()).sum::<f32>() / kept.len() as f32;
        assert!((inverse - if is_whole { mean } else { 0.0 }).abs() < 1e-5, "{depths:?} gave {inverse}");
        let red: f32 =
            block(index, &CAMERA).map(|at| f32::from(frame.colour.as_ref().unwrap()[at][0])).iter().sum();
        assert!(((colour & 1023) as f32 - red / 1020.0 * 1023.0).abs() < 0.51);
    }
}

#[test]
fn late_colour_and_late_rows_are_taken_from_where_the_turn_had_put_them() {
    // Grey counts columns, and the camera pans by 300 pixels a second.
    let ramp = frame(|column, _| (2.0, column as u8));
    let how = Preparation {
        velocity: Twist::new(0.0, 0.0, 0.0, 0.0, 300.0 / CAMERA.fx, 0.0),
        ..Default::default()
    };
    let column_seen = |frame: &Frame, row: usize| {
        ((binned(frame, &how).1[row * CAMERA.width as usize + 37] & 1023) as f32 * 255.0 / 1023.0).round()
    };
    assert_eq!(column_seen(&Frame { colour_delay_s: 0.01, ..ramp.clone() }, 25), 34.0);
    assert_eq!(
        [0, 25, 50].map(|row| column_seen(&Frame { readout_s: 0.02, ..ramp.clone() }, row)),
        [40.0, 37.0, 34.0]
    );
}

#[test]
fn the_filter_agrees_with_a_plain_loop() {
    let mut random = Pcg32::seed_from_u64(2);
    let frame = frame(|_, _| (1.0 + random.random_range(-0.003..0.003), 0));
    let inverse = |x: i32, y: i32| {
        let inside = (0..CAMERA.width as i32).contains(&x) && (0..CAMERA.height as i32).contains(&y);
        inside.then(|| frame.depth.as_ref().unwrap()[(y * CAMERA.width as i32 + x) as usize].recip())
    };
    let mut compared = 0;
    for (index, sample) in (0..).zip(finest(&frame)).filter(|(_, sample)| sample.depth > 0.0) {
        let (x, y) = (index % CAMERA.width as i32, index / CAMERA.width as i32);
        let (centre, mut shift, mut total) = (inverse(x, y).unwrap(), 0.0, 0.5);
        for (dx, dy) in [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (2, 2), (2, -2)] {
            let Some((ahead, behind)) = inverse(x + dx, y + dy).zip(inverse(x - dx, y - dy)) else {
                continue;
            };
            let bulge = (ahead + behind) / 2.0 - centre;
            let weight = (-0.5 * (dx * dx + dy * dy) as f32).exp()
                * (1.0 - (bulge / (3.0 * NOISE)).powi(2)).max(0.0).powi(2);
            (shift, total) = (shift + weight * bulge, total + weight);
        }
        assert!((sample.depth - (centre + shift / total).recip()).abs() < 3e-5);
        compared += 1;
    }
    assert!(compared > CAMERA.pixels() * 9 / 10);
}

#[test]
fn a_slanted_plane_keeps_its_depth_and_gets_its_normal_and_a_step_stays_sharp() {
    let normal = Vector::new(0.5, -0.3, -0.8).normalize();
    let depth_at = |column: u32, row: u32| {
        let ray = CAMERA.unproject(Point2::new(column, row).cast(), 1.0);
        (if column < 40 { -1.0 } else { -2.0 } / normal.dot(&ray.coords)) as f32
    };
    let found = finest(&frame(|column, row| (depth_at(column, row), 0)));
    for (index, sample) in (0..).zip(&found).filter(|(_, sample)| sample.depth > 0.0) {
        assert!((sample.depth - depth_at(index % CAMERA.width, index / CAMERA.width)).abs() < 1e-4);
        assert!((sample.normal - normal.cast()).norm() < 2e-3, "{index}: {}", sample.normal);
    }
    assert!(found.iter().filter(|sample| sample.depth > 0.0).count() > CAMERA.pixels() * 8 / 10);
}

#[test]
fn halving_agrees_with_a_plain_loop() {
    let mut random = Pcg32::seed_from_u64(3);
    let fine = level(|_| {
        let depth = [0.0, 1.0, 1.01, 3.0][random.random_range(0..4)];
        Sample {
            depth,
            sigma: 0.002,
            normal: -Vector3::z(),
            colour: Some([random.random(); 3]),
            ..Default::default()
        }
    });
    let gpu = gpu();
    let mut batch = gpu.batch();
    let levels = pyramid(&mut batch, fine.clone()).unwrap();
    batch.run().unwrap();
    assert_eq!(Vec::from_iter(levels.iter().map(|level| level.camera)), [CAMERA, CAMERA.binned(2)]);
    let fine = samples(&fine);
    for (index, coarse) in samples(&levels[1]).into_iter().enumerate() {
        let block = block(index, &CAMERA).map(|at| fine[at]);
        let depths = block.iter().map(|sample| sample.depth).filter(|&depth| depth > 0.0);
        let nearest = depths.clone().fold(f32::MAX, f32::min);
        let inverses: Vec<f32> = depths.filter(|&depth| depth < 1.5 * nearest).map(f32::recip).collect();
        let expected =
            if inverses.is_empty() { 0.0 } else { inverses.len() as f32 / inverses.iter().sum::<f32>() };
        assert!((coarse.depth - expected).abs() < 1e-5);
        let grey: f32 = block.iter().map(|sample| sample.intensity().unwrap() / 4.0).sum();
        assert!((coarse.intensity().unwrap() - grey).abs() < 1e-3);
    }
}
