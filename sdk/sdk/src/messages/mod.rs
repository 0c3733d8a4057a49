//! The standard messages. Nodes that agree on these can replace one another.
//!
//! Their fields are frozen, in Rust and on the wire. What a later release adds comes as a new message.

mod calibration;
mod constraint;
mod correction;
mod disparity;
mod edge;
mod epochs;
mod features;
mod floor;
mod frame;
mod history;
mod imu;
mod keyframe;
mod mask;
mod packing;
mod pose;
mod samples;
pub mod saved;
mod seed;
mod soundness;
mod stamp;
mod stereo;
mod surfels;
mod view;
mod warp;

pub use calibration::SensorCalibration;
pub use constraint::{Constraint, Demand, Loop, Place, Skeleton};
pub use correction::{AppliedCorrections, Change, Correction, Move, Moves};
pub use disparity::{Disparity, RectifiedPair, RectifiedRig};
pub use edge::{Candidate, Candidates, Edge, EdgeKind, Edges};
pub use epochs::Epochs;
pub use features::{Descriptors, Features, Keypoint};
pub use floor::{FloorMask, Odometry};
pub use frame::Frame;
pub use history::{PastPose, PoseHistory};
pub use imu::{Imu, ImuSample};
pub use keyframe::{Keyframe, Keyframes, Plane, Sighting};
pub use mask::Mask;
pub use pose::{Basis, CameraPose, Estimate, Quality};
pub use samples::{MapSample, MapSamples, SegmentSamples};
pub use seed::{Gravity, Seed};
pub use stamp::Stamp;
pub use stereo::{Eye, StereoFrame};
pub use surfels::{PackedSurfel, Surfel, SurfelMap, SurfelPage, SurfelSegment};
pub use view::{Level, Prediction, Sample, Texel, View};
pub use warp::{Anchor, Warp, WarpNode};
