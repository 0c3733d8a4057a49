//! All the segments, and the corrections that have moved them.

use std::collections::BTreeMap;

use smalti_kernels::surfels::Deformation;
use smalti_sdk::Result;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    Basis, Change, Correction, Estimate, Moves, Samples, SegmentSamples, SurfelSegment,
};

use super::segment::Segment;

/// The most samples of one segment that deformers are given.
const SAMPLES: usize = 2000;

/// What one correction did to the live camera of a segment.
struct Step {
    from: u32,
    into: u32,
    new_from_old: Pose,
}

#[derive(Default)]
pub struct Map {
    segments: BTreeMap<u32, Segment>,
    /// One for each epoch that has ended.
    steps: Vec<Step>,
}

impl Map {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn segment(&mut self, segment: u32) -> &mut Segment {
        self.segments.entry(segment).or_default()
    }

    fn epoch(&self) -> u32 {
        self.steps.len() as u32
    }

    /// Applies a correction unless it is stale, and says whether it did.
    pub fn correct(&mut self, gpu: &Gpu, correction: &Correction, tick: u64) -> Result<bool> {
        correction.check()?;
        let Basis { segment: from, epoch } = correction.basis;
        let is_current = epoch == self.epoch();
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
                segment.deform(gpu, &Deformation::following(gpu, &Moves::rigid(*new_from_old), tick)?)?;
                let moved = self.segments.remove(&from).unwrap_or_default();
                self.segment(*into).absorb(moved);
            }
        }
        let (into, new_from_old) = correction.apply(tick, from, &Pose::identity());
        self.steps.push(Step { from, into, new_from_old });
        Ok(true)
    }

    /// Carries a live pose through the corrections that were applied since its epoch.
    pub fn rebased(&self, mut estimate: Estimate) -> Estimate {
        for step in self.steps.iter().skip(estimate.basis.epoch as usize) {
            if step.from == estimate.basis.segment {
                estimate.basis.segment = step.into;
                estimate.world_from_camera =
                    se3::renormalised(step.new_from_old * estimate.world_from_camera);
            }
        }
        estimate.basis.epoch = self.epoch();
        estimate
    }

    pub fn snapshot(&mut self) -> Vec<SurfelSegment> {
        self.segments
            .iter_mut()
            .map(|(&segment, surfels)| SurfelSegment { segment, pages: surfels.snapshot() })
            .collect()
    }

    pub fn samples(&self) -> Samples {
        let sampled = |(&segment, surfels): (&u32, &Segment)| SegmentSamples {
            basis: Basis { segment, epoch: self.epoch() },
            samples: surfels.samples(SAMPLES)[..].into(),
        };
        Samples(self.segments.iter().map(sampled).collect())
    }
}
