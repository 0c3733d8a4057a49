//! The warp's energy and the closed loops, alone.

use smalti_sdk::geometry::least_squares::{Problem, jacobian_error};
use smalti_sdk::geometry::{Point, Pose, Vector};
use smalti_sdk::messages::*;
use smalti_stores::PoseGraphStore;

use crate::closed_loops::{ClosedLoop, ClosedLoops, MAX_CLOSED_LOOPS};
use crate::path::Path;
use crate::warp::Fit;

fn anchor(tick: u64) -> Anchor {
    let phase = tick as f64;
    Anchor { position: Point::new(phase.sin(), (2.0 * phase).cos(), 2.0 + 0.3 * phase), tick }
}

#[test]
fn every_term_has_the_right_jacobian() {
    let frame = |tick: u64| PastPose {
        stamp: Stamp::new(tick, 0.0),
        segment: 0,
        world_from_camera: Pose::new(
            Vector::z() * 0.3 * tick as f64,
            Vector::new(0.05, 0.1, 0.0) * tick as f64,
        ),
    };
    let (frames, mut store) = (Vec::from_iter((0..8).map(frame)), PoseGraphStore::default());
    for &PastPose { stamp, world_from_camera, .. } in &frames {
        store.follow(None, Some(&CameraPose { stamp, estimate: Some(Estimate::given(world_from_camera)) }));
    }
    let path = Path::new(&frames, 100, 1.0).unwrap();
    let mut cameras = store.segment_at(0, 0..8).graph;
    cameras.fixed.push(0);
    let mut fit = Fit::new(&path, cameras, (0..8).map(anchor)).unwrap();
    fit.pin(vec![anchor(0)]);
    fit.send(&[(anchor(9), Point::new(1.0, 2.0, 3.0))]);
    fit.close([[anchor(10), anchor(2)]].iter());
    fit.register(7, vec![anchor(11)]);
    fit.level(3, Vector::new(0.6, 0.0, 0.8), 0.02);
    let (energy, mut state) = fit.problem().unwrap();
    let nudge =
        |block: usize, len: usize| Vec::from_iter((0..len).map(|at| 0.1 * ((block + at) as f64).sin()));
    // The first camera is fixed, and so is the world, which follows the last.
    for block in (1..energy.blocks().len()).filter(|&block| block != 8) {
        energy.apply(&mut state, block, &nudge(block, if block < 8 { 6 } else { 12 }));
    }
    assert!(jacobian_error(&energy, &state) < 1e-5);
}

#[test]
fn closed_loops_stay_few_and_spread_and_follow_the_map() {
    let mut closed_loops = ClosedLoops::default();
    for tick in [500].into_iter().chain(1000..1200) {
        closed_loops.add(ClosedLoop { segment: 1, tick, pairs: vec![[anchor(0); 2]] });
    }
    let change = Change::Join { into: 0, new_from_old: Pose::translation(1.0, 0.0, 0.0) };
    closed_loops.carry(&Correction::new(Basis { segment: 1, epoch: 0 }, change));
    let kept = Vec::from_iter(closed_loops.of(0));
    assert_eq!((kept.len(), kept[0].tick, kept[MAX_CLOSED_LOOPS - 1].tick), (MAX_CLOSED_LOOPS, 500, 1199));
    assert!(kept[1].tick < 1020 && kept[0].pairs[0][0].position == anchor(0).position + Vector::x());
}
