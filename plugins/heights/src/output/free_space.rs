//! `free_space.yaml` and its image (Zienkiewicz 2017, section 6.6.4).

use smalti_heights::{HeightMap, Occupancy};
use smalti_scan::{Floor, OccupancyGrid, Offsets};
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::*;

use super::MAP;

const NAME: &str = "free_space";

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
        let offsets = Offsets::of(host)?;
        let grid = |map: &HeightMap| {
            let (mesh, offset) = (map.mesh(), offsets.of_segment(map.segment));
            let (mut plan, cells) = self.params.relative_to(&offset, &mesh).grid(&mesh)?;
            let shift = mesh.level_from_world() * offset;
            plan.origin = [0, 1].map(|axis| plan.origin[axis] + shift[axis]);
            Some((plan, cells))
        };
        let Some((plan, cells)) = self.map.as_ref().and_then(grid) else {
            warn!("no surface is known, so there is no {NAME}.yaml");
            return Ok(());
        };
        if plan.resolution_m > self.params.resolution_m {
            warn!("the map is so wide that the cells of {NAME}.yaml are {} m", plan.resolution_m);
        }
        OccupancyGrid::new(Pose::identity(), plan.origin, plan.resolution_m, plan.size, &cells)
            .write(host, NAME, "")?;
        if !cells.contains(&Occupancy::Free) {
            warn!("no cell is free: check that the floor is level and at the height `floor_m`");
        }
        Ok(())
    }
}
