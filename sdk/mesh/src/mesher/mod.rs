//! Makes a mesh of surfels.
//!
//! Space is cut into blocks, of which only those near a surfel exist. Each block gets its signed-distance `field`
//! and is turned into a patch by marching `cubes`, so the whole field is never in memory. The patches are then
//! welded along their `seams`.

mod cases;
mod cubes;
mod field;
mod seams;
#[cfg(test)]
mod tests;
mod voxel;

use rustc_hash::FxHashMap;
use smalti_formats::ply::Surfel;

use crate::TriangleMesh;
pub use cubes::Patch;
use field::{Field, Splat};
use seams::Welder;
pub use voxel::VoxelTooSmall;

/// A place on the lattice, in voxels or in blocks from the world's origin.
type Place = [i32; 3];

/// This many patches are made before they are welded.
const BLOCKS_AT_ONCE: usize = 256;

/// Surfels, and the size of the voxels in which they will be meshed.
pub struct Mesher<'a> {
    surfels: &'a [Surfel],
    voxel_m: f64,
}

impl<'a> Mesher<'a> {
    /// Without `voxel_m`, it chooses a size that suits the surfels and bounds the mesh.
    pub fn new(surfels: &'a [Surfel], voxel_m: Option<f64>) -> Result<Self, VoxelTooSmall> {
        Ok(Self { surfels, voxel_m: voxel::choose(surfels, voxel_m)? })
    }

    /// The side of a voxel, which is about the length of a triangle's edge.
    pub fn voxel_m(&self) -> f64 {
        self.voxel_m
    }

    /// The mesh, which is empty if no surfels lie together.
    ///
    /// `map(count, work)` gives `work(0)` to `work(count - 1)` in order, on whatever threads the caller has.
    pub fn mesh(&self, map: impl Fn(usize, &(dyn Fn(usize) -> Patch + Sync)) -> Vec<Patch>) -> TriangleMesh {
        let blocks = self.blocks();
        let mut welder = Welder::default();
        for batch in blocks.chunks(BLOCKS_AT_ONCE) {
            let patches = map(batch.len(), &|index| self.patch(batch[index].0, &batch[index].1));
            patches.into_iter().for_each(|patch| welder.add(patch));
        }
        welder.without_small_pieces()
    }

    /// The surfels that reach each block. They keep their order, so two blocks agree on their border to the bit.
    fn blocks(&self) -> Vec<(Place, Vec<u32>)> {
        let mut blocks = FxHashMap::<_, Vec<_>>::default();
        let per_m = self.voxel_m.recip();
        for (surfel, index) in self.surfels.iter().zip(0..) {
            let Some([first, last]) = Splat::new(surfel, per_m).map(|splat| splat.blocks()) else { continue };
            for x in first[0]..last[0] + 1 {
                for y in first[1]..last[1] + 1 {
                    (first[2]..last[2] + 1).for_each(|z| blocks.entry([x, y, z]).or_default().push(index));
                }
            }
        }
        let mut blocks = Vec::from_iter(blocks);
        blocks.sort_unstable_by_key(|(place, _)| *place);
        blocks
    }

    fn patch(&self, block: Place, surfels: &[u32]) -> Patch {
        let (mut field, per_m) = (Field::new(block), self.voxel_m.recip());
        let splats = surfels.iter().filter_map(|&index| Splat::new(&self.surfels[index as usize], per_m));
        splats.for_each(|splat| field.add(&splat));
        cubes::march(&field, self.voxel_m)
    }
}
