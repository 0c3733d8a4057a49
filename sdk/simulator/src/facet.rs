//! The flat pieces of which every surface is made.

use smalti_geometry::{Point, Vector};

/// A flat convex quadrilateral, anticlockwise from its visible side. A triangle repeats a corner.
pub struct Facet {
    pub corners: [Point; 4],
    /// The normals, at the corners, of the smooth surface that the facet stands for.
    pub corner_normals: [Vector; 4],
    pub normal: Vector,
    /// The first corner of the enclosing rectangle, from which `coordinates` are measured.
    origin: Point,
    axes: [Vector; 2],
    /// The sides of the enclosing rectangle, in metres.
    pub size: [f64; 2],
}

/// Lengths and areas below this are rounding errors.
const NEGLIGIBLE: f64 = 1e-10;

impl Facet {
    /// A piece of a curved surface, unless it has no area.
    pub fn curved(corners: [Point; 4], corner_normals: [Vector; 4]) -> Option<Self> {
        let [a, b, c, d] = corners;
        let normal = (c - a).cross(&(d - b)).try_normalize(NEGLIGIBLE)?;
        let across = ((b - a) + (c - d)).try_normalize(NEGLIGIBLE)?;
        let axes = [across, normal.cross(&across)];
        let reaches = axes.map(|axis| corners.map(|corner| axis.dot(&(corner - a))));
        let low = reaches.map(|reach| reach.into_iter().fold(0.0, f64::min));
        let size = [0, 1].map(|axis| reaches[axis].into_iter().fold(0.0, f64::max) - low[axis]);
        let origin = a + axes[0] * low[0] + axes[1] * low[1];
        Some(Self { corners, corner_normals, normal, origin, axes, size })
    }

    /// A piece of a flat surface, unless it has no area.
    pub fn flat(corners: [Point; 4]) -> Option<Self> {
        let facet = Self::curved(corners, [Vector::zeros(); 4])?;
        Some(Self { corner_normals: [facet.normal; 4], ..facet })
    }

    /// Where a point lies in the enclosing rectangle, in metres.
    pub fn coordinates(&self, point: &Point) -> [f64; 2] {
        let offset = point - self.origin;
        [self.axes[0].dot(&offset), self.axes[1].dot(&offset)]
    }

    /// The inverse of `coordinates`.
    pub fn point_at(&self, [across, up]: [f64; 2]) -> Point {
        self.origin + self.axes[0] * across + self.axes[1] * up
    }

    /// The smooth surface's normal near `point`.
    pub fn smooth_normal(&self, point: &Point) -> Vector {
        let weighted = self.corners.iter().zip(&self.corner_normals);
        let sum: Vector =
            weighted.map(|(at, normal)| normal / ((at - point).norm_squared() + NEGLIGIBLE)).sum();
        sum.normalize()
    }

    /// Each edge that has a length.
    pub fn edges(&self) -> impl Iterator<Item = (Point, Point)> {
        let edges = (0..4).map(|index| (self.corners[index], self.corners[(index + 1) % 4]));
        edges.filter(|(from, to)| from != to)
    }

    pub fn distance(&self, point: &Point) -> f64 {
        if self.edges().all(|(from, to)| (to - from).cross(&(point - from)).dot(&self.normal) >= 0.0) {
            return self.normal.dot(&(point - self.origin)).abs();
        }
        let to_edge = |(from, to): (Point, Point)| {
            let (along, offset) = (to - from, point - from);
            (offset - along * (offset.dot(&along) / along.norm_squared()).clamp(0.0, 1.0)).norm()
        };
        self.edges().map(to_edge).fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distance_is_to_the_face_an_edge_or_a_corner() {
        let corners = [[0.0, 0.0], [2.0, 0.0], [0.0, 2.0], [0.0, 2.0]].map(|[x, y]| Point::new(x, y, 0.0));
        let triangle = Facet::flat(corners).unwrap();
        for (point, distance) in [([0.5, 0.5, -0.25], 0.25), ([1.0, -3.0, 4.0], 5.0), ([5.0, -4.0, 0.0], 5.0)]
        {
            assert!((triangle.distance(&point.into()) - distance).abs() < 1e-12, "{point:?}");
        }
    }
}
