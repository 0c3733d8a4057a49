//! Odometry for one camera that looks at the floor from a wheeled robot, which finds its own mounting.
//!
//! It follows chapters 3 and 4 of J. Zienkiewicz, *Dense Monocular Perception for Mobile Robotics* (2017). Each frame
//! is aligned with a keyframe, and a log keeps the homography with its information matrix. The calibration and the
//! whole path are then worked out from that log alone, as often as need be.

mod alignment;
mod calibration;
mod floor;
mod homography;
mod kernels;
mod measurements;
mod mosaic;
mod odometer;
mod publisher;
#[cfg(test)]
mod tests;
mod tracker;

pub use mosaic::Mosaic;
pub use tracker::Tracker;

smalti_sdk::export_nodes!(Tracker, Mosaic);
