//! Tests each motion that two views allow against the views between them.

use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::geometry::{Camera, Pose, median};
use smalti_vision::{Bundle, Correspondence, Observation, PnpOptions, RelativePose, locate};

use super::tracks::Pixels;
use smalti_sparse::map::present_depth;
use smalti_sparse::picture::ImagePoint;
use smalti_sparse::search::{LEAST_NOISE_PX, MEDIAN_MISFIT};

/// What is added to each patch's own error while the noise is unknown, and while the points are rough too.
const NOISE_PX: f64 = 0.1;
const ROUGH_NOISE_PX: f64 = 2.0;
const ADJUSTMENT: Options = Options { max_iterations: 20, cost_tolerance: 1e-3 };
/// Two hypotheses have become one if they turn the camera alike to within this share of the parallax.
const SAME_TURN: f64 = 0.05;

/// Views and points that fit each other as well as they can, in the first view's frame.
pub struct Hypothesis {
    pub bundle: Bundle,
    /// The track of each of the bundle's landmarks.
    pub tracks: Vec<usize>,
    pub cost: f64,
    /// The typical error of a coordinate.
    pub noise_px: f64,
    /// The median angle between a point's first and last rays.
    pub parallax_rad: f64,
}

impl Hypothesis {
    /// Adjusts all `views`, starting from a `motion` from the first to the last, in which every track begins.
    pub fn new(camera: Camera, views: &[&Pixels], motion: &RelativePose) -> Option<Self> {
        let (first, last) = (views.first()?, views.last()?);
        let tracks = Vec::from_iter((0..last.len()).filter(|&track| last[track].is_some()));
        // Tracks that the motion does not explain stay in, so that all hypotheses are judged on the same evidence.
        let typical = median(motion.points.iter().flatten().map(|point| point.z))?;
        let start = |(&track, point): (&usize, &Option<_>)| {
            point.or(Some(camera.unproject(first[track]?.pixel, typical)))
        };
        let mut bundle = Bundle::new(camera);
        bundle.landmarks = tracks.iter().zip(&motion.points).map(start).collect::<Option<_>>()?;
        bundle.graph.fixed.push(0);
        let mut this = Self { bundle, tracks, cost: 0.0, noise_px: 0.0, parallax_rad: 0.0 };
        for (index, image_points) in views.iter().enumerate() {
            let pose = match index {
                0 => Pose::identity(),
                _ if index == views.len() - 1 => motion.first_from_second,
                _ => {
                    locate(&camera, &this.correspondences(image_points), &PnpOptions::default())?
                        .world_from_camera
                }
            };
            this.add_view(pose, image_points);
        }
        this.cost = this.bundle.adjust(&ADJUSTMENT).ok()?.final_cost;
        let misfits = this.bundle.misfits().ok()?.into_iter().zip(&this.bundle.observations);
        let error_px = median(misfits.map(|(misfit, seen)| misfit.pixel * seen.measurement.sigma_px))?;
        this.noise_px = (error_px / MEDIAN_MISFIT).max(LEAST_NOISE_PX);
        let baseline = this.last_pose().translation.vector;
        this.parallax_rad =
            median(this.bundle.landmarks.iter().map(|it| it.coords.angle(&(it.coords - baseline))))?;
        Some(this)
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.last_pose().rotation.angle_to(&other.last_pose().rotation) < SAME_TURN * self.parallax_rad
    }

    fn last_pose(&self) -> &Pose {
        &self.bundle.graph.poses[self.bundle.graph.poses.len() - 1]
    }

    fn add_view(&mut self, world_from_camera: Pose, image_points: &Pixels) {
        let pose = self.bundle.graph.poses.len();
        self.bundle.graph.poses.push(world_from_camera);
        for (landmark, image_point) in seen(&self.tracks, image_points) {
            let mut measurement = image_point.blurred(NOISE_PX).measurement();
            measurement.depth = present_depth(&self.bundle.landmarks[landmark]).filter(|_| pose == 0);
            self.bundle.observations.push(Observation { pose, landmark, measurement });
        }
    }

    fn correspondences(&self, image_points: &Pixels) -> Vec<Correspondence> {
        let pair = |(landmark, image_point): (usize, ImagePoint)| Correspondence {
            point_in_world: self.bundle.landmarks[landmark],
            measurement: image_point.blurred(ROUGH_NOISE_PX).measurement(),
        };
        seen(&self.tracks, image_points).map(pair).collect()
    }
}

/// The landmarks that a picture shows, and where.
fn seen(tracks: &[usize], image_points: &Pixels) -> impl Iterator<Item = (usize, ImagePoint)> {
    tracks.iter().enumerate().filter_map(|(landmark, &track)| Some((landmark, image_points[track]?)))
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Vector;
    use smalti_sdk::geometry::nalgebra::Vector2;
    use smalti_vision::{Pixel, relative_poses};

    use super::*;
    use crate::start::tracks::shared;

    #[test]
    fn a_third_view_tells_the_two_motions_of_a_plane_apart() {
        let camera = Camera::centred(641, 479, 500.0);
        let poses =
            [Vector::zeros(), Vector::new(-0.02, 0.04, 0.1), Vector::new(0.08, 0.0, 0.2)].map(Pose::from);
        let views = poses.map(|pose| -> Pixels {
            let grid =
                (0..100).map(|index| Pixel::new(f64::from(index % 10) * 64.0, f64::from(index / 10) * 48.0));
            let pixels = grid
                .map(|pixel| camera.project(&pose.inverse_transform_point(&camera.unproject(pixel, 1.0))));
            pixels.map(|pixel| Some(ImagePoint::new(pixel, Vector2::zeros(), 0.0))).collect()
        });
        let motions = relative_poses(&camera, &shared(&views[0], &views[2]), 1.0);
        let costs = |views: &[&Pixels]| {
            let outcome = |motion| Hypothesis::new(camera, views, motion).map_or(f64::INFINITY, |it| it.cost);
            let is_true = |motion: &&RelativePose| motion.first_from_second.rotation.angle() < 1e-6;
            [motions.iter().find(is_true), motions.iter().find(|it| !is_true(it))]
                .map(|it| outcome(it.unwrap()))
        };
        let (by_two, [right, wrong]) = (costs(&[&views[0], &views[2]]), costs(&views.each_ref()));
        assert!(
            by_two.iter().all(|cost| *cost < 1e-6) && right < 1e-6 && wrong > 10.0,
            "{by_two:?}, {right}, {wrong}"
        );
    }
}
