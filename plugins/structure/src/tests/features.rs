use smalti_harness::{Harness, json};
use smalti_sdk::messages::{Edges, Mask, Seed};

use super::*;
use crate::{Features, Keyframe};

fn seeds(frames: impl IntoIterator<Item = Frame>) -> Vec<Option<Seed>> {
    let mut node = Harness::new::<Features>(json!({})).unwrap();
    let seed = |frame| node.feed("frame", &frame).unwrap().tick().unwrap().output("seed").unwrap();
    frames.into_iter().map(seed).collect()
}

/// The error of the motion between two seeds of one origin.
fn error(seeds: [&Option<Seed>; 2], truth: [Pose; 2]) -> (f64, f64) {
    let [from, to] = seeds.map(|seed| seed.as_ref().unwrap());
    assert_eq!(from.origin, to.origin);
    let [from, to] = [from, to].map(|seed| Pose::from_parts(seed.position.unwrap().into(), seed.rotation));
    apart(&from.inv_mul(&to), &truth[0].inv_mul(&truth[1]))
}

#[test]
fn seeds_follow_small_steps_and_sudden_jumps() {
    let (room, indices) = (room(), [40, 41, 42, 43, 53, 45, 46]);
    let seeds = seeds(indices.iter().enumerate().map(|(tick, &index)| frame(&room, tick, index)));
    for (seeds, indices) in seeds.array_windows::<2>().zip(indices.array_windows::<2>()) {
        let (metres, degrees) = error(seeds.each_ref(), indices.map(|index| room.pose(index)));
        assert!(metres < 0.02 && degrees < 0.4, "{metres} m and {degrees}° at {indices:?}");
    }
}

#[test]
fn a_seed_is_for_the_moment_of_the_depth_image() {
    let room = room();
    let late =
        Frame { colour: frame(&room, 3, 44).colour, colour_delay_s: room.time(1), ..frame(&room, 3, 43) };
    let seeds = seeds((0..3).map(|tick| frame(&room, tick, 40 + tick)).chain([late]));
    let (_, degrees) = error([&seeds[2], &seeds[3]], [room.pose(42), room.pose(43)]);
    assert!(degrees < 0.3 * apart(&room.pose(43), &room.pose(44)).1, "{degrees}°");
}

#[test]
fn missing_and_blank_images_are_bridged_but_another_place_gets_a_new_origin() {
    let room = room();
    let mut frames = [40, 41, 42, 43, 200]
        .iter()
        .enumerate()
        .map(|(tick, &index)| frame(&room, tick, index))
        .collect::<Vec<_>>();
    frames[1].colour = None;
    frames[2].colour = Some(vec![[9; 4]; room.camera().pixels()][..].into());
    let seeds = seeds(frames);
    assert_eq!(seeds[1..3], [None, None]);
    assert!(error([&seeds[0], &seeds[3]], [room.pose(40), room.pose(43)]).0 < 0.02);
    assert_ne!(seeds[3].as_ref().unwrap().origin, seeds[4].as_ref().unwrap().origin);
}

#[test]
fn a_recording_without_colour_is_an_error_unless_that_is_allowed() {
    let dark = Frame { colour: None, ..frame(&room(), 0, 0) };
    let run = |require_colour: bool, frames: usize| {
        let mut node = Harness::new::<Features>(json!({ "require_colour": require_colour }))?;
        for _ in 0..frames {
            assert!(node.feed("frame", &dark)?.tick()?.output::<Keyframe>("keyframe")?.is_none());
        }
        node.finish().map(|node| node.report().warnings.len())
    };
    for frames in [3, 70] {
        assert!(run(true, frames).unwrap_err().to_string().contains("no colour image"));
        assert_eq!(run(false, frames).unwrap(), 1);
    }
}

#[test]
fn colour_alone_carries_on_into_new_views_when_depth_fails() {
    let (room, mut node) = (room(), Harness::new::<Features>(json!({})).unwrap());
    let mut pose = room.pose(40);
    for tick in 0..40 {
        let whole = frame(&room, tick, 40 + tick);
        let frame = Frame { depth: whole.depth.clone().filter(|_| tick < 3), ..whole };
        let edges = node.feed("frame", &frame).unwrap().tick().unwrap().output::<Edges>("odometry").unwrap();
        assert_eq!(edges.is_some(), tick > 0);
        edges.iter().flat_map(|edges| &edges.0).for_each(|edge| pose *= edge.reference_from_camera);
    }
    let (metres, degrees) = apart(&pose, &room.pose(79));
    assert!(
        metres < 0.03 && degrees < 1.0 && apart(&room.pose(40), &room.pose(79)).1 > 20.0,
        "{metres} m, {degrees}°"
    );
}

#[test]
fn no_landmark_starts_in_what_a_mask_distrusts() {
    let (frame, mut node) = (frame(&room(), 0, 40), Harness::new::<Features>(json!({})).unwrap());
    let flags = [Mask::UNTRUSTED, Mask::UNMAPPED][..].into();
    node.feed("mask", &Mask { stamp: frame.stamp, camera: Camera::centred(2, 1, 1.0), flags }).unwrap();
    let keyframe: Keyframe =
        node.feed("frame", &frame).unwrap().tick().unwrap().output("keyframe").unwrap().unwrap();
    assert!(keyframe.sightings.len() > 30 && keyframe.sightings.iter().all(|seen| seen.pixel.x > 160.0));
}

#[test]
fn landmarks_behind_glass_do_not_take_its_depth() {
    let room = room();
    let glazed = |tick: usize| {
        let frame = frame(&room, tick, 40 + tick);
        let pane = |(at, depth_m): (usize, &f32)| if at % 321 < 110 { 0.8 } else { *depth_m };
        Frame { depth: Some(frame.depth.as_ref().unwrap().iter().enumerate().map(pane).collect()), ..frame }
    };
    let seeds = seeds((0..30).map(glazed));
    let (metres, degrees) = error([&seeds[0], &seeds[29]], [room.pose(40), room.pose(69)]);
    assert!(metres < 0.03 && degrees < 0.7, "{metres} m and {degrees}°");
}
