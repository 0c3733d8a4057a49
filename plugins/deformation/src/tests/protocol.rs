//! Epochs, segments, closing ticks and bad input, on poses alone.

use std::f64::consts::PI;

use smalti_harness::{Harness, json};
use smalti_sdk::geometry::{Point, Pose, Vector, se3};
use smalti_sdk::messages::*;

use crate::method::Method;
use crate::{Deformer, Graph, Landmarks, Poses};

for_each_method!(
    a_closed_loop_only_revives,
    a_stale_or_broken_loop_moves_nothing,
    the_younger_segment_joins_the_older,
    the_first_turn_can_be_a_half_turn,
    each_segment_is_levelled_once_at_the_end,
);

/// A node, and the part of fusion that returns its corrections.
struct Rig {
    node: Harness,
    history: PoseHistory,
    epoch: u32,
    tick: u64,
}

fn stamp(tick: u64) -> Stamp {
    Stamp::new(tick, tick as f64 / 10.0)
}

fn pose(tick: u64) -> Pose {
    Pose::translation(0.0, 0.0, tick as f64 / 10.0)
}

impl Rig {
    fn new<M: Method>() -> Self {
        let node = Harness::new::<Deformer<M>>(json!({})).unwrap();
        Self { node, history: PoseHistory::default(), epoch: 0, tick: 0 }
    }

    fn step(&mut self, is_closing: bool) -> Option<Correction> {
        if is_closing { self.node.closing_tick() } else { self.node.tick() }.unwrap();
        self.tick += 1;
        let correction: Correction = self.node.output("correction").unwrap()?;
        assert_eq!(correction.basis.epoch, self.epoch);
        let applied = AppliedCorrections(vec![correction.clone()]);
        self.node.feed("applied", &applied).unwrap();
        self.history.update(Some(&applied), None);
        self.epoch += 1;
        Some(correction)
    }

    /// Walks straight ahead, with gravity in the camera's axes if any.
    fn walk(&mut self, segment: u32, frames: u64, up: Option<Vector>) {
        for _ in 0..frames {
            let last = self.history.iter().rfind(|past| past.segment == segment);
            let pose = last.map_or(Pose::identity(), |last| last.world_from_camera * pose(1));
            let estimate = Estimate { basis: Basis { segment, epoch: self.epoch }, ..Estimate::given(pose) };
            let fused_pose = CameraPose { stamp: stamp(self.tick), estimate: Some(estimate) };
            self.node.feed("pose", &fused_pose).unwrap();
            self.history.update(None, Some(&fused_pose));
            if let Some(up) = up {
                self.node
                    .feed("gravity", &Gravity { stamp: fused_pose.stamp, up, sigma_rad: 0.005 })
                    .unwrap();
            }
            self.step(false);
        }
    }

    /// A loop without pairs, which moves the last frame by `new_from_old`.
    fn ask(&mut self, basis: Basis, known_segment: u32, new_from_old: Pose) -> Option<Correction> {
        let &PastPose { stamp, world_from_camera: tracked, .. } = self.history.iter().next_back().unwrap();
        let recognised = new_from_old * tracked;
        let found = Loop { stamp, known_segment, known_tick: 2, tracked, recognised, pairs: Vec::new() };
        self.node.feed("constraints", &Constraint { basis, demand: Demand::Loop(found) }).unwrap();
        self.step(false)
    }

    fn up_of(&self, tick: u64, up: Vector) -> Vector {
        self.history.get(tick).unwrap().world_from_camera * up
    }
}

fn a_closed_loop_only_revives<M: Method>() {
    let mut rig = Rig::new::<M>();
    rig.walk(0, 100, None);
    let correction = rig.ask(Basis::default(), 0, Pose::translation(0.0005, 0.0, 0.0)).unwrap();
    assert!(matches!(&correction.change, Change::Deform { moves, warp: None } if moves.0.is_empty()));
    assert_eq!(correction.revives, [2]);
}

#[test]
fn what_counts_as_closed_follows_the_scene_unless_it_is_set() {
    let is_closed = |depth_m: f32, params| {
        let mut rig = Rig { node: Harness::new::<Deformer<Poses>>(params).unwrap(), ..Rig::new::<Poses>() };
        rig.walk(0, 100, None);
        let sample =
            MapSample { position: [0.0, 0.0, 9.9 + depth_m], created: 99, last_seen: 99, up: [0.0; 3] };
        let samples = SegmentSamples { basis: Basis::default(), samples: [sample][..].into() };
        rig.node.feed("samples", &MapSamples(vec![samples])).unwrap();
        let correction = rig.ask(Basis::default(), 0, Pose::translation(0.005, 0.0, 0.0)).unwrap();
        matches!(&correction.change, Change::Deform { moves, .. } if moves.0.is_empty())
    };
    assert!(!is_closed(2.0, json!({})) && is_closed(40.0, json!({})));
    assert!(!is_closed(40.0, json!({ "satisfied_m": 0.001 })));
}

fn a_stale_or_broken_loop_moves_nothing<M: Method>() {
    let mut rig = Rig::new::<M>();
    rig.walk(0, 100, Some(Vector::repeat(f64::NAN)));
    assert!(rig.ask(Basis { segment: 0, epoch: 1 }, 0, Pose::identity()).is_none());
    assert!(rig.ask(Basis { segment: 5, epoch: 0 }, 5, pose(1)).is_none());
    assert_eq!(rig.node.report().counters["rejected"], 0.0);
    for known_segment in [0, 1] {
        assert!(rig.ask(Basis::default(), known_segment, Pose::translation(f64::NAN, 0.0, 0.0)).is_none());
    }
    assert_eq!(rig.node.report().counters["rejected"], 2.0);
    assert!(rig.step(true).is_none() && rig.epoch == 0);
}

#[test]
fn without_samples_only_the_poses_can_move() {
    let answers = [Rig::new::<Graph>, Rig::new::<Landmarks>, Rig::new::<Poses>].map(|new| {
        let mut rig = new();
        rig.walk(0, 100, None);
        let answers = rig.ask(Basis::default(), 0, pose(1)).is_some();
        assert_eq!(rig.node.report().counters["rejected"], 0.0);
        answers
    });
    assert_eq!(answers, [false, false, true]);
}

#[test]
fn a_run_of_lost_frames_takes_the_correction() {
    let mut rig = Rig::new::<Poses>();
    rig.walk(0, 50, None);
    for _ in 0..90 {
        rig.step(false);
    }
    rig.walk(0, 50, None);
    let jump = Pose::translation(0.5, 0.0, 0.0);
    let Change::Deform { moves, .. } = rig.ask(Basis::default(), 0, jump).unwrap().change else { panic!() };
    let off_m = |tick, expected: Pose| {
        let camera = Point::from(rig.history.get(tick).unwrap().world_from_camera.translation.vector);
        (moves.at(tick) * camera - expected * camera).norm()
    };
    assert!(off_m(49, Pose::identity()) < 0.1 && off_m(140, jump) < 0.1);
}

fn the_younger_segment_joins_the_older<M: Method>() {
    let known_from_live = Pose::new(Vector::new(3.0, 0.0, 1.0), Vector::y());
    for (known, live, expected) in [(0, 1, known_from_live), (1, 0, known_from_live.inverse())] {
        let mut rig = Rig::new::<M>();
        rig.walk(known, 20, None);
        rig.walk(live, 20, None);
        let correction = rig.ask(Basis { segment: live, epoch: 0 }, known, known_from_live).unwrap();
        let Change::Join { into: 0, new_from_old } = correction.change else { panic!("{correction:?}") };
        assert!(correction.basis.segment == 1 && se3::log(&new_from_old.inv_mul(&expected)).norm() < 1e-9);
        assert_eq!((rig.node.report().counters["joins"], correction.revives), (1.0, vec![2]));
    }
}

#[test]
fn a_join_that_tips_a_level_segment_over_is_rejected() {
    let mut rig = Rig::new::<Graph>();
    rig.walk(0, 20, Some(-Vector::y()));
    rig.walk(1, 20, Some(-Vector::y()));
    let basis = Basis { segment: 1, epoch: 2 };
    assert!(rig.ask(basis, 0, Pose::rotation(Vector::x() * PI / 2.0)).is_none());
    assert!(rig.ask(basis, 0, Pose::rotation(Vector::z() * PI / 2.0)).is_some());
}

fn the_first_turn_can_be_a_half_turn<M: Method>() {
    for up in [-Vector::z(), Vector::z(), -Vector::y(), Vector::new(1e-9, 0.0, -1.0)] {
        let mut rig = Rig::new::<M>();
        rig.walk(0, 3, Some(up));
        assert!(rig.epoch == 1 && (rig.up_of(2, up) - Vector::z()).norm() < 1e-9);
    }
}

fn each_segment_is_levelled_once_at_the_end<M: Method>() {
    let (first_up, up) = (Vector::new(0.02, -1.0, 0.0), -Vector::y());
    let mut rig = Rig::new::<M>();
    for segment in [0, 1] {
        rig.walk(segment, 1, Some(first_up));
        rig.walk(segment, 30, Some(up));
    }
    let segments = [(); 4].map(|()| rig.step(true).map(|correction| correction.basis.segment));
    assert_eq!(segments, [Some(0), Some(1), None, None]);
    assert!([20, 50].iter().all(|&tick| (rig.up_of(tick, up) - Vector::z()).norm() < 0.002));
}

#[test]
fn a_correction_that_never_comes_back_is_warned_of() {
    let mut node = Harness::new::<Deformer<Graph>>(json!({})).unwrap();
    for tick in 0..40 {
        let (stamp, estimate) = (stamp(tick), Some(Estimate::given(pose(tick))));
        node.feed("gravity", &Gravity { stamp, up: Vector::x(), sigma_rad: 0.01 }).unwrap();
        node.feed("pose", &CameraPose { stamp, estimate }).unwrap().tick().unwrap();
    }
    assert!(matches!(&node.report().warnings[..], [warning] if warning.contains("`applied`")));
}
