//! The depths that are kept. They follow the scene, unless a user has set them.

use std::ops::RangeInclusive;

use smalti_dense::depth::Preparation;
use smalti_sdk::geometry::median;
use smalti_sdk::prelude::*;

/// A frame is judged by about this many pixels.
const SAMPLES: usize = 500;
/// The usual depth moves by this share of the way to each frame's median.
const FOLLOWING: f32 = 0.05;
/// The range reaches at least from this share of it to this multiple.
const NEAR_SHARE: f32 = 0.1;
const FAR_MULTIPLE: f32 = 2.5;
/// A user hears of a range that has dropped more than this share of all depth, in this many frames.
const NOTED_SHARE: f64 = 0.5;
const NOTED_FRAMES: usize = 10;

pub struct DepthRange {
    near_m: Option<f32>,
    far_m: Option<f32>,
    usual_m: Option<f32>,
    poor_frames: usize,
}

impl DepthRange {
    pub fn new(near_m: Option<f32>, far_m: Option<f32>) -> Result<Self> {
        if let Some((near_m, far_m)) = near_m.zip(far_m) {
            ensure!(
                near_m < far_m,
                "`near_m` is {near_m} and `far_m` is {far_m}, which keeps nothing: raise `far_m`"
            );
        }
        Ok(Self { near_m, far_m, usual_m: None, poor_frames: 0 })
    }

    /// The range for the next depth image.
    pub fn follow(&mut self, depth: &[f32]) -> RangeInclusive<f32> {
        let known = depth
            .iter()
            .step_by((depth.len() / SAMPLES) | 1)
            .copied()
            .filter(|it| *it > 0.0 && it.is_finite());
        if let Some(now_m) = median(known.clone().map(f64::from)).map(|it| it as f32) {
            self.usual_m =
                Some(self.usual_m.map_or(now_m, |usual_m| usual_m * (now_m / usual_m).powf(FOLLOWING)));
        }
        let (indoors, usual_m) = (Preparation::default().range_m, self.usual_m.unwrap_or(1.0));
        let near_m = self.near_m.unwrap_or(indoors.start().min(NEAR_SHARE * usual_m));
        let far_m = self.far_m.unwrap_or(indoors.end().max(FAR_MULTIPLE * usual_m));
        let dropped = known.clone().filter(|it| !(near_m..=far_m).contains(it)).count();
        if dropped as f64 > NOTED_SHARE * known.count() as f64 {
            self.poor_frames += 1;
            if self.poor_frames == NOTED_FRAMES {
                warn!(
                    "in {NOTED_FRAMES} frames so far, most depth is outside {near_m:.2} to {far_m:.2} m, and is dropped; \
                     if that is not meant, set `near_m` and `far_m`"
                );
            }
        }
        near_m..=far_m
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_follows_the_scene_unless_it_is_set() {
        let first = |far_m, depth_m| DepthRange::new(None, far_m).unwrap().follow(&[depth_m, 0.0, f32::NAN]);
        assert_eq!(
            [first(None, 2.0), first(None, 12.0), first(Some(8.0), 12.0)],
            [0.1..=6.0, 0.1..=30.0, 0.1..=8.0]
        );
        assert!(first(None, 0.08).contains(&0.01));
        let mut range = DepthRange::new(None, None).unwrap();
        let far_m = [2.0, 60.0].map(|depth_m| *range.follow(&[depth_m]).end());
        assert_eq!(far_m, [6.0; 2], "one frame of the sky changes nothing");
    }
}
