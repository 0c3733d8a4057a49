//! The four fusers and their solvers on one scene: prints a table of error, time and memory.

use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use serde_json::{Value, json};
use smalti_harness::Harness;
use smalti_height_maps::{CellFuser, MeshFuser, MultiscaleFuser, RenderingFuser};
use smalti_heights::{HeightMap, HeightVertex, Tile};
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Stamp};
use smalti_sdk::{Context, Node, Result};
use smalti_simulator::{Scene, Simulation};

const FRAMES: usize = 40;
/// A depth's standard deviation, as a share of it: about that of a plane sweep.
const NOISE: f32 = 0.005;
/// The error is measured within these distances of the spiral's centre.
const RADII_M: [f64; 2] = [0.3, 0.02];

type Shot = (Frame, CameraPose);

fn main() -> Result<()> {
    let relief = Simulation::new(Scene::Relief, 1).without_noise();
    let mut random = Pcg32::seed_from_u64(1);
    let shots = (0..FRAMES).map(|index| shot(&relief, index * relief.frames() / FRAMES, &mut random));
    let scene = (&relief, &Vec::from_iter(shots)[..]);

    println!(
        "| fuser | parameters | error, mm | at the centre | ms a frame | MiB |\n|---|---|---|---|---|---|"
    );
    row::<CellFuser>(scene, json!({}))?;
    for solver in ["gauss_seidel", "cg", "cg_jacobi", "cg_cholesky"] {
        row::<MeshFuser>(scene, json!({ "solver": solver }))?;
    }
    for solver in ["gauss_newton", "cg"] {
        row::<RenderingFuser>(scene, json!({ "solver": solver }))?;
    }
    row::<MeshFuser>(scene, json!({ "spacing_m": 0.001 }))?;
    row::<MultiscaleFuser>(scene, json!({}))
}

fn shot(relief: &Simulation, index: usize, random: &mut Pcg32) -> Shot {
    let (image, stamp) = (relief.frame(index), Stamp::new(index as u64, relief.time(index)));
    // The sum of three such numbers has a variance of one.
    let mut normal = || (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f32>();
    let frame = Frame {
        depth: Some(image.depth.iter().map(|depth| depth * (1.0 + NOISE * normal())).collect()),
        sigma: Some(image.depth.iter().map(|depth| depth * NOISE).collect()),
        colour: Some(image.colour[..].into()),
        ..Frame::blank(stamp, relief.camera())
    };
    (frame, CameraPose { stamp, estimate: Some(Estimate::given(relief.pose(index))) })
}

fn row<N: Node>((relief, shots): (&Simulation, &[Shot]), params: Value) -> Result<()> {
    // The first run compiles the kernels.
    fuse::<N>(&shots[..2], &params)?;
    let start = Instant::now();
    let map = fuse::<N>(shots, &params)?;
    let milliseconds = 1000.0 * start.elapsed().as_secs_f64() / shots.len() as f64;
    let mib = (map.tiles.len() * Tile::VERTICES * size_of::<HeightVertex>()) as f64 / f64::from(1 << 20);
    let [wide, central] = RADII_M.map(|radius_m| 1000.0 * error_m(relief, &map, radius_m));
    println!("| `{}` | {params} | {wide:.3} | {central:.3} | {milliseconds:.0} | {mib:.1} |", N::TYPE);
    Ok(())
}

fn fuse<N: Node>(shots: &[Shot], params: &Value) -> Result<HeightMap> {
    let (mut node, mut map) = (Harness::with_unwired::<N>(params.clone(), &["correction", "mask"])?, None);
    for (frame, pose) in shots {
        map = node.feed("frame", frame)?.feed("pose", pose)?.tick()?.output("map")?.or(map);
    }
    node.closing_tick()?.output("map")?.or(map).context("there is no map")
}

/// The mean distance from the map's surface to the true one. Each triangle counts by its area, at its centre, so
/// that a coarse mesh pays for the detail that it lacks.
fn error_m(relief: &Simulation, map: &HeightMap, radius_m: f64) -> f64 {
    let (mesh, mut sum, mut area) = (map.mesh(), 0.0, 0.0);
    for triangle in &mesh.triangles {
        let [a, b, c] = triangle.map(|index| mesh.vertices[index as usize].position);
        let (centre, weight) = (a + ((b - a) + (c - a)) / 3.0, (b - a).cross(&(c - a)).norm());
        if centre.coords.xy().norm() < radius_m {
            (sum, area) = (sum + weight * relief.distance_to_surface(&centre), area + weight);
        }
    }
    sum / area
}
