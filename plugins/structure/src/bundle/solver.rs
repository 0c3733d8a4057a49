//! Bundle adjustment on a thread of its own. Its result is applied at a tick that is fixed when it starts, so reruns
//! are identical.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use smalti_sdk::geometry::{Camera, Point};
use smalti_sdk::messages::{Anchor, Sighting, saved};
use smalti_sdk::{Host, Result, anyhow};
use smalti_stores::{SegmentGraph, Vertex};

use super::adjustment::{Calibrations, Offset, adjust, discount, guides, level};
use super::inertial::{Inertial, Sensor};
use crate::tracks;

/// An adjustment is given a tick for this many vertices, up to the most. If it takes longer, tracking waits.
const VERTICES_A_TICK: usize = 4;
const MAX_TICKS: usize = 45;
/// But a tick never has to serve more vertices than this, so that a long scan's adjustment holds up no frame.
const MOST_VERTICES_A_TICK: usize = 16;

/// What one segment's adjustment starts from.
pub struct Task {
    pub segment: u32,
    pub graph: SegmentGraph,
    pub camera: Option<Camera>,
    pub imu: Sensor,
    /// If so, it gets no distortion, and the surface follows the cameras instead of the landmarks.
    pub is_depth_calibrated: bool,
    /// The size of the scene, where a room is one.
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
    pub outliers: BTreeSet<usize>,
    /// What is still to be added to the IMU's timestamps.
    pub imu_offset_s: Option<f64>,
}

pub struct Solve {
    pub segment: u32,
    pub vertices: usize,
    /// The tick at which its result is applied.
    pub due: u64,
    solution: Receiver<Result<Solution>>,
}

impl Solve {
    pub fn wait(self) -> Result<Solution> {
        self.solution.recv().map_err(|_| anyhow!("the solver panicked"))?
    }
}

/// One thread takes every adjustment in turn. The allocator keeps what a thread has freed for that thread, so a new
/// one for each would leave its working memory behind.
pub struct Solver(Sender<(Task, Sender<Result<Solution>>)>);

impl Solver {
    pub fn new(host: Host) -> Self {
        let (tasks, queue) = channel::<(Task, Sender<_>)>();
        thread::spawn(move || {
            for (task, solution) in queue {
                // After a join or a panic, one side of the channel is gone, and the next adjustment still counts.
                let _ =
                    catch_unwind(AssertUnwindSafe(|| solution.send(host.with_logging(|| task.solve())).ok()));
            }
        });
        Self(tasks)
    }

    pub fn start(&self, task: Task, tick: u64) -> Solve {
        let (segment, vertices) = (task.segment, task.graph.vertices().len());
        let ticks = (vertices / VERTICES_A_TICK).clamp(1, MAX_TICKS).max(vertices / MOST_VERTICES_A_TICK);
        let due = tick + ticks as u64;
        let (sender, solution) = channel();
        self.0.send((task, sender)).ok();
        Solve { segment, vertices, due, solution }
    }
}

impl Task {
    fn solve(self) -> Result<Solution> {
        let Self { segment, mut graph, camera, imu, scale, mut sightings, shared, calibrations, .. } = self;
        let outliers = graph.solve()?;
        for (_, tick, found) in shared.into_iter().filter(|(edge, ..)| !outliers.contains(edge)) {
            if let Some(seen) = sightings.get_mut(&tick) {
                let own = BTreeSet::from_iter(seen.iter().map(|it| it.landmark));
                seen.extend(found.into_iter().filter(|it| !own.contains(&it.landmark)));
            }
        }
        let view = |vertex: &Vertex| (vertex.velocity, sightings.get(&vertex.tick).map_or(&[][..], |it| it));
        let views = Vec::from_iter(graph.vertices().iter().map(view));
        let (mut bundle, tracks) =
            tracks::bundle(camera.unwrap_or(Camera::centred(1, 1, 1.0)), graph.graph.clone(), &views);
        bundle.distortion_sigma.take_if(|_| self.is_depth_calibrated);
        let mut inertial = inertial(imu, &graph)?;
        let (mut tracked, offset) = (Vec::from_iter(graph.tracked_edges()), Offset::of(&tracks));
        if offset.is_some() {
            discount(&mut bundle.graph, &std::mem::take(&mut tracked), &tracks);
        }
        if !tracks.is_empty() || inertial.is_some() {
            adjust(&mut bundle, &mut inertial, &tracked, offset)?;
        }
        if let Some(inertial) = inertial.as_ref().filter(|_| !saved::is_saved(segment)) {
            level(&mut bundle, &inertial.up());
        }
        let landmarks = match self.is_depth_calibrated {
            true => Vec::new(),
            false => guides(&bundle, graph.vertices(), &tracks, &calibrations, scale)?,
        };
        graph.graph.poses = bundle.graph.poses;
        Ok(Solution { graph, landmarks, outliers, imu_offset_s: inertial.map(|it| it.offset_s()) })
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
