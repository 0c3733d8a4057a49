//! The surfel map, as it leaves fusion.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::{Point3, Vector3};

use super::packing::{pack_colour, pack_direction, pack_half, unpack_colour, unpack_direction, unpack_half};
use crate::gpu::{Buffer, Gpu};
use crate::{Message, Result, ensure};

/// A small oriented disc of surface.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Surfel {
    /// Its centre in the world.
    pub position: Point3<f32>,
    /// Its unit normal, on the side that it was seen from.
    pub normal: Vector3<f32>,
    /// Red, green and blue from 0 to 1; mid-grey if the recording has no colour.
    pub colour: [f32; 3],
    /// Metres. Neighbouring discs overlap just enough to leave no hole.
    pub radius: f32,
    /// About the number of frames that saw it, less a penalty for each that saw through it.
    pub confidence: f32,
    /// The standard deviation of its position along the normal, in metres.
    pub sigma: f32,
    /// The tick at which it was first seen.
    pub created: u32,
    /// The tick at which it was last seen.
    pub last_seen: u32,
}

/// A [`Surfel`] in 32 bytes, or an empty slot.
///
/// | word | content |
/// |---|---|
/// | 0 to 2 | position, as `f32` |
/// | 3 | `last_seen + 1`; zero in an empty slot |
/// | 4 | normal: octahedral, 12 bits an axis; then `16 * log2(radius) + 224` as a byte |
/// | 5 | colour: 10 bits a channel from red up; bit 30 is set once a frame has shown it |
/// | 6 | confidence as `f16`; then sigma as `f16` millimetres |
/// | 7 | `created` |
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct PackedSurfel([u32; 8]);

impl PackedSurfel {
    /// Packs a surfel.
    pub fn new(surfel: &Surfel) -> Self {
        let [x, y, z] = surfel.position.coords.map(f32::to_bits).into();
        let radius = (16.0 * surfel.radius.log2() + 224.5).clamp(0.0, 255.0) as u32;
        let shape = pack_direction(surfel.normal, 12) | radius << 24;
        let trust = pack_half(surfel.confidence) | pack_half(surfel.sigma * 1000.0) << 16;
        Self([x, y, z, surfel.last_seen + 1, shape, pack_colour(surfel.colour), trust, surfel.created])
    }

    /// The surfel's centre, unless the slot is empty.
    #[inline]
    pub fn position(self) -> Option<Point3<f32>> {
        let [x, y, z, seen, ..] = self.0;
        (seen != 0).then(|| [x, y, z].map(f32::from_bits).into())
    }

    /// The surfel, unless the slot is empty.
    #[inline(always)]
    pub fn surfel(self) -> Option<Surfel> {
        let [_, _, _, seen, shape, colour, trust, created] = self.0;
        Some(Surfel {
            position: self.position()?,
            normal: unpack_direction(shape, 12),
            colour: unpack_colour(colour),
            radius: (((shape >> 24) as f32 - 224.0) / 16.0).exp2(),
            confidence: unpack_half(trust),
            sigma: unpack_half(trust >> 16) / 1000.0,
            created,
            last_seen: seen - 1,
        })
    }
}

/// A run of surfel slots.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurfelPage {
    /// The slots.
    pub slots: Buffer<PackedSurfel>,
    /// How many of them, from the first, are in use.
    pub len: usize,
}

impl SurfelPage {
    /// Copies the page's surfels from the device.
    pub fn download(&self, gpu: &Gpu) -> Result<Vec<Surfel>> {
        Ok(self.surfels(gpu)?.collect())
    }

    /// The same, unpacked one at a time, and only in the fields that are read.
    #[doc(hidden)]
    #[inline]
    pub fn surfels(&self, gpu: &Gpu) -> Result<impl Iterator<Item = Surfel> + use<>> {
        Ok(gpu.download_part(&self.slots, 0..self.len)?.into_iter().filter_map(
            #[inline(always)]
            |slot| slot.surfel(),
        ))
    }
}

/// The surfels that share one world.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurfelSegment {
    /// The segment, as a pose's basis names it.
    pub segment: u32,
    /// Its surfels.
    pub pages: Vec<SurfelPage>,
}

/// A snapshot of the whole map. It shares every page that fusion has not changed since.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurfelMap {
    /// The pieces of the scan.
    pub segments: Vec<SurfelSegment>,
    /// The confidence from which a surfel counts as stable.
    pub stable_confidence: f32,
}

impl Message for SurfelMap {
    crate::standard_message!("smalti.SurfelMap");

    fn check(&self) -> Result<()> {
        let mut pages = self.segments.iter().flat_map(|segment| &segment.pages);
        ensure!(pages.all(|page| page.len <= page.slots.len()), "a page has more surfels than slots");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_surfel_survives_packing_and_zeros_are_an_empty_slot() {
        let surfel = Surfel {
            position: Point3::new(1.5, -20.25, 0.001),
            normal: Vector3::new(0.6, 0.0, -0.8),
            colour: [0.1, 0.5, 1.0],
            radius: 0.004,
            confidence: 12.5,
            sigma: 0.002,
            created: 7,
            last_seen: 0,
        };
        let back = PackedSurfel::new(&surfel).surfel().unwrap();
        assert_eq!(
            (back.position, back.confidence, back.created, back.last_seen),
            (surfel.position, 12.5, 7, 0)
        );
        assert!((back.normal - surfel.normal).norm() < 0.002 && (back.colour[0] - 0.1).abs() < 0.001);
        assert!((back.radius / surfel.radius - 1.0).abs() < 0.03 && (back.sigma - 0.002).abs() < 1e-5);
        assert_eq!(PackedSurfel::zeroed().surfel(), None);
    }
}
