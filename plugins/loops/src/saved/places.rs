//! Finds a frame with depth in a saved map: features or ferns suggest a pose, which dense registration or patches confirm.

use smalti_dense::depth::{Preparation, prepare};
use smalti_dense::registration::{Fit, Prior, Registration, Standard, likely_turns};
use smalti_mapfile::{Keyframe, SavedMap, SavedPose};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Frame, Stamp, View, saved};
use smalti_sdk::prelude::*;
use smalti_sparse::places::compare;

use crate::atlas::{Atlas, Sighting, described};
use crate::ferns::VERIFIED;
use crate::ferns::code::{Code, Conservatory};

const FERNS: usize = 500;
/// The standard for a registration that matched features have suggested. Less of the view need overlap.
const SIGHTED: Standard = Standard { coverage: 0.2, inlier_share: 0.8, correlation: 0.85 };
/// Any floor and two walls fit any others. Without texture to confirm it, a fit must be this good.
const BY_SHAPE: Standard = Standard { coverage: 0.6, inlier_share: 0.97, correlation: -1.0 };
/// This many of the ferns' best keyframes are searched for a turn that fits, in this many directions each.
const TURNED: usize = 3;
const TURNS: usize = 2;

/// A frame's place in a saved map.
pub struct Found {
    pub segment: u32,
    /// The tick of a keyframe that saw it.
    pub known_tick: u64,
    pub world_from_camera: Pose,
}

pub struct Places {
    gpu: Gpu,
    pub map: SavedMap,
    atlas: Atlas,
    conservatory: Conservatory,
    /// One for each keyframe.
    codes: Vec<Code>,
}

impl Places {
    pub fn new(gpu: Gpu, map: SavedMap) -> Result<Self> {
        let (atlas, conservatory) = (Atlas::new(&map.keyframes), Conservatory::new(FERNS, 1));
        let mut places = Self { gpu, map, atlas, conservatory, codes: Vec::new() };
        let codes = places
            .map
            .keyframes
            .iter()
            .map(|keyframe| places.conservatory.encode(&places.gpu, &places.view(keyframe)?));
        places.codes = codes.collect::<Result<_>>()?;
        Ok(places)
    }

    /// Looks for a frame among the keyframes whose poses are wanted.
    pub fn find(&self, frame: &View, is_wanted: impl Fn(&SavedPose) -> bool) -> Result<Option<Found>> {
        let mut ranked =
            Vec::from_iter((0..self.codes.len()).filter(|&it| self.pose(it).is_some_and(&is_wanted)));
        if ranked.is_empty() {
            return Ok(None);
        }
        let found = match self.by_features(frame, &ranked)? {
            None => self.by_ferns(frame, &mut ranked)?,
            found => found,
        };
        Ok(found.and_then(|(index, keyframe_from_camera)| {
            let pose = self.pose(index)?;
            debug!("tick {} is beside saved frame {}", frame.stamp.tick, pose.frame);
            Some(Found {
                segment: saved::FIRST + pose.piece,
                known_tick: (saved::FIRST + pose.frame).into(),
                world_from_camera: pose.world_from_camera * keyframe_from_camera,
            })
        }))
    }

    /// Dense registration gives the better pose. Patches still hold where far depth is coarse, or the light has changed.
    fn by_features(&self, frame: &View, wanted: &[usize]) -> Result<Option<(usize, Pose)>> {
        let live = described(&Keyframe::of_view(&self.gpu, frame)?);
        for Sighting { index, keyframe, keyframe_from_camera, .. } in
            self.atlas.search(&self.map.keyframes, &live, |index| wanted.binary_search(&index).is_ok())
        {
            let known = self.view(&self.map.keyframes[index])?;
            let fit = self.verify(&known, frame, &[keyframe_from_camera.inverse()], &SIGHTED)?;
            let by_patches =
                || compare(&keyframe, &live, Some(keyframe_from_camera)).map(|it| it.known_from_live);
            if let Some(pose) = fit.map(|fit| fit.frame_from_model.inverse()).or_else(by_patches) {
                return Ok(Some((index, pose)));
            }
        }
        Ok(None)
    }

    fn by_ferns(&self, frame: &View, wanted: &mut [usize]) -> Result<Option<(usize, Pose)>> {
        let (code, mut fits) = (self.conservatory.encode(&self.gpu, frame)?, Vec::new());
        wanted.sort_by_cached_key(|&index| code.dissimilarity(&self.codes[index]).to_bits());
        for &index in wanted.iter().take(TURNED) {
            let known = self.view(&self.map.keyframes[index])?;
            let guesses = likely_turns(&self.gpu, &known, frame, &Pose::identity(), TURNS)?;
            fits.extend(self.verify(&known, frame, &guesses, &VERIFIED)?.map(|fit| (index, fit)));
        }
        let best = fits.into_iter().max_by(|(_, a), (_, b)| a.agreement().total_cmp(&b.agreement()));
        Ok(best.map(|(index, fit)| (index, fit.frame_from_model.inverse())))
    }

    fn verify(
        &self,
        known: &View,
        frame: &View,
        guesses: &[Pose],
        standard: &Standard,
    ) -> Result<Option<Fit>> {
        let task = Registration::new(&self.gpu, known, frame, crate::PHOTOMETRIC_WEIGHT)?;
        // Stereo and sweeps leave much of a view without depth, so coverage is a share of the rest.
        let [shown, _] = task.surface_shares()?;
        let scaled = |standard: &Standard| Standard { coverage: standard.coverage * shown, ..*standard };
        let fit = task.verify(guesses, &Prior::holding(Pose::identity()), &scaled(standard))?;
        Ok(fit.filter(|fit| fit.correlation.is_some() || fit.meets(&scaled(&BY_SHAPE))))
    }

    fn pose(&self, keyframe: usize) -> Option<&SavedPose> {
        self.map.pose(self.map.keyframes[keyframe].frame)
    }

    fn view(&self, keyframe: &Keyframe) -> Result<View> {
        let Keyframe { frame, camera, depth, sigma, colour, .. } = keyframe.clone();
        let (stamp, depth, sigma) = (Stamp::new(frame.into(), 0.0), Some(depth), Some(sigma));
        let frame = Frame { depth, sigma, colour, ..Frame::blank(stamp, camera) };
        prepare(&self.gpu, &frame, &Preparation { range_m: 1e-3..=1e4, ..Preparation::default() })
    }
}
