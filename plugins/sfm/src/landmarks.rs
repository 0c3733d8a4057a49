//! Turns a COLMAP model into priors, and finds its scale from its landmarks against depth.
//!
//! Elastic Structure Fusion (section 4.1.4) aligns the first frame's landmarks. Here every image has a vote, so that
//! neither a wrong image nor the model's own drift in scale decides.

use smalti_formats::colmap::{Image, Model};
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Camera, Point, median};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

use crate::series::nearest;
use crate::{PriorSet, Scale, Uncertainty};

/// An image shows a frame's view if it is no further from it in time than colour is from depth at 30 Hz.
pub const SAME_VIEW_S: f64 = 0.02;

/// The view within 14° of the optical axis. A depth camera's distortion grows away from the axis.
const CENTRE: Camera = Camera { width: 64, height: 64, fx: 128.0, fy: 128.0, cx: 31.5, cy: 31.5 };
/// An image needs this many landmarks with depth for a vote, and a model this many votes for a scale.
const LEAST_LANDMARKS: usize = 6;
const LEAST_VOTES: usize = 3;
/// No number of votes makes a scale surer than this, as they share the depth camera's bias.
const LEAST_SCALE_SIGMA: f64 = 1e-3;
/// The standard error of a median of `n` normal values is this many median deviations, over `√n`.
const MEDIAN_ERROR: f64 = 1.86;

/// The depth in the middle of one frame: 16 KiB.
pub struct CentralDepth {
    /// When the frame's colour image was taken.
    time: f64,
    /// Through [`CENTRE`]; zero where unknown.
    metres: Vec<f32>,
}

/// When a frame's colour image was taken.
pub fn colour_time(frame: &Frame) -> f64 {
    frame.stamp.time + frame.colour_delay_s
}

impl CentralDepth {
    pub fn of(frame: &Frame) -> Result<Self> {
        let depth_at = |pixel: Point2<u32>| {
            let index = frame.camera.index_of(&CENTRE.unproject(pixel.cast(), 1.0))?;
            Some(frame.depth.as_ref()?[index])
        };
        let pixels = (0..CENTRE.height).flat_map(|y| (0..CENTRE.width).map(move |x| Point2::new(x, y)));
        Ok(Self { time: colour_time(frame), metres: pixels.map(|it| depth_at(it).unwrap_or(0.0)).collect() })
    }

    /// The logarithm of the metres in a unit, by the nearer half of the landmarks: depth is better there.
    fn vote(&self, image: &Image) -> Option<f64> {
        let depths = |landmark: &Point| {
            let in_camera = image.model_from_camera.inverse_transform_point(landmark);
            let metres = f64::from(self.metres[CENTRE.index_of(&in_camera)?]);
            (metres > 0.0).then_some((metres, in_camera.z))
        };
        let mut depths: Vec<(f64, f64)> = image.landmarks.iter().filter_map(depths).collect();
        depths.sort_by(|a, b| a.0.total_cmp(&b.0));
        let nearer = depths[..depths.len() / 2].iter().map(|(metres, units)| (metres / units).ln());
        median(nearer).filter(|_| depths.len() >= LEAST_LANDMARKS)
    }
}

/// The priors of those images of `model` that have a time. `depths` are in order of time.
pub fn prior_set(
    model: &Model,
    time_of: impl Fn(&str) -> Option<f64>,
    depths: &[CentralDepth],
    uncertainty: Uncertainty,
) -> PriorSet {
    let mut images = Vec::from_iter(model.images.iter().filter_map(|it| Some((time_of(&it.name)?, it))));
    images.sort_by(|a, b| a.0.total_cmp(&b.0));
    let vote = |&(time, image): &(f64, &Image)| {
        depths[nearest(depths, |depth| depth.time, time, SAME_VIEW_S)?].vote(image)
    };
    let scale = elect(&Vec::from_iter(images.iter().filter_map(vote))).unwrap_or(Scale::Unknown);
    let origin = model.folder.display().to_string();
    if scale == Scale::Unknown {
        warn!("{origin}: too few of its landmarks have a depth, so odometry sets its scale");
    }
    let poses = images.iter().map(|&(time, image)| (time, image.model_from_camera)).collect();
    PriorSet { origin, poses, scale, uncertainty }
}

fn elect(votes: &[f64]) -> Option<Scale> {
    let middle = median(votes.iter().copied()).filter(|_| votes.len() >= LEAST_VOTES)?;
    let deviation = median(votes.iter().map(|vote| (vote - middle).abs()))?;
    let sigma = (MEDIAN_ERROR * deviation / (votes.len() as f64).sqrt()).max(LEAST_SCALE_SIGMA);
    Some(Scale::Measured { metres_per_unit: middle.exp(), sigma })
}
