//! Matches priors to frames, finds their scale, and rejects those that are grossly wrong.
//!
//! They are checked against odometry, which drifts but is good over a short way. A robust loss alone would not do, as
//! a run of priors that are wrong together outweighs the odometry at its two ends.

use std::collections::BTreeMap;

use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::*;

use super::odometry::{Odometry, Tracked};
use crate::{PriorSet, Scale, Uncertainty};
use smalti_sdk::geometry::median;

/// Two priors agree with odometry if their relative pose is within this of odometry's,
const SLACK_M: f64 = 0.05;
const SLACK_RAD: f64 = 0.05;
/// plus this for each metre or radian of motion between them,
const DRIFT_M: f64 = 0.1;
const DRIFT_RAD: f64 = 0.03;
/// plus this many of their own standard deviations.
const SIGMAS: f64 = 5.0;

/// A span is two priors far enough apart to show a scale: this many metres, and standard deviations.
const SPAN_M: f64 = 0.5;
const SPAN_SIGMAS: f64 = 10.0;
/// At most about this many spans are looked at in a segment.
const MOST_SPANS: usize = 200;
/// A set is wrong as a whole unless this share of its spans agree with odometry.
const LEAST_AGREEING_SPANS: f64 = 0.25;
/// The standard deviation of the logarithm of a scale from spans, and how far any other may be from it.
const SPAN_SCALE_SIGMA: f64 = 0.1;
const SCALE_TOLERANCE: f64 = 0.2;

/// A set of priors, ready for the factor graph.
pub struct Screened {
    pub origin: String,
    pub uncertainty: Uncertainty,
    pub metres_per_unit: f64,
    /// The standard deviation of the scale's logarithm. A metric set has none.
    pub scale_sigma: Option<f64>,
    /// Every frame that has a prior, good or bad.
    pub cameras: Vec<usize>,
    /// The good priors, by segment and in order of time. None is empty.
    pub runs: Vec<Vec<FramePrior>>,
}

/// A prior on one frame.
#[derive(Clone, Copy)]
pub struct FramePrior {
    pub camera: usize,
    /// In the set's own unit.
    pub frame_from_camera: Pose,
}

/// A prior from some moment near a frame's.
struct NearbyPrior<'a> {
    camera: usize,
    frame: &'a Tracked,
    delay_s: f64,
    /// The prior, in the set's own unit.
    frame_from_moment: Pose,
    /// By odometry, in metres.
    moment_from_camera: Pose,
}

/// Fails if there are both priors and frames, and they have no time in common.
pub fn screen(odometry: &Odometry, sets: &[PriorSet]) -> Result<Vec<Screened>> {
    let screened = Vec::from_iter(sets.iter().map(|set| screen_set(odometry, set)));
    let with_poses = sets.iter().find_map(|set| Some((set, set.poses.first()?.0, set.poses.last()?.0)));
    if let (Some((set, from, to)), [first, .., last]) = (with_poses, odometry.frames()) {
        ensure!(
            screened.iter().any(|set| !set.cameras.is_empty()),
            "{}: none of its poses ({from:.3} to {to:.3} s) falls among the tracked frames ({:.3} to {:.3} s); \
             put them on the recording's clock, or give sfm.model the recording's rgb.txt as its `list`",
            set.origin,
            first.stamp.time,
            last.stamp.time
        );
    }
    Ok(screened)
}

fn screen_set(odometry: &Odometry, set: &PriorSet) -> Screened {
    let segments = nearby_priors(odometry, set);
    let spans = Vec::from_iter(segments.iter().flat_map(|segment| spans(segment, set.uncertainty)));
    let scale = choose_scale(set, &spans);
    let (metres_per_unit, scale_sigma) = scale.unwrap_or((1.0, None));
    let check = OdometryCheck { metres_per_unit, uncertainty: set.uncertainty };
    let agreeing = spans.iter().filter(|[a, b]| check.agree(a, b)).count();
    let is_sound = scale.is_some() && agreeing as f64 >= LEAST_AGREEING_SPANS * spans.len() as f64;
    // Of priors that all contradict each other, none is better than the rest.
    let run = |segment: &Vec<NearbyPrior>| {
        Some(check.longest_chain(segment)).filter(|it| it.len() >= segment.len().min(2))
    };
    let mut cameras = Vec::from_iter(segments.iter().flatten().map(|sighting| sighting.camera));
    cameras.sort_unstable();
    Screened {
        origin: set.origin.clone(),
        uncertainty: set.uncertainty,
        metres_per_unit,
        scale_sigma,
        cameras,
        runs: segments.iter().filter(|_| is_sound).filter_map(run).collect(),
    }
}

/// For each segment, the prior nearest in time to each frame that has any.
fn nearby_priors<'a>(odometry: &'a Odometry, set: &PriorSet) -> Vec<Vec<NearbyPrior<'a>>> {
    let sight = |&(time, frame_from_moment): &(f64, Pose)| {
        let (camera, moment_from_camera) = odometry.at(time)?;
        let frame = &odometry.frames()[camera];
        let delay_s = (time - frame.stamp.time).abs();
        Some(NearbyPrior { camera, frame, delay_s, frame_from_moment, moment_from_camera })
    };
    let mut nearby_priors = Vec::from_iter(set.poses.iter().filter_map(sight));
    let (outside, all) = (set.poses.len() - nearby_priors.len(), set.poses.len());
    if outside > 0 {
        warn!("{}: {outside} of {all} poses fall outside the tracked frames, and are not used", set.origin);
    }
    nearby_priors.sort_by(|a, b| a.camera.cmp(&b.camera).then(a.delay_s.total_cmp(&b.delay_s)));
    nearby_priors.dedup_by_key(|sighting| sighting.camera);
    let mut segments = BTreeMap::<u32, Vec<NearbyPrior>>::new();
    for sighting in nearby_priors {
        segments.entry(sighting.frame.segment).or_default().push(sighting);
    }
    segments.into_values().collect()
}

fn spans<'a>(
    segment: &'a [NearbyPrior<'a>],
    uncertainty: Uncertainty,
) -> impl Iterator<Item = [&'a NearbyPrior<'a>; 2]> {
    let least_m = SPAN_M.max(SPAN_SIGMAS * uncertainty.sigma_m);
    segment.iter().enumerate().step_by(segment.len().div_ceil(MOST_SPANS)).filter_map(
        move |(index, start)| {
            let is_far = |end: &&NearbyPrior| start.odometry_to(end).translation.vector.norm() >= least_m;
            Some([start, segment[index..].iter().find(is_far)?])
        },
    )
}

/// The metres in a unit, and the standard deviation of their logarithm unless they are exact.
fn choose_scale(set: &PriorSet, spans: &[[&NearbyPrior; 2]]) -> Option<(f64, Option<f64>)> {
    let ratio = |[a, b]: &[&NearbyPrior; 2]| {
        let units = a.frame_from_moment.inv_mul(&b.frame_from_moment).translation.vector.norm();
        a.odometry_to(b).translation.vector.norm() / units
    };
    let by_odometry = median(spans.iter().map(ratio)).filter(|scale| scale.is_normal());
    let stated = match set.scale {
        Scale::Metric => Some((1.0, None)),
        Scale::Measured { metres_per_unit, sigma } => Some((metres_per_unit, Some(sigma))),
        Scale::Unknown => None,
    };
    match (stated, by_odometry) {
        (Some((stated, _)), Some(found)) if (found / stated).ln().abs() > SCALE_TOLERANCE => {
            warn!("{}: its unit should be {stated:.4} m, but odometry's {found:.4} m is used", set.origin);
        }
        (Some(stated), _) => return Some(stated),
        (None, None) => warn!("{}: its poses span too little motion to show their scale", set.origin),
        (None, Some(_)) => {}
    }
    Some((by_odometry?, Some(SPAN_SCALE_SIGMA)))
}

impl NearbyPrior<'_> {
    /// The pose at `other`'s moment, from this one's.
    fn odometry_to(&self, other: &Self) -> Pose {
        let camera_from_other = self.frame.segment_from_camera.inv_mul(&other.frame.segment_from_camera);
        self.moment_from_camera * camera_from_other * other.moment_from_camera.inverse()
    }
}

/// Compares the priors of one set with odometry.
struct OdometryCheck {
    metres_per_unit: f64,
    uncertainty: Uncertainty,
}

impl OdometryCheck {
    fn agree(&self, earlier: &NearbyPrior, later: &NearbyPrior) -> bool {
        let by_odometry = earlier.odometry_to(later);
        let by_priors = earlier.frame_from_moment.inv_mul(&later.frame_from_moment);
        let error = by_odometry.inv_mul(&scaled(&by_priors, self.metres_per_unit));
        let motion = later.frame.motion - earlier.frame.motion;
        let Uncertainty { sigma_m, sigma_rad } = self.uncertainty;
        let sigma_m = sigma_m + sigma_rad * by_odometry.translation.vector.norm();
        error.translation.vector.norm() <= SLACK_M + DRIFT_M * motion + SIGMAS * sigma_m
            && error.rotation.angle() <= SLACK_RAD + DRIFT_RAD * motion + SIGMAS * sigma_rad
    }

    /// The most priors of one segment that can be kept so that each agrees with the next.
    fn longest_chain(&self, nearby_priors: &[NearbyPrior]) -> Vec<FramePrior> {
        // The last links of the chains of each length, and the link before each prior.
        let (mut ends, mut before) = (Vec::<Vec<usize>>::new(), Vec::new());
        for (index, sighting) in nearby_priors.iter().enumerate() {
            let extended = ends.iter().enumerate().rev().find_map(|(level, ends)| {
                Some((level + 1, *ends.iter().rfind(|&&end| self.agree(&nearby_priors[end], sighting))?))
            });
            let level = extended.map_or(0, |(level, _)| level);
            ends.resize(ends.len().max(level + 1), Vec::new());
            ends[level].push(index);
            before.push(extended.map(|(_, end)| end));
        }
        let links = std::iter::successors(ends.last().map(|ends| ends[0]), |&link| before[link]);
        let mut chain = Vec::from_iter(links.map(|link| self.frame_prior(&nearby_priors[link])));
        chain.reverse();
        chain
    }

    fn frame_prior(&self, sighting: &NearbyPrior) -> FramePrior {
        let moment_from_camera = scaled(&sighting.moment_from_camera, self.metres_per_unit.recip());
        FramePrior {
            camera: sighting.camera,
            frame_from_camera: sighting.frame_from_moment * moment_from_camera,
        }
    }
}

fn scaled(pose: &Pose, factor: f64) -> Pose {
    Pose::from_parts((pose.translation.vector * factor).into(), pose.rotation)
}
