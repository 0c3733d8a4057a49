//! Merges the vertices in each cell of a grid, so that what is left covers the surface evenly.

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::surface::Vertex;

/// The side of the cells that leave `excess` times fewer of them on a surface.
pub fn coarser(cell_m: f32, excess: f32) -> f32 {
    cell_m * 1.06 * excess.max(1.0).sqrt()
}

pub struct Grid {
    cell_m: f32,
    indices: FxHashMap<[i32; 4], u32>,
    /// The mean in each cell.
    pub vertices: Vec<Vertex>,
    counts: Vec<f32>,
}

impl Grid {
    /// It has room for so many vertices before it must grow.
    pub fn new(cell_m: f32, room: usize) -> Self {
        let indices = FxHashMap::with_capacity_and_hasher(room, FxBuildHasher);
        Self { cell_m, indices, vertices: Vec::with_capacity(room), counts: Vec::with_capacity(room) }
    }

    /// Gives the index of the vertex that stands for this one. Vertices of different `side`s stay apart.
    #[inline]
    pub fn add(&mut self, vertex: Vertex, side: i32) -> u32 {
        let [x, y, z] = vertex.position.map(|at| (at / self.cell_m).floor() as i32).into();
        let next = self.vertices.len() as u32;
        let index = *self.indices.entry([x, y, z, side]).or_insert(next);
        if index == next {
            self.vertices.push(vertex);
            self.counts.push(1.0);
            return index;
        }
        let (mean, count) = (&mut self.vertices[index as usize], &mut self.counts[index as usize]);
        *count += 1.0;
        let share = count.recip();
        *mean = Vertex {
            position: mean.position.lerp(&vertex.position, share),
            normal: mean.normal.lerp(&vertex.normal, share),
            colour: mean.colour.lerp(&vertex.colour, share),
            confidence: mean.confidence + (vertex.confidence - mean.confidence) * share,
            radius_m: mean.radius_m.max(vertex.radius_m),
            level: mean.level.max(vertex.level),
            occupancy: mean.occupancy.max(vertex.occupancy),
        };
        index
    }
}
