//! What the front end is given at a tick: a frame with a depth image, or a stereo pair.

use smalti_sdk::geometry::{Distortion, Twist};
use smalti_sdk::messages::{Eye, Frame, Keyframe, Stamp, StereoFrame};
use smalti_sparse::depth::{DepthImage, Depths};
use smalti_sparse::picture::Picture;
use smalti_sparse::stereo::StereoPair;

pub struct Shot {
    /// What is tracked. Of a pair, it is the left image as it was taken.
    pub frame: Frame,
    pub pair: Option<StereoFrame>,
}

impl Shot {
    pub fn of_pair(pair: StereoFrame) -> Self {
        Self { frame: frame_of(pair.stamp, &pair.left), pair: Some(pair) }
    }

    pub fn picture(&self) -> Option<Picture> {
        let distortion = self.pair.as_ref().map_or(Distortion::None, |pair| pair.left.lens.distortion);
        Some(Picture::new(&self.frame)?.through(distortion))
    }

    pub fn depth_image(&self, velocity: Twist) -> Option<DepthImage<'_>> {
        let Frame { camera, depth, colour_delay_s, .. } = &self.frame;
        Some(DepthImage::new(camera, depth.as_ref()?, velocity * *colour_delay_s))
    }

    /// Lends what measures the depth of `tracked`'s points, if anything does.
    pub fn with_depths<T>(
        &self,
        tracked: &Picture,
        velocity: Twist,
        work: impl FnOnce(Option<&dyn Depths>) -> T,
    ) -> T {
        let Some(StereoFrame { stamp, left, right, right_from_left, .. }) = &self.pair else {
            return work(self.depth_image(velocity).as_ref().map(|image| image as _));
        };
        let picture = |eye: &Eye| Some(Picture::new(&frame_of(*stamp, eye))?.through(eye.lens.distortion));
        // A projector's dots were taken out for tracking, but both cameras see them in the same places.
        let is_cleaned =
            self.frame.colour.as_deref().is_some_and(|colour| !std::ptr::eq(colour, &*left.image));
        let (dotted, right) = (is_cleaned.then(|| picture(left)).flatten(), picture(right));
        let left = dotted.as_ref().unwrap_or(tracked);
        let pair = right.as_ref().map(|right| StereoPair { left, right, right_from_left: *right_from_left });
        work(pair.as_ref().map(|pair| pair as _))
    }

    /// A keyframe without landmarks. That of a pair has no images, since those are not of a pinhole.
    pub fn keyframe(&self) -> Keyframe {
        match self.pair {
            Some(_) => Keyframe::of(&Frame::blank(self.frame.stamp, self.frame.camera)),
            None => Keyframe::of(&self.frame),
        }
    }
}

fn frame_of(stamp: Stamp, eye: &Eye) -> Frame {
    Frame { colour: Some(eye.image.clone()), ..Frame::blank(stamp, eye.lens.camera) }
}
