//! The nodes on exact scenes.

mod fusers;
mod outputs;

use serde_json::Value;
use smalti_harness::Harness;
use smalti_heights::{HeightMap, Mesh};
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Camera, Point, Pose, Vector};
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Stamp};
use smalti_sdk::{Context, Node, Result};

const CAMERA: Camera = Camera { width: 121, height: 91, fx: 130.0, fy: 128.0, cx: 60.0, cy: 45.5 };

/// A surface, as a point's distance outside it, or less.
type Surface = fn(&Point) -> f64;

fn waves(point: &Point) -> f64 {
    point.z - 0.01 * (30.0 * point.x).sin() * (20.0 * point.y).cos()
}

/// Red grows with x.
fn paint(point: &Point) -> [u8; 4] {
    [(128.0 + 300.0 * point.x) as u8, 50, 200, 0]
}

/// Over a place, looking down and a little to the north.
fn above(x: f64, y: f64, z: f64) -> Pose {
    Pose::new(Vector::new(x, y, z), Vector::x() * -3.0)
}

fn frame(tick: u64, surface: Surface, world_from_camera: &Pose) -> Frame {
    let hit = |index: u32| {
        let pixel = Point2::new(index % CAMERA.width, index / CAMERA.width).cast();
        let at = |depth| world_from_camera * CAMERA.unproject(pixel, depth);
        let depth = (0..40).fold(0.0, |depth, _| depth + 0.7 * surface(&at(depth)));
        (if surface(&at(depth)).abs() < 1e-6 { depth as f32 } else { 0.0 }, paint(&at(depth)))
    };
    let (depth, colour): (Vec<f32>, Vec<_>) = (0..CAMERA.pixels() as u32).map(hit).unzip();
    let (stamp, depth, colour) =
        (Stamp::new(tick, tick as f64), Some(depth[..].into()), Some(colour[..].into()));
    Frame { depth, colour, ..Frame::blank(stamp, CAMERA) }
}

/// A fuser, and its latest snapshot.
struct Rig {
    node: Harness,
    map: Option<HeightMap>,
}

impl Rig {
    fn new<N: Node>(params: Value) -> Result<Self> {
        Ok(Self { node: Harness::new::<N>(params)?, map: None })
    }

    fn show(&mut self, frame: &Frame, estimate: Estimate) -> Result<&mut Self> {
        let pose = CameraPose { stamp: frame.stamp, estimate: Some(estimate) };
        let map = self.node.feed("frame", frame)?.feed("pose", &pose)?.tick()?.output("map")?;
        self.map = map.or(self.map.take());
        Ok(self)
    }

    fn scan(&mut self, surface: Surface, poses: &[Pose]) -> Result<&mut Self> {
        for (pose, tick) in poses.iter().zip(0..) {
            self.show(&frame(tick, surface, pose), Estimate::given(*pose))?;
        }
        Ok(self)
    }

    fn close(&mut self) -> Result<HeightMap> {
        let last = self.node.closing_tick()?.output("map")?;
        self.node.finish()?;
        last.or(self.map.take()).context("there is no map")
    }
}

/// The mean distance of a mesh's seen vertices from a surface.
fn error_m(mesh: &Mesh, surface: impl Fn(&Point) -> f64) -> f64 {
    let seen = mesh.vertices.iter().filter(|vertex| vertex.sigma_m.is_finite());
    seen.clone().map(|vertex| surface(&vertex.position).abs()).sum::<f64>() / seen.count() as f64
}
