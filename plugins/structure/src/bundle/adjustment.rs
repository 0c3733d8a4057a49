//! Retriangulation and bundle adjustment of one segment.

use std::collections::BTreeMap;

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Loss, Options};
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::geometry::{Camera, Point, median, se3};
use smalti_sdk::messages::{Anchor, Sighting};
use smalti_sdk::tracing::debug;
use smalti_sparse::depth::{TYPICAL_DEPTH_M, depth_of};
use smalti_stores::{SegmentGraph, Vertex};
use smalti_vision::{Bundle, Measurement, Misfit, Observation, suppress_landmarks, triangulate};

/// The residuals never make the noise less than this share of what the front end assumed.
const MIN_NOISE_SHARE: f64 = 0.05;
/// Residuals understate the noise, because the fit has absorbed part of it.
const NOISE_MARGIN: f64 = 1.5;
/// The median length of a standard normal error, in two dimensions and in one.
const MEDIAN_MISFITS: [f64; 2] = [1.177, 0.674];
/// A landmark that the pose graph leaves more standard deviations from a sighting is a false match.
const MAX_FIRST_MISFIT: f64 = 40.0;
/// A landmark that ends more standard deviations from a sighting does not guide the map.
const MAX_FINAL_MISFIT: f64 = 4.0;
/// The blur of a moving camera displaces a patch by its motion in about this time.
const SMEAR_S: f64 = 0.002;
/// How large each coefficient of the depth's distortion may be, in 1/m.
const DISTORTION_SIGMA: f64 = 0.02;
/// How long a rolling shutter may take to read an image out.
const READOUT_SIGMA_S: f64 = 0.03;
/// A convex loss draws the poses in from afar, and then one that ignores outliers settles them.
const ROUNDS: [(Loss, usize); 4] =
    [(Loss::Huber(2.0), 3), (Loss::Cauchy(2.45), 2), (Loss::Cauchy(2.45), 2), (Loss::Cauchy(2.45), 2)];
/// The median length of a standard normal error in six dimensions.
const MEDIAN_EDGE_MISFIT: f64 = 2.31;
/// Dense odometry is never taken to be surer than at first by more than this factor.
const MAX_ODOMETRY_GAIN: f64 = 30.0;
/// The landmarks that guide the map are this far apart.
const SUPPRESSION_RADIUS_M: f64 = 0.2;
/// Landmarks suppress each other only if first seen within a run of this many vertices: two passes over one
/// place move apart, so each needs its own.
const SUPPRESSION_VERTICES: usize = 16;

/// The sightings of one landmark, each with the index of its vertex.
type Track<'a> = Vec<(usize, &'a Sighting)>;

/// Refines a solved pose graph together with the landmarks that its keyframes saw. It gives well-spread ones, each
/// as the dense map has it and where it belongs.
pub fn adjust(
    graph: &mut SegmentGraph,
    camera: Camera,
    sightings: &BTreeMap<u64, Vec<Sighting>>,
) -> Result<Vec<(Anchor, Point)>> {
    let mut bundle = Bundle {
        graph: graph.graph.clone(),
        distortion_sigma: Some(DISTORTION_SIGMA),
        readout_sigma_s: Some(READOUT_SIGMA_S),
        ..Bundle::new(camera)
    };
    let (vertices, tracked) = (graph.vertices(), Vec::from_iter(graph.tracked_edges()));
    let mut tracks = tracks(sightings, vertices);
    tracks.retain(|track| add_landmark(&mut bundle, vertices, track).is_some());
    if tracks.is_empty() {
        return Ok(Vec::new());
    }
    let mut odometry_gain = 1.0;
    for (round, (loss, max_iterations)) in ROUNDS.into_iter().enumerate() {
        if round == 1 {
            fit_noise(&mut bundle)?;
        }
        if round > 0 {
            odometry_gain = fit_odometry(&mut bundle.graph, &tracked, odometry_gain)?;
        }
        bundle.loss = loss;
        bundle.adjust(&Options { max_iterations, cost_tolerance: 1e-3 })?;
    }
    let landmarks = guides(&bundle, vertices, &tracks)?;
    graph.graph.poses = bundle.graph.poses;
    Ok(landmarks)
}

/// The landmarks that were seen more than once, oldest first.
fn tracks<'a>(sightings: &'a BTreeMap<u64, Vec<Sighting>>, vertices: &[Vertex]) -> Vec<Track<'a>> {
    let mut tracks = BTreeMap::<u64, Track>::new();
    for (index, vertex) in vertices.iter().enumerate() {
        for seen in sightings.get(&vertex.tick).into_iter().flatten() {
            tracks.entry(seen.landmark).or_default().push((index, seen));
        }
    }
    tracks.into_values().filter(|track| track.len() > 1).collect()
}

/// Triangulates a track from the bundle's poses and adds it, unless its sightings disagree.
fn add_landmark(bundle: &mut Bundle, vertices: &[Vertex], track: &Track) -> Option<()> {
    let measure = |&(index, seen): &(usize, &Sighting)| {
        (bundle.graph.poses[index], measurement(&bundle.camera, &vertices[index], seen))
    };
    let sightings: Vec<_> = track.iter().map(measure).collect();
    let landmark = bundle.landmarks.len();
    bundle.landmarks.push(triangulate(&bundle.camera, &sightings, MAX_FIRST_MISFIT)?);
    let observe = |(&(pose, _), (_, measurement))| Observation { pose, landmark, measurement };
    bundle.observations.extend(track.iter().zip(sightings).map(observe));
    Some(())
}

fn measurement(camera: &Camera, vertex: &Vertex, seen: &Sighting) -> Measurement {
    let flow = flow(camera, vertex, seen);
    let depth = seen.surface.as_ref().map(depth_of);
    let lateness = seen.pixel.y / f64::from(camera.height) - 0.5;
    let sigma_px = seen.sigma_px.hypot(flow.norm() * SMEAR_S);
    Measurement { pixel: seen.pixel, sigma_px, depth, skew_px_per_s: flow * lateness }
}

/// How fast a landmark moves across the image, in pixels a second.
fn flow(camera: &Camera, vertex: &Vertex, seen: &Sighting) -> Vector2<f64> {
    const INSTANT_S: f64 = 1e-4;
    let point = seen.point_in_camera(camera).unwrap_or_else(|| camera.unproject(seen.pixel, TYPICAL_DEPTH_M));
    (camera.project(&(se3::exp(&(vertex.velocity * -INSTANT_S)) * point)) - seen.pixel) / INSTANT_S
}

/// Scales the standard deviations to what the residuals show, so that landmarks outweigh dense odometry
/// only as far as this camera's images deserve.
fn fit_noise(bundle: &mut Bundle) -> Result<()> {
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

/// Makes dense odometry as sure as its agreement with the landmarks shows, and gives its gain so far. Where
/// corners are few or coarse it is the better of the two, and each round then leans on it more.
fn fit_odometry(graph: &mut PoseGraph, tracked: &[usize], gain: f64) -> Result<f64> {
    let misfits = graph.misfits()?.edges;
    let Some(median) = median(tracked.iter().map(|&index| misfits[index])) else { return Ok(gain) };
    let fitted = (gain * MEDIAN_EDGE_MISFIT / (NOISE_MARGIN * median)).clamp(1.0, MAX_ODOMETRY_GAIN);
    tracked.iter().for_each(|&index| graph.edges[index].information *= (fitted / gain).powi(2));
    debug!("odometry is {fitted:.1} times as sure as assumed");
    Ok(fitted)
}

/// The landmarks that fit, thinned by non-maximum suppression.
fn guides(bundle: &Bundle, vertices: &[Vertex], tracks: &[Track]) -> Result<Vec<(Anchor, Point)>> {
    let mut fits = vec![true; tracks.len()];
    for (seen, misfit) in bundle.observations.iter().zip(bundle.misfits()?) {
        fits[seen.landmark] &= misfit.pixel.max(misfit.depth) <= MAX_FINAL_MISFIT;
    }
    let mut runs = BTreeMap::<usize, (Vec<Anchor>, Vec<(Point, usize)>)>::new();
    for ((track, &point), _) in tracks.iter().zip(&bundle.landmarks).zip(fits).filter(|(_, fits)| *fits) {
        let (index, first) = track[0];
        if let Some(point_in_camera) = first.point_in_camera(&bundle.camera) {
            let (vertex, run) = (&vertices[index], runs.entry(index / SUPPRESSION_VERTICES).or_default());
            run.0.push(Anchor { position: vertex.start * point_in_camera, tick: vertex.tick });
            run.1.push((point, track.len()));
        }
    }
    let thin = |(anchors, points): (Vec<Anchor>, Vec<(Point, usize)>)| {
        suppress_landmarks(&points, SUPPRESSION_RADIUS_M)
            .into_iter()
            .map(move |kept| (anchors[kept], points[kept].0))
    };
    Ok(runs.into_values().flat_map(thin).collect())
}
