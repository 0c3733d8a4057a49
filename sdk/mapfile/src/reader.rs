//! Reads a map, and trusts nothing in it.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use smalti_formats::{Error, Result};
use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::Edge;

use crate::fields::{Fields, Parsed, require};
use crate::sections::{
    self, BASE, EDGES, END, Fault, HEAD, KEYFRAME, OFFSET, POSES, SIGNATURE, SURFELS, SectionReader, TILES,
    Tag, VERSION,
};
use crate::{FILE_NAME, SavedMap, Surface, SurfelBlock, edges, heights, keyframe, outline, surfels};

type Checked<T> = std::result::Result<T, Fault>;

/// A saved map whose surfels are still to be read.
pub struct Reader<R = BufReader<File>> {
    path: PathBuf,
    sections: SectionReader<R>,
    map: SavedMap,
    edges: Vec<Edge>,
    offset: Vector,
}

/// Whether a file starts as a saved map does.
pub fn recognises(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == SIGNATURE
}

/// Reads bytes to their end, as they are and with their checksums mended. This is for fuzzing.
#[doc(hidden)]
pub fn exercise(bytes: &[u8]) {
    for bytes in [bytes, &sections::resealed(bytes)] {
        if let Ok(mut reader) = Reader::new(Path::new(FILE_NAME), bytes) {
            while let Ok(Some(_)) = reader.next_surfels() {}
        }
    }
}

impl Reader {
    /// Reads all of a file up to its surfels.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| explain(path, error.into()))?;
        Self::new(path, BufReader::new(file))
    }
}

impl<R: Read> Reader<R> {
    pub(crate) fn new(path: &Path, source: R) -> Result<Self> {
        let start = || {
            let mut sections = SectionReader::start(source)?;
            let (map, edges, offset) = read_map(&mut sections)?;
            Ok(Self { path: path.into(), map, edges, offset, sections })
        };
        start().map_err(|fault| explain(path, fault))
    }

    /// All but the surfels.
    pub fn map(&self) -> &SavedMap {
        &self.map
    }

    /// The same, to keep.
    pub fn into_map(self) -> SavedMap {
        self.map
    }

    /// What to add to every position of piece 0. It is zero unless the map is georeferenced.
    pub fn offset(&self) -> Vector {
        self.offset
    }

    /// The map and its offset. A height map may lie far from the origin without having one. It is then made relative to
    /// what `offset_near` gives for its place.
    pub fn into_relative_map(mut self, offset_near: impl Fn(&Vector) -> Vector) -> (SavedMap, Vector) {
        if let Surface::Heights(heights) = &mut self.map.surface
            && self.offset == Vector::zeros()
        {
            let place = &mut heights.world_from_map.isometry.translation.vector;
            self.offset = offset_near(place);
            *place -= self.offset;
            let poses = self.map.trajectory.iter_mut().filter(|pose| pose.piece == 0);
            poses.for_each(|pose| pose.world_from_camera.translation.vector -= self.offset);
        }
        (self.map, self.offset)
    }

    /// The edges of its pose graph, between the numbers of frames. A map may have none.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The next surfels. The file is known to be whole only once this has given `None`.
    pub fn next_surfels(&mut self) -> Result<Option<SurfelBlock>> {
        if self.sections.tag == END {
            return Ok(None);
        }
        let block = take(&mut self.sections, SURFELS, |fields| surfels::take(fields, &self.map));
        block.map(Some).map_err(|fault| explain(&self.path, fault))
    }
}

fn read_map(sections: &mut SectionReader<impl Read>) -> Checked<(SavedMap, Vec<Edge>, Vector)> {
    let (mut map, has_heights) = take(sections, HEAD, outline::take_head)?;
    let offset =
        (sections.tag == OFFSET).then(|| take(sections, OFFSET, outline::take_offset)).transpose()?;
    while sections.tag == POSES {
        take(sections, POSES, |fields| outline::take_poses(fields, &mut map))?;
    }
    while sections.tag == KEYFRAME {
        take(sections, KEYFRAME, |fields| keyframe::take(fields, &mut map))?;
    }
    let mut edges = Vec::new();
    while sections.tag == EDGES {
        take(sections, EDGES, |fields| edges::take(fields, &map, &mut edges))?;
    }
    if has_heights {
        let mut heights = take(sections, BASE, heights::take_base)?;
        while sections.tag != END {
            take(sections, TILES, |fields| heights::take_tiles(fields, &mut heights.tiles))?;
        }
        map.surface = Surface::Heights(heights);
    }
    Ok((map, edges, offset.unwrap_or_default()))
}

/// Parses the whole of the present section, which must be a `tag`, and goes on to the next.
fn take<T>(
    sections: &mut SectionReader<impl Read>,
    tag: Tag,
    parse: impl FnOnce(&mut Fields) -> Parsed<T>,
) -> Checked<T> {
    let whole = || {
        require(sections.tag == tag, "it is out of place")?;
        let mut fields = Fields(&sections.payload);
        let value = parse(&mut fields)?;
        require(fields.is_empty(), "it is longer than its content").map(|()| value)
    };
    let value = whole().map_err(|problem| sections.damage(problem))?;
    sections.advance().map(|()| value)
}

fn explain(path: &Path, fault: Fault) -> Error {
    const RESTORE: &str = "copy it again from where it came, or map the place anew";
    let name_one = format!("name the {FILE_NAME} in a run's output folder");
    let (cause, remedy): (String, &str) = match fault {
        Fault::NotAMap => ("this is not a saved map".into(), &name_one),
        Fault::Newer(what) => (
            format!("this map is newer than this smalti, which reads version {VERSION}: it has {what}"),
            "use the smalti that wrote it, or a later one",
        ),
        Fault::Cut => ("this map is damaged: it is cut short".into(), RESTORE),
        Fault::Damaged(problem) => (format!("this map is damaged: {problem}"), RESTORE),
        Fault::Unreadable(error) => match error.kind() {
            io::ErrorKind::NotFound => ("no such file".into(), &name_one),
            io::ErrorKind::IsADirectory => ("this is a folder".into(), &name_one),
            _ => (format!("cannot read it: {error}"), "check its permissions and its disk"),
        },
    };
    Error::new(path, cause).remedy(remedy)
}
