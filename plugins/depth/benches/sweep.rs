//! One 640×480 keyframe through `depth.sweep`: the probe of its range, the sweep and the check.

use divan::Bencher;
use serde_json::json;
use smalti_depth::Sweep;
use smalti_harness::Harness;
use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Stamp};
use smalti_simulator::{Scene, Simulation};

/// Far enough to make a keyframe of every frame.
const STEP_M: f64 = 0.05;
/// By then the kernels are compiled, and each keyframe takes one sweep.
const WARM_UP_FRAMES: usize = 6;

fn main() {
    divan::main();
}

fn shot(room: &Simulation, tick: u64) -> (Frame, CameraPose) {
    let (stamp, pose) =
        (Stamp::new(tick, tick as f64), room.pose(0) * Pose::translation(STEP_M * tick as f64, 0.0, 0.0));
    let (camera, colour) = (room.camera(), Some(room.view(&pose).colour[..].into()));
    let frame = Frame { colour, ..Frame::blank(stamp, camera) };
    (frame, CameraPose { stamp, estimate: Some(Estimate::given(pose)) })
}

#[divan::bench(sample_count = 8, sample_size = 1)]
fn keyframe(bencher: Bencher) {
    let (room, mut node) =
        (Simulation::new(Scene::Room, 1), Harness::new::<Sweep>(json!({})).expect("no node"));
    let mut map = |(frame, pose): (Frame, CameraPose)| -> Result<Option<Frame>> {
        node.feed("frame", &frame)?.feed("pose", &pose)?.tick()?.output("frame")
    };
    let mut shots = (0..).map(|tick| shot(&room, tick));
    shots.by_ref().take(WARM_UP_FRAMES).try_for_each(|shot| map(shot).map(drop)).expect("the node fails");
    bencher
        .with_inputs(|| shots.next().expect("the walk is endless"))
        .bench_local_values(|shot| map(shot).expect("the node fails").expect("there is no map"));
}
