//! The nodes, driven as a graph would drive them, on a camera that flies over a floor with a step in it.

mod colmap;
mod g2o;
mod grid;
mod mcap;
mod nerfstudio;
mod trajectory;
mod upright;

use std::f64::consts::PI;

use smalti_harness::{Harness, json};
use smalti_heights::{Base, HeightMap, HeightVertex, Tile, TileKey};
use smalti_sdk::geometry::nalgebra::Similarity3;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::*;
use smalti_sdk::{Node, Result};

const CAMERA: Camera = Camera { width: 65, height: 47, fx: 60.0, fy: 61.0, cx: 35.0, cy: 21.5 };
const START_S: f64 = 1_305_031_102.175_304;

fn stamp(tick: u64) -> Stamp {
    Stamp::new(tick, START_S + 0.1 * tick as f64)
}

/// Looking down from a metre up, and 3 cm further along x at each tick.
fn true_pose(tick: u64) -> Pose {
    Pose::new(Vector::new(0.5 + 0.03 * tick as f64, 0.7, 1.0), Vector::x() * PI)
}

/// A pixel's colour is its column, its row and the tick.
fn frame(tick: u64) -> Frame {
    let colour = (0..47).flat_map(|y| (0..65).map(move |x| [x, y, tick as u8, 255])).collect();
    let depth = (0..CAMERA.pixels()).map(|index| if index == 0 { 0.0 } else { 1.25 }).collect();
    let (depth, colour) = (Some(depth), Some(colour));
    Frame { depth, colour, ..Frame::blank(stamp(tick), CAMERA) }
}

/// An orange floor of 1.5 m square, which is 10 cm higher from y = 1 m on.
fn heights() -> HeightMap {
    let vertex = |index: usize| HeightVertex {
        value: [if index / Tile::SIDE < 10 { 0.0 } else { 0.1 }, 1.0, 0.5, 0.0],
        matrix: [1e8, 0.0, 0.0, 0.0],
        vector: [0.0; 4],
    };
    let tile =
        Tile { key: TileKey { level: 0, y: 0, x: 0 }, vertices: (0..Tile::VERTICES).map(vertex).collect() };
    let base = Base::Plane { spacing_m: 0.1 };
    HeightMap {
        segment: 0,
        up: Vector::z(),
        world_from_map: Similarity3::identity(),
        base,
        tiles: vec![tile],
    }
}

/// Feeds ten poses of which the fourth is lost. All are a metre off until a correction at a closing tick.
fn fly(node: &mut Harness, frame: impl Fn(u64) -> Option<Frame>) -> Result<()> {
    let drift = Pose::new(Vector::y(), Vector::z() * 0.3);
    for tick in 0..10 {
        frame(tick).iter().try_for_each(|frame| node.feed("frame", frame).map(drop))?;
        let estimate = (tick != 3).then(|| Estimate::given(drift * true_pose(tick)));
        node.feed("pose", &CameraPose { stamp: stamp(tick), estimate })?.tick()?;
    }
    let change = Change::Deform { moves: Moves::rigid(drift.inverse()), warp: None };
    node.feed("applied", &AppliedCorrections(vec![Correction::new(Basis::default(), change)]))?
        .closing_tick()
        .map(drop)
}

const TRACKED: [u64; 9] = [0, 1, 2, 4, 5, 6, 7, 8, 9];

#[track_caller]
fn assert_near(found: &Pose, expected: &Pose) {
    assert!((found.to_matrix() - expected.to_matrix()).norm() < 1e-5, "{found} is not {expected}");
}

#[test]
fn a_run_without_poses_or_images_leaves_no_file_and_says_so() -> Result<()> {
    fn check<N: Node>() -> Result<()> {
        let mut node = Harness::new::<N>(json!({}))?;
        node.feed("pose", &CameraPose { stamp: stamp(0), estimate: None })?.tick()?.finish()?;
        assert_eq!(node.output_dir().read_dir()?.count(), 0);
        assert!(node.report().warnings[0].contains("so there is no"), "{}", N::TYPE);
        Ok(())
    }
    check::<crate::McapFile>()?;
    check::<crate::ColmapModel>()?;
    check::<crate::NerfstudioFiles>()?;
    check::<crate::G2oFile>()?;
    check::<crate::KittiFiles>()?;
    check::<crate::EurocFile>()
}
