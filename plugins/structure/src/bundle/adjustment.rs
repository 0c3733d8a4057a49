//! Retriangulation and bundle adjustment of one segment.

use std::collections::BTreeMap;

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Loss, Options};
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::geometry::{Camera, Point, Pose, se3};
use smalti_sdk::messages::Anchor;
use smalti_sdk::tracing::debug;
use smalti_vision::{Bundle, Depth, Measurement, Misfit, Observation, suppress_landmarks, triangulate};

use super::stations::{Station, Stations};
use super::survey::Survey;
use crate::keyframe::Sighting;
use crate::surface::TYPICAL_DEPTH_M;

/// The noise assumed until the residuals tell: of a pixel, and of an inverse depth in 1/m.
const FIRST_SIGMA_PX: f64 = 1.0;
const FIRST_SIGMA_INVERSE_DEPTH: f64 = 0.004;
/// The residuals never make the noise less than this share of that.
const MIN_NOISE_SHARE: f64 = 0.05;
/// Residuals understate the noise, because the fit has absorbed part of it.
const NOISE_MARGIN: f64 = 1.5;
/// The median length of a standard normal error, in two dimensions and in one.
const MEDIAN_MISFITS: [f64; 2] = [1.177, 0.674];
/// A landmark that the pose graph leaves more standard deviations from a sighting is a false match.
const MAX_FIRST_MISFIT: f64 = 15.0;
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
/// Landmarks suppress each other only if first seen within a run of this many stations: two passes over one
/// place move apart, so each needs its own.
const SUPPRESSION_STATIONS: usize = 16;

/// The sightings of one landmark, each with the index of its station.
type Track<'a> = Vec<(usize, &'a Sighting)>;

/// The outcome for one segment.
pub struct Adjusted {
    /// The pose of each station.
    pub poses: Vec<Pose>,
    /// Well-spread landmarks, each as the dense map has it and where it belongs.
    pub landmarks: Vec<(Anchor, Point)>,
}

/// Refines a solved pose graph together with the landmarks that its stations saw.
pub fn adjust(survey: &Survey, stations: &Stations, graph: PoseGraph) -> Result<Adjusted> {
    let Some(camera) = survey.keyframes.values().next().map(|keyframe| keyframe.camera) else {
        return Ok(Adjusted { poses: graph.poses, landmarks: Vec::new() });
    };
    let mut bundle = Bundle {
        graph,
        distortion_sigma: Some(DISTORTION_SIGMA),
        readout_sigma_s: Some(READOUT_SIGMA_S),
        ..Bundle::new(camera)
    };
    let mut tracks = tracks(survey, stations);
    tracks.retain(|track| add_landmark(&mut bundle, stations, track).is_some());
    let mut odometry_gain = 1.0;
    for (round, (loss, max_iterations)) in ROUNDS.into_iter().enumerate() {
        if round == 1 {
            fit_noise(&mut bundle)?;
        }
        if round > 0 {
            odometry_gain = fit_odometry(&mut bundle.graph, odometry_gain)?;
        }
        bundle.loss = loss;
        bundle.adjust(&Options { max_iterations, cost_tolerance: 1e-3 })?;
    }
    let landmarks = guides(&bundle, stations, &tracks)?;
    Ok(Adjusted { poses: bundle.graph.poses, landmarks })
}

/// The landmarks that were seen more than once, oldest first.
fn tracks<'a>(survey: &'a Survey, stations: &Stations) -> Vec<Track<'a>> {
    let mut tracks = BTreeMap::<u64, Track>::new();
    for (index, station) in stations.all.iter().enumerate() {
        for seen in survey.keyframes.get(&station.tick).iter().flat_map(|keyframe| &keyframe.sightings) {
            tracks.entry(seen.landmark).or_default().push((index, seen));
        }
    }
    tracks.into_values().filter(|track| track.len() > 1).collect()
}

/// Triangulates a track from the bundle's poses and adds it, unless its sightings disagree.
fn add_landmark(bundle: &mut Bundle, stations: &Stations, track: &Track) -> Option<()> {
    let measure = |&(index, seen): &(usize, &Sighting)| {
        (bundle.graph.poses[index], measurement(&bundle.camera, &stations.all[index], seen))
    };
    let sightings: Vec<_> = track.iter().map(measure).collect();
    let landmark = bundle.landmarks.len();
    bundle.landmarks.push(triangulate(&bundle.camera, &sightings, MAX_FIRST_MISFIT)?);
    let observe = |(&(pose, _), (_, measurement))| Observation { pose, landmark, measurement };
    bundle.observations.extend(track.iter().zip(sightings).map(observe));
    Some(())
}

fn measurement(camera: &Camera, station: &Station, seen: &Sighting) -> Measurement {
    let flow = flow(camera, station, seen);
    let depth = seen.surface.map(|surface| Depth {
        depth_m: surface.depth_m(),
        sigma_m: FIRST_SIGMA_INVERSE_DEPTH * surface.depth_m().powi(2),
    });
    let lateness = seen.pixel.y / f64::from(camera.height) - 0.5;
    let sigma_px = (FIRST_SIGMA_PX * seen.scale).hypot(flow.norm() * SMEAR_S);
    Measurement { pixel: seen.pixel, sigma_px, depth, skew_px_per_s: flow * lateness }
}

/// How fast a landmark moves across the image, in pixels a second.
fn flow(camera: &Camera, station: &Station, seen: &Sighting) -> Vector2<f64> {
    const INSTANT_S: f64 = 1e-4;
    let point = seen.point_in_camera(camera).unwrap_or_else(|| camera.unproject(seen.pixel, TYPICAL_DEPTH_M));
    (camera.project(&(se3::exp(&(station.velocity * -INSTANT_S)) * point)) - seen.pixel) / INSTANT_S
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
fn fit_odometry(graph: &mut PoseGraph, gain: f64) -> Result<f64> {
    let steps = graph.poses.len().saturating_sub(1);
    let mut misfits = graph.misfits()?.edges[..steps].to_vec();
    misfits.sort_by(f64::total_cmp);
    let Some(median) = misfits.get(steps / 2) else { return Ok(gain) };
    let fitted = (gain * MEDIAN_EDGE_MISFIT / median).clamp(1.0, MAX_ODOMETRY_GAIN);
    graph.edges[..steps].iter_mut().for_each(|edge| edge.information *= (fitted / gain).powi(2));
    debug!("odometry is {fitted:.1} times as sure as assumed");
    Ok(fitted)
}

/// The landmarks that fit, thinned by non-maximum suppression.
fn guides(bundle: &Bundle, stations: &Stations, tracks: &[Track]) -> Result<Vec<(Anchor, Point)>> {
    let mut fits = vec![true; tracks.len()];
    for (seen, misfit) in bundle.observations.iter().zip(bundle.misfits()?) {
        fits[seen.landmark] &= misfit.pixel.max(misfit.depth) <= MAX_FINAL_MISFIT;
    }
    let mut runs = BTreeMap::<usize, (Vec<Anchor>, Vec<(Point, usize)>)>::new();
    for ((track, &point), _) in tracks.iter().zip(&bundle.landmarks).zip(fits).filter(|(_, fits)| *fits) {
        let (index, first) = track[0];
        if let Some(point_in_camera) = first.point_in_camera(&bundle.camera) {
            let (station, run) =
                (&stations.all[index], runs.entry(index / SUPPRESSION_STATIONS).or_default());
            run.0.push(Anchor { position: station.world_from_camera * point_in_camera, tick: station.tick });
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
