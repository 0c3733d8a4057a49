//! A height map as a ROS grid.

use smalti_heights::{Mesh, Occupancy};
use smalti_ros::msg::{Header, MapMetaData, OccupancyGrid};
use smalti_scan::Floor;
use smalti_sdk::geometry::Pose;

/// There is none for an empty surface.
pub fn grid(header: Header, surface: &Mesh, floor: &Floor) -> Option<OccupancyGrid> {
    let (plan, cells) = floor.grid(surface)?;
    let ([x, y], [width, height]) = (plan.origin, plan.size);
    let origin = surface.level_from_world().inverse() * Pose::translation(x, y, floor.floor_m.into());
    let percent = |cell| match cell {
        Occupancy::Free => 0,
        Occupancy::Occupied => 100,
        Occupancy::Unknown => -1,
    };
    let resolution = plan.resolution_m as f32;
    let info = MapMetaData { map_load_time: header.stamp, resolution, width, height, origin: origin.into() };
    Some(OccupancyGrid { header, info, data: cells.into_iter().map(percent).collect() })
}
