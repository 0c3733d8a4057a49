//! How a height map follows corrections. It cannot bend, so it moves as a whole, and is refilled from keyframes
//! when that does not fit them.

use smalti_sdk::geometry::{Point, alignment};
use smalti_sdk::messages::{Change, Correction};
use smalti_sdk::prelude::*;

use super::map::Map;
use super::sampled::SampledFrame;

/// All keyframes together keep this many pixels, which is 128 MiB.
const MOST_PIXELS: usize = 8 << 20;
/// A frame is kept once the camera has moved by this share of the scene's distance, or turned by as many radians.
const KEYFRAME_SPACING: f64 = 0.03;
/// A misfit, as a share of the scene's distance, that is mended at the end of the run: half a pixel.
const VISIBLE_MISFIT: f64 = 0.001;
/// One that is mended at once.
const GROSS_MISFIT: f64 = 0.02;

struct SampledKeyframe {
    sampled: SampledFrame,
    /// Where its probes were in the map, if it was fused.
    fused_at: Option<[Point; 4]>,
}

/// Four points of the world that a frame's pixels move with.
fn probes(sampled: &SampledFrame) -> [Point; 4] {
    let corners = [[-0.4, -0.3], [0.4, -0.3], [0.4, 0.3], [-0.4, 0.3]];
    corners.map(|[x, y]| sampled.world_from_camera * (Point::new(x, y, 1.0) * sampled.distance_m()))
}

/// The keyframes as the map takes them: a sample of the pixels that have a depth.
#[derive(Default)]
pub struct SampledKeyframes {
    frames: Vec<SampledKeyframe>,
    /// The pixels of them all. Past the limit, they keep only their poses.
    pixels: usize,
    misfit: f64,
}

impl SampledKeyframes {
    /// Remembers a frame that the map has just been offered.
    pub fn add(&mut self, sampled: SampledFrame, map: &mut Map, host: &Host) -> Result<()> {
        let is_near = |SampledKeyframe { sampled: last, .. }: &SampledKeyframe| {
            let step = last.world_from_camera.inv_mul(&sampled.world_from_camera);
            let apart = (step.translation.vector.norm() / sampled.distance_m()).max(step.rotation.angle());
            last.segment == sampled.segment && apart < KEYFRAME_SPACING
        };
        if self.frames.last().is_some_and(is_near) {
            return Ok(());
        }
        let (could_refill, pixels) = (self.can_refill(), self.pixels + sampled.pixels.len());
        let fused_at = (map.segment == Some(sampled.segment)).then(|| in_map(&sampled, map));
        self.frames.push(SampledKeyframe { sampled, fused_at });
        if could_refill && pixels > MOST_PIXELS {
            self.rebuild_if_wrong(map, host)?;
        }
        self.pixels = pixels;
        if !self.can_refill() {
            let holders = self.frames.iter_mut().rev().take_while(|it| !it.sampled.pixels.is_empty());
            holders.for_each(|keyframe| keyframe.sampled.pixels = Vec::new());
        }
        Ok(())
    }

    fn can_refill(&self) -> bool {
        self.pixels <= MOST_PIXELS
    }

    pub fn correct(&mut self, correction: &Correction, map: &mut Map, host: &Host) -> Result<()> {
        for SampledKeyframe { sampled, .. } in
            self.frames.iter_mut().filter(|it| it.sampled.segment == correction.basis.segment)
        {
            (sampled.segment, sampled.world_from_camera) =
                correction.apply(sampled.stamp.tick, sampled.segment, &sampled.world_from_camera);
            sampled.depth_scale *= correction.scale;
        }
        if let (&Change::Join { into, new_from_old }, true) =
            (&correction.change, map.segment == Some(correction.basis.segment))
        {
            (map.segment, map.up) = (Some(into), new_from_old * map.up);
            map.world_from_map = new_from_old * map.world_from_map;
        }
        self.fit(map);
        if self.misfit > GROSS_MISFIT && self.can_refill() {
            return self.refill(map, host);
        }
        self.fuse_the_rest(map)
    }

    /// Places the map where it best fits the corrected keyframes, and measures how well that is.
    fn fit(&mut self, map: &mut Map) {
        let fused =
            || self.frames.iter().filter_map(|keyframe| Some((&keyframe.sampled, keyframe.fused_at?)));
        let pairs = Vec::from_iter(fused().flat_map(|(sampled, at)| at.into_iter().zip(probes(sampled))));
        if let Some(world_from_map) = alignment::similarity(&pairs).filter(|_| !map.is_anchored()) {
            map.world_from_map = world_from_map;
        }
        let misses = fused().flat_map(|(sampled, at)| {
            let miss =
                |(at, probe): (Point, Point)| (map.world_from_map * at - probe).norm() / sampled.distance_m();
            at.into_iter().zip(probes(sampled)).map(miss).collect::<Vec<_>>()
        });
        self.misfit = misses.fold(0.0, f64::max);
    }

    /// Refills the map if corrections have left it visibly wrong, and says whether it did.
    pub fn rebuild_if_wrong(&mut self, map: &mut Map, host: &Host) -> Result<bool> {
        let is_due = self.misfit > VISIBLE_MISFIT && self.can_refill();
        if is_due {
            self.refill(map, host)?;
        }
        Ok(is_due)
    }

    fn refill(&mut self, map: &mut Map, host: &Host) -> Result<()> {
        if let Some(first) = self.frames.iter().find(|keyframe| keyframe.fused_at.is_some()) {
            map.reset(&first.sampled);
        }
        self.unfuse();
        host.count("refills", 1.0);
        self.fuse_the_rest(map)
    }

    /// Notes that the map holds none of the keyframes.
    pub fn unfuse(&mut self) {
        self.frames.iter_mut().for_each(|keyframe| keyframe.fused_at = None);
        self.misfit = 0.0;
    }

    /// Fuses the keyframes of the map's segment that it lacks.
    fn fuse_the_rest(&mut self, map: &mut Map) -> Result<()> {
        for SampledKeyframe { sampled, fused_at } in &mut self.frames {
            if fused_at.is_none() && map.segment == Some(sampled.segment) && !sampled.pixels.is_empty() {
                map.fuse(&map.measure(sampled)?)?;
                *fused_at = Some(in_map(sampled, map));
            }
        }
        Ok(())
    }

    /// Warns of what could not be mended.
    pub fn report(&self) {
        if self.misfit > GROSS_MISFIT {
            warn!(
                "corrections bent the path after it had grown too long to refill the height map from, so parts of \
                 the map are off by up to {:.0}% of their distance from the camera; to mend that, map again with \
                 trajectory.txt as the given poses",
                100.0 * self.misfit
            );
        }
        let strays = self.frames.iter().filter(|keyframe| keyframe.fused_at.is_none()).count();
        if strays > 0 {
            warn!(
                "the height map lacks {strays} of {} views, which are in another piece of the scan",
                self.frames.len()
            );
        }
    }
}

fn in_map(sampled: &SampledFrame, map: &Map) -> [Point; 4] {
    probes(sampled).map(|probe| map.world_from_map.inverse_transform_point(&probe))
}
