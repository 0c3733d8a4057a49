//! Estimates the sensor's timing, depth distortion and noise from a window of a few keyframes.

use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::geometry::nalgebra::{SMatrix, SVector, Vector1, Vector5};
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::geometry::{Pose, median, se3};
use smalti_sdk::messages::{Keyframe, SensorCalibration};
use smalti_sparse::depth::DepthImage;
use smalti_vision::{Bundle, Observation, Pixel};

use super::pooled::Estimate;
use crate::tracks::{self, ROUNDS, Track, fit_noise, flow};

/// A window with fewer readings of depth says nothing.
const LEAST_READINGS: usize = 100;
/// The median size of a standard normal error.
const MEDIAN_ERROR: f64 = 0.674;
/// A reading counts half if it is this many standard deviations off.
const ROBUST_FROM: f64 = 2.5;
/// Some sensors smooth their noise out of sight. It is never taken to be less than this share of the inverse depth.
const LEAST_NOISE_SHARE: f64 = 1.5e-3;
/// The delay is sought in up to this many rounds, until it changes by less than this. It is never longer than this.
const MOST_ROUNDS: usize = 6;
const CONVERGED_S: f64 = 0.0015;
const MOST_DELAY_S: f64 = 0.15;

#[derive(Clone)]
pub struct Member {
    pub keyframe: Keyframe,
    /// At the moment of its depth image.
    pub pose: Pose,
    /// The correction that had been applied to its timing.
    pub in_force: SensorCalibration,
}

pub struct Estimates {
    pub delay_s: Estimate<1>,
    /// There is none if the source has stated it.
    pub readout_s: Option<Estimate<1>>,
    pub distortion: Estimate<5>,
    /// The scatter of single pixels about their plane, in 1/m.
    pub noise: f64,
}

/// One reading of a landmark's inverse depth.
#[derive(Clone, Copy, Default)]
struct Reading {
    /// The reading less what the bundle predicts.
    error: f64,
    /// Its derivatives by the delay and by the distortion.
    by_delay: f64,
    by_distortion: Vector5<f64>,
    /// How far its own pixel is from the plane around it.
    roughness: f64,
}

/// The poses take up part of a wrong delay, and so hide it. So the depths are read again at the delay that was found.
pub fn estimate(window: &[Member]) -> Option<Estimates> {
    let (mut delay_s, mut estimates) = (window.last()?.in_force.colour_delay_s, None);
    for _ in 0..MOST_ROUNDS {
        let found =
            estimates.insert(estimate_at(&Vec::from_iter(window.iter().map(|it| it.at_delay(delay_s))))?);
        let step_s = found.delay_s.value.x;
        delay_s = Some(delay_s + step_s).filter(|it| it.abs() <= MOST_DELAY_S)?;
        found.delay_s.value.x = delay_s;
        if step_s.abs() < CONVERGED_S {
            break;
        }
    }
    estimates
}

impl Member {
    fn at_delay(&self, delay_s: f64) -> Self {
        let mut member = self.clone();
        if delay_s != self.in_force.colour_delay_s {
            member.keyframe.colour_delay_s += delay_s - self.in_force.colour_delay_s;
            let mut sightings = std::mem::take(&mut member.keyframe.sightings);
            let depth = DepthImage::of(&member.keyframe);
            sightings
                .iter_mut()
                .for_each(|it| it.surface = it.surface.and_then(|_| depth.as_ref()?.plane(it.pixel)));
            member.keyframe.sightings = sightings;
        }
        member
    }
}

/// An estimate at a trial delay. The delay that it gives is what remains to be added.
fn estimate_at(window: &[Member]) -> Option<Estimates> {
    let first =
        window.first().filter(|first| window.iter().all(|it| it.keyframe.camera == first.keyframe.camera))?;
    let at_colour = |it: &Member| it.pose * se3::exp(&(it.keyframe.velocity * it.keyframe.colour_delay_s));
    let graph =
        PoseGraph { poses: window.iter().map(at_colour).collect(), fixed: vec![0], ..PoseGraph::default() };
    let views = Vec::from_iter(window.iter().map(|it| (it.keyframe.velocity, &it.keyframe.sightings[..])));
    let (mut bundle, tracks) = tracks::bundle(first.keyframe.camera, graph, &views);
    for (round, (loss, max_iterations)) in ROUNDS.into_iter().enumerate().take(2) {
        if round == 1 {
            fit_noise(&mut bundle).ok()?;
        }
        bundle.loss = loss;
        bundle.adjust(&Options { max_iterations, cost_tolerance: 1e-3 }).ok()?;
    }
    let all =
        tracks.iter().enumerate().flat_map(|(landmark, track)| readings(&bundle, window, landmark, track));
    let readings = Some(Vec::from_iter(all)).filter(|all| all.len() >= LEAST_READINGS)?;
    let spread =
        |of: fn(&Reading) -> f64| Some(median(readings.iter().map(|it| of(it).abs()))? / MEDIAN_ERROR);
    let inverse_depth = median(tracks.iter().filter_map(|track| Some(track[0].1.surface?.inverse_depth)))?;
    let sigma = spread(|it| it.error)?.max(0.03 * LEAST_NOISE_SHARE * inverse_depth);
    let weight = |it: &Reading| (sigma * sigma + (it.error / ROBUST_FROM).powi(2)).recip();

    let information: f64 = readings.iter().map(|it| weight(it) * it.by_delay * it.by_delay).sum();
    let pull: f64 = readings.iter().map(|it| weight(it) * it.by_delay * it.error).sum();
    let is_stated = first.keyframe.readout_s != first.in_force.readout_s;
    Some(Estimates {
        delay_s: Estimate { value: Vector1::new(pull / information), information: Vector1::new(information) },
        readout_s: (!is_stated).then(|| readout(&bundle)),
        distortion: Estimate {
            value: bundle.distortion.coefficients.into(),
            information: readings
                .iter()
                .map(|it| it.by_distortion * it.by_distortion.transpose() * weight(it))
                .sum(),
        },
        noise: spread(|it| it.roughness)?.max(LEAST_NOISE_SHARE * inverse_depth),
    })
}

/// A landmark's readings, less their mean, since the landmark's own depth would absorb any error that they share.
fn readings(bundle: &Bundle, window: &[Member], landmark: usize, track: &Track) -> Vec<Reading> {
    let camera = &bundle.camera;
    let mut readings = Vec::from_iter(track.iter().filter_map(|&(index, seen)| {
        let (Member { keyframe, .. }, plane) = (&window[index], seen.surface?);
        let expected =
            bundle.graph.poses[index].inverse_transform_point(&bundle.landmarks[landmark]).z.recip();
        let (flow, nearing) = flow(camera, &keyframe.velocity, seen, plane.inverse_depth.recip());
        let (by_delay, ray) = (plane.slope.dot(&flow) - nearing, camera.unproject(seen.pixel, 1.0));
        Some(Reading {
            error: plane.inverse_depth
                - bundle.distortion.inverse_depth_offset(camera, seen.pixel)
                - expected,
            by_delay,
            by_distortion: Vector5::new(ray.x, ray.y, ray.x * ray.x, ray.x * ray.y, ray.y * ray.y),
            roughness: roughness(keyframe, seen.pixel)?,
        })
    }));
    let (count, all) = (readings.len() as f64, readings.clone());
    let mean = |of: fn(&Reading) -> f64| all.iter().map(of).sum::<f64>() / count;
    let by_distortion = all.iter().map(|it| it.by_distortion).sum::<Vector5<f64>>() / count;
    // That keeps the variance of each.
    let gain = (count / (count - 1.0)).sqrt();
    for it in &mut readings {
        it.error = gain * (it.error - mean(|it| it.error));
        it.by_delay = gain * (it.by_delay - mean(|it| it.by_delay));
        it.by_distortion = gain * (it.by_distortion - by_distortion);
    }
    readings.retain(|_| count > 1.0);
    readings
}

fn roughness(keyframe: &Keyframe, pixel: Pixel) -> Option<f64> {
    let depth = DepthImage::new(&keyframe.camera, keyframe.depth.as_ref()?, SVector::zeros());
    let pixel = pixel.map(f64::round);
    Some(depth.reading(pixel)?.recip() - depth.plane(pixel)?.inverse_depth)
}

/// A rolling shutter shows only as far as the sightings of a landmark are skewed differently.
fn readout(bundle: &Bundle) -> Estimate<1> {
    let differing = |[a, b]: &[Observation; 2]| {
        let skew = a.measurement.skew_px_per_s - b.measurement.skew_px_per_s;
        if a.landmark == b.landmark {
            skew.norm_squared() / a.measurement.sigma_px.hypot(b.measurement.sigma_px).powi(2)
        } else {
            0.0
        }
    };
    let information = SMatrix::from_element(bundle.observations.array_windows().map(differing).sum());
    Estimate { value: Vector1::new(bundle.readout_s), information }
}
