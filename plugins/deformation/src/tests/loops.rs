//! Loops and skeletons on drifting scans.

use smalti_harness::json;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::{Change, Demand};

use super::scan::{CORRIDOR, EIGHT, PAN, RING, Scan, drift};
use crate::method::Method;
use crate::{Graph, Landmarks, Poses};

for_each_method!(
    a_loop_removes_the_drift,
    a_loop_that_is_metres_off_closes,
    a_second_lap_stays_registered,
    a_false_loop_is_rejected,
    a_skeleton_is_followed_despite_stray_landmarks,
    a_skeleton_that_undoes_a_slip_is_followed,
);

fn a_loop_removes_the_drift<M: Method>() {
    for route in [RING, EIGHT, PAN] {
        let mut scan = Scan::new::<M>(json!({}), route, drift(0.33, 0.3));
        scan.walk(route.length_m + 1.0);
        let (before_m, misregistered_m) = (scan.errors_m(), scan.misregistration_m());
        assert!(scan.ask(Scan::true_loop));
        let (after_m, doubling_m) = (scan.errors_m(), scan.doubling_m());
        // No loop can show the 1% of scale, which is 5 cm on the ring.
        assert!(after_m[0] < 0.09 && after_m[1] < 0.09 && after_m[1] < before_m[1] / 2.0);
        assert!(doubling_m < 0.03 && scan.misregistration_m() < misregistered_m + 0.01);
        assert!(se3::log(&scan.history.get(0).unwrap().world_from_camera).norm() < 1e-12);
        assert!(scan.corrections[0].revives.iter().any(|&tick| tick < 20));
        assert_eq!((scan.counter("loops"), scan.close()), (1.0, 0));
    }
}

fn a_loop_that_is_metres_off_closes<M: Method>() {
    let mut scan = Scan::new::<M>(json!({}), RING, drift(0.7, 1.0));
    scan.walk(31.0);
    assert!(scan.doubling_m() > 2.0 && scan.ask(Scan::true_loop));
    assert!(scan.errors_m()[0] < 0.1 && scan.doubling_m() < 0.1);
}

/// The camera tracks against revived surfels, and each new loop must leave the earlier ones closed.
fn a_second_lap_stays_registered<M: Method>() {
    let mut scan = Scan::new::<M>(json!({}), RING, drift(0.33, 0.2));
    scan.walk(30.0);
    for _ in 0..20 {
        if scan.sees_double() {
            scan.ask(Scan::true_loop);
        }
        assert!(scan.misregistration_m() < 0.03 && scan.errors_m()[0] < 0.06);
        scan.walk(0.7);
    }
    assert!(scan.counter("loops") >= 10.0);
}

fn a_false_loop_is_rejected<M: Method>() {
    let mut scan = Scan::new::<M>(json!({}), CORRIDOR, drift(0.33, 0.0));
    scan.walk(25.0);
    for back_m in [16.0, 1.0] {
        assert!(!scan.ask(|scan| scan.false_loop(back_m)));
    }
    assert_eq!((scan.counter("rejected"), scan.counter("loops")), (2.0, 0.0));
}

fn a_skeleton_is_followed_despite_stray_landmarks<M: Method>() {
    let mut scan = Scan::new::<M>(json!({}), CORRIDOR, drift(0.33, 0.2));
    scan.walk(25.0);
    assert!(scan.errors_m()[1] > 0.15 && scan.ask(|scan| scan.skeleton(7)));
    assert!(scan.errors_m().iter().all(|&error_m| error_m < 0.02), "{:?}", scan.errors_m());
    assert_eq!(scan.corrections[0].revives, [3]);
}

fn a_skeleton_that_undoes_a_slip_is_followed<M: Method>() {
    let mut scan = Scan::new::<M>(json!({}), CORRIDOR, drift(0.0, 0.0));
    scan.walk(20.0);
    let before = scan.history.iter().last().unwrap().world_from_camera;
    assert!(scan.ask(|scan| {
        let Demand::Skeleton(mut skeleton) = scan.skeleton(7) else { unreachable!() };
        skeleton.landmarks.clear();
        for entry in &mut skeleton.moves.0[100..] {
            entry.new_from_old = Pose::translation(0.0, 0.0, -3.0);
        }
        Demand::Skeleton(skeleton)
    }));
    let moved = scan.history.iter().last().unwrap().world_from_camera * before.inverse();
    assert!((moved.translation.z + 3.0).abs() < 0.1 && scan.counter("rejected") == 0.0, "{moved}");
}

#[test]
fn where_a_warp_misses_most_landmarks_the_surfels_follow_the_frames() {
    for new in [Scan::new::<Graph>, Scan::new::<Landmarks>] {
        let mut scan = new(json!({}), CORRIDOR, drift(0.0, 0.0));
        scan.walk(10.0);
        assert!(scan.ask(|scan| {
            let Demand::Skeleton(mut skeleton) = scan.skeleton(7) else { unreachable!() };
            for (index, (_, place)) in skeleton.landmarks.iter_mut().enumerate() {
                place.y += (index % 5) as f64 - 2.0;
            }
            Demand::Skeleton(skeleton)
        }));
        assert!(matches!(scan.corrections[0].change, Change::Deform { warp: None, .. }));
    }
}

#[test]
fn a_warp_has_no_more_nodes_than_allowed_and_poses_need_none() {
    let nodes = [Scan::new::<Graph>, Scan::new::<Landmarks>, Scan::new::<Poses>].map(|new| {
        let mut scan = new(json!({ "max_nodes": 80 }), RING, drift(0.33, 0.2));
        scan.walk(31.0);
        assert!(scan.ask(Scan::true_loop));
        let Change::Deform { warp, .. } = &scan.corrections[0].change else { unreachable!() };
        warp.as_ref().map(|warp| warp.nodes.len())
    });
    assert!(matches!(nodes, [Some(50..=80), Some(50..=80), None]), "{nodes:?}");
}
