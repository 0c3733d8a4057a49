//! The surface of a height map: its mesh, with the level and the occupancy of each vertex.

use smalti_heights::{Cell, HeightMap, Mesh, MeshVertex, Occupancy};
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Point, Vector};

use super::floor::{Floor, Legend};
use super::grid::{WrittenGrid, rank};
use super::surface::{Surface, TRIANGLE_BYTES, VERTEX_BYTES, Vertex, logarithm};
use super::thinning::{Grid, coarser};

/// The mesh, thinned to `bytes` at most. If a grid was `written`, each vertex has the state of its cell.
pub(super) fn surface(map: &HeightMap, floor: Floor, written: Option<&WrittenGrid>, bytes: usize) -> Surface {
    let mesh = map.mesh();
    let anchor = mesh.vertices.first().map_or(Point::origin(), |first| first.position);
    let finest = mesh.vertices.iter().map(|vertex| vertex.level).max().unwrap_or(0);
    let spacing_m = |level| map.base.spacing_m(level) * map.world_from_map.scaling();
    let legend = Legend { up: mesh.up.into(), spacings_m: (0..=finest).map(spacing_m).collect(), floor };

    let (mut vertices, mut triangles) = (vertices(&mesh, &anchor, floor, written), mesh.triangles);
    let total = vertices.len();
    drop(mesh.vertices);
    let excess = |vertices: &[Vertex], triangles: &[[u32; 3]]| {
        (vertices.len() * VERTEX_BYTES + triangles.len() * TRIANGLE_BYTES) as f64 / bytes as f64
    };
    let (mut cell_m, mut too_many) = ((spacing_m(finest) as f32).max(1e-6), excess(&vertices, &triangles));
    while too_many > 1.0 {
        cell_m = coarser(cell_m, too_many as f32);
        let mut grid = Grid::new(cell_m, 0);
        let indices = Vec::from_iter(vertices.iter().map(|&vertex| grid.add(vertex, 0)));
        let merged = triangles.iter().map(|triangle| triangle.map(|corner| indices[corner as usize]));
        let merged = Vec::from_iter(merged.filter(|[a, b, c]| a != b && b != c && c != a));
        too_many = excess(&grid.vertices, &merged);
        if too_many <= 1.0 {
            (vertices, triangles) = (grid.vertices, merged);
        }
    }
    Surface { segment: map.segment, anchor, vertices, triangles, total, heights: Some(legend) }
}

fn vertices(mesh: &Mesh, anchor: &Point, floor: Floor, written: Option<&WrittenGrid>) -> Vec<Vertex> {
    let mut normals = vec![Vector::zeros(); mesh.vertices.len()];
    for triangle in &mesh.triangles {
        let [a, b, c] = triangle.map(|corner| mesh.vertices[corner as usize].position);
        let normal = (b - a).cross(&(c - a));
        triangle.iter().for_each(|&corner| normals[corner as usize] += normal);
    }
    let vertex = |(&MeshVertex { position, outward, colour, level, sigma_m }, normal): (_, Vector)| {
        let height_m = mesh.up.dot(&position.coords) as f32 - floor.height_m;
        let judged = || Occupancy::of(Some(Cell { height_m, sigma_m, level, colour }), floor.threshold_m);
        Vertex {
            position: (position - anchor).cast(),
            normal: normal.try_normalize(0.0).unwrap_or(outward).cast(),
            colour: Vector3::from(colour).cast(),
            radius_m: 0.0,
            confidence: 255.0 - logarithm(sigma_m),
            level,
            occupancy: written.map_or_else(|| rank(judged()), |grid| grid.rank_under(&position)),
        }
    };
    mesh.vertices.iter().zip(normals).map(vertex).collect()
}
