//! Grids as ROS has them.

use smalti_heights::Mesh;
use smalti_ros::msg::{self, Header, MapMetaData};
use smalti_scan::{Floor, OccupancyGrid};
use smalti_sdk::geometry::Pose;

/// A height map's free space. There is none for an empty surface.
pub fn free_space(surface: &Mesh, floor: &Floor) -> Option<OccupancyGrid> {
    let (plan, cells) = floor.grid(surface)?;
    let world_from_floor =
        surface.level_from_world().inverse() * Pose::translation(0.0, 0.0, floor.floor_m.into());
    Some(OccupancyGrid::new(world_from_floor, plan.origin, plan.resolution_m, plan.size, &cells))
}

pub fn message(header: Header, grid: &OccupancyGrid) -> msg::OccupancyGrid {
    let (resolution, [width, height], origin) =
        (grid.resolution_m as f32, grid.size, grid.world_from_corner().into());
    let info = MapMetaData { map_load_time: header.stamp, resolution, width, height, origin };
    msg::OccupancyGrid { header, info, data: grid.cells.to_vec() }
}
