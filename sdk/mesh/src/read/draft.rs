//! What a parser has found, and the checks that all formats share.

use smalti_geometry::Vector;

use super::{Fault, Parsed, polygon};
use crate::{TriangleMesh, offset_near};

/// Rounding to `f32` harms a model if it moves a vertex by over a millimetre, and by over this share of its size.
const HARMLESS_ROUNDING_M: f64 = 1e-3;
const HARMLESS_ROUNDING_SHARE: f64 = 1e-6;

#[derive(Default)]
pub struct Draft {
    positions: Vec<[f64; 3]>,
    /// These two count only if every vertex has one.
    pub normals: Vec<[f32; 3]>,
    pub colours: Vec<[u8; 3]>,
    /// The vertices of every face, one face after another.
    pub corners: Vec<u32>,
    /// Where in `corners` each face ends.
    face_ends: Vec<u32>,
}

impl Draft {
    pub fn vertices(&self) -> usize {
        self.positions.len()
    }

    pub fn add_vertex(&mut self, position: [f64; 3]) {
        self.positions.push(position);
    }

    /// Makes a face of the corners since the last one.
    pub fn end_face(&mut self) {
        self.face_ends.push(self.corners.len() as u32);
    }

    /// The mesh relative to an offset near its first vertex, and that offset.
    pub fn finish_relative(mut self) -> Parsed<(TriangleMesh, Vector)> {
        let first = self.positions.iter().find(|position| position.iter().all(|&at| (at as f32).is_finite()));
        let offset = first.map_or_else(Vector::zeros, |&first| offset_near(&first.into()));
        self.positions.iter_mut().for_each(|position| *position = (Vector::from(*position) - offset).into());
        self.finish().map(|mesh| (mesh, offset))
    }

    pub fn finish(self) -> Parsed<TriangleMesh> {
        let count = self.vertices();
        let roundings = self.positions.as_flattened().iter().map(|&at| (f64::from(at as f32) - at).abs());
        let worst_rounding = roundings.filter(|rounding| rounding.is_finite()).fold(0.0, f64::max);
        let mut mesh = TriangleMesh {
            positions: self.positions.into_iter().map(|position| position.map(|at| at as f32)).collect(),
            triangles: Vec::new(),
            normals: Some(self.normals).filter(|normals| normals.len() == count),
            colours: Some(self.colours).filter(|colours| colours.len() == count),
        };
        if self.face_ends.is_empty() {
            drop_missing_points(&mut mesh);
        }
        check_positions(&mesh.positions, worst_rounding)?;
        if let Some(index) = self.corners.iter().find(|&&index| index as usize >= count) {
            let ordinal = u64::from(*index) + 1;
            return Err(Fault::new(format!(
                "a face uses vertex {ordinal}, counting from 1, of only {count}"
            )));
        }
        let mut start = 0;
        for &end in &self.face_ends {
            polygon::triangulate(&self.corners[start..end as usize], &mut mesh)?;
            start = end as usize;
        }
        mesh.triangles.retain(|&[a, b, c]| a != b && b != c && c != a);
        if mesh.triangles.is_empty() && !self.face_ends.is_empty() {
            return Err(Fault::new("none of its faces has three different corners"));
        }
        Ok(mesh)
    }
}

fn is_finite(position: &[f32; 3]) -> bool {
    position.iter().all(|at| at.is_finite())
}

/// A cloud that keeps the layout of a depth image has NaN where a pixel had no depth.
fn drop_missing_points(cloud: &mut TriangleMesh) {
    fn keep_beside<T>(values: &mut Option<Vec<T>>, positions: &[[f32; 3]]) {
        let mut positions = positions.iter();
        values.iter_mut().for_each(|values| values.retain(|_| positions.next().is_some_and(is_finite)));
    }
    keep_beside(&mut cloud.normals, &cloud.positions);
    keep_beside(&mut cloud.colours, &cloud.positions);
    cloud.positions.retain(is_finite);
}

fn check_positions(positions: &[[f32; 3]], worst_rounding: f64) -> Parsed<()> {
    let first = positions.first().ok_or_else(|| Fault::new("it holds no points"))?;
    if let Some(index) = positions.iter().position(|position| !is_finite(position)) {
        return Err(Fault::new(format!("vertex {}, counting from 1, is not finite", index + 1)));
    }
    let offsets = positions.iter().flat_map(|at| [0, 1, 2].map(|axis| (at[axis] - first[axis]).abs()));
    let size = f64::from(offsets.fold(0.0, f32::max));
    if worst_rounding > HARMLESS_ROUNDING_M.max(HARMLESS_ROUNDING_SHARE * size) {
        let cause =
            format!("it lies so far from the origin that its points would move by {worst_rounding:.3}");
        return Err(Fault::new(cause).remedy("subtract an offset from its coordinates"));
    }
    Ok(())
}
