//! `output.upright`, on a camera that looks down at a floor 1.5 m below it.

use smalti_sdk::geometry::Point;

use super::*;
use crate::Upright;

fn room_from_camera() -> Pose {
    Pose::new(Vector::z() * 1.5, Vector::x() * -2.2)
}

/// A floor of 2 m square.
fn snapshot(world_from_room: &Pose) -> Result<SurfelMap> {
    let surfel = |index: u32| {
        let position =
            world_from_room * Point::new(f64::from(index % 20) * 0.1, f64::from(index / 20) * 0.1, 0.0);
        let (position, normal) = (position.cast(), (world_from_room * Vector::z()).cast());
        let (colour, radius, confidence, sigma) = ([0.5; 3], 0.07, 20.0, 0.001);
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
    };
    let slots = smalti_harness::gpu()?.upload(&Vec::from_iter((0..400).map(surfel)))?.freeze();
    let pages = vec![SurfelPage { slots, len: 400 }];
    Ok(SurfelMap { segments: vec![SurfelSegment { segment: 0, pages }], stable_confidence: 10.0 })
}

#[test]
fn poses_and_surfels_end_upright_through_a_correction_whether_live_or_not() -> Result<()> {
    let (world_from_room, drift) = (room_from_camera().inverse(), Pose::new(Vector::y(), Vector::x() * 0.1));
    for live in [false, true] {
        let (mut node, mut history) =
            (Harness::new::<Upright>(json!({ "live": live }))?, PoseHistory::default());
        let pose = CameraPose { stamp: stamp(0), estimate: Some(Estimate::given(drift)) };
        node.feed("pose", &pose)?.feed("map", &snapshot(&(drift * world_from_room))?)?.tick()?;
        history.update(node.output("applied")?.as_ref(), node.output("pose")?.as_ref());
        assert_same_tilt_and_height(
            &history.get(0).unwrap().world_from_camera,
            &if live { room_from_camera() } else { drift },
        );

        let change = Change::Deform { moves: Moves::rigid(drift.inverse()), warp: None };
        node.feed("applied", &AppliedCorrections(vec![Correction::new(Basis::default(), change)]))?;
        node.feed("map", &snapshot(&world_from_room)?)?.closing_tick()?;
        history.update(node.output("applied")?.as_ref(), None);
        let map: SurfelMap = node.output("map")?.unwrap();
        let surfels = map.segments[0].pages[0].download(&smalti_harness::gpu()?)?;
        assert!(surfels.iter().all(|it| it.position.z.abs() < 1e-4 && it.normal.z > 0.9999));
        assert_same_tilt_and_height(&history.get(0).unwrap().world_from_camera, &room_from_camera());
    }
    Ok(())
}

#[track_caller]
fn assert_same_tilt_and_height(found: &Pose, expected: &Pose) {
    let row = |pose: &Pose| pose.to_matrix().row(2).into_owned();
    assert!((row(found) - row(expected)).norm() < 1e-3, "{found} is not {expected}");
}

#[test]
fn a_map_that_shows_no_up_is_left_alone_and_is_doubtful() -> Result<()> {
    let mut node = Harness::new::<Upright>(json!({}))?;
    let pose = CameraPose { stamp: stamp(0), estimate: Some(Estimate::given(Pose::identity())) };
    let wall = snapshot(&Pose::new(Vector::z() * 2.0, Vector::x() * PI))?;
    node.feed("pose", &pose)?.feed("map", &wall)?.closing_tick()?;
    assert!(node.output::<AppliedCorrections>("applied")?.is_none());
    assert!(format!("{:?}", node.finish()?.report()).contains("the outputs are not upright"));
    Ok(())
}
