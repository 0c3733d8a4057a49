//! All the segments, and the corrections that have moved them.

use std::collections::BTreeMap;

use smalti_kernels::surfels::Deformation;
use smalti_sdk::Result;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    Basis, Change, Correction, Epochs, Estimate, MapSamples, Moves, SegmentSamples, SurfelSegment, saved,
};

use super::segment::Segment;

/// The most samples of one segment that deformers are given.
const SAMPLES: usize = 2000;

#[derive(Default)]
pub struct Map {
    segments: BTreeMap<u32, Segment>,
    epochs: Epochs,
    /// Whether the saved segments are to stay as they are.
    is_frozen: bool,
}

impl Map {
    /// Takes in the segments of a saved map.
    pub fn resume(&mut self, gpu: &Gpu, segments: Vec<SurfelSegment>, is_frozen: bool) -> Result<()> {
        self.is_frozen = is_frozen;
        for SurfelSegment { segment, pages } in segments {
            self.segments.insert(segment, Segment::saved(gpu, pages)?);
        }
        Ok(())
    }

    /// Whether nothing may be fused into a segment. The others of a frozen map serve until they are placed in it.
    pub fn is_frozen(&self, segment: u32) -> bool {
        self.is_frozen && saved::is_saved(segment)
    }

    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn segment(&mut self, segment: u32) -> &mut Segment {
        self.segments.entry(segment).or_default()
    }

    /// Applies a correction unless it is stale, and says whether it did.
    pub fn correct(&mut self, gpu: &Gpu, correction: &Correction, tick: u64) -> Result<bool> {
        let Basis { segment: from, epoch } = correction.basis;
        let is_current = epoch == self.epochs.current();
        let Some(segment) = self.segments.get_mut(&from).filter(|_| is_current) else { return Ok(false) };
        match &correction.change {
            Change::Deform { warp: Some(warp), .. } => {
                segment.deform(gpu, &Deformation::warping(gpu, warp)?)?
            }
            Change::Deform { moves, .. } if moves.0.is_empty() => {}
            Change::Deform { moves, .. } => {
                segment.deform(gpu, &Deformation::following(gpu, moves, tick)?)?
            }
            Change::Join { into, new_from_old } => {
                segment.carry(gpu, &Deformation::following(gpu, &Moves::rigid(*new_from_old), tick)?)?;
                let moved = self.segments.remove(&from).unwrap_or_default();
                if saved::is_saved(from) || !self.is_frozen(*into) {
                    self.segment(*into).absorb(moved);
                }
            }
        }
        self.epochs.advance(correction, tick);
        Ok(true)
    }

    /// Carries a live pose through the corrections that were applied since its epoch.
    pub fn rebased(&self, estimate: Estimate) -> Estimate {
        self.epochs.rebased(estimate)
    }

    pub fn snapshot(&mut self) -> Vec<SurfelSegment> {
        self.segments
            .iter_mut()
            .map(|(&segment, surfels)| SurfelSegment { segment, pages: surfels.snapshot() })
            .collect()
    }

    pub fn samples(&self) -> MapSamples {
        let sampled = |(&segment, surfels): (&u32, &Segment)| SegmentSamples {
            basis: Basis { segment, epoch: self.epochs.current() },
            samples: surfels.samples(SAMPLES)[..].into(),
        };
        MapSamples(self.segments.iter().map(sampled).collect())
    }
}
