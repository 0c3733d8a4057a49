use std::f64::consts::FRAC_PI_2;

use smalti_formats::image::ImageFile;
use smalti_harness::{Harness, json};
use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Estimate, Move, Moves,
};

use super::*;
use crate::Mosaic;

/// The mosaic is most like the true floor just where `mosaic.yaml` puts it. Obstacles and blur keep it from
/// being the same.
fn expect_true_to_the_floor(mosaic: &mut Harness) {
    let folder = mosaic.closing_tick().unwrap().finish().unwrap().output_dir();
    let text = std::fs::read_to_string(folder.join("mosaic.yaml")).unwrap();
    let numbers =
        Vec::from_iter(text.split([' ', '\n', ',', '[', ']']).filter_map(|it| it.parse::<f64>().ok()));
    let [pixel_m, x, y, yaw] = numbers[..] else { panic!("{text}") };
    let image = ImageFile::open(&folder.join("mosaic.png")).unwrap();
    let ([width, height], mut found) = (image.size(), vec![[0; 4]; image.pixels()]);
    image.decode_colour(&mut found).unwrap();

    let [right, up] = [width, height].map(|side| 0.5 * pixel_m * f64::from(side));
    let above = raised(&Planar::new([x, y].into(), yaw)) * mounted([0.0, 0.0, FRAC_PI_2, right, up, 1.5]);
    let simulation =
        Simulation::new(Scene::Floor, 1).with_camera(Camera::centred(width, height, 1.5 / pixel_m));
    let truth = simulation.view(&above).colour;
    let row = width as usize;
    let likeness = [(0, 0), (1, 0), (0, 1), (row, 0), (0, row)]
        .map(|(ours, theirs)| correlation(&found[ours..], &truth[theirs..]));
    assert!(likeness[0] > 0.6 && likeness[1..].iter().all(|shifted| *shifted < likeness[0]), "{likeness:?}");
}

/// Of the greens, where the first image was painted.
fn correlation(found: &[[u8; 4]], truth: &[[u8; 4]]) -> f64 {
    let pairs = found.iter().zip(truth).filter(|(found, _)| found[1] > 0);
    let greens = Vec::from_iter(pairs.map(|(found, truth)| Vector2::new(found[1], truth[1]).cast::<f64>()));
    let mean = greens.iter().sum::<Vector2<f64>>() / greens.len() as f64;
    let spread: Matrix2<f64> = greens.iter().map(|it| (it - mean) * (it - mean).transpose()).sum();
    assert!(greens.len() > 2000);
    spread.m12 / (spread.m11 * spread.m22).sqrt()
}

fn show(mosaic: &mut Harness, shot: &Shot, pose: Option<Pose>) {
    let pose = CameraPose { stamp: shot.frame.stamp, estimate: pose.map(Estimate::given) };
    mosaic.feed("frame", &shot.frame).unwrap().feed("pose", &pose).unwrap().tick().unwrap();
}

#[test]
fn the_mosaic_is_the_floor_from_above_even_when_it_outgrows_its_canvas() {
    let shots = film(USUAL, STRAIGHT, 20);
    for max_side in [512, 160] {
        let mut mosaic = Harness::new::<Mosaic>(json!({ "max_side": max_side })).unwrap();
        shots.iter().for_each(|shot| show(&mut mosaic, shot, Some(shot.camera)));
        expect_true_to_the_floor(&mut mosaic);
    }
}

#[test]
fn the_mosaic_follows_a_correction_of_scale_and_place() {
    let (shots, mut mosaic) =
        (film(USUAL, STRAIGHT, 12), Harness::new::<Mosaic>(json!({ "max_side": 512 })).unwrap());
    let wrong = |shot: &Shot| {
        let stretched =
            Pose::from_parts((shot.camera.translation.vector * 1.25).into(), shot.camera.rotation);
        raised(&Planar::new([0.3, -0.2].into(), 0.4)) * stretched
    };
    shots[..8].iter().for_each(|shot| show(&mut mosaic, shot, Some(wrong(shot))));
    let mend =
        |shot: &Shot| Move { tick: shot.frame.stamp.tick, new_from_old: shot.camera * wrong(shot).inverse() };
    let change = Change::Deform { moves: Moves(shots[..8].iter().map(mend).collect()), warp: None };
    let correction = Correction { scale: 0.8, ..Correction::new(Basis::default(), change) };
    mosaic.feed("applied", &AppliedCorrections(vec![correction])).unwrap();
    shots[8..].iter().for_each(|shot| show(&mut mosaic, shot, Some(shot.camera)));
    expect_true_to_the_floor(&mut mosaic);
}

#[test]
fn without_a_pose_there_is_a_warning_and_no_picture() {
    let mut mosaic = Harness::new::<Mosaic>(json!({})).unwrap();
    show(&mut mosaic, &film(USUAL, STRAIGHT, 1)[0], None);
    let report = mosaic.finish().unwrap().report();
    assert!(report.files.is_empty() && report.warnings[0].contains("no mosaic.png"));
}
