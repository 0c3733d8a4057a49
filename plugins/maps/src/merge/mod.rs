//! `maps.merge`, and the source that feeds it.

mod graph;
mod placement;
mod replay;

use smalti_mapfile::{FILE_NAME, Surface};
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Constraint, Edge, Edges, SurfelMap, SurfelPage, SurfelSegment, saved,
};
use smalti_sdk::prelude::*;

use self::placement::Placement;
use self::replay::Maps;
pub use self::replay::Replay;

const MAPS: Wired<Maps> = Wired::new("maps", "From maps.replay.");
const CONSTRAINT: Optional<Constraint> = Optional::new("constraint", "A join or moves from the back end.");
const FOUND: Optional<Edges> = Optional::new("found", "The back end's pose graph.");
const POSE: Output<CameraPose> = Output::new("pose", "The pose of each frame of every map.");
const LATER: Output<CameraPose> =
    Output::new("later", "The poses of every map but the first, for the back end.");
const APPLIED: Output<AppliedCorrections> = Output::new("applied", "The corrections that took effect.");
const SNAPSHOT: Output<SurfelMap> = Output::new("map", "At the end, the surfels of every map.");
const GRAPH: Output<Edges> =
    Output::new("graph", "At the end, the maps' own edges and those that link them.");

/// Moves saved maps as the back end asks, and writes them as one.
#[derive(Default)]
pub struct Merge {
    placement: Option<Placement>,
    found: Vec<Edge>,
    /// Whether the last snapshot has every correction.
    is_shown: bool,
}

impl Node for Merge {
    const TYPE: &str = "maps.merge";
    const ABOUT: &str = "Joins and bends saved maps to fit the first, and writes them as one map.smalti.\n\n\
        Each surfel follows the frame that first saw it. A map that shares no place with the first stays a piece apart.";
    const PORTS: &[Port] = ports![MAPS, CONSTRAINT, FOUND, POSE, LATER, APPLIED, SNAPSHOT, GRAPH];
    type Params = NoParams;

    fn new(_: NoParams, host: &Host) -> Result<Self> {
        host.keep_earlier_file(FILE_NAME);
        // A machine without a device is refused before the work, not after.
        host.gpu().map(|_| Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.placement = tick.read(MAPS)?.map(Placement::new).or(self.placement.take());
        let Some(placement) = &mut self.placement else { return Ok(()) };
        if let Some(Edges(found)) = tick.read(FOUND)? {
            self.found = found;
        }
        if let Some(constraint) = tick.read(CONSTRAINT)? {
            let applied = placement.follow(constraint);
            tick.host().count(if applied.is_some() { "corrections" } else { "unused_constraints" }, 1.0);
            self.is_shown &= applied.is_none();
            applied.map_or(Ok(()), |applied| tick.write(APPLIED, &applied))?;
        }
        if tick.is_closing() {
            tick.write(GRAPH, &Edges(graph::merged(&placement.maps.set, &self.found)))?;
            if !std::mem::replace(&mut self.is_shown, true) {
                tick.write(SNAPSHOT, &snapshot(placement, tick.host())?)?;
            }
        } else if let Some(pose) = placement.pose(tick.index()) {
            tick.write(POSE, &pose)?;
            if !placement.is_of_first_map(tick.index()) {
                tick.write(LATER, &pose)?;
            }
        }
        Ok(())
    }

    /// The file has every frame and surfel even if the run was cut short, since it may replace one of the inputs.
    fn finish(&mut self, host: &Host) -> Result<()> {
        let Some(placement) = &self.placement else { return Ok(()) };
        let (set, (map, blocks)) = (&placement.maps.set, placement.merged());
        let (path, edges) = (host.output_dir().join(FILE_NAME), graph::merged(set, &self.found));
        let written =
            smalti_mapfile::write_georeferenced(&path, &map, &set.offset, [], &edges, blocks.map(Ok));
        written.context("the merged map was not saved, and any earlier file is as it was")?;
        host.wrote(FILE_NAME, &crate::about(map.runs.len(), map.keyframes.len()));
        let is_apart = |piece: u32| placement.segment(piece) != saved::FIRST;
        let note = match set.map.keyframes.iter().all(|keyframe| keyframe.grey.is_some()) {
            true => "",
            false => " (keyframes without colour cannot be compared)",
        };
        for member in set.members.iter().filter(|it| is_apart(it.piece) && !host.is_stopping()) {
            host.broken(&format!(
                "{} shares no place that could be recognised with {}{note}, so it stays a piece apart in {FILE_NAME} and \
                 under segments/; record a walk from one to the other, and run it with the merged map as --map",
                member.name, set.members[0].name
            ));
        }
        Ok(())
    }
}

fn snapshot(placement: &Placement, host: &Host) -> Result<SurfelMap> {
    let ((map, blocks), gpu) = (placement.merged(), host.gpu()?);
    let Surface::Surfels { stable_confidence } = map.surface else { bail!("only maps of surfels merge") };
    let empty = |segment| SurfelSegment { segment, pages: Vec::new() };
    let mut segments = Vec::from_iter(placement.segments().into_iter().map(empty));
    for block in blocks.filter(|block| !block.surfels.is_empty()) {
        let slots = gpu.upload(&block.surfels).context("cannot hold the merged map")?.freeze();
        segments[block.piece as usize].pages.push(SurfelPage { slots, len: block.surfels.len() });
    }
    Ok(SurfelMap { segments, stable_confidence })
}
