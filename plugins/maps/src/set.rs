//! Several saved maps as the pieces of one.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smalti_mapfile::{Keyframe, Reader, SavedMap, SavedPose, Surface, SurfelBlock};
use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::{Edge, PackedSurfel};
use smalti_sdk::prelude::*;

/// As many as a file may have.
const MAX_FRAMES: u32 = 1 << 30;
const MAX_PIECES: u32 = 1 << 20;
/// Single precision has steps of a millimetre at this distance from the first map's offset.
const MAX_APART_M: f64 = 16_000.0;

/// The first map keeps its numbers of frames and pieces, and those of the others follow.
#[derive(Clone, Serialize, Deserialize)]
pub struct MapSet {
    pub map: SavedMap,
    /// Between the numbers of frames.
    pub edges: Vec<Edge>,
    /// One for each file.
    pub members: Vec<Member>,
    /// The first map's, if it is georeferenced.
    #[serde(default)]
    pub offset: Vector,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    /// The number in the set of its main piece.
    pub piece: u32,
    /// The set's frames and pieces once it was added.
    pub frames: u32,
    pub pieces: u32,
}

/// Where one file's frames and pieces are in the set.
struct Numbering {
    runs: Vec<Run>,
    pieces: Vec<u32>,
}

struct Run {
    frames: Range<u32>,
    /// The number of its first frame in the set.
    first: u32,
    /// Whether the set had it already, as when two runs went on from one map.
    is_known: bool,
}

impl MapSet {
    /// Starts with the first file, and hands its surfels to `take`.
    pub fn of(
        mut reader: Reader,
        file: &Path,
        take: &mut impl FnMut(SurfelBlock) -> Result<()>,
    ) -> Result<Self> {
        while let Some(block) = reader.next_surfels()? {
            take(block).with_context(|| format!("{}: cannot hold this map", file.display()))?;
        }
        let (edges, (map, offset)) =
            (reader.edges().to_vec(), reader.into_relative_map(smalti_mesh::offset_near));
        let member =
            Member { name: file.display().to_string(), piece: 0, frames: map.frames(), pieces: map.pieces };
        Ok(Self { map, edges, members: vec![member], offset })
    }

    /// Adds more files, and hands their surfels to `take`. With `trusts_poses`, those whose poses were given share a
    /// frame with a first map whose poses were.
    pub fn add(
        &mut self,
        files: &[PathBuf],
        trusts_poses: bool,
        take: &mut impl FnMut(SurfelBlock) -> Result<()>,
    ) -> Result<()> {
        for file in files {
            let (mut reader, name) = (Reader::open(file)?, file.display().to_string());
            for (map, name) in [(&self.map, &self.members[0].name), (reader.map(), &name)] {
                ensure!(
                    matches!(map.surface, Surface::Surfels { .. }),
                    "{name}: this is a height map, and only maps of surfels go together; to extend a height map, run \
                     its graph on the other recording with this one --map"
                );
            }
            let shares_frame = trusts_poses && self.map.has_given_poses && reader.map().has_given_poses;
            let shift = if shares_frame { reader.offset() - self.offset } else { Vector::zeros() };
            ensure!(
                shift.amax() <= MAX_APART_M,
                "{name}: this map is {:.0} km from {}, too far for one map; leave it out, or if its poses were in a \
                 frame of their own, add `--set saved.given_poses=false`",
                shift.norm() / 1000.0,
                self.members[0].name
            );
            let numbering =
                self.append(&shifted(reader.map(), &shift), reader.edges(), &name, shares_frame)?;
            while let Some(mut block) = reader.next_surfels()? {
                let is_new = |frame: u32| !numbering.run(frame).is_known;
                block.surfels.retain(|packed| packed.surfel().is_some_and(|it| is_new(it.created)));
                block.renumber(|frame| numbering.frame(frame));
                if block.piece == 0 && shift != Vector::zeros() {
                    block.surfels.iter_mut().for_each(|surfel| shift_surfel(surfel, &shift));
                }
                block.piece = numbering.pieces[block.piece as usize];
                take(block).with_context(|| format!("{name}: cannot hold this map"))?;
            }
        }
        Ok(())
    }

    fn append(
        &mut self,
        map: &SavedMap,
        edges: &[Edge],
        name: &str,
        shares_frame: bool,
    ) -> Result<Numbering> {
        ensure!(
            self.map.frames() + map.frames() <= MAX_FRAMES && self.map.pieces + map.pieces <= MAX_PIECES,
            "{name}: with this map there are more frames or pieces than a map can hold; leave it out"
        );
        let numbering = self.number(map, shares_frame);
        ensure!(
            numbering.runs.iter().any(|run| !run.is_known),
            "{name}: every run of this map is part of {} already; leave it out",
            Vec::from_iter(self.members.iter().map(|it| it.name.as_str())).join(" or ")
        );
        let is_new = |frame: u32| !numbering.run(frame).is_known;
        self.map.trajectory.extend(map.trajectory.iter().filter(|it| is_new(it.frame)).map(|pose| {
            SavedPose {
                frame: numbering.frame(pose.frame),
                piece: numbering.pieces[pose.piece as usize],
                ..*pose
            }
        }));
        let keyframes = map.keyframes.iter().filter(|it| is_new(it.frame));
        self.map
            .keyframes
            .extend(keyframes.map(|it| Keyframe { frame: numbering.frame(it.frame), ..it.clone() }));
        let edges = edges.iter().filter(|it| is_new(it.reference as u32) || is_new(it.camera as u32));
        self.edges.extend(edges.map(|edge| renumbered(edge, |frame| numbering.frame(frame as u32).into())));
        let (frames, pieces) = (self.map.frames(), self.map.pieces);
        self.members.push(Member { name: name.into(), piece: numbering.pieces[0], frames, pieces });
        Ok(numbering)
    }

    /// Makes room for a map's runs and pieces.
    fn number(&mut self, map: &SavedMap, shares_frame: bool) -> Numbering {
        let mut pieces = vec![None; map.pieces as usize];
        pieces[0] = shares_frame.then_some(0);
        let (known, mut runs) = (Vec::from_iter(frames_of_runs(&self.map)), Vec::new());
        let mut next = self.map.frames();
        for frames in frames_of_runs(map) {
            let twin = known.iter().find(|known| is_same_run(&self.map, known, map, &frames));
            for (known, pose) in
                twin.iter().flat_map(|it| poses(&self.map, it).iter().zip(poses(map, &frames)))
            {
                pieces[pose.piece as usize].get_or_insert(known.piece);
            }
            let (first, count) = (twin.map_or(next, |it| it.start), frames.end - frames.start);
            if twin.is_none() {
                self.map.runs.push(count);
                next += count;
            }
            runs.push(Run { frames, first, is_known: twin.is_some() });
        }
        let mut new_piece = || {
            self.map.pieces += 1;
            self.map.pieces - 1
        };
        Numbering { runs, pieces: pieces.into_iter().map(|it| it.unwrap_or_else(&mut new_piece)).collect() }
    }
}

impl Numbering {
    /// The reader has checked that every frame is of some run.
    fn run(&self, frame: u32) -> &Run {
        &self.runs[self.runs.partition_point(|run| run.frames.end <= frame)]
    }

    fn frame(&self, frame: u32) -> u32 {
        let run = self.run(frame);
        run.first + (frame - run.frames.start)
    }
}

/// The same map, with the poses of its main piece moved.
fn shifted(map: &SavedMap, shift: &Vector) -> SavedMap {
    let mut map = map.clone();
    let poses = map.trajectory.iter_mut().filter(|pose| pose.piece == 0 && *shift != Vector::zeros());
    poses.for_each(|pose| pose.world_from_camera.translation.vector += shift);
    map
}

/// A packed surfel's first three words are its position.
fn shift_surfel(surfel: &mut PackedSurfel, shift: &Vector) {
    let words: &mut [f32; 8] = bytemuck::cast_mut(surfel);
    words.iter_mut().zip(shift).for_each(|(at, shift)| *at = (f64::from(*at) + shift) as f32);
}

/// The numbers of each run's frames.
pub fn frames_of_runs(map: &SavedMap) -> impl Iterator<Item = Range<u32>> {
    map.runs.iter().scan(0, |end, &frames| {
        *end += frames;
        Some(*end - frames..*end)
    })
}

/// The same edge between other numbers. Its sightings are of one run's landmarks, and so are left out.
pub fn renumbered(edge: &Edge, number: impl Fn(u64) -> u64) -> Edge {
    let mut edge = edge.clone();
    (edge.reference, edge.camera, edge.sightings) = (number(edge.reference), number(edge.camera), Vec::new());
    edge
}

fn poses<'a>(map: &'a SavedMap, frames: &Range<u32>) -> &'a [SavedPose] {
    let [start, end] =
        [frames.start, frames.end].map(|at| map.trajectory.partition_point(|it| it.frame < at));
    &map.trajectory[start..end]
}

/// A saved pose never changes, so a run that two maps share is equal in both to the last bit. One pose is no
/// evidence, since every run starts at the origin.
fn is_same_run(map: &SavedMap, frames: &Range<u32>, other: &SavedMap, other_frames: &Range<u32>) -> bool {
    let (ours, theirs) = (poses(map, frames), poses(other, other_frames));
    let content = |pose: &SavedPose, first: u32| (pose.frame - first, pose.time, pose.world_from_camera);
    frames.len() == other_frames.len()
        && ours.len() > 1
        && ours
            .iter()
            .map(|it| content(it, frames.start))
            .eq(theirs.iter().map(|it| content(it, other_frames.start)))
}
