//! The node on simulated walks.

use smalti_harness::{Harness, json};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Stamp};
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
        let (stamp, truth) = (Stamp { tick, time: tick as f64 }, pose(tick, step, turn));
        let colour = Some(room().view(&truth).colour[..].into());
        let frame =
            Frame { stamp, camera, depth: None, sigma: None, colour, colour_delay: 0.0, readout: 0.0 };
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
        let known = depth.iter().zip(&truth).filter(|(depth, _)| **depth > 0.0);
        let errors = Vec::from_iter(known.map(|(depth, truth)| (depth / truth / scale as f32 - 1.0).abs()));
        let good = errors.iter().filter(|&&error| error < 0.03).count() as f64 / errors.len() as f64;
        assert!(
            errors.len() > truth.len() / 4 && good > 0.75,
            "{} pixels, {good} good at {scale}",
            errors.len()
        );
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
