//! A truncated signed-distance field (Curless and Levoy, 1996) in blocks that exist only near surfaces.

use rustc_hash::FxHashMap;

use super::depth::{DepthMap, Reading};
use crate::Vec3;
use crate::views::Views;

/// The nodes along a block's side.
pub const SIDE: i32 = 8;
const NODES: usize = SIDE.pow(3) as usize;
/// The truncation distance is the greatest of these: a number of voxels, of the reading's standard deviations, and a
/// share of the usual depth, by which views may disagree whatever the voxels' size.
const BAND_VOXELS: f32 = 2.0;
const BAND_SIGMAS: f32 = 3.0;
const BAND_SHARE: f32 = 0.02;
/// Up to this many voxels behind its surface, a node may be needed to place that. Farther ones are only guessed to be solid.
const PLACING_VOXELS: f32 = 1.5;
/// Space that was seen through counts this much less than a surface. Poses are not exact, and thin things would go.
const CARVING: f32 = 0.25;

/// A place on the lattice, in voxels or in blocks.
pub type Place = [i32; 3];

#[derive(Clone, Copy)]
pub struct Lengths {
    pub voxel_m: f32,
    pub usual_depth_m: f32,
}

pub struct Field {
    pub lengths: Lengths,
    /// In order of their places.
    pub blocks: Vec<Block>,
    indices: FxHashMap<Place, usize>,
}

pub struct Block {
    pub place: Place,
    /// Of each node: the sum of weighted distances, which are positive in front, and that of the weights.
    sums: Box<[[f32; 2]; NODES]>,
}

impl Lengths {
    fn least_band_m(self) -> f32 {
        (BAND_VOXELS * self.voxel_m).max(BAND_SHARE * self.usual_depth_m)
    }

    /// The truncation distance of a reading.
    pub fn band_m(self, reading: &Reading) -> f32 {
        self.least_band_m().max(BAND_SIGMAS * reading.sigma_m)
    }
}

impl Field {
    pub fn new(lengths: Lengths, mut places: Vec<Place>) -> Self {
        places.sort_unstable();
        let indices = places.iter().copied().zip(0..).collect();
        let empty = |place| Block { place, sums: Box::new([[0.0; 2]; NODES]) };
        let blocks = places.into_iter().map(empty).collect();
        Self { lengths, blocks, indices }
    }

    pub fn integrate(&mut self, maps: &[DepthMap], views: &dyn Views) {
        let lengths = self.lengths;
        views.each_mut(&mut self.blocks, |block| maps.iter().for_each(|map| block.integrate(map, lengths)));
    }

    pub fn block(&self, place: Place) -> Option<&Block> {
        self.indices.get(&place).map(|&index| &self.blocks[index])
    }
}

impl Block {
    /// It is not a number where nothing was seen.
    pub fn distance_m(&self, [x, y, z]: Place) -> f32 {
        let [sum, weight] = self.sums[((z * SIDE + y) * SIDE + x) as usize];
        sum / weight
    }

    fn integrate(&mut self, map: &DepthMap, lengths: Lengths) {
        let (voxel_m, least_m) = (lengths.voxel_m, lengths.least_band_m());
        let (first, side_m) =
            (Vec3::from(self.place.map(|at| (at * SIDE) as f32)) * voxel_m, SIDE as f32 * voxel_m);
        let (projector, middle) = (&map.projector, first.add_scalar(side_m / 2.0));
        if !projector.meets(&middle, side_m) || projector.in_camera(&middle).z > map.farthest_m + 2.0 * side_m
        {
            return;
        }
        let (first, steps) = (projector.in_camera(&first), projector.rotation * voxel_m);
        for (row, sums) in self.sums.as_chunks_mut::<{ SIDE as usize }>().0.iter_mut().enumerate() {
            let start =
                first + steps * Vec3::new(0.0, (row as i32 % SIDE) as f32, (row as i32 / SIDE) as f32);
            for (x, sums) in sums.iter_mut().enumerate() {
                let point = start + steps.column(0) * x as f32;
                let Some(reading) = projector.index_of(&point).map(|at| &map.readings[at]) else { continue };
                let (distance_m, band_m) =
                    ((reading.depth_m - point.z) * reading.facing, lengths.band_m(reading));
                // At a slant a wide band runs far along the ray, and out of anything thin.
                let reach_m = (band_m * reading.facing).max(least_m);
                // What lies behind a surface is only guessed. Where that met free space, a skirt would hang from the outline.
                let is_skirt = || distance_m < -PLACING_VOXELS * voxel_m && map.sees_past(&point, voxel_m);
                if reading.depth_m > 0.0 && distance_m > -reach_m && !is_skirt() {
                    // It falls alike to both sides, or noise would push the surface back.
                    let trust = ((reach_m - distance_m.abs()) / (reach_m - voxel_m)).clamp(CARVING, 1.0);
                    // By the node's own depth: a view that sees through it is no less sure for seeing far.
                    let weight = trust * reading.facing / (point.z * point.z);
                    *sums = [sums[0] + weight * distance_m.min(band_m), sums[1] + weight];
                }
            }
        }
    }
}
