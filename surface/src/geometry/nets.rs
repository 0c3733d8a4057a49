//! The field's surface by surface nets (Gibson, 1998): a vertex in each cell that it crosses, and a quad around each
//! such edge.

use std::array::from_fn;

use rustc_hash::FxHashMap;
use smalti_mesh::TriangleMesh;

use super::field::{Block, Field, Place, SIDE};
use crate::Vec3;
use crate::views::Views;

/// A block's nodes, with one more on each side.
const PADDED: i32 = SIDE + 2;
/// This many blocks are cut before their quads are welded.
const BLOCKS_AT_ONCE: usize = 2048;

/// Its cells, anticlockwise from the front, each with its vertex.
type Quad = [(Place, Vec3); 4];

pub fn mesh(field: &Field, views: &dyn Views) -> TriangleMesh {
    let (mut mesh, mut indices) = (TriangleMesh::default(), FxHashMap::<Place, u32>::default());
    for blocks in field.blocks.chunks(BLOCKS_AT_ONCE) {
        for quad in
            views.map(blocks.len(), |at| Around::new(field, &blocks[at]).quads()).into_iter().flatten()
        {
            let [a, b, c, d] = quad.map(|(cell, vertex)| {
                *indices.entry(cell).or_insert_with(|| {
                    mesh.positions.push(vertex.into());
                    mesh.positions.len() as u32 - 1
                })
            });
            let is_first_shorter =
                (quad[0].1 - quad[2].1).norm_squared() < (quad[1].1 - quad[3].1).norm_squared();
            mesh.triangles.extend(if is_first_shorter {
                [[a, b, c], [a, c, d]]
            } else {
                [[a, b, d], [b, c, d]]
            });
        }
    }
    mesh
}

/// The distances in and around one block.
struct Around {
    first: Place,
    voxel_m: f32,
    distances: Vec<f32>,
}

fn stepped(mut place: Place, axis: usize, step: i32) -> Place {
    place[axis % 3] += step;
    place
}

impl Around {
    fn new(field: &Field, block: &Block) -> Self {
        let cube = |at: i32, side: i32| [at % side - 1, at / side % side - 1, at / (side * side) - 1];
        let near: [_; 27] =
            from_fn(|at| field.block(from_fn(|axis| block.place[axis] + cube(at as i32, 3)[axis])));
        let distance = |node: Place| {
            let [x, y, z] = node.map(|at| at.div_euclid(SIDE) + 1);
            let block = near[(x + 3 * y + 9 * z) as usize];
            block.map_or(f32::NAN, |it| it.distance_m(node.map(|at| at.rem_euclid(SIDE))))
        };
        let distances = (0..PADDED.pow(3)).map(|at| distance(cube(at, PADDED))).collect();
        Self { first: block.place.map(|at| at * SIDE), voxel_m: field.lengths.voxel_m, distances }
    }

    fn at(&self, [x, y, z]: Place) -> f32 {
        self.distances[(((z + 1) * PADDED + y + 1) * PADDED + x + 1) as usize]
    }

    /// How far along the edge from a node the surface crosses it.
    fn crossing(&self, node: Place, axis: usize) -> Option<f32> {
        let [from, to] = [node, stepped(node, axis, 1)].map(|it| self.at(it));
        let is_crossed = (from < 0.0 && to >= 0.0) || (from >= 0.0 && to < 0.0);
        is_crossed.then(|| from / (from - to))
    }

    /// The mean of the crossings of a cell's edges.
    fn vertex(&self, cell: Place) -> (Place, Vec3) {
        let (mut sum, mut count) = (Vec3::zeros(), 0.0);
        for (axis, edge) in (0..3).flat_map(|axis| (0..4).map(move |edge| (axis, edge))) {
            let offset = stepped(stepped([0; 3], axis + 1, edge & 1), axis + 2, edge >> 1);
            if let Some(share) = self.crossing(from_fn(|at| cell[at] + offset[at]), axis) {
                (sum, count) =
                    (sum + Vec3::from(offset.map(|it| it as f32)) + Vec3::ith(axis, share), count + 1.0);
            }
        }
        let place: Place = from_fn(|axis| self.first[axis] + cell[axis]);
        (place, (Vec3::from(place.map(|it| it as f32)) + sum / count) * self.voxel_m)
    }

    fn quads(&self) -> Vec<Quad> {
        let nodes = (0..SIDE.pow(3)).map(|at| [at % SIDE, at / SIDE % SIDE, at / (SIDE * SIDE)]);
        let edges = nodes.flat_map(|node| (0..3).map(move |axis| (node, axis)));
        let quad = |(node, axis): (Place, usize)| {
            self.crossing(node, axis)?;
            let steps = [[0, 0], [-1, 0], [-1, -1], [0, -1]];
            let mut quad = steps.map(|[u, v]| self.vertex(stepped(stepped(node, axis + 1, u), axis + 2, v)));
            if self.at(node) >= 0.0 {
                quad.reverse();
            }
            Some(quad)
        };
        edges.filter_map(quad).collect()
    }
}
