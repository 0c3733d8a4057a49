use smalti_dense::depth::{Preparation, prepare};
use smalti_harness::{Harness, Room, gpu, json};
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::geometry::{Pose, Vector, se3};
use smalti_sdk::messages::{
    Basis, CameraPose, Edge, EdgeKind, Edges, Estimate, Frame, Place, Prediction, Seed, View,
};

use super::*;

fn view(frame: &Frame) -> View {
    prepare(&gpu().unwrap(), frame, &Preparation::default()).unwrap()
}

fn track(tracker: &mut Harness, frame: &Frame) -> Option<Estimate> {
    tracker
        .feed("frame", &view(frame))
        .unwrap()
        .tick()
        .unwrap()
        .output::<CameraPose>("pose")
        .unwrap()
        .unwrap()
        .estimate
}

fn error(estimate: Option<Estimate>, truth: &Pose) -> f64 {
    se3::log(&estimate.expect("the frame is lost").world_from_camera.inv_mul(truth)).norm()
}

fn both() -> [Harness; 2] {
    [
        Harness::new::<Icp>(json!({ "restart_after": 2 })).unwrap(),
        Harness::new::<Dense>(json!({ "restart_after": 2 })).unwrap(),
    ]
}

fn blank(frame: Frame) -> Frame {
    Frame { depth: Some(vec![0.0; frame.camera.pixels()][..].into()), ..frame }
}

#[test]
fn the_world_is_the_first_frame_that_shows_something_and_a_blank_one_is_lost() {
    let room = Room::default();
    for mut tracker in both() {
        for tick in 0..12 {
            let (frame, is_blank) =
                (room.frame(tick, &room.0.pose(40 + tick as usize)), tick == 0 || (4..9).contains(&tick));
            let estimate = track(&mut tracker, &if is_blank { blank(frame) } else { frame });
            assert_eq!(estimate.is_none(), is_blank, "tick {tick}");
            assert!(
                is_blank
                    || error(estimate, &room.0.pose(41).inv_mul(&room.0.pose(40 + tick as usize))) < 0.015
            );
            assert_eq!(estimate.is_some_and(|it| it.quality.is_some()), !is_blank && tick > 1);
        }
        assert_eq!(tracker.report().counters["segments"], 1.0);
    }
}

#[test]
fn a_pose_is_in_the_world_and_the_epoch_of_its_prediction() {
    let (room, basis) = (Room::default(), Basis { segment: 0, epoch: 3 });
    for mut tracker in both() {
        let (first, world_from_camera) = (room.frame(0, &room.0.pose(40)), room.0.pose(40));
        track(&mut tracker, &first);
        tracker
            .feed("model", &Prediction { view: view(&first), world_from_camera, basis, created: None })
            .unwrap();
        let estimate = track(&mut tracker, &room.frame(1, &room.0.pose(42)));
        assert!(error(estimate, &room.0.pose(42)) < 0.005 && estimate.unwrap().basis == basis);
    }
}

#[test]
fn a_prediction_serves_several_frames_so_a_bad_one_passes_no_error_on() {
    let (room, basis) = (Room::default(), Basis::default());
    for mut tracker in both() {
        let (first, world_from_camera) = (room.frame(0, &room.0.pose(40)), room.0.pose(40));
        track(&mut tracker, &first);
        tracker
            .feed("model", &Prediction { view: view(&first), world_from_camera, basis, created: None })
            .unwrap();
        // Against this frame, whose left part is blank, the next would have little to agree with.
        let whole = room.frame(1, &room.0.pose(41));
        let kept = |(index, &depth)| if index % 161 < 64 { 0.0 } else { depth };
        let depth = whole.depth.as_ref().map(|depth| (0_usize..).zip(depth.iter()).map(kept).collect());
        let partial = track(&mut tracker, &Frame { depth, ..whole }).unwrap().quality.unwrap().inliers;
        let estimate = track(&mut tracker, &room.frame(2, &room.0.pose(42)));
        assert!(error(estimate, &room.0.pose(42)) < 0.005);
        assert!(estimate.unwrap().quality.unwrap().inliers > partial * 4 / 3);
    }
}

#[test]
fn an_unknown_view_is_lost_and_in_time_starts_a_new_segment() {
    let room = Room::default();
    for mut tracker in both() {
        let mut segment_at = |tick, place| {
            track(&mut tracker, &room.frame(tick, &room.0.pose(place))).map(|it| it.basis.segment)
        };
        let segments =
            [(0, 40), (1, 190), (2, 190), (3, 190), (4, 191)].map(|(tick, place)| segment_at(tick, place));
        assert_eq!(segments, [Some(0), None, None, Some(1), Some(1)]);
        assert!(tracker.report().warnings[0].contains("segment 1"));
    }
}

#[test]
fn a_lost_tracker_resumes_at_a_place() {
    let room = Room::default();
    for mut tracker in both() {
        let (lost, world_from_camera) = (room.frame(1, &room.0.pose(190)), room.0.pose(190));
        assert!(
            track(&mut tracker, &room.frame(0, &room.0.pose(40))).is_some()
                && track(&mut tracker, &lost).is_none()
        );
        let prediction =
            Prediction { view: view(&lost), world_from_camera, basis: Basis::default(), created: None };
        tracker.feed("place", &Place { prediction, known_tick: 0 }).unwrap();
        assert!(error(track(&mut tracker, &room.frame(2, &room.0.pose(191))), &room.0.pose(191)) < 0.005);
    }
}

#[test]
fn a_seed_carries_tracking_through_a_roll_that_loses_it_otherwise() {
    let (room, rolled) = (Room::default(), Pose::rotation(Vector::z() * 1.5));
    let tracked = |origins: [&str; 2]| {
        let mut tracker = Harness::new::<Dense>(json!({})).unwrap();
        let steps = (0..).zip([Pose::identity(), rolled]).zip(origins).map(|((tick, moved), origin)| {
            let frame = room.frame(tick, &(room.0.pose(40) * moved));
            tracker
                .feed("seeds", &Seed::guess(frame.stamp, origin.into(), &(room.0.pose(7) * moved)))
                .unwrap();
            track(&mut tracker, &frame)
        });
        steps.collect::<Vec<_>>()[1]
    };
    assert!(error(tracked(["gyro", "gyro"]), &rolled) < 0.005);
    assert_eq!(tracked(["gyro", "restarted"]), None);
}

#[test]
fn a_weighted_seed_gives_the_roll_that_a_blank_wall_cannot_show() {
    let (room, mut tracker) = (Room::default(), Harness::new::<Dense>(json!({})).unwrap());
    let mut estimate = None;
    for tick in 0..2 {
        let frame = room.frame(tick, &Pose::identity());
        let wall = Frame { depth: Some(vec![1.0; frame.camera.pixels()][..].into()), colour: None, ..frame };
        let seed = Seed::guess(wall.stamp, "gyro".into(), &Pose::rotation(Vector::z() * 0.1 * tick as f64));
        tracker
            .feed("seeds", &Seed { position: None, turn_variance: Some(1e-6 * tick as f64), ..seed })
            .unwrap();
        estimate = track(&mut tracker, &wall);
    }
    assert!(error(estimate, &Pose::rotation(Vector::z() * 0.1)) < 1e-4);
    let variances = estimate.unwrap().quality.unwrap().covariance.diagonal();
    assert!(variances[5] < 1e-5 && variances[0] > 1.0, "{variances}");
}

#[test]
fn without_colour_a_jump_across_the_room_is_lost_or_else_tracked_truly() {
    let room = Room::default();
    for (from, to) in
        (0..320).step_by(40).flat_map(|from| [60, 110, 160].map(|jump| (from, (from + jump) % 320)))
    {
        let mut tracker = Harness::new::<Dense>(json!({})).unwrap();
        let mut show = |tick, place| {
            track(&mut tracker, &Frame { colour: None, ..room.frame(tick, &room.0.pose(place)) })
        };
        assert!(show(0, from).is_some());
        let estimate = show(1, to);
        assert!(
            estimate.is_none() || error(estimate, &room.0.pose(from).inv_mul(&room.0.pose(to))) < 0.05,
            "{from} to {to}"
        );
    }
}

#[test]
fn a_masked_object_that_fills_a_twentieth_of_the_image_is_tracked() {
    let (room, mut tracker) = (Room::default(), Harness::new::<Dense>(json!({})).unwrap());
    for tick in 0..3 {
        let frame = room.frame(tick, &room.0.pose(40));
        let is_kept = |at: usize| (60..95).contains(&(at % 161)) && (60..90).contains(&(at / 161));
        let depth = frame
            .depth
            .as_ref()
            .unwrap()
            .iter()
            .enumerate()
            .map(|(at, depth)| depth * f32::from(is_kept(at)));
        assert!(
            error(track(&mut tracker, &Frame { depth: Some(depth.collect()), ..frame }), &Pose::identity())
                < 1e-3
        );
    }
}

fn bridging() -> Harness {
    Harness::new::<Dense>(json!({ "bridge": true })).unwrap()
}

#[test]
fn another_odometry_carries_the_pose_where_depth_fails() {
    let (room, mut tracker) = (Room::default(), bridging());
    let truth = |tick: u64| room.0.pose(40).inv_mul(&room.0.pose(40 + tick as usize));
    for tick in 0..24 {
        if tick > 0 {
            let (step, information) =
                (truth(tick - 1).inv_mul(&truth(tick)), isotropic_information(2e-4, 2e-4));
            let edge = Edge::new(EdgeKind::Odometry, "test", [tick - 1, tick], step, information);
            tracker.feed("odometry", &Edges(vec![edge])).unwrap();
        }
        let frame = room.frame(tick, &room.0.pose(40 + tick as usize));
        let estimate = track(&mut tracker, &if (3..20).contains(&tick) { blank(frame) } else { frame });
        assert!(error(estimate, &truth(tick)) < 0.01, "tick {tick}");
        assert!(tracker.output::<Edges>("edges").unwrap().is_none());
    }
    assert_eq!(tracker.report().counters["segments"], 1.0);
}

#[test]
fn where_everything_fails_the_motion_so_far_gives_ever_weaker_edges_and_then_none() {
    let (room, mut tracker, mut informations) = (Room::default(), bridging(), Vec::new());
    for tick in 0..20 {
        let (pose, is_blank) = (room.0.pose(40 + tick as usize), tick > 3);
        let estimate = track(
            &mut tracker,
            &if is_blank { blank(room.frame(tick, &pose)) } else { room.frame(tick, &pose) },
        );
        assert!(tick > 5 || error(estimate, &room.0.pose(40).inv_mul(&pose)) < 0.015);
        let edges = tracker.output::<Edges>("edges").unwrap().unwrap_or_default().0;
        assert_eq!(edges.len(), usize::from(is_blank && estimate.is_some()));
        assert!(edges.iter().all(|edge| edge.kind == EdgeKind::Extrapolated && edge.reference + 1 == tick));
        informations.extend(edges.iter().map(|edge| edge.information.trace()));
    }
    assert!(
        (10..=12).contains(&informations.len()) && informations.is_sorted_by(|a, b| a > b),
        "{informations:?}"
    );
}

#[test]
fn a_highlight_that_sweeps_a_blank_wall_does_not_drag_the_camera() {
    let (room, mut tracker) = (Room::default(), bridging());
    for tick in 0..8 {
        let frame = room.frame(tick, &Pose::identity());
        let (width, pixels) = (frame.camera.width as usize, frame.camera.pixels());
        let shade = |at: usize| {
            let across = (at % width) as f64 / width as f64 - 0.2 - 0.02 * (tick * tick) as f64 / 2.0;
            [(220.0 - 90.0 * across * across) as u8; 4]
        };
        let (depth, colour) = (Some(vec![1.0; pixels][..].into()), Some((0..pixels).map(shade).collect()));
        let estimate = track(&mut tracker, &Frame { depth, colour, ..frame });
        assert!(error(estimate, &Pose::identity()) < 0.01, "tick {tick}");
        assert!(estimate.unwrap().quality.is_none_or(|it| it.covariance.m11 > 100.0 * it.covariance.m33));
    }
}

#[test]
fn a_change_of_light_sets_off_a_search_only_if_no_odometry_agrees_with_the_fit() {
    let room = Room::default();
    let truth = room.0.pose(40).inv_mul(&room.0.pose(41));
    let searches = |odometry: Option<Pose>| {
        let (mut tracker, frame) = (bridging(), room.frame(1, &room.0.pose(41)));
        track(&mut tracker, &room.frame(0, &room.0.pose(40)));
        let edge =
            |step| Edge::new(EdgeKind::Odometry, "test", [0, 1], step, isotropic_information(3e-3, 3e-3));
        tracker.feed("odometry", &Edges(Vec::from_iter(odometry.map(edge)))).unwrap();
        let lit = frame.colour.as_ref().unwrap();
        let shade = |(at, colour): (usize, &[u8; 4])| {
            colour.map(|it| if at < lit.len() / 3 { it / 3 * 2 } else { it })
        };
        let colour = Some(lit.iter().enumerate().map(shade).collect());
        assert!(error(track(&mut tracker, &Frame { colour, ..frame }), &truth) < 0.02);
        tracker.report().counters["searches"]
    };
    let astray = truth * Pose::rotation([0.0, 0.03, 0.0].into());
    assert_eq!([Some(truth), Some(astray), None].map(searches), [0.0, 1.0, 1.0]);
}

#[test]
fn no_motion_is_carried_across_a_cut_to_another_place() {
    let (room, mut tracker) = (Room::default(), bridging());
    for tick in 0..12 {
        let estimate = track(
            &mut tracker,
            &room.frame(tick, &room.0.pose(if tick < 4 { 40 } else { 170 } + tick as usize)),
        );
        assert!(tracker.output::<Edges>("edges").unwrap().is_none(), "tick {tick}");
        assert!(tick < 4 || estimate.is_none_or(|it| it.basis.segment == 1));
    }
    assert_eq!(tracker.report().counters["segments"], 2.0);
}

#[test]
fn an_imu_carries_the_pose_for_a_while_and_is_not_told_its_own_steps() {
    let (room, mut tracker) = (Room::default(), bridging());
    let truth = |tick: u64| room.0.pose(40).inv_mul(&room.0.pose(40 + tick as usize));
    for tick in 0..120 {
        if tick > 0 {
            let (step, information) =
                (truth(tick - 1).inv_mul(&truth(tick)), isotropic_information(3e-3, 3e-3));
            let edge = Edge::new(EdgeKind::Odometry, "imu", [tick - 1, tick], step, information);
            tracker.feed("inertial", &Edges(vec![edge])).unwrap();
        }
        let (frame, is_dark) =
            (room.frame(tick, &room.0.pose(40 + tick as usize)), (4..14).contains(&tick) || tick >= 20);
        let estimate = track(&mut tracker, &if is_dark { blank(frame) } else { frame });
        assert!(
            if tick < 79 { error(estimate, &truth(tick)) < 0.015 } else { tick < 95 || estimate.is_none() },
            "tick {tick}"
        );
        let is_seen = tracker.output::<Edges>("seen").unwrap().is_some_and(|it| !it.0.is_empty());
        // The first frame that is fitted after the dark only puts the guesses right.
        assert!([14, 15].contains(&tick) || is_seen == (!is_dark && tick > 0), "tick {tick}");
        assert!(tick != 14 || !is_seen);
    }
}

#[test]
fn a_leading_odometry_gives_the_poses_of_frames_without_a_view() {
    let (room, mut tracker) =
        (Room::default(), Harness::new::<Dense>(json!({ "odometry_leads": true })).unwrap());
    let truth = |tick: u64| room.0.pose(40).inv_mul(&room.0.pose(40 + tick as usize));
    for tick in 0..10 {
        let frame = room.frame(tick, &room.0.pose(40 + tick as usize));
        tracker.feed("seeds", &Seed::guess(frame.stamp, "test".into(), &truth(tick))).unwrap();
        // The odometry misses a frame, which is then aligned.
        if ![0, 6].contains(&tick) {
            let (step, information) =
                (truth(tick - 1).inv_mul(&truth(tick)), isotropic_information(2e-4, 2e-4));
            let edge = Edge::new(EdgeKind::Odometry, "test", [tick - 1, tick], step, information);
            tracker.feed("odometry", &Edges(vec![edge])).unwrap();
        }
        if tick % 3 == 0 {
            tracker.feed("frame", &view(&frame)).unwrap();
        }
        let pose: CameraPose = tracker.tick().unwrap().output("pose").unwrap().unwrap();
        assert!(error(pose.estimate, &truth(tick)) < if tick < 6 { 1e-9 } else { 0.005 }, "tick {tick}");
    }
}
