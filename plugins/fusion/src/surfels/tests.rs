use smalti_dense::depth::{Preparation, prepare};
use smalti_harness::{Harness, Room, gpu, json};
use smalti_sdk::messages::{Basis, Change, MapSamples, Move, Moves, Surfel};

use super::*;

/// Fusion in the room, whose pages are small in tests.
struct Scan {
    room: Room,
    fusion: Harness,
    ticks: u64,
}

impl Scan {
    fn new(params: serde_json::Value) -> Self {
        Self { room: Room::default(), fusion: Harness::new::<Surfels>(params).unwrap(), ticks: 0 }
    }

    /// Shows the view from one place on the room's path, with this estimate of it.
    fn show(&mut self, place: usize, estimate: Option<Estimate>) -> Option<Estimate> {
        let frame = self.room.frame(self.ticks, &self.room.0.pose(place));
        self.ticks += 1;
        self.fusion
            .feed("frame", &prepare(&gpu().unwrap(), &frame, &Preparation::default()).unwrap())
            .unwrap();
        self.fusion.feed("pose", &CameraPose { stamp: frame.stamp, estimate }).unwrap().tick().unwrap();
        self.fusion.output::<CameraPose>("pose").unwrap().unwrap().estimate
    }

    fn visit(&mut self, places: impl IntoIterator<Item = usize>) {
        for place in places {
            self.show(place, Some(Estimate::given(self.room.0.pose(place))));
        }
    }

    fn correct(&mut self, basis: Basis, change: Change, revives: Vec<u64>) {
        self.fusion.feed("correction", &Correction { revives, ..Correction::new(basis, change) }).unwrap();
    }

    fn segments(&mut self) -> Vec<Vec<Surfel>> {
        self.fusion.closing_tick().unwrap();
        while self.is_pending() {
            self.fusion.closing_tick().unwrap();
        }
        self.snapshot()
    }

    fn is_pending(&self) -> bool {
        self.fusion.output::<AppliedCorrections>("pending").unwrap().is_some()
    }

    fn snapshot(&self) -> Vec<Vec<Surfel>> {
        let map: SurfelMap = self.fusion.output("map").unwrap().unwrap();
        let download = |page: &smalti_sdk::messages::SurfelPage| page.download(&gpu().unwrap()).unwrap();
        map.segments.iter().map(|segment| segment.pages.iter().flat_map(download).collect()).collect()
    }

    fn mean_error_m(&self, surfels: &[Surfel], world_from_map: &Pose) -> f64 {
        let errors = surfels
            .iter()
            .step_by(50)
            .map(|it| self.room.0.distance_to_surface(&(world_from_map * it.position.cast())));
        errors.clone().sum::<f64>() / errors.count() as f64
    }
}

#[test]
fn a_still_camera_adds_nothing_and_a_lost_frame_is_not_fused() {
    let mut scan = Scan::new(json!({}));
    scan.visit([40]);
    let first = scan.segments().remove(0).len();
    scan.visit([40; 9]);
    assert_eq!(scan.show(190, None), None);
    assert!(scan.fusion.output::<Prediction>("prediction").unwrap().is_none());
    let surfels = scan.segments().remove(0);
    assert!(first > 15_000 && surfels.len().abs_diff(first) < first / 100, "{first}, then {}", surfels.len());
    assert!(surfels.iter().filter(|surfel| surfel.confidence == 10.0).count() > first * 98 / 100);
}

#[test]
fn after_the_first_frames_only_a_new_view_a_correction_or_every_third_frame_is_fused() {
    let mut scan = Scan::new(json!({}));
    let fuses = |scan: &mut Scan, place| {
        assert!(scan.show(place, Some(Estimate::given(scan.room.0.pose(place)))).is_some());
        u8::from(scan.fusion.output::<Prediction>("prediction").unwrap().is_some())
    };
    assert_eq!([40; 20].map(|place| fuses(&mut scan, place)), [1; 20]);
    assert_eq!([40, 41, 41, 41, 50, 60, 60].map(|place| fuses(&mut scan, place)), [0, 0, 1, 0, 1, 1, 0]);
    scan.correct(Basis::default(), Change::Deform { moves: Moves::default(), warp: None }, Vec::new());
    assert_eq!([60, 60].map(|place| fuses(&mut scan, place)), [1, 0]);
    // At 5 Hz every frame is, even if they come in pairs.
    let slow = [1, 11].repeat(12).into_iter().map(|ticks| {
        scan.ticks += ticks - 1;
        fuses(&mut scan, 60)
    });
    assert_eq!(Vec::from_iter(slow)[18..], [1; 6]);
}

#[test]
fn a_correction_of_the_latest_frames_leaves_earlier_pages_and_moves_the_rest() {
    let mut scan = Scan::new(json!({}));
    scan.visit([40, 40, 190, 190]);
    let before = scan.segments().remove(0);
    let lifted = |tick, z| Move { tick, new_from_old: Pose::translation(0.0, 0.0, z) };
    let moves = Moves(vec![lifted(0, 0.0), lifted(1, 0.0), lifted(2, 1.0)]);
    scan.correct(Basis::default(), Change::Deform { moves, warp: None }, Vec::new());
    for (before, after) in before.iter().zip(scan.segments().remove(0)) {
        assert!((after.position.z - before.position.z - f32::from(before.created >= 2)).abs() < 1e-5);
    }
}

#[test]
fn pages_left_behind_shrink_to_their_stable_surfels_unless_most_are_unstable() {
    for (sightings, shrinks) in [(5, true), (1, false)] {
        let mut scan = Scan::new(json!({}));
        scan.visit([38].into_iter().chain(std::iter::repeat_n(40, sightings)));
        let count = |scan: &mut Scan, stable: bool| {
            let early = scan.segments().remove(0).into_iter().filter(|surfel| surfel.created < 100);
            early.filter(|surfel| (surfel.confidence >= 3.0) == stable).count()
        };
        let (stable, unstable) = (count(&mut scan, true), count(&mut scan, false));
        scan.ticks += 400;
        scan.visit([190, 200]);
        assert_eq!(count(&mut scan, true), stable);
        assert_eq!(count(&mut scan, false) < unstable * 9 / 10, shrinks, "of {unstable}");
    }
}

#[test]
fn a_second_sweep_over_many_pages_merges_into_the_first() {
    let mut scan = Scan::new(json!({}));
    scan.visit((0..100).step_by(4));
    let first = scan.segments().remove(0).len();
    scan.visit((0..100).step_by(4).rev());
    let surfels = scan.segments().remove(0);
    assert!(first > 8 * page::SLOTS && surfels.len() < first * 11 / 10, "{first}, then {}", surfels.len());
    assert!(scan.mean_error_m(&surfels, &Pose::identity()) < 0.002);
}

#[test]
fn surfels_that_were_seen_through_give_their_pages_back() {
    let mut scan = Scan::new(json!({ "stable_confidence": 30, "forget_after": 1 }));
    for step in 0..40 {
        // Each frame is placed a decimetre farther along the view, and so contradicts the last.
        scan.show(
            40,
            Some(Estimate::given(
                scan.room.0.pose(40) * Pose::translation(0.0, 0.0, 0.1 * f64::from(step % 5)),
            )),
        );
    }
    let alive = scan.segments().remove(0).len();
    let map: SurfelMap = scan.fusion.output("map").unwrap().unwrap();
    assert!(
        map.segments[0].pages.len() * page::SLOTS < 5 * alive,
        "{} pages for {alive}",
        map.segments[0].pages.len()
    );
}

#[test]
fn a_correction_moves_the_map_and_a_pose_of_the_old_epoch_and_a_stale_one_is_dropped() {
    let (mut scan, lift) = (Scan::new(json!({})), Pose::translation(0.0, 0.0, 5.0));
    scan.visit([40]);
    for is_stale in [false, true] {
        scan.correct(Basis::default(), Change::Deform { moves: Moves::rigid(lift), warp: None }, Vec::new());
        let fused_pose = scan.show(41, Some(Estimate::given(scan.room.0.pose(41)))).unwrap();
        assert_eq!(scan.fusion.output::<AppliedCorrections>("applied").unwrap().is_none(), is_stale);
        assert!(
            (fused_pose.world_from_camera.translation.z - scan.room.0.pose(41).translation.z - 5.0).abs()
                < 1e-9
        );
        assert_eq!(fused_pose.basis.epoch, 1);
    }
    let surfels = scan.segments().remove(0);
    assert!(scan.mean_error_m(&surfels, &lift.inverse()) < 0.002);
}

#[test]
fn a_segment_keeps_its_own_world_until_it_is_joined() {
    let (mut scan, basis) = (Scan::new(json!({})), Basis { segment: 1, epoch: 0 });
    let restarted = Some(Estimate { basis, ..Estimate::given(Pose::identity()) });
    scan.visit([40]);
    scan.show(190, restarted);
    assert_eq!(scan.segments().len(), 2);
    scan.correct(basis, Change::Join { into: 0, new_from_old: scan.room.0.pose(190) }, Vec::new());
    assert_eq!(scan.show(190, restarted).unwrap().basis, Basis { segment: 0, epoch: 1 });
    let [surfels] = &scan.segments()[..] else { panic!("the segments are still apart") };
    assert!(surfels.len() > 30_000 && scan.mean_error_m(surfels, &Pose::identity()) < 0.002);
}

#[test]
fn an_inactive_wall_is_drawn_apart_and_doubled_until_it_is_revived() {
    for is_revived in [false, true] {
        let mut scan = Scan::new(json!({ "inactive_after": 16, "inactive_every": 1 }));
        scan.visit([40; 8]);
        // Ticks pass while the camera is lost, so that the next place is of another era.
        scan.ticks += 200;
        scan.visit([190; 2]);
        let before = scan.segments().remove(0).len();
        if is_revived {
            scan.correct(Basis::default(), Change::Deform { moves: Moves::default(), warp: None }, vec![0]);
        }
        scan.visit([40]);
        assert_eq!(scan.fusion.output::<Prediction>("inactive").unwrap().is_none(), is_revived);
        assert_eq!(scan.segments().remove(0).len() < before + 1000, is_revived);
    }
}

/// The ticks that it takes to lift and then shift a map of many pages while the camera goes on, with the samples at
/// the first of them and the map at the end.
fn moved_twice(unwired: &[&str]) -> (usize, MapSamples, Vec<Surfel>) {
    let fusion = Harness::with_unwired::<Surfels>(json!({ "inactive_after": 16 }), unwired).unwrap();
    let mut scan = Scan { room: Room::default(), fusion, ticks: 0 };
    scan.visit((32..60).step_by(4));
    scan.ticks += 200;
    scan.visit([190; 2]);
    let (count, mut ticks, mut samples) = (scan.segments()[0].len(), 0, None);
    let mut motions = (0..).zip([Pose::translation(0.0, 0.0, 5.0), Pose::rotation([0.0, 0.0, 1.0].into())]);
    for _ in 0..10 {
        let corrected = motions.next().map(|(epoch, motion)| {
            let change = Change::Deform { moves: Moves::rigid(motion), warp: None };
            scan.correct(Basis { segment: 0, epoch }, change, Vec::new());
        });
        let is_moving = corrected.is_some() || scan.is_pending();
        scan.visit([190]);
        samples = samples.or_else(|| scan.fusion.output("samples").unwrap());
        // If the run failed at this tick, no part of the map would be missing.
        assert!(!is_moving || scan.snapshot()[0].len() > count * 99 / 100);
        ticks += usize::from(is_moving);
    }
    (ticks, samples.unwrap(), scan.segments().remove(0))
}

#[test]
fn a_map_that_moves_over_several_ticks_ends_as_one_that_moves_at_once() {
    let [(ticks, samples, surfels), (at_once, _, expected)] = [&[][..], &["own_pending"]].map(moved_twice);
    assert!(ticks > 3 && at_once == 2, "{ticks} and {at_once}");
    assert!(surfels == expected);
    // The samples are all in their new place before their pages are.
    let (room, samples) = (Room::default(), &samples.0[0].samples);
    let lowered = samples.iter().map(|sample| Pose::translation(0.0, 0.0, -5.0) * sample.anchor().position);
    assert!(samples.len() > 500 && lowered.map(|it| room.0.distance_to_surface(&it)).all(|off| off < 0.1));
}

#[test]
fn of_the_active_pages_only_those_that_come_into_view_move_at_once() {
    let turned = |unwired: &[&str]| {
        let fusion = Harness::with_unwired::<Surfels>(json!({}), unwired).unwrap();
        let mut scan = Scan { room: Room::default(), fusion, ticks: 0 };
        scan.visit([32, 170, 180, 190]);
        // The camera goes with the map, and sees the oldest pages, which would be the last to move.
        let motion = Pose::new([9.0, 0.0, 0.0].into(), [0.0, 0.0, std::f64::consts::FRAC_PI_2].into());
        scan.correct(
            Basis::default(),
            Change::Deform { moves: Moves::rigid(motion), warp: None },
            Vec::new(),
        );
        scan.show(32, Some(Estimate::given(scan.room.0.pose(32))));
        (scan.is_pending(), scan.segments().remove(0))
    };
    let [(is_pending, surfels), (_, expected)] = [&[][..], &["own_pending"]].map(turned);
    assert!(is_pending);
    assert!(surfels == expected, "{} and {}", surfels.len(), expected.len());
}

#[test]
fn free_space_is_cleared_in_pages_that_are_still_to_move() {
    let left = |unwired: &[&str]| {
        let fusion = Harness::with_unwired::<Surfels>(json!({}), unwired).unwrap();
        let mut scan = Scan { room: Room::default(), fusion, ticks: 0 };
        scan.visit([190, 32, 40, 48, 56]);
        let (before, mut frame) = (scan.segments()[0].len(), scan.room.frame(4, &scan.room.0.pose(56)));
        frame.depth = Some(std::iter::repeat_n(100.0, frame.camera.pixels()).collect());
        let lift = Change::Deform { moves: Moves::rigid(Pose::translation(0.0, 0.0, 5.0)), warp: None };
        scan.correct(Basis::default(), lift, Vec::new());
        let free = smalti_sdk::messages::Keyframes(vec![Keyframe::of(&frame)]);
        scan.fusion.feed("free", &free).unwrap().tick().unwrap();
        assert_eq!(scan.is_pending(), unwired.is_empty());
        [before, scan.segments()[0].len()]
    };
    let [before, after] = left(&["own_pending"]);
    assert!(after < before - 1000 && left(&[]) == [before, after], "{before}, then {after}");
}

#[test]
fn a_pose_that_is_not_finite_or_too_far_for_single_precision_is_refused() {
    for (x, named) in [(f64::NAN, "not finite"), (5e6, "subtract (5000000, 0, 0)")] {
        let mut scan = Scan::new(json!({}));
        let frame = scan.room.frame(0, &scan.room.0.pose(0));
        let pose = CameraPose {
            stamp: frame.stamp,
            estimate: Some(Estimate::given(Pose::translation(x, 0.0, 0.0))),
        };
        scan.fusion
            .feed("frame", &prepare(&gpu().unwrap(), &frame, &Preparation::default()).unwrap())
            .unwrap();
        let error = scan.fusion.feed("pose", &pose).unwrap().tick().err().unwrap();
        assert!(error.to_string().contains(named), "{error}");
    }
}

#[test]
fn a_correction_with_a_scale_grows_the_map_with_the_path() {
    let mut scan = Scan::new(json!({}));
    let places = [40, 44, 190];
    scan.visit(places);
    let before = scan.segments().remove(0);
    let stretched = |(tick, place)| Move {
        tick,
        new_from_old: (scan.room.0.pose(place).translation.vector * 0.5).into(),
    };
    let change = Change::Deform { moves: Moves((0..).zip(places).map(stretched).collect()), warp: None };
    scan.fusion
        .feed("correction", &Correction { scale: 1.5, ..Correction::new(Basis::default(), change) })
        .unwrap();
    for (before, after) in before.iter().zip(scan.segments().remove(0)) {
        assert!(
            (after.position - before.position * 1.5).norm() < 1e-4
                && after.normal.dot(&before.normal) > 0.999
        );
        assert!(
            (after.radius / before.radius - 1.5).abs() < 0.04
                && (after.sigma / before.sigma - 1.5).abs() < 0.01
        );
    }
}

#[test]
fn a_correction_and_a_join_of_one_tick_both_take_effect_or_are_counted() {
    let (mut scan, basis) = (Scan::new(json!({})), Basis { segment: 1, epoch: 0 });
    let restarted = Some(Estimate { basis, ..Estimate::given(Pose::identity()) });
    scan.visit([40]);
    scan.show(190, restarted);
    let join = Correction::new(basis, Change::Join { into: 0, new_from_old: scan.room.0.pose(190) });
    let lift = Change::Deform { moves: Moves::rigid(Pose::translation(0.0, 0.0, 5.0)), warp: None };
    for applied in [2, 0] {
        scan.correct(basis, lift.clone(), Vec::new());
        scan.fusion.feed("join", &join).unwrap();
        assert_eq!(scan.show(190, restarted).unwrap().basis, Basis { segment: 0, epoch: 2 });
        let output = scan.fusion.output::<AppliedCorrections>("applied").unwrap();
        assert_eq!(output.unwrap_or_default().0.len(), applied);
    }
    let counters = scan.fusion.report().counters;
    assert_eq!(
        ["corrections", "rebased_corrections", "stale_corrections"].map(|it| counters[it]),
        [2.0, 1.0, 2.0]
    );
    let [surfels] = &scan.segments()[..] else { panic!("the segments are still apart") };
    assert!(scan.mean_error_m(surfels, &Pose::identity()) < 0.002);
}

#[test]
fn what_has_gone_while_the_camera_looked_away_leaves_the_map() {
    let mut scan = Scan::new(json!({ "inactive_after": 16, "max_skipped": 0 }));
    let (pose, gpu) = (scan.room.0.pose(40), gpu().unwrap());
    for tick in 0..6 {
        let mut frame = scan.room.frame(tick, &pose);
        let (depth, width) = (frame.depth.take().unwrap(), frame.camera.width as usize);
        let is_slab = |at: usize| {
            (3..5).contains(&(8 * (at % width) / width)) && (3..5).contains(&(8 * at / depth.len()))
        };
        frame.depth = Some((0..depth.len()).map(|at| if is_slab(at) { 0.5 } else { depth[at] }).collect());
        let fused_pose = CameraPose { stamp: frame.stamp, estimate: Some(Estimate::given(pose)) };
        scan.fusion.feed("frame", &prepare(&gpu, &frame, &Preparation::default()).unwrap()).unwrap();
        scan.fusion.feed("pose", &fused_pose).unwrap().tick().unwrap();
        scan.ticks += 1;
    }
    let slab = |scan: &mut Scan| {
        let is_near = |it: &&Surfel| pose.inverse_transform_point(&it.position.cast()).coords.norm() < 0.6;
        scan.segments()[0].iter().filter(is_near).count()
    };
    scan.visit([150; 30]);
    let before = slab(&mut scan);
    scan.visit([40; 6]);
    let after = slab(&mut scan);
    assert!(before > 500 && after < before / 4, "{before}, then {after}");
}
