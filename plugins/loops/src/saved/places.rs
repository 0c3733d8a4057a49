//! Finds a frame with depth in a saved map: corners or ferns suggest a pose, and dense registration decides.

use smalti_dense::depth::{Preparation, prepare};
use smalti_dense::registration::{Fit, Prior, Registration, Standard, likely_turns};
use smalti_mapfile::{Keyframe, SavedMap, SavedPose};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Frame, Stamp, View, saved};
use smalti_sdk::prelude::*;

use crate::atlas::{Atlas, Corners};
use crate::ferns::VERIFIED;
use crate::ferns::code::{Code, Conservatory};

const FERNS: usize = 500;
/// The keyframes whose ferns are this high in rank have their corners matched at every search.
const LIKELY: usize = 16;
/// This many poses from corners are verified.
const SIGHTINGS: usize = 2;
/// Where corners agree already, less of the view need overlap.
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
    pub fn find(&mut self, frame: &View, is_wanted: impl Fn(&SavedPose) -> bool) -> Result<Option<Found>> {
        let mut ranked =
            Vec::from_iter((0..self.codes.len()).filter(|&it| self.pose(it).is_some_and(&is_wanted)));
        if ranked.is_empty() {
            return Ok(None);
        }
        let (code, count) = (self.conservatory.encode(&self.gpu, frame)?, ranked.len());
        ranked.sort_by_cached_key(|&index| code.dissimilarity(&self.codes[index]).to_bits());
        let (likely, others) = ranked.split_at_mut(LIKELY.min(count));
        others.sort_unstable();
        let fit = match self.by_corners(frame, likely, others)? {
            None => self.by_turns(frame, likely)?,
            fit => fit,
        };
        Ok(fit.and_then(|(index, fit)| {
            let pose = self.pose(index)?;
            debug!("tick {} is beside saved frame {}: {fit}", frame.stamp.tick, pose.frame);
            Some(Found {
                segment: saved::FIRST + pose.piece,
                known_tick: (saved::FIRST + pose.frame).into(),
                world_from_camera: pose.world_from_camera * fit.frame_from_model.inverse(),
            })
        }))
    }

    fn by_corners(
        &mut self,
        frame: &View,
        likely: &[usize],
        others: &[usize],
    ) -> Result<Option<(usize, Fit)>> {
        let Some(corners) = Corners::of(&Keyframe::of_view(&self.gpu, frame)?) else { return Ok(None) };
        for sighting in
            self.atlas.search(&self.map.keyframes, &corners, likely, others).iter().take(SIGHTINGS)
        {
            let known = self.view(&self.map.keyframes[sighting.keyframe])?;
            if let Some(fit) =
                self.verify(&known, frame, &[sighting.keyframe_from_camera.inverse()], &SIGHTED)?
            {
                return Ok(Some((sighting.keyframe, fit)));
            }
        }
        Ok(None)
    }

    fn by_turns(&self, frame: &View, likely: &[usize]) -> Result<Option<(usize, Fit)>> {
        let mut fits = Vec::new();
        for &index in likely.iter().take(TURNED) {
            let known = self.view(&self.map.keyframes[index])?;
            let guesses = likely_turns(&self.gpu, &known, frame, &Pose::identity(), TURNS)?;
            fits.extend(self.verify(&known, frame, &guesses, &VERIFIED)?.map(|fit| (index, fit)));
        }
        Ok(fits.into_iter().max_by(|(_, a), (_, b)| a.agreement().total_cmp(&b.agreement())))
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
        let shown = task.model_share()?;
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
