//! Welds patches into one mesh, and removes the small pieces that stray surfels leave.

use rustc_hash::FxHashMap;

use super::cubes::{Crossing, Patch, Vertex};
use crate::TriangleMesh;

/// A piece with fewer vertices, some five voxels across, is noise.
const LEAST_PIECE_VERTICES: u32 = 25;

#[derive(Default)]
pub struct Welder {
    positions: Vec<[f32; 3]>,
    colours: Vec<[u8; 3]>,
    triangles: Vec<[u32; 3]>,
    seams: FxHashMap<Crossing, u32>,
}

impl Welder {
    pub fn add(&mut self, patch: Patch) {
        let indices = Vec::from_iter(patch.vertices.into_iter().map(|vertex| self.index(vertex)));
        self.triangles
            .extend(patch.triangles.iter().map(|triangle| triangle.map(|own| indices[own as usize])));
    }

    fn index(&mut self, vertex: Vertex) -> u32 {
        let next = self.positions.len() as u32;
        let index = vertex.seam.map_or(next, |seam| *self.seams.entry(seam).or_insert(next));
        if index == next {
            self.positions.push(vertex.position);
            self.colours.push(vertex.colour);
        }
        index
    }

    pub fn without_small_pieces(self) -> TriangleMesh {
        let Self { mut positions, mut colours, mut triangles, .. } = self;
        let pieces = pieces(positions.len(), &triangles);
        let mut sizes = vec![0; pieces.len()];
        pieces.iter().for_each(|&piece| sizes[piece as usize] += 1);
        let is_kept = |vertex: usize| sizes[pieces[vertex] as usize] >= LEAST_PIECE_VERTICES;

        let (mut new_indices, mut kept) = (Vec::with_capacity(pieces.len()), 0);
        for vertex in 0..pieces.len() {
            new_indices.push(kept as u32);
            (positions[kept], colours[kept]) = (positions[vertex], colours[vertex]);
            kept += usize::from(is_kept(vertex));
        }
        positions.truncate(kept);
        colours.truncate(kept);
        triangles.retain(|triangle| is_kept(triangle[0] as usize));
        triangles.as_flattened_mut().iter_mut().for_each(|index| *index = new_indices[*index as usize]);
        TriangleMesh { positions, triangles, normals: None, colours: Some(colours) }
    }
}

/// For each vertex, the first one of its connected piece.
fn pieces(vertices: usize, triangles: &[[u32; 3]]) -> Vec<u32> {
    fn root(parents: &mut [u32], mut vertex: u32) -> u32 {
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex
    }
    let mut parents = Vec::from_iter(0..vertices as u32);
    for triangle in triangles {
        let [a, b, c] = triangle.map(|vertex| root(&mut parents, vertex));
        [a, b, c].into_iter().for_each(|root| parents[root as usize] = a.min(b).min(c));
    }
    // A parent comes before its children, so it is settled first.
    (0..vertices).for_each(|vertex| parents[vertex] = parents[parents[vertex] as usize]);
    parents
}
