//! From the plugin's own message to a standard one, which the stock outputs read.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{PackedSurfel, Surfel, SurfelMap, SurfelPage, SurfelSegment};
use smalti_sdk::prelude::*;

use crate::volume::{BLOCK_VOXELS, SIDE, Volume, Voxel};

const VOLUME: Input<Volume> = Input::new("volume", "A signed distance field.");
const MAP: Output<SurfelMap> = Output::new("map", "A surfel wherever it changes sign.");

/// A surfel that this many frames have seen counts as stable.
const STABLE_WEIGHT: f32 = 3.0;
const PAGE_SURFELS: usize = 1 << 20;

/// Finds the surface of a field.
pub struct Surface(Gpu);

impl Node for Surface {
    const TYPE: &str = "tsdf.surface";
    const ABOUT: &str = "Turns a signed distance field into surfels, for the stock outputs.";
    const PORTS: &[Port] = ports![VOLUME, MAP];
    type Params = NoParams;

    fn new(_: NoParams, host: &Host) -> Result<Self> {
        host.gpu().map(Self)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let volume = tick.read(VOLUME)?;
        let voxels = self.0.download(&volume.voxels)?;
        let blocks = volume.blocks.iter().copied().zip(voxels.chunks(BLOCK_VOXELS)).collect();
        let lattice = Lattice { blocks, voxel_m: volume.voxel_m };
        let surfels = tick
            .host()
            .parallel_map(volume.blocks.len(), |block| lattice.surfels(volume.blocks[block]))
            .concat();

        let page = |slots: &[PackedSurfel]| {
            Ok(SurfelPage { slots: self.0.upload(slots)?.freeze(), len: slots.len() })
        };
        let segment = SurfelSegment {
            segment: 0,
            pages: surfels.chunks(PAGE_SURFELS).map(page).collect::<Result<_>>()?,
        };
        tick.write(MAP, &SurfelMap { segments: vec![segment], stable_confidence: STABLE_WEIGHT })
    }
}

/// A volume on the host.
struct Lattice<'a> {
    blocks: BTreeMap<[i32; 3], &'a [Voxel]>,
    voxel_m: f32,
}

impl Lattice<'_> {
    fn seen(&self, place: Vector3<i32>) -> Option<Voxel> {
        let block = self.blocks.get(&place.data.0[0].map(|it| it.div_euclid(SIDE)))?;
        let index = place.iter().rev().fold(0, |index, it| index * SIDE + it.rem_euclid(SIDE));
        Some(block[index as usize]).filter(|voxel| voxel.weight > 0)
    }

    fn surfels(&self, block: [i32; 3]) -> Vec<PackedSurfel> {
        let near = (0..)
            .zip(self.blocks[&block])
            .filter(|(_, it)| it.weight > 0 && it.distance_m.abs() < self.voxel_m);
        let surfel = |(index, voxel): (i32, &Voxel)| {
            self.surfel(
                Vector3::from(block) * SIDE
                    + Vector3::new(index % SIDE, index / SIDE % SIDE, index / SIDE / SIDE),
                voxel,
            )
        };
        near.filter_map(surfel).map(|surfel| PackedSurfel::new(&surfel)).collect()
    }

    /// There is one if the sign changes between a voxel and the next along any axis.
    fn surfel(&self, place: Vector3<i32>, voxel: &Voxel) -> Option<Surfel> {
        let next = |axis| Some(self.seen(place + Vector3::ith(axis, 1))?.distance_m);
        let next = Vector3::new(next(0)?, next(1)?, next(2)?);
        next.iter().find(|&&distance_m| (distance_m < 0.0) != (voxel.distance_m < 0.0))?;
        let normal = next.add_scalar(-voxel.distance_m).try_normalize(0.0)?;
        Some(Surfel {
            position: (place.cast() * self.voxel_m - normal * voxel.distance_m).into(),
            normal,
            colour: voxel.colour.map(|channel| f32::from(channel) / 255.0),
            radius: 0.8 * self.voxel_m,
            confidence: voxel.weight.into(),
            sigma: self.voxel_m / f32::from(voxel.weight).sqrt(),
            created: 0,
            last_seen: 0,
        })
    }
}
