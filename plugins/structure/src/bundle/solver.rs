//! An adjustment on a thread of its own. It lands on a tick that is fixed when it starts, so reruns are identical.

use std::collections::{BTreeMap, BTreeSet};
use std::thread::{self, JoinHandle};

use smalti_sdk::geometry::{Camera, Point};
use smalti_sdk::messages::{Anchor, Sighting};
use smalti_sdk::{Host, Result, anyhow};
use smalti_stores::SegmentGraph;

use super::adjustment::{Calibrations, adjust};

/// An adjustment is given a tick for this many vertices, up to the most. If it takes longer, tracking waits.
const VERTICES_A_TICK: usize = 4;
const MAX_TICKS: usize = 45;

/// What one segment's adjustment starts from.
pub struct Task {
    pub graph: SegmentGraph,
    pub camera: Option<Camera>,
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
}

pub struct Solve {
    pub segment: u32,
    pub vertices: usize,
    /// The tick at which it lands.
    pub due: u64,
    thread: JoinHandle<Result<Solution>>,
}

impl Solve {
    pub fn start(segment: u32, task: Task, tick: u64, host: Host) -> Self {
        let vertices = task.graph.vertices().len();
        let due = tick + (vertices / VERTICES_A_TICK).clamp(1, MAX_TICKS) as u64;
        Self { segment, vertices, due, thread: thread::spawn(move || host.with_logging(|| task.solve())) }
    }

    pub fn wait(self) -> Result<Solution> {
        self.thread.join().map_err(|_| anyhow!("the solver panicked"))?
    }
}

impl Task {
    fn solve(self) -> Result<Solution> {
        let Self { mut graph, camera, scale, mut sightings, shared, calibrations } = self;
        let outvoted = graph.solve()?;
        for (_, tick, found) in shared.into_iter().filter(|(edge, ..)| !outvoted.contains(edge)) {
            if let Some(seen) = sightings.get_mut(&tick) {
                let own = BTreeSet::from_iter(seen.iter().map(|it| it.landmark));
                seen.extend(found.into_iter().filter(|it| !own.contains(&it.landmark)));
            }
        }
        let landmarks = camera
            .map_or(Ok(Vec::new()), |camera| adjust(&mut graph, camera, &sightings, &calibrations, scale))?;
        Ok(Solution { graph, landmarks, outvoted })
    }
}
