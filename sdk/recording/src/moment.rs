//! What a recording gives: its frames, and facts about itself.

use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::{Frame, ImuSample, Mask, Stamp, StereoFrame};

use crate::camera::RecordedCamera;

/// The images of one frame. Their stamp has no tick yet.
#[derive(Clone, Debug)]
pub enum Shot {
    /// Of an RGB-D camera or a single one.
    Frame(Frame),
    /// Of a stereo rig.
    Pair(Box<StereoFrame>),
}

impl Shot {
    /// Seconds, or a frame's number.
    pub fn time(&self) -> f64 {
        self.stamp().time
    }

    /// Its stamp.
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Frame(frame) => frame.stamp,
            Self::Pair(pair) => pair.stamp,
        }
    }

    pub(crate) fn stamp_mut(&mut self) -> &mut Stamp {
        match self {
            Self::Frame(frame) => &mut frame.stamp,
            Self::Pair(pair) => &mut pair.stamp,
        }
    }
}

/// A frame that has no tick and no images yet.
pub fn blank_frame(time: f64, camera: Camera) -> Frame {
    let stamp = Stamp::new(0, time);
    Frame::blank(stamp, camera)
}

/// All that a recording has for one frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Moment {
    /// The images.
    pub shot: Shot,
    /// If poses are given: `world_from_camera`, or nothing where they do not reach.
    pub pose: Option<Option<Pose>>,
    /// Where the wheels put the robot.
    pub odometry: Option<Pose>,
    /// If an IMU is read: its samples since the frame before.
    pub imu: Option<Vec<ImuSample>>,
    /// If a phone has recorded its own poses: this frame's, or nothing where it had none.
    pub(crate) phone: Option<Option<Pose>>,
    /// The pixels that the user leaves out.
    pub(crate) mask: Option<Mask>,
    /// The frame's colour at its own resolution.
    pub(crate) photo: Option<Frame>,
    /// With the first frame, if a calibration says where the IMU is.
    pub(crate) imu_position: Option<Vector>,
    /// With the first frame only.
    pub(crate) camera: Option<RecordedCamera>,
}

/// Something that was used, such as `camera`, and words that say what it is and where it came from.
pub type Fact = (&'static str, String);
