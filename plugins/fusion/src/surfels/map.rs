//! All the segments, and the corrections that have moved them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use smalti_kernels::surfels::{Deformation, FreeSpace};
use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Epochs, Estimate, Keyframe, MapSamples, Moves,
    PastPose, PoseHistory, SegmentSamples, SurfelSegment, saved,
};

use super::page::Page;
use super::rebase::Steps;
use super::segment::Segment;

/// The most samples of one segment that deformers are given.
const SAMPLES: usize = 2000;

#[derive(Default)]
pub struct Map {
    segments: BTreeMap<u32, Segment>,
    epochs: Epochs,
    steps: Steps,
    /// A change of scale moves each surfel along the rays of the cameras that saw it.
    history: PoseHistory,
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

    /// Records the pose at which a frame was fused.
    pub fn record_pose(&mut self, pose: &CameraPose) {
        self.history.update(None, Some(pose));
    }

    /// Drops the surfels in front of the depth image of a frame that has a pose.
    pub fn erase(&mut self, gpu: &Gpu, image: &Keyframe) -> Result<()> {
        let past = self.history.get(image.stamp.tick).filter(|past| !self.is_frozen(past.segment));
        let Some((&PastPose { segment, world_from_camera, .. }, depth)) = past.zip(image.depth.as_ref())
        else {
            return Ok(());
        };
        let free = FreeSpace { camera: image.camera, world_from_camera, depth: gpu.upload(depth)?.freeze() };
        self.segment(segment).erase(gpu, &free, |_| true)
    }

    /// Applies a correction unless it is stale, and gives it as it was applied. Poses follow it at once, and surfels
    /// when their page [catches up](Self::catch_up) or is needed.
    pub fn correct(&mut self, gpu: &Gpu, correction: Correction, tick: u64) -> Result<Option<Correction>> {
        let rebased = self.steps.rebased(correction);
        let Some(correction) = rebased.filter(|it| self.segments.contains_key(&it.basis.segment)) else {
            return Ok(None);
        };
        let from = correction.basis.segment;
        match (&correction.change, self.deformation(gpu, &correction, tick)?.map(Arc::new)) {
            (_, None) => {}
            (Change::Deform { .. }, Some(deformation)) => self.segment(from).deform(&deformation),
            (&Change::Join { into, .. }, Some(deformation)) => {
                self.segment(from).carry(&deformation);
                let moved = self.segments.remove(&from).unwrap_or_default();
                if saved::is_saved(from) || !self.is_frozen(into) {
                    self.segment(into).absorb(moved);
                }
            }
        }
        self.steps.push(&correction, tick, self.history.iter().next_back().map(|last| last.segment));
        self.epochs.advance(&correction, tick);
        self.history.update(Some(&AppliedCorrections(vec![correction.clone()])), None);
        Ok(Some(correction))
    }

    /// The number of times that a page has yet to be moved by a correction.
    pub fn pending_moves(&self) -> usize {
        self.segments.values().flat_map(Segment::pages).map(Page::pending).sum()
    }

    /// Brings pages up to date, the latest fused first, until so many moves are made or none is left.
    pub fn catch_up(&mut self, gpu: &Gpu, mut moves: usize) -> Result<()> {
        let pages = self.segments.values_mut().flat_map(Segment::pages_mut);
        let mut behind = Vec::from_iter(pages.filter(|page| page.pending() > 0));
        behind.sort_by_key(|page| Reverse(page.last_fused));
        for page in behind {
            if moves == 0 {
                break;
            }
            moves = moves.saturating_sub(page.pending());
            page.catch_up(gpu)?;
        }
        Ok(())
    }

    /// How the surfels move, if they do.
    fn deformation(&self, gpu: &Gpu, correction: &Correction, tick: u64) -> Result<Option<Deformation>> {
        let (segment, scale) = (correction.basis.segment, correction.scale);
        let (moves, can_grow) = match &correction.change {
            Change::Deform { warp: Some(warp), .. } => {
                return Ok(Some(Deformation::warping(gpu, warp)?.growing(scale)));
            }
            Change::Deform { moves, .. } => (moves, true),
            Change::Join { new_from_old, .. } => (&Moves::rigid(*new_from_old), !saved::is_saved(segment)),
        };
        let cameras = if scale != 1.0 && can_grow { self.cameras(segment) } else { Vec::new() };
        match (cameras.is_empty(), moves.0.is_empty()) {
            (false, _) => Deformation::stretching(gpu, moves, scale, &cameras).map(Some),
            (true, false) => Deformation::following(gpu, moves, tick).map(Some),
            (true, true) => Ok(None),
        }
    }

    /// A segment's pose at each tick up to its last. A tick that it lacks takes the next.
    fn cameras(&self, segment: u32) -> Vec<Pose> {
        let mut cameras = Vec::new();
        let is_own = |past: &&PastPose| past.segment == segment && !saved::is_saved(past.stamp.tick);
        for past in self.history.iter().filter(is_own) {
            cameras.resize(past.stamp.tick as usize + 1, past.world_from_camera);
        }
        cameras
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
