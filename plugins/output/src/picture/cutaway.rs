//! Clears away what is seen from behind.
//!
//! Leaving out the surfels that face away opens up a room, but of a bookcase on the near wall it leaves
//! crumbs in the air: the tops of books, the edges of shelves. So the surfels around each one have a vote too.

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
    floor_top_m: f32,
}

impl<'a> Cutaway<'a> {
    pub fn new(viewpoint: &'a Viewpoint, sample: &[Surfel]) -> Self {
        let up = viewpoint.up();
        let to_viewer = up.cross(&-viewpoint.view_from_world.row(0).transpose());
        let mut votes = FxHashMap::default();
        for surfel in sample {
            let vote = Vector2::new(surfel.normal.dot(&to_viewer), 1.0);
            for (corner, weight) in corners(viewpoint, &surfel.position) {
                *votes.entry(corner).or_default() += vote * weight;
            }
        }
        let heights = bulk(sample.iter().map(|surfel| up.dot(&surfel.position.coords)).collect());
        let floor_top_m = heights.map_or(0.0, |[low, _]| low + FLOOR_THICKNESS / viewpoint.pixels_per_m);
        Self { viewpoint, votes, floor_top_m }
    }

    pub fn shows(&self, surfel: &Surfel) -> bool {
        let is_floor = || self.viewpoint.up().dot(&surfel.position.coords) <= self.floor_top_m;
        let is_among_fronts = || {
            let around = corners(self.viewpoint, &surfel.position);
            let sum: Vector2<f32> =
                around.filter_map(|(at, weight)| Some(self.votes.get(&at)? * weight)).sum();
            sum.x >= LEAST_MEAN_FACING * sum.y
        };
        -(self.viewpoint.view_from_world * surfel.normal).z >= LEAST_FACING
            && (is_floor() || is_among_fronts())
    }
}

/// The eight grid points round a position, with their trilinear weights.
fn corners(viewpoint: &Viewpoint, position: &Point3<f32>) -> impl Iterator<Item = (Vector3<i32>, f32)> {
    let place = viewpoint.project(position) / CELL;
    let floor = place.map(f32::floor);
    let (first, rest) = (floor.map(|at| at as i32), place - floor);
    (0..8).map(move |index| {
        let step = Vector3::new(index & 1, index >> 1 & 1, index >> 2);
        let weights = rest.zip_map(&step, |rest, step| if step == 0 { 1.0 - rest } else { rest });
        (first.zip_map(&step, i32::saturating_add), weights.product())
    })
}
