//! An adjustment on a thread of its own. It lands on a tick that is fixed when it starts, so reruns are identical.

use std::collections::{BTreeMap, BTreeSet};
use std::thread::{self, JoinHandle};

use smalti_sdk::geometry::{Camera, Point};
use smalti_sdk::messages::{Anchor, Sighting, saved};
use smalti_sdk::{Host, Result, anyhow};
use smalti_stores::{SegmentGraph, Vertex};

use super::adjustment::{Calibrations, adjust, discount, guides, level, offset_sigma};
use super::inertial::{Inertial, Sensor};
use crate::tracks;

/// An adjustment is given a tick for this many vertices, up to the most. If it takes longer, tracking waits.
const VERTICES_A_TICK: usize = 4;
const MAX_TICKS: usize = 45;

/// What one segment's adjustment starts from.
pub struct Task {
    pub segment: u32,
    pub graph: SegmentGraph,
    pub camera: Option<Camera>,
    pub imu: Sensor,
    /// Of the scene, in rooms.
    pub scale: f64,
    /// By the tick of their keyframe.
    pub sightings: BTreeMap<u64, Vec<Sighting>>,
    /// Those that loops have added, each with the index of its edge.
    pub shared: Vec<(usize, u64, Vec<Sighting>)>,
    pub calibrations: Calibrations,
}

pub struct Solution {
    pub graph: SegmentGraph,
    /// Well-spread landmarks: each as the dense map had it at the start, and where it belongs.
    pub landmarks: Vec<(Anchor, Point)>,
    /// The loops that disagree with the rest.
    pub outvoted: BTreeSet<usize>,
    /// What is still to be added to the IMU's timestamps.
    pub imu_offset_s: Option<f64>,
}

pub struct Solve {
    pub segment: u32,
    pub vertices: usize,
    /// The tick at which it lands.
    pub due: u64,
    thread: JoinHandle<Result<Solution>>,
}

impl Solve {
    pub fn start(task: Task, tick: u64, host: Host) -> Self {
        let (segment, vertices) = (task.segment, task.graph.vertices().len());
        let due = tick + (vertices / VERTICES_A_TICK).clamp(1, MAX_TICKS) as u64;
        Self { segment, vertices, due, thread: thread::spawn(move || host.with_logging(|| task.solve())) }
    }

    pub fn wait(self) -> Result<Solution> {
        self.thread.join().map_err(|_| anyhow!("the solver panicked"))?
    }
}

impl Task {
    fn solve(self) -> Result<Solution> {
        let Self { segment, mut graph, camera, imu, scale, mut sightings, shared, calibrations } = self;
        let outvoted = graph.solve()?;
        for (_, tick, found) in shared.into_iter().filter(|(edge, ..)| !outvoted.contains(edge)) {
            if let Some(seen) = sightings.get_mut(&tick) {
                let own = BTreeSet::from_iter(seen.iter().map(|it| it.landmark));
                seen.extend(found.into_iter().filter(|it| !own.contains(&it.landmark)));
            }
        }
        let view = |vertex: &Vertex| (vertex.velocity, sightings.get(&vertex.tick).map_or(&[][..], |it| it));
        let views = Vec::from_iter(graph.vertices().iter().map(view));
        let (mut bundle, tracks) = tracks::bundle(camera.unwrap_or(Camera::centred(1, 1, 1.0)), graph.graph.clone(), &views);
        let env = |name: &str| std::env::var(name).ok().and_then(|it| it.parse::<f64>().ok()); // TMP
        if env("ND").is_some() { bundle.distortion_sigma = None; } // TMP
        if env("NR").is_some() { bundle.readout_sigma_s = None; } // TMP
        if env("NE").is_some() { bundle.graph.edges.iter_mut().for_each(|e| e.information *= 1e-6); } // TMP
        let mut inertial = inertial(imu, &graph)?;
        let (mut tracked, offset_sigma) = (Vec::from_iter(graph.tracked_edges()), offset_sigma(&tracks));
        if offset_sigma.is_some() {
            discount(&mut bundle.graph, &std::mem::take(&mut tracked), &tracks);
        }
        if !tracks.is_empty() || inertial.is_some() {
            adjust(&mut bundle, &mut inertial, &tracked, offset_sigma)?;
        }
        if let Some(inertial) = inertial.as_ref().filter(|_| !saved::is_saved(segment)) {
            level(&mut bundle, &inertial.up());
        }
        if let Ok(p) = std::env::var("OBS") { let mut s = String::new(); for o in &bundle.observations { let q = bundle.graph.poses[o.pose].inverse_transform_point(&bundle.landmarks[o.landmark]); let px = bundle.camera.project(&q); let m = o.measurement; s += &format!("{} {} {} {} {} {} {} {} {} {}\n", graph.vertices()[o.pose].tick, o.landmark, m.pixel.x, m.pixel.y, m.sigma_px, m.depth.map_or(0.0, |d| 1.0 / d.depth_m), m.depth.map_or(0.0, |d| d.sigma_m / d.depth_m / d.depth_m), px.x, px.y, 1.0 / q.z); } std::fs::write(p, s).unwrap(); eprintln!("DIST {:?} {}", bundle.distortion, bundle.readout_s); } // TMP
        let landmarks = guides(&bundle, graph.vertices(), &tracks, &calibrations, scale)?;
        graph.graph.poses = bundle.graph.poses;
        Ok(Solution { graph, landmarks, outvoted, imu_offset_s: inertial.map(|it| it.offset_s()) })
    }
}

/// The IMU is trusted where it has given gravity: its filter gives none while tracking contradicts it.
fn inertial(imu: Sensor, graph: &SegmentGraph) -> Result<Option<Inertial>> {
    let mut vertices = Vec::from_iter(graph.vertices().iter().map(|vertex| (None, vertex.velocity)));
    for up in &graph.graph.directions {
        vertices[up.camera].0 = Some(graph.vertices()[up.camera].time);
    }
    Inertial::new(imu, &graph.graph.poses, &vertices)
}
