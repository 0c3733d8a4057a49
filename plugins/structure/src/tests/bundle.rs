use std::sync::LazyLock;

use smalti_harness::{Harness, json};
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::geometry::{Point, Vector, se3};
use smalti_sdk::messages::{
    Anchor, AppliedCorrections, Basis, CameraPose, Change, Constraint, Correction, Demand, Edge, EdgeKind,
    Edges, Estimate, Gravity, Loop, Moves, SensorCalibration, Skeleton,
};

use super::*;
use crate::{BundleAdjuster, Features, Keyframe};

/// One frame of a walk round the room.
struct Moment {
    stamp: Stamp,
    keyframe: Option<Keyframe>,
    /// In the room's world.
    truth: Pose,
    /// In the first camera's world, with a drift that grows to several degrees.
    tracked: Pose,
}

static WALK: LazyLock<Vec<Moment>> = LazyLock::new(|| {
    let (room, mut features) = (room(), Harness::new::<Features>(json!({})).unwrap());
    let slip = Pose::new(Vector::new(0.002, 0.001, 0.0), Vector::new(0.0005, 0.002, 0.001));
    let (mut before, mut tracked) = (room.pose(0) * slip, Pose::identity());
    let moment = |(tick, index)| {
        let (frame, truth) = (frame(&room, tick, index), room.pose(index));
        (before, tracked) = (truth, tracked * slip * before.inv_mul(&truth));
        let keyframe = features.feed("frame", &frame).unwrap().tick().unwrap().output("keyframe").unwrap();
        Moment { stamp: frame.stamp, keyframe, truth, tracked }
    };
    (0..room.frames()).step_by(5).enumerate().map(moment).collect()
});

/// Which inputs are wired, and the segment of each tick.
struct Wiring {
    keyframes: bool,
    gravity: bool,
    segment: fn(u64) -> u32,
}

const PLAIN: Wiring = Wiring { keyframes: true, gravity: false, segment: |_| 0 };

fn walked(mut node: Harness, wiring: Wiring) -> Harness {
    for Moment { stamp, keyframe, truth, tracked } in WALK.iter() {
        let basis = Basis { segment: (wiring.segment)(stamp.tick), epoch: 0 };
        let estimate = Some(Estimate { basis, ..Estimate::given(*tracked) });
        node.feed("pose", &CameraPose { stamp: *stamp, estimate }).unwrap();
        if let Some(keyframe) = keyframe.as_ref().filter(|_| wiring.keyframes) {
            node.feed("keyframe", keyframe).unwrap();
        }
        if wiring.gravity {
            let up = truth.inverse_transform_vector(&Vector::z());
            node.feed("gravity", &Gravity { stamp: *stamp, up, sigma_rad: 0.005 }).unwrap();
        }
        assert!(answer(node.tick().unwrap()).is_none());
    }
    node
}

fn adjuster(final_refinement: bool) -> Harness {
    Harness::new::<BundleAdjuster>(json!({ "final_refinement": final_refinement, "find_revisits": false }))
        .unwrap()
}

fn answer(node: &Harness) -> Option<Constraint> {
    node.output("constraint").unwrap()
}

fn skeleton(answer: Option<Constraint>) -> Skeleton {
    let Some(Constraint { demand: Demand::Skeleton(skeleton), .. }) = answer else { panic!("no skeleton") };
    skeleton
}

fn true_pose(moment: &Moment) -> Pose {
    WALK[0].truth.inv_mul(&moment.truth)
}

/// Tells the node that the last frame is at `recognised`, by the first frame of segment 0.
fn close_loop(node: &mut Harness, segment: u32, recognised: Pose) -> Option<Constraint> {
    let Moment { stamp, tracked, .. } = *WALK.last().unwrap();
    let anchor = |pose: Pose, tick| Anchor { position: pose * Point::new(0.0, 0.0, 2.0), tick };
    let pairs = vec![[anchor(tracked, stamp.tick), anchor(recognised, 2)]];
    let demand = Demand::Loop(Loop { stamp, known_segment: 0, known_tick: 0, tracked, recognised, pairs });
    answer(
        node.feed("loops", &Constraint { basis: Basis { segment, epoch: 0 }, demand })
            .unwrap()
            .tick()
            .unwrap(),
    )
}

fn close_true_loop(node: &mut Harness) -> Option<Constraint> {
    close_loop(node, 0, true_pose(WALK.last().unwrap()))
}

fn worst_error_m(moves: &Moves) -> f64 {
    let error =
        |moment: &Moment| apart(&(moves.at(moment.stamp.tick) * moment.tracked), &true_pose(moment)).0;
    WALK.iter().map(error).fold(0.0, f64::max)
}

/// The next answer, and how many ticks it took.
fn await_answer(node: &mut Harness) -> (usize, Option<Constraint>) {
    (1..500).find_map(|ticks| answer(node.tick().unwrap()).map(|it| (ticks, Some(it)))).unwrap()
}

#[test]
fn a_loop_is_closed_at_once_and_an_adjustment_that_removes_the_drift_follows() {
    let mut node = walked(adjuster(false), PLAIN);
    let Skeleton { moves, landmarks, revives } = skeleton(close_true_loop(&mut node));
    let last = WALK.last().unwrap();
    assert!(apart(&(moves.at(last.stamp.tick) * last.tracked), &true_pose(last)).0 < 0.02);
    assert!(landmarks.is_empty() && revives == [0, 2]);

    let (ticks, adjusted) = await_answer(&mut node);
    let Skeleton { moves, landmarks, .. } = skeleton(adjusted);
    assert!(ticks > 2, "it did not run beside tracking");
    let (before, after) = (worst_error_m(&Moves::default()), worst_error_m(&moves));
    assert!(before > 0.1 && after < 0.02, "from {before} m to {after} m");
    assert!(apart(&moves.at(0), &Pose::identity()).0 < 1e-9);

    let room = room();
    let on_surface = landmarks.iter().filter(|(anchor, point)| {
        let follows_camera = (moves.at(anchor.tick) * anchor.position - point).norm() < 0.05;
        follows_camera && room.distance_to_surface(&(WALK[0].truth * point)) < 0.03
    });
    assert!(landmarks.len() > 200 && on_surface.count() * 100 > landmarks.len() * 95);
    assert!(answer(node.closing_tick().unwrap()).is_none());
}

#[test]
fn without_keyframes_the_pose_graph_closes_the_loop() {
    let moves =
        skeleton(close_true_loop(&mut walked(adjuster(false), Wiring { keyframes: false, ..PLAIN }))).moves;
    let last = WALK.last().unwrap();
    assert!(apart(&(moves.at(last.stamp.tick) * last.tracked), &true_pose(last)).0 < 0.05);
}

#[test]
fn a_false_loop_is_rejected_a_small_one_is_closed_and_one_to_another_segment_joins() {
    let is_loop = |answer: Option<Constraint>| matches!(answer.unwrap().demand, Demand::Loop(_));
    let (mut node, tracked) = (walked(adjuster(false), PLAIN), WALK.last().unwrap().tracked);
    for wrong in
        [Pose::translation(1.5, 0.0, 0.0), Pose::rotation(Vector::y()), Pose::translation(f64::NAN, 0.0, 0.0)]
    {
        assert!(close_loop(&mut node, 0, tracked * wrong).is_none());
    }
    assert_eq!(
        skeleton(close_loop(&mut node, 0, tracked * Pose::translation(0.01, 0.0, 0.0))).revives,
        [0, 2]
    );
    let mut node = walked(adjuster(false), Wiring { segment: |tick| u32::from(tick > 30), ..PLAIN });
    assert!(is_loop(close_loop(&mut node, 1, Pose::translation(5.0, 0.0, 0.0))));
}

#[test]
fn a_second_loop_waits_its_turn_to_be_adjusted() {
    let mut node = walked(adjuster(false), PLAIN);
    close_true_loop(&mut node);
    await_answer(&mut node);
    let second = WALK.last().unwrap().tracked * Pose::translation(0.03, 0.0, 0.0);
    assert!(skeleton(close_loop(&mut node, 0, second)).landmarks.is_empty());
    let (waited, _) = await_answer(&mut node);
    assert!((30..300).contains(&waited) && node.report().counters["adjustments"] == 2.0, "{waited}");
}

#[test]
fn landmarks_do_not_pull_the_surface_of_calibrated_depth() {
    for is_depth_calibrated in [false, true] {
        let (mut node, mut sensor) = (adjuster(true), SensorCalibration::default());
        sensor.is_depth_calibrated = is_depth_calibrated;
        node.feed("sensor", &sensor).unwrap();
        let mut node = walked(node, PLAIN);
        close_true_loop(&mut node).unwrap();
        let Skeleton { moves, landmarks, .. } = skeleton(await_answer(&mut node).1);
        assert!(landmarks.is_empty() == is_depth_calibrated && worst_error_m(&moves) < 0.02);
        assert_eq!(skeleton(answer(node.closing_tick().unwrap())).landmarks.is_empty(), is_depth_calibrated);
    }
}

#[test]
fn each_segment_is_refined_once_at_the_end() {
    let mut node = walked(adjuster(true), Wiring { segment: |tick| u32::from(tick > 20), ..PLAIN });
    for basis in [Basis { segment: 1, epoch: 0 }, Basis { segment: 0, epoch: 1 }] {
        let constraint = answer(node.closing_tick().unwrap());
        assert_eq!(constraint.as_ref().unwrap().basis, basis);
        let change = Change::Deform { moves: skeleton(constraint).moves, warp: None };
        node.feed("applied", &AppliedCorrections(vec![Correction::new(basis, change)])).unwrap();
    }
    assert!(answer(node.closing_tick().unwrap()).is_none());
}

#[test]
fn with_gravity_the_refinement_is_upright_about_the_first_camera() {
    let node = adjuster(true);
    let moves =
        skeleton(answer(walked(node, Wiring { gravity: true, ..PLAIN }).closing_tick().unwrap())).moves;
    assert!(moves.at(0).translation.vector.norm() < 1e-4);
    for moment in WALK.iter() {
        let room_from_world = moment.truth * (moves.at(moment.stamp.tick) * moment.tracked).inverse();
        assert!((room_from_world * Vector::z()).angle(&Vector::z()).to_degrees() < 0.5);
    }
}

#[test]
fn a_revisit_that_no_detector_reports_is_adjusted() {
    let mut node = Harness::with_unwired::<BundleAdjuster>(json!({}), &["verified"]).unwrap();
    // Half the drift is little enough for the first keyframes to be found again.
    let tracked = |moment: &Moment| se3::interpolate(&true_pose(moment), &moment.tracked, 0.5);
    let spoken = WALK.iter().find_map(|moment| {
        let estimate = Some(Estimate::given(tracked(moment)));
        node.feed("pose", &CameraPose { stamp: moment.stamp, estimate }).unwrap();
        if let Some(keyframe) = &moment.keyframe {
            node.feed("keyframe", keyframe).unwrap();
        }
        Some((moment, answer(node.tick().unwrap())?))
    });
    let (moment, constraint) = spoken.unwrap_or_else(|| panic!("{:?}", node.report().counters));
    let moved = skeleton(Some(constraint)).moves.at(moment.stamp.tick) * tracked(moment);
    let [before, after] = [tracked(moment), moved].map(|pose| apart(&pose, &true_pose(moment)).0);
    assert!(after < 0.5 * before && after < 0.02, "from {before} m to {after} m");
}

#[test]
fn after_a_few_laps_of_the_same_walk_no_more_keyframes_are_kept() {
    let mut node = Harness::with_unwired::<BundleAdjuster>(json!({}), &["verified"]).unwrap();
    let kept_after = |lap: usize| {
        for (index, moment) in WALK.iter().enumerate() {
            let tick = (lap * WALK.len() + index) as u64;
            let stamp = Stamp::new(tick, tick as f64 / 6.0);
            node.feed("pose", &CameraPose { stamp, estimate: Some(Estimate::given(moment.truth)) }).unwrap();
            if let Some(mut keyframe) = moment.keyframe.clone() {
                keyframe.stamp = stamp;
                node.feed("keyframe", &keyframe).unwrap();
            }
            node.tick().unwrap();
        }
        node.report().counters["keyframe_bytes"]
    };
    let [first, .., fourth, fifth] = [0, 1, 2, 3, 4].map(kept_after);
    assert!(0.0 < first && first < fourth && fourth == fifth, "{first}, {fourth}, {fifth}");
}

#[test]
fn segments_that_only_the_motion_so_far_connects_are_joined_at_the_end() {
    let mut node = walked(adjuster(false), Wiring { segment: |tick| u32::from(tick > 30), ..PLAIN });
    let step = WALK[30].tracked.inv_mul(&WALK[31].tracked) * Pose::translation(0.1, 0.0, 0.0);
    let edge = Edge::new(EdgeKind::Extrapolated, "motion", [30, 31], step, isotropic_information(0.1, 0.1));
    assert!(answer(node.feed("edges", &Edges(vec![edge.clone()])).unwrap().tick().unwrap()).is_none());
    let Some(Constraint { basis, demand: Demand::Loop(join) }) = answer(node.closing_tick().unwrap()) else {
        panic!("no join")
    };
    assert_eq!((basis.segment, join.known_segment), (1, 0));
    assert!((apart(&join.tracked, &join.recognised).0 - 0.1).abs() < 1e-9);
    assert!(node.output::<Edges>("graph").unwrap().unwrap().0.contains(&edge));
}

#[test]
fn a_match_of_features_joins_two_segments_only_once_two_other_views_agree() {
    let mut node = walked(adjuster(false), Wiring { segment: |tick| u32::from(tick > 30), ..PLAIN });
    let joins = [(28, 32, 0.8), (28, 34, 0.0), (28, 36, 0.0), (26, 38, 0.0)].map(|(known, live, error_m)| {
        let motion = WALK[known].tracked.inv_mul(&WALK[live].tracked) * Pose::translation(error_m, 0.0, 0.0);
        let edge = Edge::new(
            EdgeKind::Loop,
            "test",
            [known as u64, live as u64],
            motion,
            isotropic_information(0.01, 0.01),
        );
        let Demand::Loop(join) =
            answer(node.feed("verified", &Edges(vec![edge])).unwrap().tick().unwrap())?.demand
        else {
            panic!()
        };
        Some(apart(&join.tracked, &join.recognised).0 < 1e-9)
    });
    assert_eq!(joins, [None, None, None, Some(true)]);
}
