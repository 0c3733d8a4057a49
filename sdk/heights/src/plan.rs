//! A mesh as seen from straight above, and the free space in it (Zienkiewicz 2017, section 6.6.4).

use smalti_sdk::geometry::nalgebra::{Vector2, Vector3};
use smalti_sdk::geometry::{Point, Rotation, Vector};

use crate::Mesh;

/// A cell is free only if its height stays within the threshold by this many standard deviations.
const FREE_SIGMAS: f32 = 2.0;
/// It is occupied only if its height is this many standard deviations from the floor.
const OCCUPIED_SIGMAS: f32 = 4.0;

/// A grid over the world's x and y. If up is not z, the world is first turned the shortest way that makes it so.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The south-west corner of the first cell, in metres.
    pub origin: [f64; 2],
    /// The side of a cell.
    pub resolution_m: f64,
    /// Columns and rows.
    pub size: [u32; 2],
    /// Row by row from the south; `None` where no surface is known.
    pub cells: Vec<Option<Cell>>,
}

/// The highest surface over the centre of one cell of a [`Plan`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    /// Its height.
    pub height_m: f32,
    /// The standard deviation of that.
    pub sigma_m: f32,
    /// The level that it comes from.
    pub level: u8,
    /// Red, green and blue.
    pub colour: [u8; 3],
}

/// Whether a robot can drive over a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// It is floor.
    Free,
    /// It is an obstacle, or a drop.
    Occupied,
    /// It was not seen well enough to say.
    Unknown,
}

impl Occupancy {
    /// Judges a cell by its distance from the floor, which is at height zero.
    pub fn of(cell: Option<Cell>, threshold_m: f32) -> Self {
        match cell.map(|cell| (cell.height_m.abs(), cell.sigma_m)) {
            Some((off, sigma)) if off + FREE_SIGMAS * sigma <= threshold_m => Self::Free,
            Some((off, sigma)) if off > threshold_m.max(OCCUPIED_SIGMAS * sigma) => Self::Occupied,
            _ => Self::Unknown,
        }
    }
}

impl Mesh {
    /// The rotation that makes [`Mesh::up`] the z axis.
    pub fn level_from_world(&self) -> Rotation {
        let upside_down = || Rotation::from_scaled_axis(Vector::x() * std::f64::consts::PI);
        Rotation::rotation_between(&self.up, &Vector::z()).unwrap_or_else(upside_down)
    }

    /// The view from above, unless the mesh is empty. Cells are `resolution_m` wide, or as many times twice that
    /// as keeps their number under `most_cells`.
    pub fn plan(&self, mut resolution_m: f64, most_cells: usize) -> Option<Plan> {
        let level_from_world = self.level_from_world();
        let points: Vec<Point> =
            self.vertices.iter().map(|vertex| level_from_world * vertex.position).collect();
        let low = points.iter().copied().reduce(|a, b| a.inf(&b))?.xy().coords;
        let high = points.iter().copied().reduce(|a, b| a.sup(&b))?.xy().coords;
        while ((high - low) / resolution_m).add_scalar(2.0).product() > most_cells.max(9) as f64 {
            resolution_m *= 2.0;
        }
        let origin = (low / resolution_m).map(f64::floor) * resolution_m;
        let size: [u32; 2] = ((high - origin) / resolution_m).map(|cells| cells as u32 + 1).into();
        let cells = vec![None; size[0] as usize * size[1] as usize];
        let mut plan = Plan { origin: origin.into(), resolution_m, size, cells };
        for triangle in &self.triangles {
            let corners = triangle.map(|index| &self.vertices[index as usize]);
            let points = triangle.map(|index| points[index as usize]);
            plan.draw(points, |shares| {
                let nearest = corners[shares.imax()];
                Cell {
                    height_m: Vector3::from(points.map(|point| point.z)).dot(&shares) as f32,
                    sigma_m: corners.iter().map(|corner| corner.sigma_m).fold(0.0, f32::max),
                    level: nearest.level,
                    colour: nearest.colour,
                }
            });
        }
        Some(plan)
    }
}

impl Plan {
    /// Raises each cell whose centre is under a triangle to what `shade` makes of its barycentric coordinates.
    fn draw(&mut self, points: [Point; 3], shade: impl Fn(Vector) -> Cell) {
        /// Rounding must not leave a centre that lies on an edge outside both triangles.
        const SLACK: f64 = 1e-6;
        let origin = Vector2::from(self.origin);
        let [a, b, c] =
            points.map(|point| ((point.xy().coords - origin) / self.resolution_m).add_scalar(-0.5));
        let (low, high, area) = (a.inf(&b).inf(&c), a.sup(&b).sup(&c), (b - a).perp(&(c - a)));
        let span = |axis: usize| {
            (low[axis] - SLACK).ceil() as u32..((high[axis] + 1.0 + SLACK) as u32).min(self.size[axis])
        };
        let (columns, rows) = (span(0), span(1));
        for (x, y) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))) {
            let [a, b, c] = [a, b, c].map(|corner| corner - Vector2::new(x, y).cast::<f64>());
            let shares = Vector::new(b.perp(&c), c.perp(&a), a.perp(&b)) / area;
            if shares.iter().all(|&share| share >= -SLACK && share.is_finite()) {
                let (new, cell) =
                    (shade(shares), &mut self.cells[y as usize * self.size[0] as usize + x as usize]);
                if cell.is_none_or(|old| old.height_m < new.height_m) {
                    *cell = Some(new);
                }
            }
        }
    }
}
