//! The recent frames that a sweep can match against, and the choice among them.

use std::collections::VecDeque;

use smalti_kernels::sweep::{InverseDepths, OtherView, Picture, VIEWS};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Basis, Correction, Estimate, Frame};

/// How many keyframes are kept.
const CAPACITY: usize = 16;
/// The thumbnail has about this many pixels along its shorter side, or more.
const THUMBNAIL_SIDE: u32 = 120;
/// Two frames overlap enough if the camera turned by less than this share of its field of view.
const MAX_TURN_SHARE: f64 = 0.5;
/// Two frames nearer than this were taken from one place.
const LEAST_BASELINE_M: f64 = 1e-5;
/// A sweep still serves as a witness after the world's scale has changed by this share.
const SAME_SCALE: f64 = 0.01;

pub(super) struct SweepView {
    tick: u64,
    pub world_from_camera: Pose,
    pub picture: Picture,
    /// For finding the scene's range of depths.
    pub thumbnail: Picture,
    /// Its own sweep, before the consistency check.
    pub found: Option<InverseDepths>,
}

impl SweepView {
    pub fn new(gpu: &Gpu, frame: &Frame, colour: &[[u8; 4]], world_from_camera: Pose) -> Result<Self> {
        let camera = &frame.camera;
        let binning = (camera.width.min(camera.height) / THUMBNAIL_SIDE).max(1);
        let (picture, thumbnail) =
            (Picture::new(gpu, camera, colour, 1)?, Picture::new(gpu, camera, colour, binning)?);
        Ok(Self { tick: frame.stamp.tick, world_from_camera, picture, thumbnail, found: None })
    }

    pub fn baseline_m(&self, world_from_other: &Pose) -> f64 {
        (self.world_from_camera.translation.vector - world_from_other.translation.vector).norm()
    }

    /// The angle to another view's direction, as a share of the field of view.
    pub fn turn_share(&self, world_from_other: &Pose) -> f64 {
        let Camera { width, height, fx, fy, .. } = self.picture.camera();
        let field_of_view = 2.0 * (0.5 * (f64::from(width) / fx).min(f64::from(height) / fy)).atan();
        (self.world_from_camera * Vector::z()).angle(&(world_from_other * Vector::z())) / field_of_view
    }

    fn overlaps(&self, world_from_other: &Pose) -> bool {
        self.turn_share(world_from_other) < MAX_TURN_SHARE
    }
}

/// A keyframe with the others that it is matched against.
pub(super) struct Selection<'a> {
    pub reference: &'a SweepView,
    /// At least one.
    others: Vec<&'a SweepView>,
}

impl Selection<'_> {
    pub fn longest_baseline_m(&self) -> f64 {
        self.others
            .iter()
            .map(|other| other.baseline_m(&self.reference.world_from_camera))
            .fold(0.0, f64::max)
    }

    /// The others' pictures or thumbnails.
    pub fn views(&self, picture: fn(&SweepView) -> &Picture) -> Vec<OtherView<'_>> {
        let pose = |other: &SweepView| other.world_from_camera.inv_mul(&self.reference.world_from_camera);
        self.others
            .iter()
            .map(|other| OtherView { picture: picture(other), view_from_reference: pose(other) })
            .collect()
    }
}

/// The pictures of the last few keyframes on the device, the oldest first.
#[derive(Default)]
pub(super) struct RecentViews {
    pub frames: VecDeque<SweepView>,
    /// What they all share.
    setting: Option<(Camera, Basis)>,
}

impl RecentViews {
    /// Forgets the keyframes if the camera has changed, or the world that their poses are in.
    pub fn keep_to(&mut self, camera: Camera, estimate: &Estimate) {
        let setting = Some((camera, estimate.basis));
        if self.setting != setting {
            *self = Self { frames: VecDeque::new(), setting };
        }
    }

    /// Moves the keyframes into the corrected world, so that they need not be forgotten.
    pub fn correct(&mut self, correction: &Correction) {
        let Some((_, basis)) = self.setting.as_mut().filter(|it| it.1 == correction.basis) else { return };
        for keyframe in &mut self.frames {
            (basis.segment, keyframe.world_from_camera) =
                correction.apply(keyframe.tick, correction.basis.segment, &keyframe.world_from_camera);
            keyframe.found.take_if(|_| (correction.scale - 1.0).abs() > SAME_SCALE);
        }
        basis.epoch += 1;
    }

    /// The index of the latest keyframe that was swept, if it overlaps a view from within `reach_m`.
    pub fn latest_swept(&self, world_from_camera: &Pose, reach_m: f64) -> Option<usize> {
        let is_near =
            |it: &SweepView| it.overlaps(world_from_camera) && it.baseline_m(world_from_camera) < reach_m;
        self.frames.iter().rposition(|keyframe| keyframe.found.is_some() && is_near(keyframe))
    }

    /// The index of the latest keyframe that overlaps a view.
    pub fn latest_overlapping(&self, world_from_camera: &Pose) -> Option<usize> {
        self.frames.iter().rposition(|keyframe| keyframe.overlaps(world_from_camera))
    }

    pub fn push(&mut self, keyframe: SweepView) {
        self.frames.push_back(keyframe);
    }

    pub fn drop_oldest(&mut self) {
        self.frames.drain(..self.frames.len().saturating_sub(CAPACITY));
    }

    /// Views for the keyframe `index`, at baselines spread evenly up to `longest_m`. The short ones rule
    /// out false matches, and the long ones give precision.
    pub fn select(&self, index: usize, longest_m: f64) -> Option<Selection<'_>> {
        let reference = &self.frames[index];
        let baseline_m = |other: &SweepView| other.baseline_m(&reference.world_from_camera);
        let is_useful = |other: &&SweepView| {
            other.overlaps(&reference.world_from_camera) && baseline_m(other) > LEAST_BASELINE_M
        };
        let mut candidates: Vec<&SweepView> = self.frames.iter().rev().filter(is_useful).collect();
        let mut others = Vec::new();
        for share in (1..=VIEWS).rev().map(|rank| rank as f64 / VIEWS as f64) {
            // Beyond the first, a view much farther than asked for would only stretch the planes' spacing.
            candidates.retain(|other| others.is_empty() || baseline_m(other) <= longest_m);
            let miss = |&index: &usize| (baseline_m(candidates[index]) - share * longest_m).abs();
            let nearest = (0..candidates.len()).min_by(|a, b| miss(a).total_cmp(&miss(b)));
            others.extend(nearest.map(|index| candidates.remove(index)));
        }
        (!others.is_empty()).then_some(Selection { reference, others })
    }
}
