//! Clears away what is seen from behind.
//!
//! Leaving out the surfels that face away opens up a room, but of a bookcase on the near wall it leaves
//! crumbs in the air: the tops of books, the edges of shelves. So the surfels around each one have a vote too.

use std::array::from_fn;

use rustc_hash::FxHashMap;
use smalti_sdk::geometry::nalgebra::{Point3, Vector2, Vector3};
use smalti_sdk::messages::Surfel;

use super::viewpoint::{LEAST_FACING, Viewpoint, bulk};

/// The spacing of the grid that gathers the votes, in pixels.
const CELL: f32 = 30.0;
/// A place is cleared if the mean of its normals points further from the viewer than this, along the floor.
const LEAST_MEAN_FACING: f32 = -0.2;
/// The floor, which stays even at the foot of a near wall, is this many pixels thick.
const FLOOR_THICKNESS: f32 = 6.0;

pub struct Cutaway<'a> {
    viewpoint: &'a Viewpoint,
    /// At each grid point, the weighted sum of facing and the sum of the weights.
    votes: FxHashMap<Vector3<i32>, Vector2<f32>>,
    /// The first corner of the last cell that was read, and its corners' votes. Most surfels lie beside the one before.
    last_cell: Option<(Vector3<i32>, [Vector2<f32>; 8])>,
    floor_top_m: f32,
}

impl<'a> Cutaway<'a> {
    pub fn new(viewpoint: &'a Viewpoint, sample: &[Surfel]) -> Self {
        let up = viewpoint.up();
        let to_viewer = up.cross(&-viewpoint.view_from_world.row(0).transpose());
        let mut votes = FxHashMap::default();
        for surfel in sample {
            let vote = Vector2::new(surfel.normal.dot(&to_viewer), 1.0);
            let (first, weights) = cell(viewpoint, &surfel.position);
            for (index, weight) in weights.into_iter().enumerate() {
                *votes.entry(corner(first, index)).or_default() += vote * weight;
            }
        }
        let heights = bulk(sample.iter().map(|surfel| up.dot(&surfel.position.coords)).collect());
        let floor_top_m = heights.map_or(0.0, |[low, _]| low + FLOOR_THICKNESS / viewpoint.pixels_per_m);
        Self { viewpoint, votes, last_cell: None, floor_top_m }
    }

    pub fn shows(&mut self, surfel: &Surfel) -> bool {
        let is_floor = self.viewpoint.up().dot(&surfel.position.coords) <= self.floor_top_m;
        -(self.viewpoint.view_from_world * surfel.normal).z >= LEAST_FACING
            && (is_floor || self.is_among_fronts(&surfel.position))
    }

    fn is_among_fronts(&mut self, position: &Point3<f32>) -> bool {
        let (first, weights) = cell(self.viewpoint, position);
        self.last_cell.take_if(|(last, _)| *last != first);
        let (_, votes) = self.last_cell.get_or_insert_with(|| {
            (first, from_fn(|index| self.votes.get(&corner(first, index)).copied().unwrap_or_default()))
        });
        let sum: Vector2<f32> = votes.iter().zip(weights).map(|(vote, weight)| vote * weight).sum();
        sum.x >= LEAST_MEAN_FACING * sum.y
    }
}

/// The first of the eight grid points round a position, and the trilinear weights of all.
fn cell(viewpoint: &Viewpoint, position: &Point3<f32>) -> (Vector3<i32>, [f32; 8]) {
    let place = viewpoint.project(position) / CELL;
    let floor = place.map(f32::floor);
    let [x, y, z] = <[f32; 3]>::from(place - floor).map(|rest| [1.0 - rest, rest]);
    (floor.map(|at| at as i32), from_fn(|index| x[index & 1] * y[index >> 1 & 1] * z[index >> 2]))
}

fn corner(first: Vector3<i32>, index: usize) -> Vector3<i32> {
    Vector3::from_fn(|axis, _| first[axis].saturating_add((index >> axis & 1) as i32))
}
