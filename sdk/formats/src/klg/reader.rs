//! Reads a log's frames on demand. Only their times and places are held.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use flate2::read::ZlibDecoder;

use super::shape;
use crate::image::{self, ImageFile};
use crate::{Error, Result, limits};

const COUNT_BYTES: u64 = 4;
const HEAD_BYTES: u64 = 16;
/// How many frames are tried for two that agree on the number of pixels.
const PROBED_FRAMES: usize = 8;
/// No camera takes frames this few microseconds apart.
const MIN_STEP_US: u64 = 500;
/// Unix time in nanoseconds has been greater since 1998.
const MIN_UNIX_NS: i64 = 900_000_000_000_000_000;

/// An open log.
pub struct KlgReader {
    path: PathBuf,
    file: File,
    places: Vec<Place>,
    size: [u32; 2],
    ticks_per_second: f64,
    warnings: Vec<Error>,
    loss: Option<Error>,
}

#[derive(Clone, Copy)]
struct Place {
    time: i64,
    start: u64,
    depth_bytes: u32,
    colour_bytes: u32,
}

/// A frame that is still compressed.
pub struct KlgFrame {
    path: PathBuf,
    index: usize,
    pixels: usize,
    depth: Vec<u8>,
    colour: Vec<u8>,
}

impl KlgReader {
    /// Finds every whole frame, of which there is at least one.
    ///
    /// A log does not state its images' size. It is that of its JPEGs, or else `expected_size`, if that has
    /// the depth's number of pixels. Otherwise the depth itself shows it.
    pub fn open(path: &Path, expected_size: Option<[u32; 2]>) -> Result<Self> {
        let (file, length) = image::open(path)?;
        let (places, warnings, loss) = Default::default();
        let mut log =
            Self { path: path.into(), file, places, size: [0; 2], ticks_per_second: 1e6, warnings, loss };
        log.find_frames(length)?;
        log.loss = log.warnings.first().cloned();
        log.find_size(expected_size)?;
        log.find_clock();
        Ok(log)
    }

    /// The width and height of its images.
    pub fn size(&self) -> [u32; 2] {
        self.size
    }

    /// Whether any frame has colour.
    pub fn has_colour(&self) -> bool {
        self.places.iter().any(|place| place.colour_bytes > 0)
    }

    /// The time of each frame in seconds, in the order of the file.
    pub fn times(&self) -> impl ExactSizeIterator<Item = f64> {
        self.places.iter().map(|place| place.time as f64 / self.ticks_per_second)
    }

    /// What is wrong with the log, and what had to be inferred.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// The one of those warnings that tells of lost frames, if any does.
    pub fn loss(&self) -> Option<&Error> {
        self.loss.as_ref()
    }

    /// Reads one frame, counted from zero.
    pub fn read(&self, index: usize) -> Result<KlgFrame> {
        let place = self.places.get(index);
        let place = place.ok_or_else(|| Error::new(&self.path, format!("it has no frame {index}")))?;
        let part = |start, length: u32| {
            let mut bytes = vec![0; length as usize];
            smalti_os::file::read_at(&self.file, start, &mut bytes)
                .map_err(|error| Error::reading(&self.path, &error))?;
            Ok(bytes)
        };
        Ok(KlgFrame {
            path: self.path.clone(),
            index,
            pixels: self.size[0] as usize * self.size[1] as usize,
            depth: part(place.start, place.depth_bytes)?,
            colour: part(place.start + u64::from(place.depth_bytes), place.colour_bytes)?,
        })
    }

    /// A logger writes the count last, so it is wrong in a log whose logger was stopped.
    fn find_frames(&mut self, length: u64) -> Result<()> {
        let mut at = COUNT_BYTES;
        let stop = loop {
            match self.place(at, length) {
                _ if at == length => break None,
                Err(cause) => break Some(cause),
                Ok(place) => {
                    at = place.end();
                    self.places.push(place);
                }
            }
        };
        let (found, count) = (self.places.len(), self.bytes_at(0).map_or(0, i32::from_le_bytes));
        if found == 0 {
            let detail = stop.map_or(String::new(), |cause| format!(": the first {cause}"));
            return Err(Error::new(&self.path, format!("the log has no whole frame{detail}"))
                .remedy("check that it is a .klg log, and copy it again"));
        }
        match stop {
            Some(cause) => {
                self.warn(format!("frame {found} {cause}, so only the {found} before it are read"))
            }
            None if usize::try_from(count).is_ok_and(|count| count > found) => {
                self.warn(format!("it is cut short: it has {found} of its {count} frames"));
            }
            None => {}
        }
        Ok(())
    }

    fn place(&self, at: u64, length: u64) -> std::result::Result<Place, String> {
        let head: [u8; HEAD_BYTES as usize] = self.bytes_at(at).ok_or("is cut short")?;
        let head = u128::from_le_bytes(head);
        let (time, depth_bytes, colour_bytes) = (head as i64, (head >> 64) as u32, (head >> 96) as u32);
        let place = Place { time, start: at + HEAD_BYTES, depth_bytes, colour_bytes };
        if depth_bytes == 0 {
            Err("is damaged: it has no depth".into())
        } else if let Err(error) = limits::check_record(&self.path, place.end() - place.start) {
            Err(format!("is damaged: {}", error.cause))
        } else if place.end() > length {
            Err("is cut short".into())
        } else {
            Ok(place)
        }
    }

    fn bytes_at<const N: usize>(&self, at: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        smalti_os::file::read_at(&self.file, at, &mut bytes).ok().map(|()| bytes)
    }

    fn find_size(&mut self, expected: Option<[u32; 2]>) -> Result<()> {
        let (depth, colour) = self.typical_frame()?;
        let pixels = depth.len() as u64 / 2;
        let pictured = ImageFile::from_bytes(&self.path, colour).ok().map(|jpeg| jpeg.size());
        let fits = |&[width, height]: &[u32; 2]| u64::from(width) * u64::from(height) == pixels;
        self.size = match pictured.into_iter().chain(expected).find(fits) {
            Some(size) => size,
            None => {
                let size @ [width, height] = shape::infer(&depth).ok_or_else(|| {
                    Error::new(&self.path, format!("its depth images of {pixels} pixels have no likely size"))
                        .remedy("give a calibration file that states the width and the height")
                })?;
                if !shape::is_usual(size) {
                    self.warn(format!("it does not state its images' size; they look like {width}×{height}"));
                }
                size
            }
        };
        limits::check_image(&self.path, self.size)
    }

    /// The raw depth and the colour of the first frame that is as large as an earlier one. One frame alone
    /// may be damaged, and damaged zlib looks like raw depth.
    fn typical_frame(&self) -> Result<(Vec<u8>, Vec<u8>)> {
        let (mut lengths, mut best) = (Vec::new(), None);
        for index in 0..self.places.len().min(PROBED_FRAMES) {
            let KlgFrame { depth, colour, .. } = self.read(index)?;
            let unpacked = inflated_length(&depth).and_then(|length| inflate(&depth, length));
            let is_packed = unpacked.is_some();
            let depth = unpacked.unwrap_or(depth);
            if lengths.contains(&depth.len()) {
                return Ok((depth, colour));
            }
            lengths.push(depth.len());
            if is_packed || best.is_none() {
                best = Some((depth, colour));
            }
        }
        Ok(best.unwrap_or_default())
    }

    /// Converters also write milliseconds, nanoseconds, frame numbers or nothing in the place of microseconds.
    fn find_clock(&mut self) {
        let mut steps =
            Vec::from_iter(self.places.windows(2).map(|pair| pair[1].time.abs_diff(pair[0].time)));
        steps.sort_unstable();
        let (ticks_per_second, meaning) = match steps.get(steps.len() / 2) {
            Some(0) => {
                self.places.iter_mut().zip(0..).for_each(|(place, index)| place.time = index);
                (1.0, "do not advance, so the frames are numbered")
            }
            Some(1) => (1.0, "are read as frame numbers"),
            Some(..MIN_STEP_US) => (1e3, "are read as milliseconds"),
            _ if self.places[0].time >= MIN_UNIX_NS => (1e9, "are read as nanoseconds"),
            _ => return,
        };
        self.ticks_per_second = ticks_per_second;
        self.warn(format!("its timestamps are not microseconds: they {meaning}"));
    }

    fn warn(&mut self, cause: String) {
        self.warnings.push(Error::new(&self.path, cause));
    }
}

impl Place {
    fn end(&self) -> u64 {
        self.start + u64::from(self.depth_bytes) + u64::from(self.colour_bytes)
    }
}

impl KlgFrame {
    /// Whether it has a colour image.
    pub fn has_colour(&self) -> bool {
        !self.colour.is_empty()
    }

    /// Decodes depth into `depth`, which has an item for each pixel, by the rule of [`image::metres`].
    pub fn decode_depth(&self, units_per_metre: f64, depth: &mut [f32]) -> Result<()> {
        self.unpack("depth", &self.depth, 2, depth, |raw, depth| {
            for (pixel, &bytes) in depth.iter_mut().zip(raw.as_chunks().0) {
                *pixel = image::metres(u16::from_le_bytes(bytes).into(), units_per_metre as f32);
            }
        })
    }

    /// Decodes red, green and blue into `colour`, which has an item for each pixel.
    pub fn decode_colour(&self, colour: &mut [[u8; 4]]) -> Result<()> {
        if self.colour.len() == 3 * self.pixels || !self.colour.starts_with(b"\xff\xd8") {
            return self.unpack("colour", &self.colour, 3, colour, image::widen);
        }
        ImageFile::from_bytes(&self.path, self.colour.clone())
            .and_then(|jpeg| jpeg.decode_colour(colour))
            .map_err(|error| Error { cause: format!("in frame {}, {}", self.index, error.cause), ..error })?;
        // The loggers hand red, green and blue to an encoder that expects blue, green and red.
        colour.iter_mut().for_each(|pixel| pixel.swap(0, 2));
        Ok(())
    }

    /// Converts an image that is raw or in zlib.
    fn unpack<T>(
        &self,
        name: &str,
        stored: &[u8],
        pixel_bytes: usize,
        pixels: &mut [T],
        convert: impl Fn(&[u8], &mut [T]),
    ) -> Result<()> {
        let fault = |what| Error::new(&self.path, format!("the {name} image of frame {} {what}", self.index));
        if pixels.len() != self.pixels {
            return Err(fault(format!("has {} pixels where {} were expected", self.pixels, pixels.len())));
        } else if stored.len() == pixel_bytes * self.pixels {
            convert(stored, pixels);
        } else {
            let raw = inflate(stored, pixel_bytes * self.pixels);
            convert(&raw.ok_or_else(|| fault("is damaged, or of another size".into()))?, pixels);
        }
        Ok(())
    }
}

/// The length of what a whole zlib stream holds, if a depth image within the limits can be that long.
fn inflated_length(packed: &[u8]) -> Option<usize> {
    let most = 2 * limits::IMAGE_PIXELS;
    let length = std::io::copy(&mut ZlibDecoder::new(packed).take(most + 1), &mut std::io::sink()).ok()?;
    (1..=most).contains(&length).then_some(length as usize)
}

/// What a zlib stream holds, if that is `length` bytes with the right checksum.
fn inflate(packed: &[u8], length: usize) -> Option<Vec<u8>> {
    let (mut stream, mut raw) = (ZlibDecoder::new(packed), vec![0; length]);
    stream.read_exact(&mut raw).ok()?;
    (stream.read(&mut [0]).ok()? == 0).then_some(raw)
}
