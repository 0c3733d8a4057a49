//! An occupancy grid, as a message and as the files of ROS's map_server.

use std::io::Write;

use serde::{Deserialize, Serialize};
use smalti_heights::Occupancy;
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::*;
use smalti_sdk::{Array, Message};

/// The input for it.
pub const OCCUPANCY: Optional<OccupancyGrid> =
    Optional::new("occupancy", "Where a robot can drive, from `output.grid`.");

const FREE: i8 = 0;
const OCCUPIED: i8 = 100;
const UNKNOWN: i8 = -1;

/// Where a robot can drive.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OccupancyGrid {
    /// The grid lies on the plane z = 0 of this frame, along its axes.
    pub world_from_floor: Pose,
    /// The outer corner of the first cell on that plane, in metres.
    pub origin: [f64; 2],
    /// The side of a cell.
    pub resolution_m: f64,
    /// Columns and rows.
    pub size: [u32; 2],
    /// Rows of rising y, as ROS has them: 0 is free, 100 occupied and -1 unknown.
    pub cells: Array<i8>,
}

impl Message for OccupancyGrid {
    const TYPE: &str = "smalti.OccupancyGrid";

    fn check(&self) -> Result<()> {
        let ([width, height], cells) = (self.size.map(u64::from), self.cells.len() as u64);
        ensure!(cells > 0 && cells == width * height, "a grid of {width}×{height} has {cells} cells");
        Ok(())
    }
}

impl OccupancyGrid {
    /// Takes the cells in rows of rising y.
    pub fn new(
        world_from_floor: Pose,
        origin: [f64; 2],
        resolution_m: f64,
        size: [u32; 2],
        cells: &[Occupancy],
    ) -> Self {
        let percent = |cell: &Occupancy| match cell {
            Occupancy::Free => FREE,
            Occupancy::Occupied => OCCUPIED,
            Occupancy::Unknown => UNKNOWN,
        };
        Self { world_from_floor, origin, resolution_m, size, cells: cells.iter().map(percent).collect() }
    }

    /// The pose of the first cell's outer corner, which ROS's message calls the origin.
    pub fn world_from_corner(&self) -> Pose {
        self.world_from_floor * Pose::translation(self.origin[0], self.origin[1], 0.0)
    }

    /// Writes `NAME.pgm`, and `NAME.yaml` with `more` at its end. The greys and thresholds are those of ROS's
    /// map_saver.
    pub fn write(&self, host: &Host, name: &str, more: &str) -> Result<()> {
        self.check()?;
        let Self { origin: [x, y], resolution_m, size: [width, height], .. } = *self;
        let grey = |&cell: &i8| match cell {
            FREE => 254,
            OCCUPIED => 0,
            _ => 205,
        };
        host.write_file(&format!("{name}.pgm"), "the grid's image", |file| {
            write!(file, "P5\n{width} {height}\n255\n")?;
            file.write_all(&Vec::from_iter(self.cells.chunks(width as usize).rev().flatten().map(grey)))
        })?;
        let area = |kind| self.cells.iter().filter(|&&it| it == kind).count() as f64 * resolution_m.powi(2);
        let unit = crate::length_unit(host)?;
        let about = format!("{:.2} {unit}² free, {:.2} {unit}² occupied", area(FREE), area(OCCUPIED));
        host.write_file(&format!("{name}.yaml"), &about, |file| {
            writeln!(file, "image: {name}.pgm\nmode: trinary\nresolution: {resolution_m:.6}")?;
            writeln!(file, "origin: [{x:.6}, {y:.6}, 0.0]")?;
            write!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n{more}")
        })
    }
}
