//! The node on simulated walks.

use smalti_harness::{Harness, Room, json};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::{Basis, CameraPose, Change, Correction, Estimate, Frame, Move, Moves, Stamp};
use smalti_simulator::{Scene, Simulation};

use super::Sweep;

const FRAMES: u64 = 12;

/// The middle of a usual camera's image, whose pixels set the precision.
fn room() -> Simulation {
    Simulation::new(Scene::Room, 2).with_camera(Camera::centred(201, 149, 525.0))
}

/// The pose after some frames of steady motion from the room's first view.
fn pose(tick: u64, step: Vector, turn: Vector) -> Pose {
    room().pose(0) * Pose::new(step * tick as f64, turn * tick as f64)
}

/// The maps of a walk whose poses are told as `given` makes them, and the node after it.
fn walk(step: Vector, turn: Vector, given: impl Fn(Pose) -> Option<Pose>) -> Result<(Vec<Frame>, Harness)> {
    let (mut node, mut maps, camera) = (Harness::new::<Sweep>(json!({}))?, Vec::new(), room().camera());
    for tick in 0..FRAMES {
        let (stamp, truth) = (Stamp::new(tick, tick as f64), pose(tick, step, turn));
        let colour = Some(room().view(&truth).colour[..].into());
        let frame = Frame { colour, ..Frame::blank(stamp, camera) };
        let pose = CameraPose { stamp, estimate: given(truth).map(Estimate::given) };
        let map: Option<Frame> = node.feed("frame", &frame)?.feed("pose", &pose)?.tick()?.output("frame")?;
        assert_eq!(node.output("pose")?, map.as_ref().map(|_| pose));
        maps.extend(map);
    }
    Ok((maps, node))
}

#[test]
fn the_range_follows_a_scene_from_centimetres_to_many_metres() -> Result<()> {
    let (step, turn) = (Vector::new(0.04, 0.01, 0.005), Vector::new(0.0, -0.01, 0.01));
    // Scaling the poses scales the scene that the images show.
    for scale in [0.04, 1.0, 8.0] {
        let scaled =
            |pose: Pose| Some(Pose::from_parts((pose.translation.vector * scale).into(), pose.rotation));
        let (maps, mut node) = walk(step, turn, scaled)?;
        node.finish()?;
        assert!(maps.len() >= 5, "{} maps at scale {scale}", maps.len());
        let map = &maps[maps.len() - 1];
        let truth = room().without_noise().view(&pose(map.stamp.tick, step, turn)).depth;
        let (depth, sigma) = (map.depth.as_deref().unwrap(), map.sigma.as_deref().unwrap());
        assert!(depth.iter().zip(sigma).all(|(depth, sigma)| (*depth > 0.0) == (*sigma > 0.0)));
        let good = good_share(map, &Vec::from_iter(truth.iter().map(|depth| depth * scale as f32)));
        assert!(good > 0.75, "{good} good at {scale}");
    }
    Ok(())
}

/// The share of a map's depths that are within 3% of the truth.
fn good_share(map: &Frame, truth: &[f32]) -> f64 {
    let known = map.depth.as_deref().unwrap().iter().zip(truth).filter(|(depth, _)| **depth > 0.0);
    let is_good = Vec::from_iter(known.map(|(depth, truth)| (depth / truth - 1.0).abs() < 0.03));
    assert!(is_good.len() > truth.len() / 4, "{} pixels have a depth", is_good.len());
    is_good.iter().filter(|&&it| it).count() as f64 / is_good.len() as f64
}

#[test]
fn a_slanted_floor_is_mapped_at_the_spacing_asked_and_through_a_change_of_scale() -> Result<()> {
    let floor = Simulation::new(Scene::Floor, 1).with_camera(Camera::centred(201, 149, 260.0));
    let truth = |tick: u64| Pose::translation(0.0, 0.008 * tick as f64, 0.0) * floor.pose(0);
    let doubled = |pose: Pose| Pose::from_parts((pose.translation.vector * 2.0).into(), pose.rotation);
    let (mut node, mut maps) = (Harness::new::<Sweep>(json!({ "map_spacing": 0.05 }))?, Vec::new());
    for tick in 0..16 {
        let (stamp, is_late) = (Stamp::new(tick, tick as f64), tick >= 10);
        if tick == 10 {
            let step = |tick| Move { tick, new_from_old: doubled(truth(tick)) * truth(tick).inverse() };
            let change = Change::Deform { moves: Moves((0..tick).map(step).collect()), warp: None };
            node.feed("correction", &Correction { scale: 2.0, ..Correction::new(Basis::default(), change) })?;
        }
        let given = Estimate::given(if is_late { doubled(truth(tick)) } else { truth(tick) });
        let estimate = Some(Estimate { basis: Basis { segment: 0, epoch: is_late.into() }, ..given });
        let frame = Frame { depth: None, ..Room(floor.clone()).frame(tick, &truth(tick)) };
        node.feed("frame", &Frame { stamp, ..frame })?.feed("pose", &CameraPose { stamp, estimate })?;
        maps.extend(node.tick()?.output::<Frame>("frame")?);
    }
    let ticks = Vec::from_iter(maps.iter().map(|map| map.stamp.tick));
    // The change of scale makes the last map useless, so a new one is due at once.
    let is_spaced = |pair: &[u64]| pair[1] == 10 || (2..=4).contains(&(pair[1] - pair[0]));
    assert!(ticks.len() >= 4 && ticks.contains(&10) && ticks.windows(2).all(is_spaced), "{ticks:?}");
    for (map, tick) in maps.iter().zip(ticks) {
        let mut depths = floor.clone().without_noise().view(&truth(tick)).depth;
        depths.iter_mut().filter(|_| tick >= 10).for_each(|depth| *depth *= 2.0);
        assert!(good_share(map, &depths) > 0.9, "{} at tick {tick}", good_share(map, &depths));
    }
    Ok(())
}

#[test]
fn without_baseline_or_poses_there_is_no_map_but_a_reason() -> Result<()> {
    let (none, turn, tremor) = (Vector::zeros(), Vector::y() * 0.02, Vector::x() * 0.001);
    for ((maps, mut node), reason) in [
        (walk(none, none, Some)?, "baseline"),
        (walk(none, turn, Some)?, "baseline"),
        (walk(tremor, turn, Some)?, "baseline"),
        (walk(Vector::x() * 0.04, none, |_| None)?, "a pose"),
    ] {
        let error = node.finish().err().unwrap().to_string();
        assert!(maps.is_empty() && error.contains(reason), "{error}");
    }
    Ok(())
}
