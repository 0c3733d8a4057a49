//! Retriangulation and bundle adjustment of one segment.

use std::collections::BTreeMap;

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Options, Workspace};
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector, median};
use smalti_sdk::messages::{Anchor, SensorCalibration};
use smalti_sdk::tracing::debug;
use smalti_stores::Vertex;
use smalti_vision::{Bundle, Observation, suppress_landmarks};

use super::inertial::Inertial;
use crate::tracks::{NOISE_MARGIN, ROUNDS, Track, fit_noise};

/// A landmark that ends more standard deviations from a sighting does not guide the map.
const MAX_FINAL_MISFIT: f64 = 4.0;
/// Nor does one whose inverse depth by stereo is fewer standard deviations from zero.
const SURE_DEPTH: f64 = 100.0;
/// The median length of a standard normal error in six dimensions.
const MEDIAN_EDGE_MISFIT: f64 = 2.31;
/// The information of dense odometry is never raised by more than this factor.
const MAX_ODOMETRY_GAIN: f64 = 30.0;
/// Two views that share this many landmarks are well constrained by them. An edge that was derived from the same
/// landmarks then keeps only this share of its information.
const ENOUGH_SHARED: usize = 20;
const DISCOUNT: f64 = 1e-4;
/// The landmarks that guide the map are this far apart in a room.
const SUPPRESSION_RADIUS_M: f64 = 0.2;
/// Landmarks suppress each other only if first seen within a run of this many vertices: two passes over one
/// place move apart, so each needs its own.
const SUPPRESSION_VERTICES: usize = 16;

/// The sensor's calibrations, each under the tick from which the dense map was made with it.
pub type Calibrations = BTreeMap<u64, SensorCalibration>;

/// Refines a solved pose graph together with the landmarks that its keyframes saw, and with an IMU. `tracked` are the
/// tracker's own edges.
pub fn adjust(
    bundle: &mut Bundle,
    inertial: &mut Option<Inertial>,
    tracked: &[usize],
    offset: Option<Offset>,
) -> Result<()> {
    if let Some(offset) = offset {
        let (mut trial, mut trial_inertial) = (bundle.clone(), inertial.clone());
        refine(&mut trial, &mut trial_inertial, tracked, Some(offset.sigma))?;
        if offset.is_shown(&bundle.observations, &trial.observations) {
            (*bundle, *inertial) = (trial, trial_inertial);
            return Ok(());
        }
    }
    refine(bundle, inertial, tracked, None)
}

fn refine(
    bundle: &mut Bundle,
    inertial: &mut Option<Inertial>,
    tracked: &[usize],
    offset_sigma: Option<f64>,
) -> Result<()> {
    let (mut odometry_gain, mut workspace) = (1.0, Workspace::default());
    for (round, (loss, max_iterations)) in ROUNDS.into_iter().enumerate() {
        if round == 1 {
            fit_noise(bundle)?;
        }
        if round > 0 && !bundle.landmarks.is_empty() {
            odometry_gain = fit_odometry(&mut bundle.graph, tracked, odometry_gain)?;
        }
        bundle.loss = loss;
        let options = Options { max_iterations, cost_tolerance: 1e-3 };
        match inertial {
            Some(inertial) => {
                bundle.adjust_in(&mut workspace, inertial, offset_sigma, &options)?;
                inertial.refresh(&bundle.graph.poses);
                debug!(
                    "the IMU is at {:.3?} m, and {:.4} s early",
                    inertial.position().as_slice(),
                    inertial.offset_s()
                );
            }
            None => _ = bundle.adjust_in(&mut workspace, &mut (), offset_sigma, &options)?,
        }
    }
    Ok(())
}

/// The error that all of a stereo rig's inverse depths may share.
#[derive(Clone, Copy)]
pub struct Offset {
    /// It is expected to be about as large as the error of one of them.
    sigma: f64,
    /// One below the error of the best may come of interpolation. Where all depths are alike, it would change the scale.
    least: f64,
}

impl Offset {
    /// Gives `None` for a depth camera.
    pub fn of(tracks: &[Track]) -> Option<Self> {
        let sigmas = tracks.iter().filter_map(|track| track[0].1.surface?.sigma);
        Some(Self { sigma: median(sigmas.clone())?, least: sigmas.reduce(f64::min)? })
    }

    /// Whether the readings have been corrected by enough to be believed.
    fn is_shown(&self, before: &[Observation], after: &[Observation]) -> bool {
        let inverse = |seen: &Observation| Some(seen.measurement.depth?.depth_m.recip());
        let change =
            before.iter().zip(after).find_map(|(before, after)| Some(inverse(before)? - inverse(after)?));
        change.is_some_and(|change| change.abs() > self.least)
    }
}

/// Weakens a tracker's edges between two views that share landmarks. With a stereo rig those very
/// landmarks gave the edges, and with them the errors of a calibration that is about to be refined.
pub fn discount(graph: &mut PoseGraph, tracked: &[usize], tracks: &[Track]) {
    let mut shared = BTreeMap::<[usize; 2], usize>::new();
    for [(first, _), (second, _)] in tracks.iter().flat_map(|track| track.array_windows()) {
        *shared.entry([*first, *second]).or_default() += 1;
    }
    for &index in tracked {
        let edge = &mut graph.edges[index];
        if shared.get(&[edge.reference, edge.camera]).is_some_and(|count| *count >= ENOUGH_SHARED) {
            edge.information *= DISCOUNT;
        }
    }
}

/// Turns a bundle about its first camera so that `up` is z. Its last pose is the world's origin, which stays.
pub fn level(bundle: &mut Bundle, up: &Vector) {
    let (Some(turn), [poses @ .., _]) =
        (Rotation::rotation_between(up, &Vector::z()), &mut bundle.graph.poses[..])
    else {
        return;
    };
    let level = Pose::rotation_wrt_point(turn, poses[0].translation.vector.into());
    poses.iter_mut().for_each(|pose| *pose = level * *pose);
    bundle.landmarks.iter_mut().for_each(|point| *point = level * *point);
}

/// Scales the information of dense odometry by how well it agrees with the landmarks, and gives the total factor so
/// far. Where corners are few or coarse it is the better of the two, and each round then weighs it more.
fn fit_odometry(graph: &mut PoseGraph, tracked: &[usize], gain: f64) -> Result<f64> {
    let misfits = graph.misfits()?.edges;
    let Some(median) = median(tracked.iter().map(|&index| misfits[index])) else { return Ok(gain) };
    let fitted = (gain * MEDIAN_EDGE_MISFIT / (NOISE_MARGIN * median)).clamp(1.0, MAX_ODOMETRY_GAIN);
    tracked.iter().for_each(|&index| graph.edges[index].information *= (fitted / gain).powi(2));
    debug!("odometry is {fitted:.1} times as sure as assumed");
    Ok(fitted)
}

/// The landmarks that fit, thinned by non-maximum suppression: each as the dense map has it, and where it belongs.
pub fn guides(
    bundle: &Bundle,
    vertices: &[Vertex],
    tracks: &[Track],
    calibrations: &Calibrations,
    scale: f64,
) -> Result<Vec<(Anchor, Point)>> {
    let mut fits = vec![true; tracks.len()];
    for (seen, misfit) in bundle.observations.iter().zip(bundle.misfits()?) {
        fits[seen.landmark] &= misfit.pixel.max(misfit.depth) <= MAX_FINAL_MISFIT;
    }
    let mut runs = BTreeMap::<usize, (Vec<Anchor>, Vec<(Point, usize)>)>::new();
    for ((track, &point), _) in tracks.iter().zip(&bundle.landmarks).zip(fits).filter(|(_, fits)| *fits) {
        let (index, first) = track[0];
        let in_force = calibrations.range(..vertices[index].tick).next_back();
        let offset =
            in_force.map_or(0.0, |(_, it)| it.inverse_depth_offset(&bundle.camera, first.pixel.into()));
        if let Some(plane) = first
            .surface
            .filter(|plane| plane.inverse_depth > (2.0 * offset).max(SURE_DEPTH * plane.sigma.unwrap_or(0.0)))
        {
            let point_in_camera =
                bundle.camera.unproject(first.pixel, (plane.inverse_depth - offset).recip());
            let (vertex, run) = (&vertices[index], runs.entry(index / SUPPRESSION_VERTICES).or_default());
            run.0.push(Anchor { position: vertex.start * point_in_camera, tick: vertex.tick });
            run.1.push((point, track.len()));
        }
    }
    let thin = |(anchors, points): (Vec<Anchor>, Vec<(Point, usize)>)| {
        suppress_landmarks(&points, SUPPRESSION_RADIUS_M * scale)
            .into_iter()
            .map(move |kept| (anchors[kept], points[kept].0))
    };
    Ok(runs.into_values().flat_map(thin).collect())
}
