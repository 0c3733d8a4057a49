use smalti_dense::depth::{Preparation, prepare};
use smalti_harness::{Harness, Room, gpu, json};
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Basis, CameraPose, Constraint, Demand, Estimate, Loop, Place, Prediction};

use super::*;

/// The view from `truth`, believed to be from `believed`.
fn prediction(tick: u64, truth: &Pose, believed: Pose, segment: u32) -> Prediction {
    let view =
        prepare(&gpu().unwrap(), &Room::default().frame(tick, truth), &Preparation::default()).unwrap();
    Prediction { view, world_from_camera: believed, basis: Basis { segment, epoch: 0 }, created: None }
}

fn path(place: usize) -> Pose {
    Room::default().0.pose(place)
}

fn found(node: &Harness) -> Option<Loop> {
    let Demand::Loop(found) = node.output::<Constraint>("constraint").unwrap()?.demand else {
        panic!("no loop")
    };
    Some(found)
}

fn expect_loop(found: &Loop, truth: &Pose) {
    assert!(se3::log(&found.recognised.inv_mul(truth)).norm() < 0.01);
    let mend = found.recognised * found.tracked.inverse();
    assert!(found.pairs.len() > 20);
    for [live, known] in &found.pairs {
        assert!((mend * live.position - known.position).norm() < 1e-9 && live.tick > known.tick);
    }
}

#[test]
fn a_local_loop_undoes_a_small_drift_and_another_wall_closes_none() {
    let (truth, mut local) = (path(42), Harness::new::<Local>(json!({})).unwrap());
    let drifted = truth * se3::exp(&Twist::new(0.06, -0.03, 0.04, 0.01, 0.03, -0.02));
    for (seen, closes) in [(truth, true), (path(190), false)] {
        local.feed("active", &prediction(500, &seen, drifted, 0)).unwrap();
        local.feed("inactive", &prediction(3, &drifted, drifted, 0)).unwrap().tick().unwrap();
        assert_eq!(found(&local).inspect(|found| expect_loop(found, &truth)).is_some(), closes);
    }
}

fn show(ferns: &mut Harness, active: &Prediction, is_lost: bool) {
    let estimate = Some(Estimate { basis: active.basis, ..Estimate::given(active.world_from_camera) })
        .filter(|_| !is_lost);
    ferns
        .feed("frame", &active.view)
        .unwrap()
        .feed("pose", &CameraPose { stamp: active.view.stamp, estimate })
        .unwrap();
    if !is_lost {
        ferns.feed("active", active).unwrap();
    }
    ferns.tick().unwrap();
}

/// Ferns that have seen the first half of the room, and found no loop in it.
fn after_half_a_turn() -> Harness {
    let mut ferns = Harness::new::<Ferns>(json!({ "every": 1 })).unwrap();
    for place in (0..150).step_by(5) {
        show(&mut ferns, &prediction(place as u64, &path(place), path(place), 0), false);
        assert!(found(&ferns).is_none());
    }
    ferns
}

#[test]
fn a_lost_frame_is_placed_if_it_shows_a_known_view() {
    let (mut ferns, truth) = (after_half_a_turn(), path(62) * Pose::translation(0.05, 0.05, -0.05));
    show(&mut ferns, &prediction(400, &truth, Pose::identity(), 0), true);
    let place: Place = ferns.output("place").unwrap().unwrap();
    assert!(
        se3::log(&place.prediction.world_from_camera.inv_mul(&truth)).norm() < 0.01
            && place.known_tick.abs_diff(62) < 20
    );
    show(&mut ferns, &prediction(401, &path(230), Pose::identity(), 0), true);
    assert!(ferns.output::<Place>("place").unwrap().is_none());
}

#[test]
fn a_known_view_closes_a_loop_or_joins_a_segment_unless_it_is_farther_than_drift_explains() {
    for (drift_m, segment, closes) in [(0.3, 0, true), (16.0, 0, false), (16.0, 1, true)] {
        let mut ferns = after_half_a_turn();
        show(
            &mut ferns,
            &prediction(400, &path(62), Pose::translation(drift_m, 0.0, 0.0) * path(62), segment),
            false,
        );
        let found = found(&ferns).inspect(|found| expect_loop(found, &path(62)));
        assert_eq!(found.map(|found| found.known_segment), closes.then_some(0), "{drift_m} m");
    }
}
