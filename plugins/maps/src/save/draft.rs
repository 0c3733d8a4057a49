//! A file that is about to be written: the run's segments and ticks, renumbered as pieces and frames.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use smalti_heights::HeightMap;
use smalti_mapfile::{SavedMap, SavedPose, Surface, SurfelBlock};
use smalti_scan::Offsets;
use smalti_sdk::messages::{Edge, PastPose, SurfelMap, SurfelPage, saved};
use smalti_sdk::{Host, Result};

use super::images::Images;
use super::scan::Scan;
use crate::set::renumbered;

/// The last snapshot of the map.
pub enum Snapshot {
    Surfels(SurfelMap),
    Heights(HeightMap),
}

impl Snapshot {
    pub fn segments(&self) -> Vec<u32> {
        match self {
            Self::Surfels(map) => map.segments.iter().map(|segment| segment.segment).collect(),
            Self::Heights(map) => vec![map.segment],
        }
    }
}

/// It shares its images, tiles and pages with the run, so it is cheap to make, and another thread can write it.
pub struct Draft {
    /// With the earlier runs' keyframes.
    map: SavedMap,
    /// This run's, as in the [`Scan`].
    keyframes: Vec<(u32, f64)>,
    images: Images,
    edges: Vec<Edge>,
    /// Each with its piece.
    pages: Vec<(u32, SurfelPage)>,
    /// The number of this run's first frame.
    first_frame: u32,
    /// The segment that is piece 0.
    main_segment: u32,
}

impl Draft {
    /// `earlier` is the scan's, unless that is to be left out.
    pub fn new(earlier: Option<&SavedMap>, scan: &Scan, images: &Images, snapshot: &Snapshot) -> Self {
        let (pieces, first_frame) = (pieces(earlier, scan, snapshot), earlier.map_or(0, SavedMap::frames));
        let old_pose = |pose: &SavedPose| SavedPose { piece: pieces[&(saved::FIRST + pose.piece)], ..*pose };
        let new_pose = |&PastPose { stamp, segment, world_from_camera }: &PastPose| {
            let (frame, piece) = (first_frame + stamp.tick as u32, pieces[&segment]);
            SavedPose { frame, time: stamp.time, piece, world_from_camera }
        };
        // Before the run joined the saved map, it could not tell that the place had a keyframe.
        let is_new = |past: &PastPose| earlier.is_none() || !scan.is_near_saved_keyframe(past);
        let mut keyframes = scan.keyframes.clone();
        keyframes.retain(|&(tick, _)| scan.history.get(tick.into()).is_some_and(is_new));
        let (surface, pages) = surface(snapshot, &pieces);
        let (old_poses, old_keyframes) =
            earlier.map_or((&[][..], &[][..]), |it| (&it.trajectory, &it.keyframes));
        let map = SavedMap {
            runs: earlier.iter().flat_map(|it| &it.runs).copied().chain([scan.frames]).collect(),
            pieces: pieces.len() as u32,
            has_given_poses: earlier.map_or(scan.has_given_poses, |it| it.has_given_poses),
            trajectory: old_poses.iter().map(old_pose).chain(scan.history.iter().map(new_pose)).collect(),
            keyframes: old_keyframes.to_vec(),
            surface,
        };
        let frame =
            |tick: u64| tick.checked_sub(saved::FIRST.into()).unwrap_or(u64::from(first_frame) + tick);
        let is_kept = |edge: &&Edge| earlier.is_some() || !saved::is_saved(edge.reference.max(edge.camera));
        let edges = scan.edges.iter().flatten().filter(is_kept).map(|edge| renumbered(edge, frame)).collect();
        let main_segment = pieces.iter().find(|(_, piece)| **piece == 0).map_or(0, |(&segment, _)| segment);
        Self { map, keyframes, images: images.clone(), edges, pages, first_frame, main_segment }
    }

    /// Writes the file, and gives its size in bytes. It fetches one keyframe or page of surfels at a time, and lets
    /// go of each page that is written, since fusion may have a newer form of it by now.
    pub fn write(self, host: &Host, path: &Path) -> Result<u64> {
        let block = |(piece, page): (u32, SurfelPage)| {
            let surfels = host.gpu().and_then(|gpu| gpu.download_part(&page.slots, 0..page.len));
            let mut block = SurfelBlock { piece, surfels: surfels.map_err(io::Error::other)? };
            block.renumber(|tick| tick.checked_sub(saved::FIRST).unwrap_or_else(|| self.first_frame + tick));
            Ok(block)
        };
        let record = |&(tick, scale): &(u32, f64)| {
            self.images.record(tick, self.first_frame + tick, scale).map_err(io::Error::other)
        };
        let (keyframes, blocks) = (self.keyframes.iter().map(record), self.pages.into_iter().map(block));
        let offset = Offsets::of(host)?.of_segment(self.main_segment);
        Ok(smalti_mapfile::write_georeferenced(path, &self.map, &offset, keyframes, &self.edges, blocks)?)
    }

    /// A few words for the run's summary.
    pub fn about(&self) -> String {
        crate::about(self.map.runs.len(), self.map.keyframes.len() + self.keyframes.len())
    }
}

/// The piece of each segment. The first is the saved map's main piece, or else that of the heights, or else the
/// run's result.
fn pieces(earlier: Option<&SavedMap>, scan: &Scan, snapshot: &Snapshot) -> BTreeMap<u32, u32> {
    let old = earlier.iter().flat_map(|map| &map.trajectory).map(|pose| saved::FIRST + pose.piece);
    let old = BTreeSet::from_iter(old.chain(earlier.map(|_| saved::FIRST)));
    let heights = if let Snapshot::Heights(map) = snapshot { Some(map.segment) } else { None };
    let mut pieces = BTreeMap::new();
    for segment in old.into_iter().chain(heights).chain(scan.history.segments()).chain(snapshot.segments()) {
        let next = pieces.len() as u32;
        pieces.entry(segment).or_insert(next);
    }
    pieces
}

fn surface(snapshot: &Snapshot, pieces: &BTreeMap<u32, u32>) -> (Surface, Vec<(u32, SurfelPage)>) {
    match snapshot {
        Snapshot::Heights(map) => (Surface::Heights(map.clone()), Vec::new()),
        Snapshot::Surfels(SurfelMap { segments, stable_confidence }) => {
            let pages = segments
                .iter()
                .flat_map(|it| it.pages.iter().map(|page| (pieces[&it.segment], page.clone())));
            (Surface::Surfels { stable_confidence: *stable_confidence }, pages.collect())
        }
    }
}
