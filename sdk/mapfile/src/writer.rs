//! Writes a map so that the file is whole or as it was.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use smalti_formats::{Result, atomic};
use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::Edge;

use crate::fields::Payload;
use crate::sections::{BASE, EDGES, END, HEAD, KEYFRAME, OFFSET, POSES, SURFELS, SectionWriter, TILES};
use crate::{Keyframe, SavedMap, Surface, SurfelBlock, edges, heights, keyframe, outline, surfels};

/// With these, a section is a few megabytes.
const POSES_IN_A_SECTION: usize = 1 << 16;
const EDGES_IN_A_SECTION: usize = 1 << 14;
const TILES_IN_A_SECTION: usize = 256;

/// Writes a map and its surfels, one block at a time, and gives the file's size in bytes.
///
/// The file reaches the disk under a temporary name, and then takes the place of any at `path`. So a failure, a
/// full disk or a cut in power leaves the earlier file whole.
pub fn write(
    path: &Path,
    map: &SavedMap,
    blocks: impl IntoIterator<Item = io::Result<SurfelBlock>>,
) -> Result<u64> {
    write_streamed(path, map, [], &[], blocks)
}

/// The same, with `keyframes` that follow the map's own, one at a time, and with the edges of the pose graph. Those are
/// between the numbers of frames; one whose frame has no pose is left out, as are all sightings.
pub fn write_streamed(
    path: &Path,
    map: &SavedMap,
    keyframes: impl IntoIterator<Item = io::Result<Keyframe>>,
    edges: &[Edge],
    blocks: impl IntoIterator<Item = io::Result<SurfelBlock>>,
) -> Result<u64> {
    write_georeferenced(path, map, &Vector::zeros(), keyframes, edges, blocks)
}

/// The same, for a map whose piece 0 is relative to `offset`.
pub fn write_georeferenced(
    path: &Path,
    map: &SavedMap,
    offset: &Vector,
    keyframes: impl IntoIterator<Item = io::Result<Keyframe>>,
    edges: &[Edge],
    blocks: impl IntoIterator<Item = io::Result<SurfelBlock>>,
) -> Result<u64> {
    let mut bytes = 0;
    atomic::write(path, |file| {
        bytes = encode(&mut *file, map, offset, keyframes, edges, blocks)?;
        file.flush()?;
        file.get_ref().sync_all()
    })?;
    // Not every file system can sync a folder. Without that, a cut in power may bring the earlier file back.
    path.parent().and_then(|folder| File::open(folder).and_then(|folder| folder.sync_all()).ok());
    Ok(bytes)
}

pub(crate) fn encode(
    sink: impl Write,
    map: &SavedMap,
    offset: &Vector,
    keyframes: impl IntoIterator<Item = io::Result<Keyframe>>,
    edges: &[Edge],
    blocks: impl IntoIterator<Item = io::Result<SurfelBlock>>,
) -> io::Result<u64> {
    let mut file = SectionWriter::start(sink)?;
    file.section(HEAD, &outline::put_head(map))?;
    if *offset != Vector::zeros() {
        file.section(OFFSET, &outline::put_offset(offset))?;
    }
    for poses in map.trajectory.chunks(POSES_IN_A_SECTION) {
        file.section(POSES, &outline::put_poses(poses))?;
    }
    for keyframe in map.keyframes.iter().cloned().map(Ok).chain(keyframes) {
        file.section(KEYFRAME, &keyframe::put(&keyframe?))?;
    }
    let edges = Vec::from_iter(edges.iter().filter(|edge| edges::is_within(edge, map)));
    for edges in edges.chunks(EDGES_IN_A_SECTION) {
        file.section(EDGES, &edges::put(edges))?;
    }
    if let Surface::Heights(map) = &map.surface {
        file.section(BASE, &heights::put_base(map))?;
        for tiles in map.tiles.chunks(TILES_IN_A_SECTION) {
            file.section(TILES, &heights::put_tiles(tiles))?;
        }
    }
    for block in blocks {
        let block = block?;
        for some in block.surfels.chunks(SurfelBlock::MAX_SURFELS) {
            file.section(SURFELS, &surfels::put(block.piece, some))?;
        }
    }
    file.section(END, &Payload::default())?;
    Ok(file.bytes)
}
