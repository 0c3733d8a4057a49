//! The simulated robot's 640×480 frames through `tracker.planar`, told nothing of the mounting.

use divan::Bencher;
use divan::counter::ItemsCount;
use serde_json::json;
use smalti_harness::Harness;
use smalti_planar::Tracker;
use smalti_sdk::Result;
use smalti_sdk::messages::{CameraPose, Frame, Odometry, Stamp};
use smalti_simulator::{Scene, Simulation};

const FRAMES: usize = 150;

fn main() {
    divan::main();
}

fn drive(shots: &[(Frame, Odometry)]) -> Result<()> {
    let mut tracker = Harness::new::<Tracker>(json!({}))?;
    for (frame, odometry) in shots {
        tracker.feed("frame", frame)?.feed("odometry", odometry)?.tick()?;
    }
    assert!(tracker.output::<CameraPose>("pose")?.is_some_and(|pose| pose.estimate.is_some()), "it is lost");
    Ok(())
}

/// Its items are frames, with their masks and the calibration.
#[divan::bench(sample_count = 3, sample_size = 1)]
fn floor(bencher: Bencher) {
    let simulation = Simulation::new(Scene::Floor, 1);
    let shot = |(index, odometry_from_robot)| {
        let stamp = Stamp::new(index as u64, simulation.time(index));
        let (camera, colour) = (simulation.camera(), Some(simulation.frame(index).colour[..].into()));
        let frame = Frame { colour, ..Frame::blank(stamp, camera) };
        (frame, Odometry { stamp, odometry_from_robot })
    };
    let shots = Vec::from_iter((0..FRAMES).zip(simulation.odometry().expect("there is no robot")).map(shot));
    bencher.counter(ItemsCount::new(FRAMES)).bench_local(|| drive(&shots).expect("the node fails"));
}
