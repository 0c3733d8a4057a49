//! The back end on pose graphs that are too large to solve within a tick.

use smalti_harness::{Harness, json};
use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Constraint, Correction, Demand, Edge, EdgeKind, Edges,
    Estimate, Moves, Stamp,
};

use crate::BundleAdjuster;

/// So long that each frame is a vertex.
const STEP_M: f64 = 0.5;
const LONG: u64 = 2000;

/// A straight walk, with a map that follows the node's answers.
struct Scan {
    node: Harness,
    poses: Vec<Pose>,
    epoch: u32,
}

impl Scan {
    fn new(frames: u64, final_refinement: bool) -> Self {
        let mut node =
            Harness::new::<BundleAdjuster>(json!({ "final_refinement": final_refinement })).unwrap();
        let poses = Vec::from_iter((0..frames).map(|tick| Pose::translation(STEP_M * tick as f64, 0.0, 0.0)));
        for (tick, pose) in (0..).zip(&poses) {
            let (stamp, estimate) = (Stamp::new(tick, tick as f64), Some(Estimate::given(*pose)));
            node.feed("pose", &CameraPose { stamp, estimate }).unwrap().tick().unwrap();
        }
        Self { node, poses, epoch: 0 }
    }

    /// Reports a loop by which two frames are so much farther apart than tracking has found.
    fn find(&mut self, ticks: [u64; 2], more_m: f64) -> Edge {
        let motion = Pose::translation(STEP_M * (ticks[1] - ticks[0]) as f64 + more_m, 0.0, 0.0);
        let edge = Edge::new(EdgeKind::Loop, "test", ticks, motion, isotropic_information(0.002, 0.002));
        self.node.feed("verified", &Edges(vec![edge.clone()])).unwrap();
        edge
    }

    fn gap_m(&self, edge: &Edge) -> f64 {
        let [from, to] = [edge.reference, edge.camera].map(|tick| self.poses[tick as usize]);
        (from * edge.reference_from_camera).inv_mul(&to).translation.vector.norm()
    }

    fn apply(&mut self, moves: Moves) {
        (0..).zip(&mut self.poses).for_each(|(tick, pose)| *pose = moves.at(tick) * *pose);
        let correction =
            Correction::new(Basis { segment: 0, epoch: self.epoch }, Change::Deform { moves, warp: None });
        self.node.feed("applied", &AppliedCorrections(vec![correction])).unwrap();
        self.epoch += 1;
    }

    fn tick(&mut self) -> Option<Moves> {
        let Constraint { basis, demand } = self.node.tick().unwrap().output("constraint").unwrap()?;
        let Demand::Skeleton(skeleton) = demand else { panic!("no skeleton") };
        assert_eq!(basis.epoch, self.epoch);
        self.apply(skeleton.moves.clone());
        Some(skeleton.moves)
    }

    /// The next answer, and the ticks that pass before it.
    fn answer(&mut self) -> (usize, Moves) {
        (0..1000).find_map(|ticks| Some((ticks, self.tick()?))).unwrap()
    }

    fn adjustments(&self) -> f64 {
        self.node.report().counters.get("adjustments").copied().unwrap_or(0.0)
    }
}

#[test]
fn a_larger_graph_is_given_more_ticks_to_close_and_to_adjust() {
    let [small, large, larger] = [100, LONG, 2 * LONG].map(|frames| {
        let mut scan = Scan::new(frames, true);
        let edge = scan.find([0, frames - 1], 0.3);
        let (closing, _) = scan.answer();
        assert!(scan.gap_m(&edge) < 0.005 && scan.adjustments() == 0.0);
        (closing, closing + scan.answer().0)
    });
    assert_eq!([small, large, larger], [(0, 25), (6, 119), (12, 239)]);
}

#[test]
fn a_graph_with_many_loops_is_given_more_ticks_to_close() {
    let ticks = [0, 150].map(|loops| {
        let mut scan = Scan::new(500, true);
        for known in 0..loops {
            scan.find([known, known + 200], 0.0);
            assert!(scan.tick().is_none());
        }
        scan.find([400, 499], 0.1);
        scan.answer().0
    });
    assert_eq!(ticks, [0, 3]);
}

#[test]
fn a_loop_does_not_wait_for_a_long_adjustment_and_is_not_torn_by_it() {
    let mut scan = Scan::new(LONG, true);
    let first = scan.find([0, 1000], 0.3);
    scan.answer();
    let second = scan.find([1200, LONG - 1], 0.4);
    assert!(scan.answer().0 < 10 && scan.gap_m(&second) < 0.005 && scan.adjustments() == 0.0);
    scan.answer();
    assert!(scan.gap_m(&first) < 0.005 && scan.gap_m(&second) < 0.005 && scan.adjustments() == 1.0);
}

#[test]
fn a_closure_starts_over_if_the_map_has_moved_meanwhile() {
    let mut scan = Scan::new(LONG, true);
    let edge = scan.find([0, LONG - 1], 0.3);
    assert!(scan.tick().is_none());
    scan.apply(Moves::rigid(Pose::translation(0.0, 1.0, 0.0)));
    scan.answer();
    assert!(scan.gap_m(&edge) < 0.005 && (scan.poses[0].translation.y - 1.0).abs() < 1e-9);
    assert_eq!(scan.adjustments(), 0.0);
}

#[test]
fn an_adjustment_goes_back_as_far_as_its_loops_if_a_last_one_is_to_follow() {
    for (known, final_refinement, first) in
        [(1900, true, LONG - 257), (1500, true, 1499), (900, true, 0), (1900, false, 0)]
    {
        let mut scan = Scan::new(LONG, final_refinement);
        let edge = scan.find([known, LONG - 1], 0.3);
        scan.answer();
        let (_, moves) = scan.answer();
        assert!(moves.0[0].tick == first && scan.gap_m(&edge) < 0.005 && scan.adjustments() == 1.0);
    }
}

#[test]
fn a_local_adjustment_leaves_the_old_part_where_another_correction_has_put_it() {
    let mut scan = Scan::new(LONG, true);
    let edge = scan.find([1900, LONG - 1], 0.3);
    scan.answer();
    scan.tick();
    scan.apply(Moves::rigid(Pose::translation(0.0, 1.0, 0.0)));
    scan.answer();
    assert!(scan.gap_m(&edge) < 0.005 && scan.poses.iter().all(|it| (it.translation.y - 1.0).abs() < 1e-6));
}

#[test]
fn a_loop_that_tears_an_earlier_one_holds_up_no_other() {
    let mut scan = Scan::new(100, false);
    scan.find([10, 30], 0.05);
    scan.answer();
    scan.answer();
    scan.find([10, 30], -0.05);
    assert!(scan.tick().is_none());
    let elsewhere = scan.find([60, 90], 0.1);
    assert!(scan.tick().is_some() && scan.gap_m(&elsewhere) < 0.005);
}

#[test]
fn the_last_adjustment_takes_the_place_of_one_that_is_under_way() {
    let mut scan = Scan::new(LONG, true);
    scan.find([1900, LONG - 1], 0.3);
    scan.answer();
    let answers =
        [(); 2].map(|()| scan.node.closing_tick().unwrap().output::<Constraint>("constraint").unwrap());
    let [Some(Constraint { demand: Demand::Skeleton(last), .. }), None] = answers else {
        panic!("not one answer")
    };
    assert_eq!((last.moves.0.len(), scan.adjustments()), (LONG as usize, 1.0));
}
