//! The standard messages. Nodes that agree on these can replace one another.

mod correction;
mod frame;
mod history;
mod imu;
mod packing;
mod pose;
mod surfels;
mod view;

pub use correction::{Change, Correction, Corrections};
pub use frame::{Frame, Stamp};
pub use history::{PastPose, PoseHistory};
pub use imu::{Imu, ImuSample};
pub use pose::{Basis, CameraPose, Estimate, Quality};
pub use surfels::{PackedSurfel, Surfel, SurfelMap, SurfelPage, SurfelSegment};
pub use view::{Level, Prediction, Sample, Texel, View};
