//! A user's mesh as the base of a height map.

use std::collections::HashMap;
use std::path::Path;

use smalti_heights::{BaseMesh, BaseVertex};
use smalti_mesh::TriangleMesh;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Vector, median};
use smalti_sdk::{Result, ensure};

/// They must fit one buffer on any device.
const MOST_TRIANGLES: usize = 1_000_000;
/// The default reach, as a share of the mesh's size.
const REACH_SHARE: f32 = 0.1;

/// The mesh, and the offset that it is relative to if it is georeferenced.
pub fn read(path: &Path) -> Result<(BaseMesh, Vector)> {
    let (mesh, offset) = smalti_mesh::read_relative(path)?;
    let (mesh, name) = (welded(mesh), path.display());
    let count = mesh.triangles.len();
    ensure!(count > 0, "{name} has no triangles: a base mesh needs faces, and not points alone");
    ensure!(count <= MOST_TRIANGLES, "{name} has {count} triangles: simplify it to under {MOST_TRIANGLES}");
    let position = |vertex: u32| Vector3::from(mesh.positions[vertex as usize]).cast::<f64>();
    let edges = mesh.triangles.iter().map(|&[a, b, _]| (position(a) - position(b)).norm());
    let vertex = |(&position, normal)| BaseVertex { position, normal };
    let base = BaseMesh {
        vertices: mesh.positions.iter().zip(mesh.vertex_normals()).map(vertex).collect(),
        triangles: mesh.triangles[..].into(),
        spacing_m: median(edges).unwrap_or_default(),
    };
    Ok((base, offset))
}

/// Files split vertices at creases and seams. Each part would get its own normal, and the surface would tear.
fn welded(mesh: TriangleMesh) -> TriangleMesh {
    let (mut indices, mut positions) = (HashMap::new(), Vec::new());
    let mut weld = |vertex: u32| {
        let position = mesh.positions[vertex as usize];
        // Adding zero makes one number of the two zeros.
        *indices.entry(position.map(|at| (at + 0.0).to_bits())).or_insert_with(|| {
            positions.push(position);
            positions.len() as u32 - 1
        })
    };
    let triangles = mesh.triangles.iter().map(|triangle| triangle.map(&mut weld));
    let triangles = triangles.filter(|[a, b, c]| a != b && b != c && c != a).collect();
    TriangleMesh { positions, triangles, ..TriangleMesh::default() }
}

pub fn default_reach_m(mesh: &BaseMesh) -> f32 {
    REACH_SHARE * size_m(mesh)
}

/// The diagonal of its bounds.
pub fn size_m(mesh: &BaseMesh) -> f32 {
    let positions = || mesh.vertices.iter().map(|vertex| Vector3::from(vertex.position));
    let ends = positions().reduce(|a, b| a.inf(&b)).zip(positions().reduce(|a, b| a.sup(&b)));
    ends.map_or(0.0, |(low, high)| (high - low).norm())
}
