//! From keyframes' sightings to a bundle, which estimates the depth's distortion and the shutter's readout too.

use std::collections::BTreeMap;

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::geometry::{Camera, Twist, median, se3};
use smalti_sdk::messages::Sighting;
use smalti_sparse::depth::depth_of;
use smalti_vision::{Bundle, Measurement, Misfit, Observation, triangulate};

/// The residuals never make the noise less than this share of what the front end assumed.
const MIN_NOISE_SHARE: f64 = 0.05;
/// Residuals understate the noise, because the fit has absorbed part of it.
pub const NOISE_MARGIN: f64 = 1.5;
/// The median length of a standard normal error, in two dimensions and in one.
const MEDIAN_MISFITS: [f64; 2] = [1.177, 0.674];
/// A landmark that the pose graph leaves more standard deviations from a sighting is a false match.
const MAX_FIRST_MISFIT: f64 = 40.0;
/// The blur of a moving camera displaces a patch by its motion in about this time.
const SMEAR_S: f64 = 0.002;
/// How large each coefficient of the depth's distortion may be, in 1/m.
const DISTORTION_SIGMA: f64 = 0.02;
/// How long a rolling shutter may take to read an image out.
const READOUT_SIGMA_S: f64 = 0.03;
/// A convex loss first, which converges from a poor start, and then one that ignores outliers.
pub const ROUNDS: [(Loss, usize); 4] =
    [(Loss::Huber(2.0), 3), (Loss::Cauchy(2.45), 2), (Loss::Cauchy(2.45), 2), (Loss::Cauchy(2.45), 2)];

/// The sightings of one landmark, each with the index of its pose.
pub type Track<'a> = Vec<(usize, &'a Sighting)>;

/// A bundle of the landmarks that were seen more than once, and their tracks, the oldest first. For each of the graph's
/// poses, `views` has the camera's velocity and what it saw.
pub fn bundle<'a>(
    camera: Camera,
    graph: PoseGraph,
    views: &[(Twist, &'a [Sighting])],
) -> (Bundle, Vec<Track<'a>>) {
    let mut tracks = BTreeMap::<u64, Track>::new();
    for (index, (_, sightings)) in views.iter().enumerate() {
        sightings.iter().for_each(|seen| tracks.entry(seen.landmark).or_default().push((index, seen)));
    }
    let (distortion_sigma, readout_sigma_s) = (Some(DISTORTION_SIGMA), Some(READOUT_SIGMA_S));
    let mut bundle = Bundle { graph, distortion_sigma, readout_sigma_s, ..Bundle::new(camera) };
    let depth_m = median(tracks.values().filter_map(|track| Some(track[0].1.surface?.inverse_depth.recip())))
        .unwrap_or(1.0);
    let measure = |&(index, seen): &(usize, &Sighting)| measurement(&camera, &views[index].0, seen, depth_m);
    let mut tracks = Vec::from_iter(tracks.into_values().filter(|track| track.len() > 1));
    tracks.retain(|track| add_landmark(&mut bundle, track, track.iter().map(measure)).is_some());
    (bundle, tracks)
}

/// Triangulates a track from the bundle's poses and adds it, unless its sightings disagree.
fn add_landmark(
    bundle: &mut Bundle,
    track: &Track,
    measurements: impl Iterator<Item = Measurement>,
) -> Option<()> {
    let sightings =
        Vec::from_iter(track.iter().map(|&(index, _)| bundle.graph.poses[index]).zip(measurements));
    let landmark = bundle.landmarks.len();
    bundle.landmarks.push(triangulate(&bundle.camera, &sightings, MAX_FIRST_MISFIT)?);
    let observe = |(&(pose, _), (_, measurement))| Observation { pose, landmark, measurement };
    bundle.observations.extend(track.iter().zip(sightings).map(observe));
    Some(())
}

fn measurement(camera: &Camera, velocity: &Twist, seen: &Sighting, usual_depth_m: f64) -> Measurement {
    let depth = seen.surface.as_ref().map(depth_of);
    let (flow, _) = flow(camera, velocity, seen, depth.map_or(usual_depth_m, |it| it.depth_m));
    let lateness = seen.pixel.y / f64::from(camera.height) - 0.5;
    let sigma_px = seen.sigma_px.hypot(flow.norm() * SMEAR_S);
    Measurement { pixel: seen.pixel, sigma_px, depth, skew_px_per_s: flow * lateness }
}

/// How fast a landmark moves across the image, in pixels a second, and how fast its inverse depth grows.
pub fn flow(camera: &Camera, velocity: &Twist, seen: &Sighting, depth_m: f64) -> (Vector2<f64>, f64) {
    const INSTANT_S: f64 = 1e-4;
    let later = se3::exp(&(velocity * -INSTANT_S)) * camera.unproject(seen.pixel, depth_m);
    ((camera.project(&later) - seen.pixel) / INSTANT_S, (later.z.recip() - depth_m.recip()) / INSTANT_S)
}

/// Scales the standard deviations to what the residuals show, so that landmarks outweigh dense odometry
/// only as far as this camera's images deserve.
pub fn fit_noise(bundle: &mut Bundle) -> Result<()> {
    let misfits = bundle.misfits()?;
    let share = |part: fn(&Misfit) -> f64, expected: f64| {
        let mut sizes: Vec<f64> =
            misfits.iter().map(part).filter(|size| *size > 0.0 && size.is_finite()).collect();
        sizes.sort_by(f64::total_cmp);
        sizes.get(sizes.len() / 2).map_or(1.0, |median| (median / expected).max(MIN_NOISE_SHARE))
    };
    let (pixel, depth) =
        (share(|misfit| misfit.pixel, MEDIAN_MISFITS[0]), share(|misfit| misfit.depth, MEDIAN_MISFITS[1]));
    for Observation { measurement, .. } in &mut bundle.observations {
        measurement.sigma_px *= pixel * NOISE_MARGIN;
        measurement.depth.iter_mut().for_each(|reading| reading.sigma_m *= depth * NOISE_MARGIN);
    }
    Ok(())
}
