//! `maps.replay`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::{Reader, Resumed, SavedMap, SurfelBlock};
use smalti_scan::Offsets;
use smalti_sdk::Array;
use smalti_sdk::messages::{Edge, Edges, Keyframe, PackedSurfel, saved};
use smalti_sdk::prelude::*;
use smalti_sparse::places::restore;

use crate::set::{MapSet, frames_of_runs, renumbered};

const MAPS: Output<Maps> = Output::new("maps", "At the first tick, all that the files hold.");
const FIRST: Output<Resumed> = Output::new("first", "At the first tick, the first map without its surfels.");
const KEYFRAME: Output<Keyframe> = Output::new("keyframe", "Each keyframe of the later maps, at its frame.");
const EDGES: Output<Edges> = Output::new("edges", "Their saved loops, each at the later of its frames.");

/// The maps that are to be merged.
#[derive(Serialize, Deserialize)]
pub struct Maps {
    pub set: MapSet,
    /// Blocks of surfels, each with its piece.
    pub surfels: Vec<(u32, Array<PackedSurfel>)>,
}

impl Message for Maps {
    const TYPE: &str = "smalti.maps.Maps";
}

/// Plays saved maps, a tick for each of their frames.
pub struct Replay {
    /// They are present until they are sent.
    start: Option<(Maps, SavedMap)>,
    map: SavedMap,
    /// The first frame that is not the first map's.
    later: u32,
    /// By the tick at which they are due.
    edges: BTreeMap<u64, Vec<Edge>>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The map.smalti whose frame is the world, and whose poses stay.
    file: Option<PathBuf>,
    /// The maps to merge into it.
    more_files: Vec<PathBuf>,
}

impl Node for Replay {
    const TYPE: &str = "maps.replay";
    const ABOUT: &str = "Plays the frames of saved maps, for the back end to find the places that they share.\n\n\
        The first map counts as saved, and the others as the run. A tick is a frame's number in the merged map.";
    const PORTS: &[Port] = ports![MAPS, FIRST, KEYFRAME, EDGES];
    type Params = Params;

    fn new(Params { file, more_files }: Params, host: &Host) -> Result<Self> {
        let Some(file) = file.filter(|_| !more_files.is_empty()) else {
            bail!("merging takes two maps or more: `smalti merge MAP MAP --out DIR`")
        };
        let mut surfels = Vec::new();
        let take = &mut |block: SurfelBlock| {
            surfels.push((block.piece, block.surfels[..].into()));
            Ok(())
        };
        let mut set = MapSet::of(Reader::open(&file)?, &file, take)?;
        let first = set.map.clone();
        set.add(&more_files, false, take)?;
        Offsets::set_for_map(host, &set.offset, false);
        host.set_expected_ticks(set.map.frames().into());

        let (later, mut edges) = (first.frames(), BTreeMap::<_, Vec<_>>::new());
        let tick = |frame: u64| if frame < later.into() { u64::from(saved::FIRST) + frame } else { frame };
        for edge in set.edges.iter().filter(|edge| super::graph::is_loop(edge)) {
            let due = edge.reference.max(edge.camera);
            let ends = [edge.reference, edge.camera].map(|frame| set.map.pose(frame as u32));
            let ([Some(from), Some(to)], true) = (ends, due >= later.into()) else { continue };
            let mut edge = renumbered(edge, tick);
            // The loop's own run has closed it already, with landmarks that are gone now. So its edge only keeps the
            // poses as they are.
            if from.piece == to.piece {
                edge.reference_from_camera = from.world_from_camera.inv_mul(&to.world_from_camera);
            }
            edges.entry(due).or_default().push(edge);
        }
        Ok(Self { map: set.map.clone(), start: Some((Maps { set, surfels }, first)), later, edges })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if tick.index() >= self.map.frames().into() {
            tick.end_input();
            return Ok(());
        }
        if let Some((maps, first)) = self.start.take() {
            let (map, segments) = (Some(first), Vec::new());
            tick.write(FIRST, &Resumed { map, segments, is_frozen: false, has_given_poses: false })?;
            tick.write(MAPS, &maps)?;
        }
        let frame = tick.index() as u32;
        let Some(pose) = self.map.pose(frame).filter(|_| frame >= self.later) else { return Ok(()) };
        if let Ok(index) = self.map.keyframes.binary_search_by_key(&frame, |keyframe| keyframe.frame) {
            let mut keyframe = restore(&self.map.keyframes[index], pose.time);
            keyframe.stamp.tick = tick.index();
            keyframe.visit = 1 + frames_of_runs(&self.map).take_while(|run| run.end <= frame).count() as u32;
            tick.write(KEYFRAME, &keyframe)?;
        }
        self.edges.remove(&tick.index()).map_or(Ok(()), |edges| tick.write(EDGES, &Edges(edges)))
    }
}
