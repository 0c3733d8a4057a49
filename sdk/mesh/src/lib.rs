//! Triangle meshes and point clouds: their files, their making from surfels, and distances to them.

mod gltf;
mod mesher;
mod offset;
mod proximity;
mod read;

use std::path::Path;

use smalti_formats::{Result, ply};
use smalti_geometry::Vector;
use smalti_geometry::nalgebra::Vector3;

pub use gltf::presumed_up;
pub use mesher::{Mesher, Patch, VoxelTooSmall};
pub use offset::offset_near;
pub use proximity::Proximity;
pub use read::{parse, read, read_relative};

/// The colour of a vertex that has none.
const GREY: [u8; 3] = [128; 3];

/// Triangles that share vertices. Without triangles it is a point cloud.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TriangleMesh {
    /// The vertices.
    pub positions: Vec<[f32; 3]>,
    /// Indices of `positions`, anticlockwise as seen from outside.
    pub triangles: Vec<[u32; 3]>,
    /// One for each vertex, as a file gave them: not always of unit length.
    pub normals: Option<Vec<[f32; 3]>>,
    /// Red, green and blue in sRGB, for each vertex.
    pub colours: Option<Vec<[u8; 3]>>,
}

impl TriangleMesh {
    /// Unit normals from the triangles round each vertex, weighted by area. A vertex without any gets z.
    pub fn vertex_normals(&self) -> Vec<[f32; 3]> {
        let mut sums = vec![Vector3::<f32>::zeros(); self.positions.len()];
        for &triangle in &self.triangles {
            let [a, b, c] = self.corners(triangle);
            let normal = (b - a).cross(&(c - a)).cast::<f32>();
            triangle.into_iter().for_each(|vertex| sums[vertex as usize] += normal);
        }
        let unit = |sum: Vector3<f32>| {
            let sum = sum.cast::<f64>();
            if sum.norm().is_normal() { sum.normalize() } else { Vector::z() }
        };
        sums.into_iter().map(|sum| unit(sum).cast().into()).collect()
    }

    /// Writes positions, colours and triangles as binary PLY.
    pub fn write_ply(&self, path: &Path) -> Result<()> {
        let vertex = |(index, &position)| ply::Vertex { position, colour: self.colour(index) };
        ply::write_mesh(path, &Vec::from_iter(self.positions.iter().enumerate().map(vertex)), &self.triangles)
    }

    /// Writes binary glTF, turned so that the direction `up` becomes glTF's y. A cloud is refused.
    pub fn write_glb(&self, path: &Path, up: &Vector) -> Result<()> {
        gltf::write(path, self, up)
    }

    fn point(&self, vertex: u32) -> Vector {
        self.positions[vertex as usize].map(f64::from).into()
    }

    fn corners(&self, triangle: [u32; 3]) -> [Vector; 3] {
        triangle.map(|vertex| self.point(vertex))
    }

    /// The colour of a vertex, which is grey if the mesh has no colours.
    pub fn colour(&self, vertex: usize) -> [u8; 3] {
        self.colours.as_ref().map_or(GREY, |colours| colours[vertex])
    }
}
