//! The occupancy grid, read from the very files that a robot is given.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smalti_formats::image::ImageFile;
use smalti_heights::{Mesh, Occupancy};
use smalti_scan::Offsets;
use smalti_sdk::RunInfo;
use smalti_sdk::geometry::nalgebra::Quaternion;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector};
use smalti_sdk::prelude::*;

use super::{Floor, LAYER_BYTES};
use crate::image::indexed_url;
use crate::scan::Map;

/// Those of `output.grid` and of `output.free_space`.
const FILES: [&str; 2] = ["occupancy.yaml", "free_space.yaml"];
/// The longest side of a texture that any device with WebGL 2 takes in practice.
const MOST_SIDE: u32 = 4096;
/// By [`rank`]. `page/modes.js` has the same colours.
const PALETTE: [[u8; 4]; 3] = [[64, 196, 160, 255], [120, 128, 146, 70], [244, 104, 88, 255]];

/// A map_server's file.
#[derive(Deserialize)]
struct Description {
    image: String,
    resolution: f64,
    origin: [f64; 3],
    occupied_thresh: f64,
    free_thresh: f64,
    trajectory_from_map: Option<[f64; 7]>,
}

#[derive(Clone)]
pub struct WrittenGrid {
    file: &'static str,
    /// The first cell's outer corner.
    world_from_corner: Pose,
    resolution_m: f64,
    size: [u32; 2],
    /// The [`rank`] of each cell, in the image's rows, of which the last is at the corner.
    ranks: Vec<u8>,
}

/// `GridData` in `page/types.js`.
#[derive(Serialize)]
pub struct Packed {
    file: &'static str,
    corner: [f64; 3],
    /// Along a row, up the image, and up in the world.
    axes: [[f64; 3]; 3],
    resolution_m: f64,
    size: [u32; 2],
    /// Whether the cells are coarser than the file's.
    is_thinned: bool,
    image: String,
}

impl Packed {
    pub fn bytes(&self) -> usize {
        LAYER_BYTES + self.image.len()
    }
}

/// Where cells merge, the greatest counts.
pub fn rank(occupancy: Occupancy) -> u8 {
    match occupancy {
        Occupancy::Free => 0,
        Occupancy::Unknown => 1,
        Occupancy::Occupied => 2,
    }
}

impl WrittenGrid {
    /// The grid that this run has written, if any.
    pub fn find(run: &RunInfo, folder: &Path, map: Option<&Map>, floor: Floor) -> Result<Option<Self>> {
        let world_from_floor = match map {
            // A height map's grid is in its world, turned so that z is up, and with any offset added.
            Some(Map::Heights(map)) => {
                let level =
                    Mesh { up: map.up, vertices: Vec::new(), triangles: Vec::new() }.level_from_world();
                let offset = Offsets::in_figures(&run.figures).of_segment(map.segment);
                Pose::from_parts((map.up * f64::from(floor.height_m) - offset).into(), level.inverse())
            }
            _ => Pose::identity(),
        };
        let file = FILES.into_iter().find(|&file| run.files.contains_key(file));
        file.map(|file| Self::read(folder, file, world_from_floor).context(file)).transpose()
    }

    /// `world_from_floor` holds for a file that does not state its own.
    fn read(folder: &Path, file: &'static str, world_from_floor: Pose) -> Result<Self> {
        let described: Description = serde_yaml::from_str(&std::fs::read_to_string(folder.join(file))?)?;
        let image = ImageFile::open(&folder.join(&described.image))?;
        let mut greys = vec![[0; 4]; image.pixels()];
        image.decode_colour(&mut greys)?;
        let judge = |&[grey, ..]: &[u8; 4]| match f64::from(255 - grey) / 255.0 {
            darkness if darkness > described.occupied_thresh => Occupancy::Occupied,
            darkness if darkness < described.free_thresh => Occupancy::Free,
            _ => Occupancy::Unknown,
        };
        let world_from_floor =
            described.trajectory_from_map.map_or(world_from_floor, |[x, y, z, i, j, k, w]| {
                Pose::from_parts([x, y, z].into(), Rotation::from_quaternion(Quaternion::new(w, i, j, k)))
            });
        Ok(Self {
            file,
            world_from_corner: world_from_floor
                * Pose::translation(described.origin[0], described.origin[1], 0.0),
            resolution_m: described.resolution,
            size: image.size(),
            ranks: greys.iter().map(judge).map(rank).collect(),
        })
    }

    pub fn rank_under(&self, point: &Point) -> u8 {
        let cell = self.world_from_corner.inverse_transform_point(point) / self.resolution_m;
        let [width, height] = self.size.map(|side| side as usize);
        match (0.0..width as f64).contains(&cell.x) && (0.0..height as f64).contains(&cell.y) {
            true => self.ranks[(height - 1 - cell.y as usize) * width + cell.x as usize],
            false => rank(Occupancy::Unknown),
        }
    }

    /// Its cells are merged if it would take more than `room` bytes.
    pub fn packed(&self, room: usize) -> Result<Packed> {
        let mut grid = self.clone();
        loop {
            let longest = grid.size[0].max(grid.size[1]);
            let image =
                (longest <= MOST_SIDE).then(|| indexed_url(grid.size, &grid.ranks, &PALETTE)).transpose()?;
            if let Some(image) = image.filter(|image| image.len() <= room || longest == 1) {
                return Ok(Packed {
                    file: self.file,
                    corner: self.world_from_corner.translation.into(),
                    axes: [Vector::x(), Vector::y(), Vector::z()]
                        .map(|it| (self.world_from_corner * it).into()),
                    resolution_m: grid.resolution_m,
                    size: grid.size,
                    is_thinned: grid.size != self.size,
                    image,
                });
            }
            grid = grid.halved();
        }
    }

    fn halved(&self) -> Self {
        let size = self.size.map(|side| side.div_ceil(2));
        let mut ranks = vec![0; size[0] as usize * size[1] as usize];
        let rows = self.ranks.chunks(self.size[0] as usize).rev();
        for (y, row) in rows.enumerate() {
            let merged = &mut ranks[(size[1] as usize - 1 - y / 2) * size[0] as usize..];
            row.iter().enumerate().for_each(|(x, &rank)| merged[x / 2] = rank.max(merged[x / 2]));
        }
        Self { resolution_m: 2.0 * self.resolution_m, size, ranks, ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_lies_where_its_file_says_and_keeps_its_obstacles_when_thinned() -> Result<()> {
        let folder = tempfile::tempdir()?;
        let pixels = [0, 254, 254, 254, 254, 254, 254, 254, 205];
        std::fs::write(folder.path().join("a.pgm"), [&b"P5\n3 3\n255\n"[..], &pixels].concat())?;
        let text = "image: a.pgm\nresolution: 0.5\norigin: [1, 2, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.196\n\
            trajectory_from_map: [10, 0, 0, 0, 0, 1, 0]";
        std::fs::write(folder.path().join(FILES[0]), text)?;
        let grid = WrittenGrid::read(folder.path(), FILES[0], Pose::identity())?;
        // The map's frame is half a turn from the world's.
        let places =
            [[1.2, 2.2], [2.2, 2.2], [1.2, 3.2], [0.9, 2.2]].map(|[x, y]| Point::new(10.0 - x, -y, 7.0));
        assert_eq!(places.map(|it| grid.rank_under(&it)), [0, 1, 2, 1]);
        assert_eq!(places.map(|it| grid.halved().rank_under(&it)), [0, 1, 2, 1]);
        assert!(!grid.packed(1000)?.is_thinned && grid.packed(0)?.is_thinned);
        Ok(())
    }
}
