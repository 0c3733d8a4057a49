//! The `.mkv` that `k4arecorder` writes from an Azure Kinect or an Orbbec Femto.
//!
//! It is Matroska, with the tracks `COLOR`, `DEPTH`, `IR` and `IMU`, and the device's calibration attached. ffmpeg
//! does not decode the IMU. The crates for Matroska give either its attachments or its blocks, and none reads past
//! damage or without the parts that a killed recorder never wrote. So `ebml` is our own walk.

mod clusters;
mod ebml;
mod sample;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, BufReader, Seek};
use std::path::{Path, PathBuf};

pub use clusters::{Packet, Packets};
use ebml::{children, id, text, unsigned};
#[doc(hidden)]
pub use sample::sample;

use crate::{Error, Result, limits};

/// The recorder's unit of time. It states that only when it closes the file.
const USUAL_TICK_NS: u64 = 1000;
/// The recorder writes under ten before the first cluster.
const MAX_HEADER_ELEMENTS: usize = 1000;

/// How a track's images are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Each is a JPEG file.
    Jpeg,
    /// Rows of pixels, in the layout that ROS calls by this name.
    Raw {
        /// Such as `nv12`, or `16UC1` for depth in millimetres.
        name: &'static str,
        /// Whether a sample's greatest byte comes first.
        is_big_endian: bool,
    },
}

/// A track of images.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Track {
    number: u64,
    /// Width and height.
    pub size: [u32; 2],
    /// How its images are stored.
    pub encoding: Encoding,
    /// The rate at which the camera was set to run.
    pub rate_hz: Option<f64>,
}

/// A recording whose header has been read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct K4aReader {
    /// The colour images.
    pub colour: Option<Track>,
    /// The depth images.
    pub depth: Option<Track>,
    /// The text of the attached `calibration.json`.
    pub calibration: Option<String>,
    /// Its length, if the recorder closed it.
    pub duration_s: Option<f64>,
    imu: Option<u64>,
    path: PathBuf,
    tick_ns: u64,
    /// The device's clock at the recording's time zero.
    start_ns: u64,
    first_cluster: u64,
}

impl K4aReader {
    /// Nothing if the file is of another kind, such as a video that was encoded from such a recording.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let mut file = BufReader::new(File::open(path).map_err(|error| Error::reading(path, &error))?);
        let mut reader = Self { path: path.into(), tick_ns: USUAL_TICK_NS, ..Self::default() };
        let outcome = reader.read_header(&mut file);
        if reader.colour.is_none() && reader.depth.is_none() {
            return Ok(None);
        }
        let damaged = |error| Error::new(path, format!("its header is damaged or cut short ({error})"));
        outcome.map_err(|error| damaged(error).remedy("copy or record it again"))?;
        for track in reader.colour.iter().chain(&reader.depth) {
            limits::check_image(path, track.size)?;
        }
        Ok(Some(reader))
    }

    /// Whether it has a track for the IMU.
    pub fn has_imu(&self) -> bool {
        self.imu.is_some()
    }

    /// Streams the images and the IMU's readings, in the order of the file.
    pub fn packets(&self) -> Result<Packets> {
        Packets::new(self.clone()).map_err(|error| Error::reading(&self.path, &error))
    }

    fn read_header(&mut self, file: &mut BufReader<File>) -> io::Result<()> {
        let mut ticks = None;
        for index in 0..MAX_HEADER_ELEMENTS {
            self.first_cluster = file.stream_position()?;
            let (kind, length) = ebml::head(file)?;
            match kind {
                _ if index == 0 && kind != id::EBML => return Err(io::Error::other("it is not Matroska")),
                // Its length is wrong in a file that was never closed.
                id::SEGMENT => {}
                id::CLUSTER => {
                    self.duration_s = ticks.map(|ticks: f64| ticks * self.tick_ns as f64 / 1e9);
                    return Ok(());
                }
                id::INFO => {
                    let info = ebml::body(file, length)?;
                    let tick_ns = ebml::find(&info, id::TIMESTAMP_SCALE).and_then(unsigned);
                    self.tick_ns = tick_ns.filter(|&it| it > 0).unwrap_or(ebml::DEFAULT_TICK_NS);
                    ticks = ebml::find(&info, id::DURATION).and_then(ebml::float);
                }
                id::TRACKS => self.read_tracks(&ebml::body(file, length)?),
                id::ATTACHMENTS => self.calibration = calibration(&ebml::body(file, length)?),
                id::TAGS => self.start_ns = start_ns(&ebml::body(file, length)?).unwrap_or(self.start_ns),
                _ => file.seek_relative(i64::try_from(length).map_err(io::Error::other)?)?,
            }
        }
        Err(io::Error::other("no frames follow it"))
    }

    fn read_tracks(&mut self, tracks: &[u8]) {
        let named = |name: &[u8]| {
            children(tracks, id::TRACK_ENTRY)
                .find(|entry| ebml::find(entry, id::NAME).map(text) == Some(name))
        };
        let colour = named(b"COLOR").map(|entry| track(entry, false));
        let depth = named(b"DEPTH").map(|entry| track(entry, true));
        // Once a track has been encoded again, the file is a video like any other.
        if colour != Some(None) && depth != Some(None) {
            (self.colour, self.depth) = (colour.flatten(), depth.flatten());
        }
        let imu =
            named(b"IMU").filter(|entry| ebml::find(entry, id::CODEC_ID).map(text) == Some(b"S_K4A/IMU"));
        self.imu = imu.and_then(|entry| unsigned(ebml::find(entry, id::TRACK_NUMBER)?));
    }
}

fn track(entry: &[u8], is_depth: bool) -> Option<Track> {
    let field = |kind| ebml::find(entry, kind);
    // This is Windows's BITMAPINFOHEADER, in words of four bytes.
    let header =
        field(id::CODEC_PRIVATE).filter(|_| field(id::CODEC_ID).map(text) == Some(b"V_MS/VFW/FOURCC"))?;
    let [_, width, height, _, compression, ..] = *header.as_chunks::<4>().0 else { return None };
    let raw = |name, is_big_endian| Encoding::Raw { name, is_big_endian };
    let encoding = match (&compression, is_depth) {
        (b"b16g", true) => raw("16UC1", true),
        // Early recorders called depth so.
        (b"YUY2", true) => raw("16UC1", false),
        (b"MJPG", false) => Encoding::Jpeg,
        (b"NV12", false) => raw("nv12", false),
        (b"YUY2", false) => raw("yuy2", false),
        (b"BGRA", false) => raw("bgra8", false),
        _ => return None,
    };
    let period_ns = field(id::DEFAULT_DURATION).and_then(unsigned).filter(|&period_ns| period_ns > 0);
    Some(Track {
        number: unsigned(field(id::TRACK_NUMBER)?)?,
        size: [width, height].map(u32::from_le_bytes),
        encoding,
        rate_hz: period_ns.map(|period_ns| 1e9 / period_ns as f64),
    })
}

fn calibration(attachments: &[u8]) -> Option<String> {
    let is_it = |file: &&[u8]| ebml::find(file, id::FILE_NAME).map(text) == Some(b"calibration.json");
    let json = text(ebml::find(children(attachments, id::ATTACHED_FILE).find(is_it)?, id::FILE_DATA)?);
    (json.len() as u64 <= limits::DOCUMENT_BYTES).then(|| String::from_utf8_lossy(json).into())
}

fn start_ns(tags: &[u8]) -> Option<u64> {
    let mut tags = children(tags, id::TAG).flat_map(|tag| children(tag, id::SIMPLE_TAG));
    let tag = tags.find(|tag| ebml::find(tag, id::TAG_NAME).map(text) == Some(b"K4A_START_OFFSET_NS"))?;
    str::from_utf8(text(ebml::find(tag, id::TAG_STRING)?)).ok()?.parse().ok()
}
