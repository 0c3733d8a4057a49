//! Cropping a mesh, removing its scraps, closing its small holes, and simplifying it.

use meshopt::{SimplifyOptions, VertexDataAdapter};
use rustc_hash::FxHashMap;
use smalti_mesh::TriangleMesh;
use smalti_sdk::Result;

use crate::Vec3;

/// Twice the triangle's area, along its normal.
pub fn area_vector(mesh: &TriangleMesh, triangle: &[u32; 3]) -> Vec3 {
    let [a, b, c] = triangle.map(|vertex| Vec3::from(mesh.positions[vertex as usize]));
    (b - a).cross(&(c - a))
}

/// Keeps the triangles that are wholly within a box.
pub fn crop(mesh: &mut TriangleMesh, [least, most]: [[f64; 3]; 2]) {
    let is_inside = |&vertex: &u32| {
        (0..3).all(|axis| {
            (least[axis]..=most[axis]).contains(&f64::from(mesh.positions[vertex as usize][axis]))
        })
    };
    mesh.triangles.retain(|triangle| triangle.iter().all(is_inside));
}

/// Removes the connected pieces that have less than some area, triangles without any, and the vertices left over.
pub fn remove_scraps(mesh: &mut TriangleMesh, least_area: f32) {
    fn root(parents: &mut [u32], mut vertex: u32) -> usize {
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex as usize
    }
    let mut triangles = std::mem::take(&mut mesh.triangles);
    triangles.retain(|triangle| area_vector(mesh, triangle).norm() > 0.0);
    let (mut parents, mut areas) =
        (Vec::from_iter(0..mesh.positions.len() as u32), vec![0.0_f64; mesh.positions.len()]);
    for triangle in &triangles {
        let roots = triangle.map(|vertex| root(&mut parents, vertex));
        roots.into_iter().for_each(|at| parents[at] = roots[0].min(roots[1]).min(roots[2]) as u32);
    }
    for triangle in &triangles {
        areas[root(&mut parents, triangle[0])] += f64::from(area_vector(mesh, triangle).norm()) / 2.0;
    }
    triangles.retain(|triangle| areas[root(&mut parents, triangle[0])] >= least_area.into());
    mesh.positions = meshopt::optimize_vertex_fetch(triangles.as_flattened_mut(), &mesh.positions);
    mesh.triangles = triangles;
}

/// Closes each hole that has at most so many edges, by a fan around its middle.
pub fn close_holes(mesh: &mut TriangleMesh, most_edges: usize) {
    let edges = mesh.triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let mut edges = Vec::from_iter(edges.map(|[from, to]| (from.min(to), from.max(to), from < to)));
    edges.sort_unstable();
    let lone = edges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).filter(|same| same.len() == 1);
    // A hole's own triangles run along these the other way.
    let rim = Vec::from_iter(
        lone.map(|same| if same[0].2 { (same[0].1, same[0].0) } else { (same[0].0, same[0].1) }),
    );
    let mut next = FxHashMap::from_iter(rim.iter().copied());
    for &(start, _) in &rim {
        let mut ring = vec![start];
        while let Some(vertex) = ring.last().and_then(|last| next.remove(last)) {
            ring.push(vertex);
        }
        if (4..=most_edges + 1).contains(&ring.len()) && ring.last() == Some(&start) {
            let sum: Vec3 = ring[1..].iter().map(|&vertex| Vec3::from(mesh.positions[vertex as usize])).sum();
            let middle = mesh.positions.len() as u32;
            mesh.positions.push((sum / (ring.len() - 1) as f32).into());
            mesh.triangles.extend(ring.array_windows().map(|&[from, to]| [from, to, middle]));
        }
    }
}

/// Collapses the edges that change the shape least (Garland and Heckbert, 1997), so corners stay and walls stay flat.
pub fn simplify(mesh: &mut TriangleMesh, most_triangles: usize) -> Result<()> {
    if mesh.triangles.len() <= most_triangles {
        return Ok(());
    }
    let vertices =
        VertexDataAdapter::new(meshopt::typed_to_bytes(&mesh.positions), size_of::<[f32; 3]>(), 0)?;
    let (indices, most) = (mesh.triangles.as_flattened(), 3 * most_triangles);
    let mut indices = meshopt::simplify(indices, &vertices, most, 1.0, SimplifyOptions::None, None);
    // Many small pieces cannot all keep their topology.
    if indices.len() > most {
        indices = meshopt::simplify_sloppy(&indices, &vertices, most, 1.0, None);
    }
    mesh.triangles = indices.as_chunks().0.to_vec();
    Ok(())
}
