//! What a user can say about a recording.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::FrameRanges;

/// Just over half a period at 30 Hz, so that cameras which run freely still pair up.
pub(crate) const USUAL_COLOUR_DELAY_S: f64 = 0.02;
/// Colour that is later than this shows another view, however slow the cameras are.
pub(crate) const LONGEST_COLOUR_DELAY_S: f64 = 0.1;

/// How to read a recording.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// What the graph needs: `rgbd` and `mono` fill the output `frame`, and `stereo` fills `pair`.
    pub kind: Sensor,
    /// A calibration file, a bag's camera-info topic, or `FX,FY,CX,CY` in pixels. Without it, the
    /// recording's own, or the published calibration of a known data set.
    pub camera: Option<String>,
    /// For a single camera without any calibration: whether to guess one, which the graph must then estimate.
    pub guess_camera: bool,
    /// The colour camera, given in the same way, if the depth is not registered to it. `camera` is then
    /// the depth camera.
    pub colour_camera: Option<String>,
    /// A file with the 4×4 matrix that takes points from the depth camera to the colour camera, in metres.
    pub colour_from_depth: Option<PathBuf>,
    /// The right camera's calibration file, if `camera` describes the left one alone.
    pub right_camera: Option<PathBuf>,
    /// Whether ROS has rectified the pairs already, so that their cameras are the projection matrices.
    pub rectified: bool,
    /// A left image is left out if the nearest right image is more seconds away than this.
    #[schemars(range(min = 0.0))]
    pub max_pair_delay_s: f64,
    /// For a rolling shutter, the seconds from the top row to the bottom one. Without it, the calibration
    /// file's; or 0.028 for a TUM folder, which suits any Kinect or Xtion, and else 0.
    #[schemars(range(min = -0.1, max = 0.1))]
    pub readout_s: Option<f64>,
    /// Depth units in a metre: 1000 for millimetres. Without it, the calibration's or else the format's.
    pub depth_scale: Option<f64>,
    /// The frames in a second, for a recording whose frames are only numbered. Each frame's time is then its
    /// number over this. Without it they keep their numbers, and 30 Hz is assumed.
    #[schemars(range(min = 0.01, max = 1000.0))]
    pub rate_hz: Option<f64>,
    /// Stops after this many frames, counted after `every` and `leave_out`.
    pub frames: Option<NonZeroUsize>,
    /// Uses one frame in this many. The IMU's samples all still arrive.
    pub every: NonZeroUsize,
    /// Skips this many frames first, counted before `every`. The rest keep their times and numbers.
    pub start: usize,
    /// Frames to do without, such as `250..260,300`, by the times or numbers in the first column of
    /// trajectory.txt. A range includes both its ends, and may lack one.
    pub leave_out: Option<FrameRanges>,
    /// The pixels to leave out: one image for every frame, or a folder with one for each, in the recording or
    /// else the current directory. It is drawn on the recorded colour image, and what is not black is left out.
    pub mask: Option<PathBuf>,
    /// A phone's depth is left out where its confidence is under this: 0 is low, 1 medium and 2 high.
    #[schemars(range(max = 2))]
    pub min_confidence: u8,
    /// Whether to send the poses that a phone's app has recorded on `phone`, as an odometry.
    pub phone_poses: bool,
    /// Whether to read the colour images.
    pub colour: bool,
    /// Whether to send each colour image on `photo` too, at its own resolution, if that is finer than the depth's.
    pub full_colour: bool,
    /// A depth image has no colour if the nearest colour image is more seconds away than this. Without it,
    /// 0.02, or for slow cameras half the period of the faster one, up to 0.1.
    #[schemars(range(min = 0.0))]
    pub max_colour_delay_s: Option<f64>,
    /// The poses for the `pose` output: a bag's topic, or a file or folder in the recording or else the
    /// current directory. With the simulator, any name gives its true poses.
    pub poses: Option<PathBuf>,
    /// Frames between two given poses that are more seconds apart than this are lost.
    #[schemars(range(min = 0.0))]
    pub max_pose_gap_s: f64,
    /// The wheels' TUM trajectory for the `odometry` output, in the recording or else the current directory.
    pub odometry_file: Option<PathBuf>,
    /// Whether to read wheel odometry, if the recording has `odometry.txt` or an odometry topic.
    pub odometry: bool,
    /// Whether to read an IMU, if the recording has one.
    pub imu: bool,
    /// Reads the IMU, and fails if there is none.
    pub require_imu: bool,
    /// The IMU file to read, in the recording or else the current directory. Without it, a bag's topic, or
    /// the first of EuRoC's `imu0/data.csv`, `imu.csv`, `orientation.txt` and `accelerometer.txt`.
    pub imu_file: Option<PathBuf>,
    /// The rotation that takes vectors from the IMU's axes to the camera's: `[qx, qy, qz, qw]`, or three
    /// rows. Without it, the calibration's or the bag's; else the axes are the same, but for
    /// `accelerometer.txt` they are the Kinect's.
    pub camera_from_imu: Option<Mounting>,
    /// Seconds to add to the IMU's timestamps to reach the camera's clock.
    pub imu_time_offset_s: f64,
    /// The topic of a bag's depth images, if several fit.
    pub depth_topic: Option<String>,
    /// The topic of a bag's colour images, if several fit.
    pub colour_topic: Option<String>,
    /// The topic of a bag's left images, if several fit.
    pub left_topic: Option<String>,
    /// The topic of a bag's right images, if several fit.
    pub right_topic: Option<String>,
    /// The topic of a bag's IMU, if several fit.
    pub imu_topic: Option<String>,
    /// The topic of a bag's wheel odometry, if several fit.
    pub odometry_topic: Option<String>,
}

/// A kind of recording.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sensor {
    /// A depth camera, with colour or without.
    Rgbd,
    /// Two cameras side by side.
    Stereo,
    /// One camera.
    Mono,
}

impl Sensor {
    /// The most informative first.
    pub(crate) const ALL: [Self; 3] = [Self::Rgbd, Self::Stereo, Self::Mono];

    /// The stock graph for it that needs nothing else.
    pub fn usual_graph(self) -> &'static str {
        match self {
            Self::Rgbd => "rgbd",
            Self::Stereo => "stereo",
            Self::Mono => "video",
        }
    }

    /// The stock graph for it when its poses are given, if there is one.
    pub fn posed_graph(self) -> Option<&'static str> {
        match self {
            Self::Rgbd => Some("posed"),
            Self::Stereo => None,
            Self::Mono => Some("sweep"),
        }
    }

    /// What its two streams of images are called.
    pub(crate) fn streams(self) -> [&'static str; 2] {
        match self {
            Self::Rgbd => ["depth", "colour"],
            Self::Stereo => ["left", "right"],
            Self::Mono => ["images", ""],
        }
    }
}

/// A rotation, as a user types it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected [qx, qy, qz, qw], or three rows of three numbers")]
pub enum Mounting {
    /// `[qx, qy, qz, qw]`.
    Quaternion([f64; 4]),
    /// The rows of its matrix.
    Rows([[f64; 3]; 3]),
}

impl Default for Options {
    fn default() -> Self {
        Self {
            kind: Sensor::Rgbd,
            camera: None,
            guess_camera: false,
            colour_camera: None,
            colour_from_depth: None,
            right_camera: None,
            rectified: false,
            max_pair_delay_s: 0.003,
            readout_s: None,
            depth_scale: None,
            rate_hz: None,
            frames: None,
            every: NonZeroUsize::MIN,
            start: 0,
            leave_out: None,
            mask: None,
            min_confidence: 1,
            phone_poses: true,
            full_colour: false,
            colour: true,
            max_colour_delay_s: None,
            poses: None,
            max_pose_gap_s: 0.25,
            odometry_file: None,
            odometry: false,
            imu: false,
            require_imu: false,
            imu_file: None,
            camera_from_imu: None,
            imu_time_offset_s: 0.0,
            depth_topic: None,
            colour_topic: None,
            left_topic: None,
            right_topic: None,
            imu_topic: None,
            odometry_topic: None,
        }
    }
}

impl Options {
    /// The frames that `start`, `every` and `frames` keep.
    pub fn select<T>(&self, all: impl IntoIterator<Item = T>) -> Vec<T> {
        all.into_iter()
            .skip(self.start)
            .step_by(self.every.get())
            .take(self.frames.map_or(usize::MAX, NonZeroUsize::get))
            .collect()
    }

    /// Whether an IMU is to be read.
    pub fn wants_imu(&self) -> bool {
        self.imu || self.needs_imu()
    }

    pub(crate) fn needs_imu(&self) -> bool {
        self.require_imu || self.imu_file.is_some() || self.imu_topic.is_some()
    }

    /// The seconds by which a frame's second image may be apart from its first, in streams of these rates.
    pub(crate) fn max_delay_s(&self, rates_hz: [Option<f64>; 2]) -> f64 {
        if self.kind == Sensor::Stereo {
            return self.max_pair_delay_s;
        }
        let half_period_s = rates_hz.into_iter().flatten().reduce(f64::max).map_or(0.0, |hz| 0.5 / hz);
        // A millisecond more allows for jitter between cameras that take turns.
        let suited_s = (half_period_s + 1e-3).clamp(USUAL_COLOUR_DELAY_S, LONGEST_COLOUR_DELAY_S);
        self.max_colour_delay_s.unwrap_or(suited_s)
    }

    /// The parameters that are set, of those that choose a bag's topics.
    pub(crate) fn topic_choices(&self) -> impl Iterator<Item = &'static str> {
        let choices = [
            ("depth_topic", &self.depth_topic),
            ("colour_topic", &self.colour_topic),
            ("left_topic", &self.left_topic),
            ("right_topic", &self.right_topic),
            ("imu_topic", &self.imu_topic),
            ("odometry_topic", &self.odometry_topic),
        ];
        choices.into_iter().filter_map(|(name, topic)| topic.as_ref().map(|_| name))
    }

    /// A parameter that is set, of those that mean nothing without a recording.
    pub fn about_files(&self) -> Option<&'static str> {
        let given = [
            ("camera", self.camera.is_some()),
            ("colour_camera", self.colour_camera.is_some()),
            ("colour_from_depth", self.colour_from_depth.is_some()),
            ("right_camera", self.right_camera.is_some()),
            ("readout_s", self.readout_s.is_some()),
            ("depth_scale", self.depth_scale.is_some()),
            ("rate_hz", self.rate_hz.is_some()),
            ("mask", self.mask.is_some()),
            ("odometry_file", self.odometry_file.is_some()),
            ("imu_file", self.imu_file.is_some()),
            ("camera_from_imu", self.camera_from_imu.is_some()),
            ("imu_time_offset_s", self.imu_time_offset_s != 0.0),
        ];
        let given = given.into_iter().filter_map(|(name, is_given)| is_given.then_some(name));
        given.chain(self.topic_choices()).next()
    }
}
