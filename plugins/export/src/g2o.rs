//! `pose_graph.g2o`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use smalti_mapfile::{Resumed, SavedMap};
use smalti_scan::{APPLIED, POSE, Scan};
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist};
use smalti_sdk::messages::{Edge, EdgeKind, Edges, saved};
use smalti_sdk::prelude::*;

use crate::FLOOR;

const FILE: &str = "pose_graph.g2o";
const GRAPH: Optional<Edges> =
    Optional::new("graph", "Every edge of the pose graph; the last message counts.");
const SAVED: Optional<Resumed> = Optional::new("saved", "The saved map, to whose frames edges may lead.");

/// The standard deviation, in metres and radians, of a step of the trajectory that stands in for an edge.
const NOMINAL_SIGMA: f64 = 0.001;

/// Writes the pose graph as g2o, GTSAM and Ceres's examples read it.
#[derive(Default)]
pub struct G2oFile {
    scan: Scan,
    saved: Option<SavedMap>,
    edges: Vec<Edge>,
    /// No correction moves a saved map's poses, so `--upright` must reach them by this.
    world_from_fusion: Pose,
}

impl Node for G2oFile {
    const TYPE: &str = "output.g2o";
    const ABOUT: &str = "Writes the pose graph to pose_graph.g2o, in the frame of trajectory.txt.\n\n\
        Without a pose graph, it writes the chain of that trajectory's poses.";
    const PORTS: &[Port] = ports![POSE, APPLIED, GRAPH, SAVED, FLOOR];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { map, .. }) = tick.read(SAVED)? {
            self.saved = map.map(|map| SavedMap { keyframes: Vec::new(), ..map });
        }
        if let (Some(map), Some(applied)) = (&mut self.saved, tick.read(APPLIED)?) {
            map.follow(&applied);
        }
        if let Some(Edges(edges)) = tick.read(GRAPH)? {
            self.edges = edges;
        }
        if let Some(floor) = tick.read(FLOOR)? {
            self.world_from_fusion = floor.world_from_fusion;
        }
        self.scan.follow_poses(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let poses = self.poses();
        self.edges.retain(|edge| poses.contains_key(&edge.reference) && poses.contains_key(&edge.camera));
        let is_chain = self.edges.is_empty();
        let edges = if is_chain { chain(&poses) } else { std::mem::take(&mut self.edges) };
        if edges.is_empty() {
            warn!("fewer than two frames have a pose, so there is no {FILE}");
            return Ok(());
        }
        // As in map.smalti, a saved map's frames come first.
        let saved_frames = u64::from(self.saved.as_ref().map_or(0, SavedMap::frames));
        let id = |tick: u64| tick.checked_sub(saved::FIRST.into()).unwrap_or(saved_frames + tick);
        let ticks = edges.iter().flat_map(|edge| [edge.reference, edge.camera]);
        let vertices = BTreeSet::from_iter(ticks.map(|tick| (id(tick), tick)));
        let note = if is_chain { ": the trajectory's chain, as there is no pose graph" } else { "" };
        host.write_file(FILE, &format!("{} poses and {} edges{note}", vertices.len(), edges.len()), |file| {
            for (id, tick) in &vertices {
                writeln!(file, "VERTEX_SE3:QUAT {id} {}", numbers(&poses[tick]))?;
            }
            for (rank, (id, tick)) in vertices.iter().enumerate() {
                if rank == 0 || saved::is_saved(*tick) {
                    writeln!(file, "FIX {id}")?;
                }
            }
            edges.iter().try_for_each(|edge| write_edge(file, [edge.reference, edge.camera].map(id), edge))
        })
    }
}

impl G2oFile {
    /// By their ticks, the poses that are in the frame of trajectory.txt.
    fn poses(&self) -> BTreeMap<u64, Pose> {
        let main = self.scan.main_segment();
        let own = self.scan.history.iter().map(|it| (it.stamp.tick, it.segment, it.world_from_camera));
        let earlier = self.saved.iter().flat_map(|map| &map.trajectory);
        let earlier = earlier.map(|it| {
            (
                (saved::FIRST + it.frame).into(),
                saved::FIRST + it.piece,
                self.world_from_fusion * it.world_from_camera,
            )
        });
        own.chain(earlier).filter(|it| Some(it.1) == main).map(|(tick, _, pose)| (tick, pose)).collect()
    }
}

/// An edge from each of the run's own poses to the next.
fn chain(poses: &BTreeMap<u64, Pose>) -> Vec<Edge> {
    let own = poses.range(..u64::from(saved::FIRST));
    let information = Matrix6::identity() * NOMINAL_SIGMA.powi(-2);
    let edge = |((&reference, from), (&camera, to)): ((&u64, &Pose), (&u64, &Pose))| {
        Edge::new(EdgeKind::Odometry, "trajectory", [reference, camera], from.inv_mul(to), information)
    };
    own.clone().zip(own.skip(1)).map(edge).collect()
}

fn write_edge(file: &mut impl Write, [from, to]: [u64; 2], edge: &Edge) -> io::Result<()> {
    // g2o's error is the translation and then the vector part of the quaternion, which is half of the turn.
    let twist_from_error = Matrix6::from_diagonal(&Twist::new(1.0, 1.0, 1.0, 2.0, 2.0, 2.0));
    let information = twist_from_error * edge.information * twist_from_error;
    write!(file, "EDGE_SE3:QUAT {from} {to} {}", numbers(&edge.reference_from_camera))?;
    for row in 0..6 {
        (row..6).try_for_each(|column| write!(file, " {:e}", information[(row, column)]))?;
    }
    writeln!(file)
}

fn numbers(pose: &Pose) -> String {
    let values = pose.translation.vector.iter().chain(&pose.rotation.coords);
    Vec::from_iter(values.map(|value| format!("{value:.9}"))).join(" ")
}
