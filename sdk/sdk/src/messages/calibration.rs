//! What a camera does that its frames' pinhole does not say.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Camera, Lens, Vector};

use super::Frame;
use super::soundness::check_images;
use crate::{Message, Result, ensure};

/// What remains to be corrected in frames as their source sends them. The default changes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SensorCalibration {
    /// To add to a [`Frame`]'s `colour_delay_s`.
    pub colour_delay_s: f64,
    /// To add to its `readout_s`.
    pub readout_s: f64,
    /// What the sensor adds to inverse depth: the factors of `x`, `y`, `x²`, `xy` and `y²` in 1/m, where
    /// `x = (column - cx) / fx`, and so for `y`.
    pub depth_distortion: [f64; 5],
    /// The standard deviation of a depth of one metre, if it is known. It grows with the square of the depth.
    pub noise_at_1m: Option<f64>,
    /// Where the IMU is in the camera's frame, if that is known.
    #[serde(default)]
    pub imu_position: Option<Vector>,
    /// The standard deviation of the focal length as a share of it, if that was guessed or estimated and not calibrated.
    #[serde(default)]
    pub focal_sigma: Option<f64>,
    /// The lens that was estimated in place of the frames' pinhole. It may be for those frames once binned.
    #[serde(default)]
    pub lens: Option<Lens>,
    /// Whether the depth is to be taken as it is. A phone computes its depth in its calibrated colour camera, and the
    /// errors that remain follow the scene, so a distortion that is fitted to them only bends the map.
    #[serde(default)]
    pub is_depth_calibrated: bool,
}

impl SensorCalibration {
    /// A frame with its timing corrected. Its images stay as they are.
    pub fn timed(&self, frame: Frame) -> Frame {
        let colour_delay_s = frame.colour_delay_s + self.colour_delay_s;
        Frame { colour_delay_s, readout_s: frame.readout_s + self.readout_s, ..frame }
    }

    /// What the sensor adds to the inverse depth at a column and row, in 1/m.
    #[inline]
    pub fn inverse_depth_offset(&self, camera: &Camera, [column, row]: [f64; 2]) -> f64 {
        let (x, y) = ((column - camera.cx) / camera.fx, (row - camera.cy) / camera.fy);
        let [of_x, of_y, of_xx, of_xy, of_yy] = self.depth_distortion;
        x * (of_x + of_xx * x + of_xy * y) + y * (of_y + of_yy * y)
    }
}

impl Message for SensorCalibration {
    crate::standard_message!("smalti.SensorCalibration");

    fn check(&self) -> Result<()> {
        let sum = self.colour_delay_s + self.readout_s + self.depth_distortion.iter().sum::<f64>();
        ensure!(
            (sum + self.imu_position.unwrap_or_default().sum()).is_finite()
                && [self.noise_at_1m, self.focal_sigma]
                    .into_iter()
                    .flatten()
                    .all(|it| it > 0.0 && it.is_finite()),
            "a sensor's calibration is not finite, or its noise is not positive"
        );
        self.lens.map_or(Ok(()), |lens| check_images(&lens.camera, []))
    }
}
