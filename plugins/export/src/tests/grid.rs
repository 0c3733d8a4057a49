//! `output.grid`, on a camera that walks towards some boxes.

use std::f64::consts::FRAC_PI_2;
use std::fs;

use smalti_scan::OccupancyGrid;
use smalti_sdk::geometry::Point;
use smalti_sdk::geometry::nalgebra::Point2;

use super::*;
use crate::GridFiles;
use crate::upright::FoundFloor;

/// Each by its lowest and highest corner. The floor ends in a drop at y = 3.5.
const FLOOR: [[f64; 3]; 2] = [[-9.0, -9.0, -1.0], [9.0, 3.5, 0.0]];
const CELLAR: [[f64; 3]; 2] = [[-9.0, -9.0, -1.0], [9.0, 9.0, -0.4]];
const LOW_BOX: [[f64; 3]; 2] = [[-0.8, 2.0, 0.0], [-0.4, 2.4, 0.15]];
const TABLE_TOP: [[f64; 3]; 2] = [[0.4, 2.0, 0.7], [0.8, 2.4, 0.75]];
const PASSER_BY: [[f64; 3]; 2] = [[-0.1, 2.02, 0.0], [0.1, 2.2, 1.7]];

fn walk(tick: u64) -> Pose {
    Pose::new(Vector::new(0.0, -1.0 + 0.11 * tick as f64, 1.2), Vector::x() * (-FRAC_PI_2 - 0.5))
}

fn view(tick: u64) -> Result<View> {
    let (camera, pose) = (Camera::centred(161, 121, 131.0), walk(tick));
    let boxes = [FLOOR, CELLAR, LOW_BOX, TABLE_TOP].into_iter().chain((tick < 2).then_some(PASSER_BY));
    let texel = |index: usize| {
        let ray =
            pose * camera.unproject(Point2::new((index % 161) as f64, (index / 161) as f64), 1.0).coords;
        let hit = |corners: [[f64; 3]; 2]| {
            let [a, b] = corners.map(|it| (Vector::from(it) - pose.translation.vector).component_div(&ray));
            let (axis, depth) = a.inf(&b).argmax();
            (depth > 0.0 && depth < a.sup(&b).min()).then(|| (depth, Vector::ith(axis, -ray[axis].signum())))
        };
        let nearest = boxes.clone().filter_map(hit).min_by(|a, b| a.0.total_cmp(&b.0));
        let (depth, normal) = nearest.unwrap_or((0.0, Vector::z()));
        let normal = pose.inverse_transform_vector(&normal).cast();
        Texel::new(&Sample { depth: depth as f32, sigma: 0.005, normal, ..Sample::default() })
    };
    let texels = smalti_harness::gpu()?.upload(&Vec::from_iter((0..camera.pixels()).map(texel)))?.freeze();
    Ok(View { stamp: stamp(tick), levels: vec![Level { camera, texels }], has_colour: false })
}

/// The poses are a metre off until the last correction, which puts the floor at `world_from_floor`.
fn map(mut node: Harness, world_from_floor: Result<Pose, String>) -> Result<Harness> {
    let drift = Pose::translation(1.0, 0.0, 0.3);
    for tick in 0..20 {
        let pose = CameraPose { stamp: stamp(tick), estimate: Some(Estimate::given(drift * walk(tick))) };
        node.feed("frame", &view(tick)?)?.feed("pose", &pose)?.tick()?;
    }
    let moves = Moves::rigid(world_from_floor.clone().unwrap_or_default() * drift.inverse());
    let correction = Correction::new(Basis::default(), Change::Deform { moves, warp: None });
    let floor = FoundFloor { segment: 0, world_from_fusion: Pose::identity(), world_from_floor };
    node.feed("applied", &AppliedCorrections(vec![correction]))?.feed("floor", &floor)?.closing_tick()?;
    Ok(node)
}

fn cell(grid: &OccupancyGrid, x: f64, y: f64) -> i8 {
    let at = (Point::new(x, y, 0.0) - Vector::new(grid.origin[0], grid.origin[1], 0.0)) / grid.resolution_m;
    grid.cells[at.y as usize * grid.size[0] as usize + at.x as usize]
}

#[test]
fn obstacles_are_what_stays_between_the_floor_and_the_robots_height() -> Result<()> {
    let world_from_floor = Ok(Pose::new(Vector::new(0.0, 1.5, 0.0), Vector::x() * FRAC_PI_2));
    // The last has too little memory for whole images.
    for (params, under_table) in
        [(json!({}), 0), (json!({ "robot_height_m": 1.0 }), 100), (json!({ "max_mib": 1 }), 0)]
    {
        let mut node = map(Harness::new::<GridFiles>(params)?, world_from_floor.clone())?;
        let grid: OccupancyGrid = node.output("occupancy")?.unwrap();
        assert_eq!(cell(&grid, 0.02, 1.52), 0, "the open floor");
        assert_eq!(cell(&grid, -0.62, 2.22), 100, "the low box");
        assert_eq!(cell(&grid, 0.62, 2.22), under_table);
        assert_eq!(cell(&grid, 0.02, 2.03), 0, "where someone stood");
        assert_eq!(cell(&grid, 0.02, 3.72), 100, "the drop");
        assert_eq!(cell(&grid, 0.02, -0.92), -1, "under the first camera");
        let text = fs::read_to_string(node.finish()?.output_dir().join("occupancy.yaml"))?;
        assert!(text.contains("trajectory_from_map: [0.000000, 1.500000, 0.000000, 0.707107, "), "{text}");
    }
    Ok(())
}

#[test]
fn without_a_floor_there_is_no_grid_and_the_run_is_doubtful() -> Result<()> {
    let mut node = map(Harness::new::<GridFiles>(json!({}))?, Err("no floor was found".into()))?;
    assert_eq!(node.finish()?.output_dir().read_dir()?.count(), 0);
    assert!(format!("{:?}", node.report()).contains("no occupancy.yaml, since no floor was found"));
    assert!(Harness::new::<GridFiles>(json!({ "step_m": 0.4 })).is_err());
    Ok(())
}
