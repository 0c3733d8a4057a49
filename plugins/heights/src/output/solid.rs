//! The map as a watertight solid, for printing.

use std::io::Write;

use smalti_heights::{Base, Mesh};
use smalti_sdk::geometry::{Point, Vector};
use smalti_sdk::prelude::*;

const FILE: &str = "map.stl";
/// The solid's least thickness, as a share of its greatest extent.
const THICKNESS: f64 = 0.02;
/// STL has no unit, and slicers take it for millimetres.
const UNITS_PER_METRE: f64 = 1000.0;

/// A closed mesh with z up.
pub struct Solid {
    points: Vec<Point>,
    triangles: Vec<[u32; 3]>,
}

/// The edges that no triangle runs along the other way, in order.
pub fn boundary(triangles: &[[u32; 3]]) -> Vec<[u32; 2]> {
    let edges = triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let mut edges =
        Vec::from_iter(edges.map(|[a, b]| (u64::from(a.min(b)) << 32 | u64::from(a.max(b)), a < b)));
    edges.sort_unstable();
    let lone = edges.chunk_by(|a, b| a.0 == b.0).filter(|uses| uses.len() == 1);
    let directed = |&(ends, ascends): &(u64, bool)| {
        let (low, high) = ((ends >> 32) as u32, ends as u32);
        if ascends { [low, high] } else { [high, low] }
    };
    let mut lone = Vec::from_iter(lone.map(|uses| directed(&uses[0])));
    lone.sort_unstable();
    lone
}

/// Removes the triangles around each vertex at which the boundary touches itself: its wall would have no thickness.
fn trim(triangles: &mut Vec<[u32; 3]>) {
    loop {
        let edges = boundary(triangles);
        let pinches =
            Vec::from_iter(edges.windows(2).filter(|two| two[0][0] == two[1][0]).map(|two| two[0][0]));
        if pinches.is_empty() {
            return;
        }
        triangles.retain(|triangle| triangle.iter().all(|vertex| pinches.binary_search(vertex).is_err()));
    }
}

/// Keeps the connected piece with the greatest area.
fn keep_largest(triangles: &mut Vec<[u32; 3]>, points: &[Point]) {
    fn root(parents: &mut [u32], mut vertex: u32) -> usize {
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex as usize
    }
    let (mut parents, mut areas) = (Vec::from_iter(0..points.len() as u32), vec![0.0; points.len()]);
    for (a, b) in triangles.iter().flat_map(|&[a, b, c]| [(a, b), (a, c)]) {
        let (a, b) = (root(&mut parents, a), root(&mut parents, b));
        parents[a.max(b)] = a.min(b) as u32;
    }
    for triangle in triangles.iter() {
        areas[root(&mut parents, triangle[0])] += normal(points, triangle).norm();
    }
    let largest = (0..areas.len()).max_by(|&a, &b| areas[a].total_cmp(&areas[b]));
    triangles.retain(|triangle| Some(root(&mut parents, triangle[0])) == largest);
}

fn normal(points: &[Point], triangle: &[u32; 3]) -> Vector {
    let [a, b, c] = triangle.map(|vertex| points[vertex as usize]);
    (b - a).cross(&(c - a))
}

impl Solid {
    /// The mesh's largest piece. If that is open, it gets walls and an underside: a flat one over a plane.
    pub fn of(mesh: &Mesh, base: &Base) -> Self {
        let level_from_world = mesh.level_from_world();
        let points = Vec::from_iter(mesh.vertices.iter().map(|vertex| level_from_world * vertex.position));
        let mut solid = Self { points, triangles: mesh.triangles.clone() };
        trim(&mut solid.triangles);
        keep_largest(&mut solid.triangles, &solid.points);
        let (rim, [low, high]) = (boundary(&solid.triangles), solid.bounds());
        if rim.is_empty() {
            return solid;
        }
        let (thickness, under) = (THICKNESS * (high - low).max(), mesh.vertices.len() as u32);
        for (index, vertex) in mesh.vertices.iter().enumerate() {
            let (point, outward) = (solid.points[index], level_from_world * vertex.outward);
            let depth = match base {
                Base::Plane { .. } => (point.z - low.z + thickness) / outward.z,
                Base::Mesh(_) => thickness,
            };
            solid.points.push(point - outward * depth);
        }
        let underside =
            Vec::from_iter(solid.triangles.iter().map(|&[a, b, c]| [a + under, c + under, b + under]));
        let walls = rim.into_iter().flat_map(|[a, b]| [[b, a, a + under], [b, a + under, b + under]]);
        solid.triangles.extend(underside.into_iter().chain(walls));
        solid
    }

    fn bounds(&self) -> [Point; 2] {
        let used = self.triangles.iter().flatten().map(|&vertex| [self.points[vertex as usize]; 2]);
        used.reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])]).unwrap_or_default()
    }

    /// As binary STL, with the least corner of its bounds at the origin.
    pub fn write(&self, host: &Host) -> Result<()> {
        if self.triangles.is_empty() {
            warn!("the map is too ragged to make a solid of, so there is no {FILE}");
            return Ok(());
        }
        let [low, high] = self.bounds();
        let size = (high - low) * UNITS_PER_METRE;
        host.write_file(
            FILE,
            &format!("a solid of {:.0} × {:.0} × {:.0} mm", size.x, size.y, size.z),
            |file| {
                write!(file, "{:80}", "smalti height map, in millimetres")?;
                file.write_all(&(self.triangles.len() as u32).to_le_bytes())?;
                self.triangles.iter().try_for_each(|triangle| {
                    let [a, b, c] =
                        triangle.map(|vertex| (self.points[vertex as usize] - low) * UNITS_PER_METRE);
                    let normal = normal(&self.points, triangle).try_normalize(0.0).unwrap_or_default();
                    let floats =
                        [normal, a, b, c].map(|it| [it.x, it.y, it.z].map(|it| (it as f32).to_le_bytes()));
                    file.write_all(floats.as_flattened().as_flattened())?;
                    file.write_all(&[0, 0])
                })
            },
        )
    }
}
