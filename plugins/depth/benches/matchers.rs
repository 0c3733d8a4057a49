//! The stereo nodes on a 640×480 pair with 64 disparities. The harness gives a node one thread.

use divan::Bencher;
use serde_json::json;
use smalti_depth::{BlockMatching, Rectify, SemiGlobal, Triangulate};
use smalti_harness::Harness;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Disparity, RectifiedPair};
use smalti_sdk::messages::{Eye, Stamp, StereoFrame};
use smalti_sdk::{Context, Node, Result};
use smalti_simulator::{Scene, Simulation};

fn main() {
    divan::main();
}

fn frame() -> StereoFrame {
    let (room, left_from_right) = (Simulation::new(Scene::Room, 1), Pose::translation(0.11, 0.0, 0.0));
    let eye = |pose| Eye { lens: room.camera().into(), image: room.view(&pose).colour[..].into() };
    StereoFrame {
        stamp: Stamp::new(0, 0.0),
        left: eye(room.pose(0)),
        right: eye(room.pose(0) * left_from_right),
        right_from_left: left_from_right.inverse(),
        is_rectified: true,
        disparity_range: Some([0.0, 63.0]),
    }
}

fn rectified(node: &mut Harness, frame: &StereoFrame) -> Result<RectifiedPair> {
    node.feed("pair", frame)?.tick()?.output("pair")?.context("there is no pair")
}

fn matched(node: &mut Harness, pair: &RectifiedPair) -> Result<Disparity> {
    node.feed("pair", pair)?.tick()?.output("disparity")?.context("there is no disparity")
}

/// Times `work` on a node with default parameters, given the frame, its pair and its disparity.
fn time<N: Node, T>(
    bencher: Bencher,
    work: impl Fn(&mut Harness, &StereoFrame, &RectifiedPair, &Disparity) -> Result<T>,
) {
    let run = || -> Result<()> {
        let (frame, mut node) = (frame(), Harness::new::<N>(json!({}))?);
        let pair = rectified(&mut Harness::new::<Rectify>(json!({}))?, &frame)?;
        let disparity = matched(&mut Harness::new::<SemiGlobal>(json!({}))?, &pair)?;
        // The first tick compiles the kernels.
        work(&mut node, &frame, &pair, &disparity)?;
        bencher.bench_local(|| work(&mut node, &frame, &pair, &disparity));
        Ok(())
    };
    run().expect("the node fails");
}

#[divan::bench(sample_count = 10)]
fn rectify(bencher: Bencher) {
    time::<Rectify, _>(bencher, |node, frame, _, _| rectified(node, frame));
}

#[divan::bench(types = [SemiGlobal, BlockMatching], sample_count = 10)]
fn matcher<M: Node>(bencher: Bencher) {
    time::<M, _>(bencher, |node, _, pair, _| matched(node, pair));
}

#[divan::bench(sample_count = 10)]
fn triangulate(bencher: Bencher) {
    time::<Triangulate, _>(bencher, |node, _, pair, disparity| {
        node.feed("pair", pair)?.feed("disparity", disparity)?.tick().map(drop)
    });
}
