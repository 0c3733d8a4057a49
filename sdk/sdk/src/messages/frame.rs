//! What a source emits.

use serde::{Deserialize, Serialize};
use smalti_geometry::Camera;

use super::Stamp;
use super::soundness::{check_images, check_stamp};
use crate::{Array, Message, Result};

/// Images from one pinhole camera at one moment, in host memory and row-major.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Frame {
    /// Which frame it is.
    pub stamp: Stamp,
    /// The camera of every image here. Its focal lengths are positive.
    pub camera: Camera,
    /// Metres along z; zero where unknown.
    pub depth: Option<Array<f32>>,
    /// The standard deviation of each depth, in metres, from an estimator that knows it. Without it, a
    /// consumer assumes a depth camera's noise.
    pub sigma: Option<Array<f32>>,
    /// Red, green, blue and one unused byte.
    pub colour: Option<Array<[u8; 4]>>,
    /// Seconds by which the colour image was taken after `stamp.time`; negative if it came first.
    pub colour_delay_s: f64,
    /// Seconds from the exposure of the top row to that of the bottom one; zero for a global shutter. The
    /// times above are the middle row's.
    pub readout_s: f64,
}

impl Frame {
    /// A frame without images from a global shutter, to fill in as `Frame { depth, ..Frame::blank(stamp, camera) }`.
    pub const fn blank(stamp: Stamp, camera: Camera) -> Self {
        Self { stamp, camera, depth: None, sigma: None, colour: None, colour_delay_s: 0.0, readout_s: 0.0 }
    }
}

impl Message for Frame {
    crate::standard_message!("smalti.Frame");

    fn check(&self) -> Result<()> {
        let lengths = [&self.depth, &self.sigma].into_iter().flatten().map(|image| image.len());
        check_images(&self.camera, lengths.chain(self.colour.as_deref().map(<[_]>::len)))?;
        check_stamp(&self.stamp)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frame_numbers_and_jittery_times_give_the_same_intervals() {
        let numbered = Stamp { is_numbered: true, ..Stamp::new(0, 12.0) };
        assert_eq!([11.0, 9.0].map(|then| numbered.seconds_since(then)), [1.0 / 30.0, 0.1]);
        assert_eq!([11.961, 11.904].map(|then| Stamp::new(0, 12.0).seconds_since(then)), [1.0 / 30.0, 0.1]);
        for seconds in [0.0, 0.005, 1.0 / 60.0, 0.05, 2.0] {
            assert!((Stamp::new(0, 12.0).seconds_since(12.0 - seconds) - seconds).abs() < 1e-12);
        }
    }
}
