//! Streams the frames of any recording that smalti reads: folders, bags, logs and video.
//!
//! [`Recording::open`] detects the format, finds the calibration and makes the checks that are cheap. The
//! recording is then an iterator of [`Moment`]s. Warnings go to `tracing`.
//!
//! | step | modules | gives |
//! |---|---|---|
//! | read | `folder`, `bag`, `capture`, `kinect`, `klg`, `video` | images that are still encoded, and readings, each with its time |
//! | pair | `pairing` | each depth or left image with its colour or right image |
//! | convert | `camera`, `convert` | the images of a pinhole camera in metres, or of a calibrated rig |
//! | mask | `mask` | the pixels that the user leaves out, in that camera |
//! | place | `motion` | the pose, odometry and IMU samples at each frame |

mod bag;
mod camera;
mod capture;
mod clock;
mod container;
mod convert;
mod damage;
mod detect;
mod dropping;
mod folder;
mod kinect;
mod klg;
mod mask;
mod moment;
mod motion;
mod optics;
mod options;
mod pairing;
mod paths;
pub mod ports;
mod presence;
mod ranges;
mod rate;
mod raw;
mod raw_image;
mod recording;
mod selection;
#[cfg(test)]
mod tests;
mod tum_folder;
mod video;

pub use bag::Live;
pub use camera::{RecordedCamera, UnknownCamera};
pub use container::Stream;
pub use detect::Survey;
pub use moment::{Fact, Moment, Shot, blank_frame};
pub use motion::{IMU_LEAD_S, Motion};
pub use options::{Mounting, Options, Sensor};
pub use ranges::FrameRanges;
pub use recording::Recording;
pub use smalti_sdk::Result;
pub use tum_folder::TumFolder;
