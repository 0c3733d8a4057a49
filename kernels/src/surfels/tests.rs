use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector3};
use smalti_sdk::geometry::{Point, Pose, Twist, Vector, se3};
use smalti_sdk::messages::{
    Anchor, Gravity, Level, Move, Moves, Sample, Stamp, Surfel, SurfelPage, Warp, WarpNode,
};

use super::*;
use crate::testing::{CAMERA, gpu, level, samples};

const PIXELS: usize = (CAMERA.width * CAMERA.height) as usize;
const CHUNKS: usize = 2 * PIXELS.div_ceil(CHUNK);

fn pose() -> Pose {
    se3::exp(&Twist::new(1.0, -2.0, 0.5, 0.3, 1.2, -0.4))
}

fn wall(depth: f32, sigma: f32, grey: f32) -> Level {
    level(|_| Sample { depth, sigma, normal: -Vector3::z(), colour: Some([grey; 3]), ..Default::default() })
}

fn sight(frame: &Level, tick: u32) -> Sight<'_> {
    Sight { frame, tick, world_from_camera: pose(), gravity: None, stable_confidence: 2.0, forget_before: 0 }
}

fn every(count: usize) -> Vec<u32> {
    (0..count as u32).collect()
}

/// A page with a surfel for each pixel of each sight.
fn page_of(sights: &[Sight]) -> Page {
    let mut page = Page::new(&gpu(), CHUNKS).unwrap();
    for (layer, sight) in sights.iter().enumerate() {
        append(&gpu(), sight, &every(PIXELS), &mut page, layer * PIXELS).unwrap();
    }
    page
}

fn surfels(page: &mut Page) -> Vec<Surfel> {
    SurfelPage { slots: page.share(), len: CHUNKS * CHUNK }.download(&gpu()).unwrap()
}

/// Merges and tidies, and gives the picture with its unexplained pixels.
fn fuse(page: &mut Page, sight: Sight) -> (Vec<Sample>, Vec<u32>) {
    let gpu = gpu();
    let mut batch = gpu.batch();
    let mut index_map = IndexMap::new(&mut batch, sight, &every(CHUNKS)).unwrap();
    index_map.merge(&mut batch, page, 0..CHUNKS).unwrap();
    let picture = index_map.resolve(&mut batch, FillIn::Unmatched).unwrap();
    index_map.tidy(&mut batch, page, 0..CHUNKS, 0).unwrap();
    batch.run().unwrap();
    (samples(&picture.level), picture.unexplained(&gpu).unwrap())
}

fn depth_of(surfel: &Surfel) -> f64 {
    pose().inverse_transform_point(&surfel.position.cast()).z
}

#[test]
fn a_new_surfel_is_its_pixel_in_the_world() {
    let frame = wall(2.0, 0.004, 0.25);
    let made = surfels(&mut page_of(&[sight(&frame, 7)]));
    assert_eq!(made.len(), PIXELS);
    for (index, (surfel, sample)) in made.iter().zip(samples(&frame)).enumerate() {
        assert!((surfel.position.cast() - pose() * sample.vertex(&CAMERA, index).unwrap()).norm() < 1e-5);
        assert!((surfel.normal.cast() + pose() * Vector::z()).norm() < 2e-3);
        assert!(
            (surfel.radius / (1.131 * 2.0 / 70.0) - 1.0).abs() < 0.03
                && (surfel.colour[1] - 0.25).abs() < 1e-3
        );
        assert_eq!((surfel.confidence, surfel.created, surfel.last_seen), (1.0, 7, 7));
    }
}

#[test]
fn a_match_is_merged_by_inverse_variance_and_predicted_and_leaves_a_snapshot_alone() {
    let mut page = page_of(&[sight(&wall(2.0, 0.008, 0.2), 0)]);
    let snapshot = SurfelPage { slots: page.share(), len: PIXELS };
    let (picture, unexplained) = fuse(&mut page, sight(&wall(2.01, 0.004, 0.7), 1));
    assert!(unexplained.is_empty());
    let merged = surfels(&mut page);
    assert_eq!(merged.len(), PIXELS);
    for (index, (surfel, sample)) in merged.iter().zip(picture).enumerate() {
        assert!((depth_of(surfel) - 2.008).abs() < 1e-4 && (surfel.colour[0] - 0.6).abs() < 2e-3);
        assert!((surfel.sigma - 0.003578).abs() < 1e-5 && (surfel.confidence, surfel.last_seen) == (2.0, 1));
        assert!((pose() * sample.vertex(&CAMERA, index).unwrap() - surfel.position.cast()).norm() < 1e-3);
    }
    assert!(snapshot.download(&gpu()).unwrap().iter().all(|surfel| surfel.confidence == 1.0));
}

#[test]
fn what_is_seen_through_goes_and_what_is_hidden_stays_until_it_is_forgotten() {
    let (near, far) = (wall(1.0, 0.002, 0.5), wall(2.0, 0.002, 0.5));
    let mut page = page_of(&[sight(&near, 0)]);
    let (picture, mut unexplained) =
        fuse(&mut page, Sight { frame: &wall(1.5, 0.002, 0.5), ..sight(&near, 1) });
    unexplained.sort_unstable();
    assert!(
        surfels(&mut page).is_empty()
            && unexplained == every(PIXELS)
            && picture.iter().all(|it| it.depth == 1.5)
    );

    let mut page = page_of(&[sight(&far, 0)]);
    fuse(&mut page, sight(&near, 1));
    assert_eq!(surfels(&mut page).len(), PIXELS);
    fuse(&mut page, Sight { forget_before: 1, ..sight(&near, 2) });
    assert!(surfels(&mut page).is_empty());
}

#[test]
fn of_two_layers_that_coincide_the_older_remains() {
    let frame = wall(2.0, 0.004, 0.5);
    let mut page = page_of(&[sight(&frame, 0), sight(&frame, 5)]);
    fuse(&mut page, sight(&frame, 6));
    let left = surfels(&mut page);
    assert!(left.len() == PIXELS && left.iter().all(|surfel| surfel.created == 0));
}

#[test]
fn drawing_shows_stable_surfels_that_the_frame_does_not_hide() {
    let (gpu, frame) = (gpu(), wall(2.0, 0.004, 0.5));
    let mut page = page_of(&[sight(&frame, 3)]);
    let drawn = |page: &Page, depth: f32| {
        let (live, mut batch) = (wall(depth, 0.004, 0.1), gpu.batch());
        let mut index_map = IndexMap::new(&mut batch, sight(&live, 9), &every(CHUNKS)).unwrap();
        index_map.draw(&mut batch, page, 0..CHUNKS).unwrap();
        let picture = index_map.resolve(&mut batch, FillIn::Nowhere).unwrap();
        batch.run().unwrap();
        let shown = samples(&picture.level).into_iter().zip(gpu.download(&picture.created).unwrap());
        shown.filter(|(sample, created)| (sample.depth - 2.0).abs() < 1e-4 && *created == 3).count()
    };
    assert_eq!(drawn(&page, 2.0), 0);
    fuse(&mut page, sight(&frame, 4));
    assert_eq!([drawn(&page, 1.8), drawn(&page, 1.0)], [PIXELS, 0]);
}

fn summaries(page: &Page, chunks: &[u32]) -> Vec<Summary> {
    let gpu = gpu();
    let mut batch = gpu.batch();
    let summaries = summarise(&mut batch, page, chunks, 0.0).unwrap();
    batch.run().unwrap();
    gpu.download(&summaries).unwrap()
}

#[test]
fn a_summary_agrees_with_a_plain_loop_and_compacting_keeps_the_order() {
    let mut page = page_of(&[sight(&wall(2.0, 0.004, 0.5), 0)]);
    let facing = Sample { sigma: 0.004, normal: -Vector3::z(), ..Default::default() };
    let holed = level(|[x, y]| Sample { depth: if (x + y) % 3 == 0 { 3.0 } else { 2.0 }, ..facing });
    fuse(&mut page, sight(&holed, 4));
    let (left, chunks) = (surfels(&mut page), summaries(&page, &every(CHUNKS)));
    assert_eq!(left.len(), PIXELS * 2 / 3);
    let mut rest = &left[..];
    for chunk in chunks.iter().filter(|chunk| chunk.alive > 0) {
        let own = rest.split_off(..chunk.alive as usize).unwrap();
        let positions = own.iter().map(|surfel| surfel.position);
        assert_eq!(chunk.low, <[f32; 3]>::from(positions.clone().reduce(|a, b| a.inf(&b)).unwrap()));
        assert_eq!(chunk.high, <[f32; 3]>::from(positions.reduce(|a, b| a.sup(&b)).unwrap()));
        assert_eq!(
            (chunk.last_seen, chunk.sample.position, chunk.sample.gravity()),
            (4, own[0].position.into(), None)
        );
    }
    let mut packed = Page::new(&gpu(), CHUNKS).unwrap();
    assert_eq!(compact(&gpu(), &page, &chunks, 0.0, &mut packed, 5).unwrap(), 5 + left.len());
    assert_eq!(surfels(&mut packed), left);
}

#[test]
fn gravity_is_fused_by_its_weight_and_turns_with_the_surfel() {
    let frame = wall(2.0, 0.004, 0.5);
    let with = |up, sigma_rad| Sight {
        gravity: Some(Gravity { stamp: Stamp::new(0, 0.0), up, sigma_rad }),
        ..sight(&frame, 0)
    };
    let mut page = page_of(&[with(Vector::x(), 0.02)]);
    fuse(&mut page, with(Vector::y(), 0.01));
    let turn = Pose::rotation(Vector::new(0.4, 0.0, 0.2));
    Deformation::following(&gpu(), &Moves::rigid(turn), 0).unwrap().apply(&gpu(), &mut page, PIXELS).unwrap();
    let (up, _) = summaries(&page, &[3])[0].sample.gravity().unwrap();
    assert!((up - turn * pose() * Vector::new(1.0, 4.0, 0.0).normalize()).norm() < 1e-3);
}

#[test]
fn a_surfel_follows_the_first_and_the_last_frame_that_saw_it() {
    let frame = wall(2.0, 0.004, 0.5);
    let mut page = page_of(&[sight(&frame, 10)]);
    fuse(&mut page, sight(&frame, 30));
    let before = surfels(&mut page);
    let moves = Moves(
        [(0, 0.0), (20, 2.0)]
            .map(|(tick, x)| Move { tick, new_from_old: Pose::translation(x, 0.0, 0.0) })
            .into(),
    );
    Deformation::following(&gpu(), &moves, 30).unwrap().apply(&gpu(), &mut page, PIXELS).unwrap();
    for (old, new) in before.iter().zip(surfels(&mut page)) {
        assert!((new.position - old.position - Vector3::x() * 1.5).norm() < 1e-5);
    }
}

#[test]
fn the_warp_agrees_with_its_definition() {
    let mut random = Pcg32::seed_from_u64(4);
    let mut vector = |size: f64| Vector::from_fn(|_, _| random.random_range(-size..size));
    let mut node = |tick| WarpNode {
        anchor: Anchor { position: pose() * Point::from(vector(2.0)), tick },
        linear: Matrix3::identity() + Matrix3::from_columns(&[(); 3].map(|()| vector(0.1))),
        shift: vector(0.1),
    };
    for (nodes, created) in [(60, [3, 41]), (7, [0, 99])] {
        let (warp, frame) = (Warp { nodes: (0..nodes).map(&mut node).collect() }, wall(1.0, 0.002, 0.5));
        let mut page = page_of(&created.map(|tick| sight(&frame, tick)));
        let before = surfels(&mut page);
        Deformation::warping(&gpu(), &warp).unwrap().apply(&gpu(), &mut page, 2 * PIXELS).unwrap();
        for (old, new) in before.iter().zip(surfels(&mut page)) {
            let anchor = Anchor { position: old.position.cast(), tick: old.created.into() };
            let turned = |(index, weight): (usize, f64)| {
                warp.nodes[index].linear.try_inverse().unwrap().tr_mul(&old.normal.cast()) * weight
            };
            assert!((new.position.cast() - warp.carry(&anchor)).norm() < 2e-4);
            assert!(
                (new.normal.cast() - warp.influences(&anchor).map(turned).iter().sum::<Vector>().normalize())
                    .norm()
                    < 2e-3
            );
        }
    }
}

#[test]
fn a_sample_moves_on_the_host_as_its_surfel_does_on_the_device() {
    let (gpu, frame) = (gpu(), wall(2.0, 0.004, 0.5));
    let gravity = Some(Gravity { stamp: Stamp::new(0, 0.0), up: Vector::y(), sigma_rad: 0.01 });
    let motion = |tick: u64| se3::exp(&(Twist::new(1.0, 0.0, 2.0, 0.3, -0.2, 0.1) * 0.02 * tick as f64));
    let moves = Moves([0, 20].map(|tick| Move { tick, new_from_old: motion(tick) }).into());
    let node = |tick| WarpNode {
        anchor: Anchor { position: pose() * Point::new(0.3 * tick as f64 - 1.0, 0.0, 2.0), tick },
        linear: motion(tick).rotation.to_rotation_matrix()
            * Matrix3::from_diagonal(&Vector::new(1.2, 1.0, 0.9)),
        shift: motion(tick).translation.vector,
    };
    for deformation in [
        Deformation::following(&gpu, &moves, 30).unwrap(),
        Deformation::stretching(&gpu, &moves, 1.5, &[pose(); 25]).unwrap(),
        Deformation::warping(&gpu, &Warp { nodes: (0..8).map(node).collect() }).unwrap(),
    ] {
        let mut page = page_of(&[Sight { gravity, ..sight(&frame, 10) }]);
        fuse(&mut page, Sight { gravity, ..sight(&frame, 30) });
        let before = summaries(&page, &every(CHUNKS / 2));
        deformation.apply(&gpu, &mut page, PIXELS).unwrap();
        for (before, after) in before.iter().zip(summaries(&page, &every(CHUNKS / 2))) {
            let (expected, found) = (after.sample, deformation.apply_to_summary(*before).sample);
            assert!((expected.anchor().position - found.anchor().position).norm() < 2e-4);
            assert!(
                (Vector3::from(expected.up) - Vector3::from(found.up)).norm()
                    < 1e-3 * Vector3::from(found.up).norm()
            );
        }
    }
}

#[test]
fn a_page_keeps_its_surfels_whether_or_not_its_snapshot_is_still_held() {
    let (gpu, frame) = (gpu(), wall(2.0, 0.004, 0.5));
    let mut page = page_of(&[sight(&frame, 0)]);
    let held = SurfelPage { slots: page.share(), len: PIXELS };
    fuse(&mut page, sight(&frame, 1));
    drop(page.share());
    fuse(&mut page, sight(&frame, 2));
    assert!(held.download(&gpu).unwrap().iter().all(|surfel| surfel.last_seen == 0));
    assert_eq!(surfels(&mut page).iter().filter(|surfel| surfel.last_seen == 2).count(), PIXELS);
}

#[test]
fn the_subsample_of_a_picture_has_one_tick_in_each_stride() {
    let (gpu, frame) = (gpu(), wall(2.0, 0.004, 0.5));
    let mut batch = gpu.batch();
    let index_map = IndexMap::new(&mut batch, sight(&frame, 0), &[]).unwrap();
    let mut picture = index_map.resolve(&mut batch, FillIn::Gaps).unwrap();
    picture.created = gpu.upload(&Vec::from_iter(0..PIXELS as u32)).unwrap().freeze();
    let kept = picture.subsample_created(&mut batch, 37).unwrap();
    batch.run().unwrap();
    assert_eq!(gpu.download(&kept).unwrap(), Vec::from_iter((0..PIXELS as u32).step_by(37)));
}

#[test]
fn only_surfels_in_front_of_a_depth_image_are_erased() {
    let (gpu, walls) = (gpu(), [wall(1.0, 0.002, 0.5), wall(2.0, 0.002, 0.5)]);
    let mut page = page_of(&walls.each_ref().map(|wall| sight(wall, 0)));
    let depth = Vec::from_iter((0..PIXELS).map(|pixel| if pixel % 3 == 0 { 1.5_f32 } else { 0.0 }));
    let free =
        FreeSpace { camera: CAMERA, world_from_camera: pose(), depth: gpu.upload(&depth).unwrap().freeze() };
    let mut batch = gpu.batch();
    page.erase(&mut batch, &every(CHUNKS), &free).unwrap();
    batch.run().unwrap();
    let (near, far): (Vec<_>, Vec<_>) = surfels(&mut page).into_iter().partition(|it| depth_of(it) < 1.5);
    assert_eq!([near.len(), far.len()], [PIXELS - PIXELS.div_ceil(3), PIXELS]);
}
