//! The result of tracking one picture against the map.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Point, Pose};

use crate::picture::ImagePoint;

/// A picture's pose, and the evidence for it.
pub struct PoseFit {
    /// Its `world_from_camera`.
    pub pose: Pose,
    pub information: Matrix6<f64>,
    pub found: Vec<Found>,
    /// The landmarks that were sought in vain.
    pub missed: Vec<usize>,
    /// The typical error of a coordinate.
    pub noise_px: f64,
}

#[derive(Clone, Copy)]
pub struct Found {
    pub landmark: usize,
    pub image_point: ImagePoint,
    /// The landmark, moved along its host's ray to fit this observation, as far as the uncertainty of its depth
    /// allows.
    pub point: Point,
    /// Whether only a point far beyond its measured depth fits.
    pub is_beyond: bool,
}
