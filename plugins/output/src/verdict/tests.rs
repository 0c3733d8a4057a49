//! What the two nodes hold against runs that are right, and runs that are wrong in one way.

use std::ops::Range;

use smalti_harness::{Harness, gpu, json};
use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix6, Point3, Vector3};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::*;

use super::Verdict;
use crate::TrajectoryFile;

fn stamp(tick: u64) -> Stamp {
    Stamp { is_numbered: true, ..Stamp::new(tick, tick as f64) }
}

fn at(x_m: f64) -> Estimate {
    Estimate::given(Pose::translation(x_m, 0.0, 0.0))
}

fn findings(node: &mut Harness) -> Result<Vec<String>> {
    let warnings = node.finish()?.report().warnings.into_iter();
    Ok(warnings.filter(|it| it.starts_with("doubtful: ") || it.starts_with("broken: ")).collect())
}

#[track_caller]
fn assert_one(findings: &[String], parts: &[&str]) {
    assert!(matches!(findings, [one] if parts.iter().all(|part| one.contains(part))), "{findings:?}");
}

/// The findings on 300 frames.
fn path(estimate: impl Fn(u64) -> Option<Estimate>) -> Result<Vec<String>> {
    let mut node = Harness::new::<TrajectoryFile>(json!({}))?;
    for tick in 0..300 {
        node.feed("pose", &CameraPose { stamp: stamp(tick), estimate: estimate(tick) })?.tick()?;
    }
    findings(&mut node)
}

#[test]
fn a_handful_of_lost_frames_is_good_many_are_doubtful_and_most_are_broken() -> Result<()> {
    let without = |lost: Range<u64>| path(|tick| (!lost.contains(&tick)).then(|| at(0.02 * tick as f64)));
    assert_eq!(without(100..108)?, [""; 0]);
    assert_one(&without(100..130)?, &["doubtful: 30 of 300 frames", "frames 100 to 129"]);
    assert_one(&without(20..300)?, &["broken: 280 of 300 frames"]);
    assert_one(&without(0..300)?, &["broken: no frame"]);
    Ok(())
}

#[test]
fn any_piece_that_never_joined_counts() -> Result<()> {
    let piece =
        |tick, from| Estimate { basis: Basis { segment: u32::from(tick >= from), epoch: 0 }, ..at(0.0) };
    assert_one(&path(|tick| Some(piece(tick, 298)))?, &["doubtful: the scan is in 2 pieces", "298 to 299"]);
    assert_one(&path(|tick| Some(piece(tick, 140)))?, &["broken: the scan is in 2 pieces", "0 to 139"]);
    Ok(())
}

#[test]
fn a_jump_counts_and_speed_does_not() -> Result<()> {
    let slipping = |tick: u64| Some(at(0.02 * tick as f64 + 0.25 * tick.clamp(256, 258) as f64));
    assert_one(&path(slipping)?, &["doubtful: the pose jumps by up to 27 cm", "frames 257 to 258"]);
    let speeding_up = |tick: u64| Some(at(0.003 * (tick * tick) as f64));
    assert_eq!(path(speeding_up)?, [""; 0]);
    Ok(())
}

/// The findings on 300 frames, of which the tracker held some along x.
fn constraints(held: Range<u64>, edges: Vec<Edge>) -> Result<Vec<String>> {
    let mut node = Harness::new::<Verdict>(json!({}))?;
    for tick in 0..300 {
        let mut covariance = Matrix6::from_diagonal_element(1e-6);
        covariance[(0, 0)] += if held.contains(&tick) { 1e3 } else { 0.0 };
        let quality = Some(Quality { inliers: 1000, inlier_share: 1.0, residual_m: 0.0, covariance });
        node.feed(
            "pose",
            &CameraPose { stamp: stamp(tick), estimate: Some(Estimate { quality, ..at(0.0) }) },
        )?
        .tick()?;
    }
    findings(node.feed("graph", &Edges(edges))?.closing_tick()?)
}

#[test]
fn a_long_unconstrained_stretch_counts_unless_loops_or_another_sensor_span_it() -> Result<()> {
    let edge = |kind, ticks, information| {
        Edge::new(kind, "test", ticks, Pose::identity(), Matrix6::from_diagonal_element(information))
    };
    let named = ["doubtful: for 3.0 s nothing measured", "frames 101 to 190"];
    assert_eq!(constraints(101..110, vec![])?, [""; 0]);
    assert_one(&constraints(101..191, vec![])?, &named);
    assert_one(&constraints(0..0, vec![edge(EdgeKind::Extrapolated, [100, 190], 1.0)])?, &named);
    for idle in [edge(EdgeKind::Loop, [200, 290], 1e6), edge(EdgeKind::Odometry, [100, 190], 0.0)] {
        assert_one(&constraints(101..191, vec![idle])?, &named);
    }
    let loops = |all: [[u64; 2]; 2]| all.map(|ticks| edge(EdgeKind::Loop, ticks, 1e6)).to_vec();
    for one_view in [[[20, 250], [20, 260]], [[20, 250], [30, 250]]] {
        assert_one(&constraints(101..191, loops(one_view))?, &named);
    }
    let to_saved = loops([[u64::from(saved::FIRST) + 7, 250], [u64::from(saved::FIRST) + 9, 260]]);
    for firm in [loops([[250, 20], [260, 30]]), vec![edge(EdgeKind::Odometry, [100, 190], 1e4)], to_saved] {
        assert_eq!(constraints(101..191, firm)?, [""; 0]);
    }
    Ok(())
}

/// The findings on a camera that faces a wall at 2 m, and a map of that and of a slab at `slab_m`.
fn map_with_slab(slab_m: f32, frames: u64) -> Result<(Vec<String>, f64)> {
    let (gpu, camera) = (gpu()?, Camera::centred(41, 31, 40.0));
    let texel = Texel::new(&Sample { depth: 2.0, sigma: 0.005, normal: -Vector3::z(), ..Sample::default() });
    let levels = vec![Level { camera, texels: gpu.upload(&vec![texel; camera.pixels()])?.freeze() }];
    let mut node = Harness::new::<Verdict>(json!({}))?;
    for tick in 0..frames {
        node.feed("frame", &View { stamp: stamp(tick), levels: levels.clone(), has_colour: false })?;
        node.feed("pose", &CameraPose { stamp: stamp(tick), estimate: Some(at(0.0)) })?.tick()?;
    }
    let sheet = |z: f32, columns: u16| {
        (0..40 * columns).map(move |index| {
            let position =
                Point3::new(f32::from(index / 40) * 0.05 - 1.0, f32::from(index % 40) * 0.05 - 1.0, z);
            let (normal, colour) = (-Vector3::z(), [0.5; 3]);
            let (radius, confidence, sigma) = (0.03, 20.0, 0.0);
            PackedSurfel::new(&Surfel {
                position,
                normal,
                colour,
                radius,
                confidence,
                sigma,
                created: 0,
                last_seen: 0,
            })
        })
    };
    let surfels = Vec::from_iter(sheet(2.0, 40).chain(sheet(slab_m, 20)));
    let pages = vec![SurfelPage { slots: gpu.upload(&surfels)?.freeze(), len: surfels.len() }];
    let map = SurfelMap { segments: vec![SurfelSegment { segment: 0, pages }], stable_confidence: 10.0 };
    Ok((findings(node.feed("map", &map)?.closing_tick()?)?, node.report().counters["images_compared"]))
}

#[test]
fn a_surface_that_the_images_see_through_counts_and_one_that_is_hidden_or_within_the_noise_does_not()
-> Result<()> {
    assert_one(&map_with_slab(1.7, 20)?.0, &["doubtful: the map has surfaces", "20 of 20", "frames 0 to 19"]);
    assert_eq!(map_with_slab(1.98, 20)?, (vec![], 20.0));
    assert_eq!(map_with_slab(2.3, 300)?, (vec![], 38.0));
    Ok(())
}

#[test]
fn a_map_that_is_still_moving_at_the_end_is_broken() -> Result<()> {
    let map = SurfelMap { segments: Vec::new(), stable_confidence: 3.0 };
    let ending = |has_caught_up: bool| {
        let mut node = Harness::new::<Verdict>(json!({}))?;
        node.feed("map", &map)?.feed("pending", &AppliedCorrections::default())?.tick()?;
        if has_caught_up {
            node.feed("map", &map)?;
        }
        findings(node.closing_tick()?)
    };
    assert_one(&ending(false)?, &["broken: ", "cut short during a correction"]);
    assert_eq!(ending(true)?, [""; 0]);
    Ok(())
}
