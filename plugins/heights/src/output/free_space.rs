//! `free_space.yaml` and its image (6.6.4).

use std::io::Write;

use smalti_heights::{HeightMap, Occupancy, Plan};
use smalti_scan::Floor;
use smalti_sdk::prelude::*;

use super::MAP;

const GRID: &str = "free_space.yaml";
const IMAGE: &str = "free_space.pgm";

/// Writes where a robot can drive.
pub struct FreeSpace {
    params: Floor,
    map: Option<HeightMap>,
}

impl Node for FreeSpace {
    const TYPE: &str = "output.free_space";
    const ABOUT: &str = "Writes free_space.yaml, a ROS map_server grid of where a robot can drive.\n\n\
        A cell is occupied if any part of it is surely off the floor, free if it is surely on it, and else unknown.";
    const PORTS: &[Port] = ports![MAP];
    type Params = Floor;

    fn new(params: Floor, _: &Host) -> Result<Self> {
        Ok(Self { params, map: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.map = Some(tick.read(MAP)?);
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let Some((plan, cells)) = self.map.as_ref().and_then(|map| self.params.grid(&map.mesh())) else {
            warn!("no surface is known, so there is no {GRID}");
            return Ok(());
        };
        if plan.resolution_m > self.params.resolution_m {
            warn!("the map is so wide that the cells of {GRID} are {} m", plan.resolution_m);
        }
        let area =
            |kind| cells.iter().filter(|&&cell| cell == kind).count() as f64 * plan.resolution_m.powi(2);
        let (free, occupied) = (area(Occupancy::Free), area(Occupancy::Occupied));
        write(host, &plan, &cells, &format!("{free:.2} m² free, {occupied:.2} m² occupied"))?;
        if free == 0.0 {
            warn!("no cell is free: check that the floor is level and at the height `floor_m`");
        }
        Ok(())
    }
}

/// The greys and thresholds are those that ROS's map_saver writes.
fn write(host: &Host, plan: &Plan, cells: &[Occupancy], about: &str) -> Result<()> {
    let Plan { origin: [x, y], resolution_m, size: [width, height], .. } = *plan;
    let grey = |cell: &Occupancy| match cell {
        Occupancy::Free => 254,
        Occupancy::Occupied => 0,
        Occupancy::Unknown => 205,
    };
    host.write_file(IMAGE, "the grid's image", |file| {
        write!(file, "P5\n{width} {height}\n255\n")?;
        file.write_all(&Vec::from_iter(cells.chunks(width as usize).rev().flatten().map(grey)))
    })?;
    host.write_file(GRID, about, |file| {
        writeln!(
            file,
            "image: {IMAGE}\nmode: trinary\nresolution: {resolution_m:.6}\norigin: [{x:.6}, {y:.6}, 0.0]"
        )?;
        writeln!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
    })
}
