//! The depths that are kept. They follow the scene, unless a user has set them.

use std::ops::RangeInclusive;

use smalti_dense::depth::Preparation;
use smalti_sdk::geometry::median;
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

/// A frame is judged by about this many pixels.
const SAMPLES: usize = 500;
/// The usual depth moves by this share of the way to each frame's median.
const FOLLOWING: f32 = 0.05;
/// The range reaches at least from this share of it to this multiple.
const NEAR_SHARE: f32 = 0.1;
const FAR_MULTIPLE: f32 = 2.5;
/// Depth that states its own error reaches instead as far as that is usually this share of it, or to the usual depth.
const FAR_ERROR_SHARE: f32 = 0.012;
/// A user hears of a range that has dropped more than this share of all depth, in this many frames.
const NOTED_SHARE: f64 = 0.5;
const NOTED_FRAMES: usize = 10;

pub struct DepthRange {
    near_m: Option<f32>,
    far_m: Option<f32>,
    usual_m: Option<f32>,
    /// The usual standard deviation of inverse depth, of frames that state it.
    noise: Option<f32>,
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
        Ok(Self { near_m, far_m, usual_m: None, noise: None, poor_frames: 0 })
    }

    /// The range for the next depth image.
    pub fn follow(&mut self, frame: &Frame) -> RangeInclusive<f32> {
        let [depth, sigma] = [&frame.depth, &frame.sigma].map(|image| image.as_deref().unwrap_or_default());
        let stated = depth.iter().zip(sigma).step_by((depth.len() / SAMPLES) | 1);
        follow(&mut self.noise, stated.map(|(depth_m, sigma_m)| sigma_m / (depth_m * depth_m)));
        let known = depth
            .iter()
            .step_by((depth.len() / SAMPLES) | 1)
            .copied()
            .filter(|it| *it > 0.0 && it.is_finite());
        follow(&mut self.usual_m, known.clone());
        let (indoors, usual_m) = (Preparation::default().range_m, self.usual_m.unwrap_or(1.0));
        let near_m = self.near_m.unwrap_or(indoors.start().min(NEAR_SHARE * usual_m));
        let good_m = self.noise.map_or(FAR_MULTIPLE * usual_m, |noise| usual_m.max(FAR_ERROR_SHARE / noise));
        let far_m = self.far_m.unwrap_or(indoors.end().max(good_m));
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

    /// The error of the usual depth as a share of it, if the frames state their errors.
    pub fn usual_error(&self) -> Option<f32> {
        Some(self.noise? * self.usual_m?)
    }
}

/// Moves a running value towards the median of some, of which those that are not positive count for nothing.
fn follow(usual: &mut Option<f32>, values: impl Iterator<Item = f32>) {
    if let Some(now) =
        median(values.filter(|it| *it > 0.0 && it.is_finite()).map(f64::from)).map(|it| it as f32)
    {
        *usual = Some(usual.map_or(now, |usual| usual * (now / usual).powf(FOLLOWING)));
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;
    use smalti_sdk::messages::Stamp;

    use super::*;

    fn frame(depth: &[f32]) -> Frame {
        Frame {
            depth: Some(depth.into()),
            ..Frame::blank(Stamp::new(0, 0.0), Camera::centred(depth.len() as u32, 1, 1.0))
        }
    }

    #[test]
    fn stereo_reaches_twice_as_far_with_twice_the_baseline() {
        for (sigma_m, far_m) in [(0.05, 24.0), (0.025, 48.0), (1.0, 10.0)] {
            let frame = Frame { sigma: Some([sigma_m][..].into()), ..frame(&[10.0]) };
            assert!((DepthRange::new(None, None).unwrap().follow(&frame).end() - far_m).abs() < 1e-3);
        }
    }

    #[test]
    fn the_range_follows_the_scene_unless_it_is_set() {
        let first =
            |far_m, depth_m| DepthRange::new(None, far_m).unwrap().follow(&frame(&[depth_m, 0.0, f32::NAN]));
        assert_eq!(
            [first(None, 2.0), first(None, 12.0), first(Some(8.0), 12.0)],
            [0.1..=6.0, 0.1..=30.0, 0.1..=8.0]
        );
        assert!(first(None, 0.08).contains(&0.01));
        let mut range = DepthRange::new(None, None).unwrap();
        let far_m = [2.0, 60.0].map(|depth_m| *range.follow(&frame(&[depth_m])).end());
        assert_eq!(far_m, [6.0; 2], "one frame of the sky changes nothing");
    }
}
