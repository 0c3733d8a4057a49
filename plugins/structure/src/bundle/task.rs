//! One adjustment, from the copy of the pose graph that it starts with to its solution.

use std::collections::BTreeSet;

use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Point};
use smalti_sdk::messages::{Anchor, saved};
use smalti_stores::SegmentGraph;

use super::adjustment::{Calibrations, Offset, adjust, discount, guides, level};
use super::inertial::{Inertial, Sensor};
use super::sightings::Sightings;
use crate::tracks;

/// What one segment's adjustment starts from.
pub struct Task {
    pub segment: u32,
    pub graph: SegmentGraph,
    /// How many of the first vertices stay where they are. If any do, the adjustment is local.
    pub fixed: usize,
    pub camera: Option<Camera>,
    pub imu: Sensor,
    /// If so, it gets no distortion, and the surface follows the cameras instead of the landmarks.
    pub is_depth_calibrated: bool,
    /// The size of the scene, where a room is one.
    pub scale: f64,
    pub sightings: Sightings,
    pub calibrations: Calibrations,
}

pub struct Solution {
    pub graph: SegmentGraph,
    /// Well-spread landmarks: each as the dense map had it at the start, and where it belongs.
    pub landmarks: Vec<(Anchor, Point)>,
    /// The loops that disagree with the rest.
    pub outliers: BTreeSet<usize>,
    /// What is still to be added to the IMU's timestamps.
    pub imu_offset_s: Option<f64>,
}

impl Task {
    pub fn solve(self) -> Result<Solution> {
        let Self { segment, mut graph, fixed, camera, imu, scale, mut sightings, calibrations, .. } = self;
        graph.graph.fixed.extend(0..fixed);
        let outliers = graph.solve()?;
        sightings.retain_shared(|edge| !outliers.contains(&edge));
        let seen = sightings.of(graph.vertices(), fixed);
        let views =
            Vec::from_iter(graph.vertices().iter().zip(&seen).map(|(it, seen)| (it.velocity, &seen[..])));
        let (mut bundle, tracks) =
            tracks::bundle(camera.unwrap_or(Camera::centred(1, 1, 1.0)), graph.graph.clone(), &views);
        bundle.distortion_sigma.take_if(|_| self.is_depth_calibrated);
        let mut inertial = inertial(imu, &graph, fixed)?;
        let mut tracked =
            Vec::from_iter(graph.tracked_edges().filter(|&at| graph.graph.edges[at].camera >= fixed));
        let offset = Offset::of(&tracks);
        if offset.is_some() {
            discount(&mut bundle.graph, &std::mem::take(&mut tracked), &tracks);
        }
        if !tracks.is_empty() || inertial.is_some() {
            adjust(&mut bundle, &mut inertial, &tracked, offset)?;
        }
        if let Some(inertial) = inertial.as_ref().filter(|_| !saved::is_saved(segment) && fixed == 0) {
            level(&mut bundle, &inertial.up());
        }
        // A warp by local landmarks would drag the rest of the map along.
        let landmarks = match self.is_depth_calibrated || fixed > 0 {
            true => Vec::new(),
            false => guides(&bundle, graph.vertices(), &tracks, &calibrations, scale)?,
        };
        graph.graph.poses = bundle.graph.poses;
        Ok(Solution { graph, landmarks, outliers, imu_offset_s: inertial.map(|it| it.offset_s()) })
    }
}

/// The IMU is trusted where it has given gravity: its filter gives none while tracking contradicts it.
fn inertial(imu: Sensor, graph: &SegmentGraph, fixed: usize) -> Result<Option<Inertial>> {
    let mut vertices = Vec::from_iter(graph.vertices().iter().map(|vertex| (None, vertex.velocity)));
    for up in graph.graph.directions.iter().filter(|up| up.camera + 1 >= fixed) {
        vertices[up.camera].0 = Some(graph.vertices()[up.camera].time);
    }
    Inertial::new(imu, &graph.graph.poses, &vertices)
}
