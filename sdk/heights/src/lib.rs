//! The [`HeightMap`] that height fusers emit, and the two ways to read one: as a [`Mesh`] and as a [`Plan`].

mod base;
mod mesh;
mod plan;
#[cfg(test)]
mod tests;
mod tile;

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::nalgebra::Similarity3;
use smalti_sdk::{Message, Result, ensure};

pub use base::{Base, BaseMesh, BaseVertex};
pub use mesh::{Mesh, MeshVertex};
pub use plan::{Cell, Occupancy, Plan};
pub use tile::{HeightVertex, Tile, TileKey};

/// A snapshot of a height map. It shares every tile that fusion has not changed since.
///
/// Heights stand on a lattice over the [`Base`]. Each cell is cut from its south-west to its north-east corner,
/// and each level halves the cells of the one before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HeightMap {
    /// The segment whose world it is in.
    pub segment: u32,
    /// The world's direction of height.
    pub up: Vector,
    /// Places the base. A height map cannot bend, so it follows a correction by this alone.
    pub world_from_map: Similarity3<f64>,
    /// What the heights are measured from.
    pub base: Base,
    /// Every tile of every level, in the order of their keys.
    pub tiles: Vec<Tile>,
}

impl Message for HeightMap {
    smalti_sdk::standard_message!("smalti.HeightMap");

    fn check(&self) -> Result<()> {
        ensure!(self.tiles.iter().all(|tile| tile.vertices.len() == Tile::VERTICES), "a tile is not whole");
        Ok(())
    }
}
