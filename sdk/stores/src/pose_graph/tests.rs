use std::collections::BTreeSet;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::messages::{Estimate, Quality, Stamp};

use super::*;

/// A walk along x in steps of 5 cm, whose tracker slips by 30 cm at frame 50, and admits to this error there.
fn slipping(sigma_m: f64) -> PoseGraphStore {
    let mut store = PoseGraphStore::default();
    for tick in 0..100 {
        let mut covariance = Matrix6::zeros();
        covariance.m11 = if tick == 50 { sigma_m * sigma_m } else { 0.0 };
        let quality = Some(Quality { inliers: 1, inlier_share: 1.0, residual_m: 0.0, covariance });
        let pose = Pose::translation(0.05 * tick as f64 + if tick >= 50 { 0.3 } else { 0.0 }, 0.0, 0.0);
        let estimate = Some(Estimate { quality, ..Estimate::given(pose) });
        store.follow(None, Some(&CameraPose { stamp: Stamp::new(tick, tick as f64 / 30.0), estimate }));
    }
    store
}

fn along(kind: EdgeKind, ticks: [u64; 2], error_m: f64) -> Edge {
    let motion = Pose::translation(0.05 * (ticks[1] - ticks[0]) as f64 + error_m, 0.0, 0.0);
    Edge::new(kind, "test", ticks, motion, isotropic_information(0.002, 0.002))
}

fn worst_error_m(store: &PoseGraphStore, solved: &SegmentGraph) -> f64 {
    let moves = store.moves(solved);
    let error = |past: &PastPose| {
        (moves.at(past.stamp.tick) * past.world_from_camera).translation.x - 0.05 * past.stamp.tick as f64
    };
    store.history().iter().map(|past| error(past).abs()).fold(0.0, f64::max)
}

#[test]
fn a_slip_that_the_tracker_admits_to_is_undone_where_it_happened() {
    let (mut store, edge) = (slipping(0.1), along(EdgeKind::Loop, [30, 70], 0.0));
    assert!(store.admits(&edge));
    assert!(!slipping(0.0).admits(&edge));
    let loops = BTreeSet::from_iter(store.add_edge(edge));
    let (mut solved, mut closed) = (store.segment(0), store.segment(0));
    assert!(solved.solve().unwrap().is_empty() && closed.close(&loops).unwrap().is_empty());
    assert!(worst_error_m(&store, &solved) < 0.01 && worst_error_m(&store, &closed) < 0.01);
}

#[test]
fn a_bend_believes_as_much_steady_drift_as_it_is_told_to() {
    let bent = |sigma_m: f64, max_drift: f64| {
        let store = slipping(sigma_m);
        let mut graph = store.segment_at(0, (0..100).filter(|tick| tick % 5 == 0 || *tick == 49));
        let outcome = graph.bend(&store, Some(&along(EdgeKind::Loop, [30, 70], 0.0)), None, max_drift);
        outcome.ok().map(|()| worst_error_m(&store, &graph))
    };
    // The loop takes 30 cm from 2.3 m of path.
    assert!(bent(0.0, 0.035).is_none() && bent(0.0, 0.2).is_some());
    assert!(bent(0.1, 0.0).is_some_and(|error_m| error_m < 0.01));
}

#[test]
fn a_bend_may_not_tear_a_link_or_move_an_anchor() {
    let (mut store, edge) = (slipping(0.1), along(EdgeKind::Loop, [30, 70], 0.0));
    let mut linked = store.segment_at(0, (0..100).step_by(5));
    linked.link([5, 15], isotropic_information(0.002, 0.002));
    assert!(linked.bend(&store, Some(&edge), None, 0.035).is_err());
    let last = store.pose(95).unwrap().1;
    store.fix(95, 0, last);
    let mut anchored = store.segment_at(0, (0..100).step_by(5));
    anchored.bend(&store, Some(&edge), None, 0.035).unwrap();
    assert!(anchored.graph.poses[19] == last && anchored.graph.poses[0].translation.x > 0.25);
}

#[test]
fn a_false_loop_is_taken_back_when_true_ones_outvote_it() {
    let mut store = slipping(0.1);
    store.add_edge(along(EdgeKind::Loop, [28, 72], 0.35));
    assert!(store.segment(0).solve().unwrap().is_empty());
    for ticks in [[30, 70], [20, 80], [40, 60]] {
        store.add_edge(along(EdgeKind::Loop, ticks, 0.0));
    }
    let mut solved = store.segment(0);
    assert_eq!(solved.solve().unwrap(), BTreeSet::from([0]));
    assert!(worst_error_m(&store, &solved) < 0.01);
}

#[test]
fn another_odometry_fills_in_what_the_tracker_could_not_see() {
    let mut store = slipping(0.1);
    for tick in 1..100 {
        assert_eq!(store.add_edge(along(EdgeKind::Odometry, [tick - 1, tick], 0.0)), None);
    }
    let mut solved = store.segment(0);
    solved.solve().unwrap();
    assert!(worst_error_m(&store, &solved) < 0.01);
    assert!(
        ["tracker", "test"].iter().all(|sensor| solved.odometry().iter().any(|edge| edge.sensor == *sensor))
    );
}

#[test]
fn a_late_solution_is_rebased_on_the_corrections_since() {
    let mut store = slipping(0.1);
    store.add_edge(along(EdgeKind::Loop, [30, 70], 0.0));
    let mut solved = store.segment(0);
    solved.solve().unwrap();
    let change = Change::Deform { moves: Moves::rigid(Pose::translation(1.0, 0.0, 0.0)), warp: None };
    store.follow(Some(&AppliedCorrections(vec![Correction::new(Basis::default(), change)])), None);
    assert!(store.epoch() == 1 && worst_error_m(&store, &solved) < 0.01);
}

#[test]
fn a_join_is_judged_by_the_weak_edge_across_the_gap_if_there_is_one() {
    let mut store = PoseGraphStore::default();
    for tick in 0..100 {
        let basis = Basis { segment: tick as u32 / 50, epoch: 0 };
        let estimate = Some(Estimate {
            basis,
            ..Estimate::given(Pose::translation(0.05 * (tick % 50) as f64, 0.0, 0.0))
        });
        store.follow(None, Some(&CameraPose { stamp: Stamp::new(tick, tick as f64 / 30.0), estimate }));
    }
    let admitted = |store: &PoseGraphStore| {
        [0.2, -2.0].map(|error_m| store.admits(&along(EdgeKind::Loop, [20, 60], error_m)))
    };
    assert_eq!(admitted(&store), [true, true]);
    let mut gap = along(EdgeKind::Extrapolated, [49, 50], 0.0);
    gap.information = isotropic_information(0.1, 0.1);
    store.add_edge(gap);
    assert_eq!(admitted(&store), [true, false]);
}

#[test]
fn asking_for_a_graph_along_the_way_changes_no_later_one() {
    let walk = |is_asked: &dyn Fn(u64) -> bool| {
        let (mut store, mut graphs) = (PoseGraphStore::default(), Vec::new());
        for tick in 0..120 {
            let pose =
                Pose::new([0.001 * (tick * tick) as f64, 0.0, 0.0].into(), Vector::y() * 0.02 * tick as f64);
            let estimate = (tick % 31 != 30).then(|| Estimate::given(pose));
            let change = Change::Deform { moves: Moves::rigid(Pose::translation(0.0, 1.0, 0.0)), warp: None };
            let applied =
                (tick == 40).then(|| AppliedCorrections(vec![Correction::new(Basis::default(), change)]));
            store.follow(
                applied.as_ref(),
                Some(&CameraPose { stamp: Stamp::new(tick, tick as f64), estimate }),
            );
            match tick {
                20 => store.add_keyframe(11, 0.01),
                50 => store.delay_keyframes(0.01),
                60 => _ = store.add_edge(along(EdgeKind::Asserted, [3, 60], 0.0)),
                70 => _ = store.add_edge(along(EdgeKind::Extrapolated, [65, 66], 0.0)),
                80 => _ = store.add_edge(along(EdgeKind::Odometry, [14, 21], 0.0)),
                90 => store.follow_depths([9.0].into_iter()),
                _ if tick % 7 == 0 => store.add_keyframe(tick, 0.01),
                _ => {}
            }
            graphs.extend(is_asked(tick).then(|| format!("{:?}", store.segment(0))));
        }
        graphs
    };
    for (tick, graph) in (0..).zip(walk(&|_| true)) {
        assert!(walk(&|asked| asked == tick) == [graph], "at tick {tick}");
    }
}

#[test]
fn fixed_vertices_stay_although_gravity_would_turn_them() {
    let mut store = slipping(0.1);
    for tick in 0..100 {
        store.add_gravity(Gravity { stamp: Stamp::new(tick, 0.0), up: Vector::y(), sigma_rad: 0.01 });
    }
    store.add_edge(along(EdgeKind::Loop, [30, 70], 0.0));
    let mut solved = store.segment(0);
    solved.graph.fixed.extend(0..2);
    solved.solve().unwrap();
    assert!(solved.graph.poses[1] == solved.vertices()[1].start && worst_error_m(&store, &solved) < 0.01);
}
