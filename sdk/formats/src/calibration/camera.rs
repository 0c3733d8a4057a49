//! One camera's calibration.

use smalti_geometry::nalgebra::Vector2;
use smalti_geometry::{Distortion, Pose, Rotation, Vector};

/// A camera as a file describes it: it may be distorted, and its rows may run upwards.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The width and height that it holds for, if known.
    pub size: Option<[u32; 2]>,
    /// `fx`, `fy`, `cx` and `cy`, in pixels.
    pub pinhole: [f64; 4],
    /// How the lens departs from the pinhole.
    pub distortion: Distortion,
    /// The last six of OpenCV's 14 coefficients, which act after `distortion`: `s1` to `s4` of a thin prism, and the
    /// sensor's tilt about x and y in radians. [`project`](Self::project) and [`unproject`](Self::unproject) apply
    /// both.
    pub prism_and_tilt: [f64; 6],
    /// Where it is, in a frame that the cameras of one rig share.
    pub rig_from_camera: Option<Pose>,
    /// The pinhole of its images once ROS has rectified them.
    pub rectified_pinhole: Option<[f64; 4]>,
    /// The least and the greatest disparity of a rectified pair.
    pub disparity_range: Option<[f64; 2]>,
    /// How the rig's IMU is turned.
    pub camera_from_imu: Option<Rotation>,
    /// Where that IMU is, in the camera's frame.
    pub imu_position: Option<Vector>,
    /// Seconds to add to the IMU's timestamps to reach the camera's clock.
    pub imu_time_offset_s: f64,
    /// The unit of its depth images, if the file states one.
    pub units_per_metre: Option<f64>,
    /// Seconds by which colour is taken after depth, beyond what their timestamps say.
    pub colour_delay_s: f64,
    /// Seconds from the exposure of the top row to that of the bottom one, if the file says.
    pub readout_s: Option<f64>,
    /// What the sensor adds to inverse depth, in 1/m: the factors of `x`, `y`, `x²`, `xy` and `y²`, for the ray
    /// through `(x, y, 1)` in the camera of the frames.
    pub depth_distortion: [f64; 5],
    /// The standard deviation of a depth of one metre, if the file says.
    pub depth_noise_at_1m: Option<f64>,
}

impl Calibration {
    /// A camera without distortion.
    pub fn new(pinhole: [f64; 4], size: Option<[u32; 2]>) -> Self {
        Self { size, pinhole, ..Self::default() }
    }

    /// The pixel at which the ray through `(x, y, 1)` appears.
    pub fn project(&self, x: f64, y: f64) -> [f64; 2] {
        let ([fx, fy, cx, cy], bent) = (self.pinhole, self.landing(Vector2::new(x, y)));
        [fx * bent.x + cx, fy * bent.y + cy]
    }

    /// The camera of the images that ROS's rectification makes, if the file describes it.
    pub fn rectified(&self) -> Option<Self> {
        let Pose { rotation: rectified_from_camera, translation } = self.rig_from_camera?;
        Some(Self {
            rig_from_camera: Some(translation.into()),
            camera_from_imu: self.camera_from_imu.map(|rotation| rectified_from_camera * rotation),
            imu_position: self.imu_position.map(|position| rectified_from_camera * position),
            imu_time_offset_s: self.imu_time_offset_s,
            ..Self::new(self.rectified_pinhole?, self.size)
        })
    }
}
