//! Every frame of a video with what it saw, and the landmarks.

use std::collections::BTreeMap;

use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Camera, Pose, Twist, median, se3};
use smalti_sdk::messages::{Edge, Keyframe, PoseHistory, Sighting, Stamp};
use smalti_sdk::prelude::*;
use smalti_sparse::search::MEDIAN_MISFIT;
use smalti_vision::Pixel;

use super::model::{Intrinsics, Landmark, Projection, Unknowns};

pub const LOSS: Loss = Loss::Cauchy(2.0);
/// Keyframes are at most this share of the depth apart, or this turn.
const KEYFRAME_STEP: [f64; 2] = [0.05, 0.08];
/// A keyframe's sighting is dropped if it is this many standard deviations off.
const MAX_MISFIT: f64 = 5.0;
/// A frame is placed by at least this many landmarks, in this many steps.
const LEAST_LANDMARKS: usize = 12;
const PLACING_STEPS: usize = 3;
/// A velocity is taken between frames at most this far apart.
const MAX_INTERVAL_S: f64 = 0.25;
/// The least standard deviation of a sighting.
const LEAST_SIGMA_PX: f64 = 0.02;

#[derive(Clone)]
pub struct View {
    pub stamp: Stamp,
    pub piece: u32,
    /// Its `world_from_camera`.
    pub pose: Pose,
    /// In its own axes, per second.
    pub velocity: Twist,
    /// The usual depth of its landmarks.
    pub depth_m: f64,
    /// Only these are adjusted together. The others are then placed among the landmarks.
    pub is_keyframe: bool,
    pub seen: Vec<Seen>,
}

#[derive(Clone, Copy)]
pub struct Seen {
    pub landmark: u32,
    pixel: [f32; 2],
    sigma_px: f32,
}

#[derive(Clone)]
pub struct Scan {
    pub intrinsics: Intrinsics,
    /// In order of ticks.
    pub views: Vec<View>,
    pub landmarks: Vec<Landmark>,
    /// Of each landmark: the view that it moves with, and how many keyframes see it.
    pub hosts: Vec<usize>,
    pub keyframes_seeing: Vec<u32>,
    /// One loop of each group that was closed.
    pub closed: Vec<Edge>,
    /// The index of each landmark's number.
    indices: BTreeMap<u64, u32>,
    /// The typical ratio of a sighting's residual to its stated standard deviation.
    pub noise: f64,
}

/// The frames as they come.
#[derive(Default)]
pub struct Collector {
    intrinsics: Option<Intrinsics>,
    frames: BTreeMap<u64, (bool, f64, Vec<Seen>)>,
    indices: BTreeMap<u64, u32>,
    /// Of each landmark: the tick of its latest sighting, and that.
    latest: Vec<(u64, Pixel, f64)>,
}

impl Seen {
    pub fn new(landmark: u32, seen: &Sighting) -> Self {
        Self {
            landmark,
            pixel: seen.pixel.coords.cast().into(),
            sigma_px: seen.sigma_px.max(LEAST_SIGMA_PX) as f32,
        }
    }

    #[inline(always)]
    pub fn pixel(&self) -> Pixel {
        Pixel::new(self.pixel[0].into(), self.pixel[1].into())
    }
}

impl Collector {
    pub fn add(&mut self, frame: &Keyframe) -> Result<()> {
        let stated = Intrinsics { stated: frame.camera, unknowns: Unknowns::ith(6, frame.readout_s) };
        ensure!(
            self.intrinsics.get_or_insert(stated).stated == frame.camera,
            "the camera's size or calibration changes at {} s; map each camera in a run of its own",
            frame.stamp.time
        );
        let known = || frame.sightings.iter().filter_map(|seen| Some((seen, seen.surface?.inverse_depth)));
        let mut seen = Vec::new();
        for (sighting, inverse_depth) in known() {
            let index = *self.indices.entry(sighting.landmark).or_insert(self.latest.len() as u32);
            self.latest.resize(self.indices.len(), Default::default());
            self.latest[index as usize] = (frame.stamp.tick, sighting.pixel, inverse_depth);
            seen.push(Seen::new(index, sighting));
        }
        let depth_m = median(known().map(|it| it.1.recip())).unwrap_or(1.0);
        self.frames.insert(frame.stamp.tick, (!frame.grey.is_empty(), depth_m, seen));
        Ok(())
    }

    /// There is none without a keyframe that has a pose.
    pub fn scan(mut self, history: &PoseHistory) -> Option<Scan> {
        let (intrinsics, mut views) = (self.intrinsics?, Vec::<View>::new());
        for past in history.iter() {
            let unseen = (false, views.last().map_or(1.0, |last| last.depth_m), Vec::new());
            let (is_keyframe, depth_m, seen) = self.frames.remove(&past.stamp.tick).unwrap_or(unseen);
            let (stamp, piece, pose, velocity) =
                (past.stamp, past.segment, past.world_from_camera, Twist::zeros());
            views.push(View { stamp, piece, pose, velocity, depth_m, is_keyframe, seen });
        }
        views.iter().any(|view| view.is_keyframe).then_some(())?;
        promote(&mut views);
        let landmark = |&(tick, pixel, inverse_depth): &(u64, Pixel, f64)| {
            let host = views.partition_point(|view| view.stamp.tick < tick).min(views.len() - 1);
            let place = intrinsics.stated.unproject(pixel, 1.0).coords.xy().push(inverse_depth);
            (Landmark { anchor: views[host].pose, place }, host)
        };
        let (landmarks, hosts) = self.latest.iter().map(landmark).unzip();
        let mut scan = Scan {
            intrinsics,
            views,
            landmarks,
            hosts,
            keyframes_seeing: Vec::new(),
            closed: Vec::new(),
            indices: self.indices,
            noise: 1.0,
        };
        scan.count_sightings();
        scan.measure_velocities();
        Some(scan)
    }
}

/// Makes more keyframes. The front end's are enough to follow landmarks, but too few to estimate a lens or a shutter
/// well.
fn promote(views: &mut [View]) {
    let mut last = Pose::identity();
    for view in views.iter_mut().filter(|view| !view.seen.is_empty()) {
        let (motion, [share, turn_rad]) = (last.inv_mul(&view.pose), KEYFRAME_STEP);
        view.is_keyframe |= (motion.translation.vector.norm() / view.depth_m / share)
            .hypot(motion.rotation.angle() / turn_rad)
            >= 1.0;
        last = if view.is_keyframe { view.pose } else { last };
    }
}

impl Scan {
    pub fn view_of(&self, tick: u64) -> Option<usize> {
        self.views.binary_search_by_key(&tick, |view| view.stamp.tick).ok()
    }

    pub fn landmark_of(&self, sighting: &Sighting) -> Option<u32> {
        self.indices.get(&sighting.landmark).copied()
    }

    pub fn keyframes(&self) -> Vec<usize> {
        (0..self.views.len()).filter(|&view| self.views[view].is_keyframe).collect()
    }

    /// A view's sightings of the landmarks that were adjusted.
    pub fn firm<'a>(&'a self, view: &'a View) -> impl Iterator<Item = (&'a Seen, &'a Landmark)> {
        let firm = view.seen.iter().filter(|seen| self.keyframes_seeing[seen.landmark as usize] > 1);
        firm.map(|seen| (seen, &self.landmarks[seen.landmark as usize]))
    }

    #[inline(always)]
    pub fn sigma_px(&self, seen: &Seen) -> f64 {
        self.noise * f64::from(seen.sigma_px)
    }

    /// Anchors each landmark at the first keyframe that sees it, and counts those that do.
    pub fn count_sightings(&mut self) {
        self.keyframes_seeing = vec![0; self.landmarks.len()];
        for (index, view) in self.views.iter().enumerate().filter(|it| it.1.is_keyframe) {
            for landmark in view.seen.iter().map(|seen| seen.landmark as usize) {
                if self.keyframes_seeing[landmark] == 0 {
                    let Some(anchored) = self.landmarks[landmark].anchored_at(view.pose) else { continue };
                    (self.landmarks[landmark], self.hosts[landmark]) = (anchored, index);
                }
                self.keyframes_seeing[landmark] += 1;
            }
        }
    }

    /// Moves each keyframe to a new pose, with lengths around it changed by a factor. Every other frame follows the
    /// nearest keyframe of its piece, and each landmark its host.
    pub fn move_keyframes(&mut self, keyframes: &[usize], moved: &[(Pose, f64)]) {
        let depths_m = Vec::from_iter(self.views.iter().map(|view| view.depth_m));
        let old = Vec::from_iter(keyframes.iter().map(|&at| (self.views[at].piece, self.views[at].pose)));
        for (index, view) in self.views.iter_mut().enumerate() {
            let next = keyframes.partition_point(|&at| at < index);
            let beside =
                (next.saturating_sub(1)..keyframes.len().min(next + 1)).filter(|&at| old[at].0 == view.piece);
            let Some(nearest) = beside.min_by_key(|&at| keyframes[at].abs_diff(index)) else { continue };
            let (mut relative, (pose, factor)) = (old[nearest].1.inv_mul(&view.pose), moved[nearest]);
            relative.translation.vector *= factor;
            (view.pose, view.depth_m) = (se3::renormalised(pose * relative), view.depth_m * factor);
        }
        for (landmark, &host) in self.landmarks.iter_mut().zip(&self.hosts) {
            landmark.anchor = self.views[host].pose;
            landmark.place.z *= depths_m[host] / self.views[host].depth_m;
        }
        self.measure_velocities();
    }

    /// After an adjustment: places the other frames, measures the noise, and drops what disagrees.
    pub fn place_and_prune(&mut self, host: &Host) {
        let camera = self.intrinsics.lens().camera;
        let placed = host.parallel_map(self.views.len(), |view| self.place(&camera, &self.views[view]));
        for (view, (pose, depth_m)) in self.views.iter_mut().zip(placed) {
            (view.pose, view.depth_m) = (pose, depth_m);
        }
        self.measure_velocities();
        let misfits = host.parallel_map(self.views.len(), |view| {
            let view = &self.views[view];
            let seen = view.seen.iter().filter(|_| view.is_keyframe);
            Vec::from_iter(seen.map(|seen| self.misfit(&camera, view, seen)))
        });
        let usual = median(misfits.iter().flatten().flatten().copied())
            .map_or(1.0, |it| (it / MEDIAN_MISFIT).max(0.1));
        self.noise *= usual;
        for (view, misfits) in self.views.iter_mut().zip(misfits).filter(|it| it.0.is_keyframe) {
            let mut misfits = misfits.into_iter();
            view.seen.retain(|_| misfits.next().flatten().is_none_or(|misfit| misfit <= MAX_MISFIT * usual));
        }
        self.count_sightings();
    }

    /// In standard deviations, allowing for the landmark's own three unknowns. A landmark that is seen once has none.
    fn misfit(&self, camera: &Camera, view: &View, seen: &Seen) -> Option<f64> {
        let count =
            Some(f64::from(self.keyframes_seeing[seen.landmark as usize])).filter(|count| *count > 1.0)?;
        let landmark = &self.landmarks[seen.landmark as usize];
        let projection =
            self.intrinsics.project(camera, (&view.pose, &view.velocity), landmark, seen.pixel());
        let error_px = projection.map_or(f64::INFINITY, |it| (it.pixel - seen.pixel()).norm());
        Some(error_px / self.sigma_px(seen) / (1.0 - 1.5 / count).sqrt())
    }

    /// A frame's pose among the landmarks, and its usual depth.
    fn place(&self, camera: &Camera, view: &View) -> (Pose, f64) {
        let mut pose = view.pose;
        let is_free = !view.is_keyframe && self.firm(view).count() >= LEAST_LANDMARKS;
        for _ in 0..PLACING_STEPS * usize::from(is_free) {
            let (mut hessian, mut gradient) = (Matrix6::zeros(), Twist::zeros());
            for (seen, landmark) in self.firm(view) {
                let projection =
                    self.intrinsics.project(camera, (&pose, &view.velocity), landmark, seen.pixel());
                let Some(Projection { pixel, by_pose, .. }) = projection else { continue };
                let (error, variance) = (pixel - seen.pixel(), self.sigma_px(seen).powi(2));
                let weighted =
                    by_pose.transpose() * (LOSS.weight(error.norm_squared() / variance) / variance);
                (hessian, gradient) = (hessian + weighted * by_pose, gradient + weighted * error);
            }
            pose *= hessian.cholesky().map_or(Pose::identity(), |it| se3::exp(&-it.solve(&gradient)));
        }
        let inverse_depth =
            median(self.firm(view).map(|(_, landmark)| landmark.place.z / landmark.ray(&pose).z));
        (pose, inverse_depth.filter(|it| it.is_normal() && *it > 0.0).map_or(view.depth_m, f64::recip))
    }

    fn measure_velocities(&mut self) {
        for index in 0..self.views.len() {
            let own = &self.views[index];
            let [before, after] = [index.wrapping_sub(1), index + 1].map(|at| {
                let is_near = |other: &&View| {
                    other.piece == own.piece
                        && own.stamp.seconds_since(other.stamp.time).abs() <= MAX_INTERVAL_S
                };
                self.views.get(at).filter(is_near).unwrap_or(own)
            });
            let seconds = after.stamp.seconds_since(before.stamp.time);
            let motion = se3::log(&own.pose.inv_mul(&after.pose)) - se3::log(&own.pose.inv_mul(&before.pose));
            self.views[index].velocity = if seconds > 0.0 { motion / seconds } else { Twist::zeros() };
        }
    }
}
