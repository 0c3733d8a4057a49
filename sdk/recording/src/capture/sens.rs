//! ScanNet's `.sens`, version 4: a header, and then each frame's pose, times and images. It is little-endian.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use smalti_formats::calibration::Calibration;
use smalti_formats::image::ImageFile;
use smalti_formats::transforms::{opengl_pose, with_other_axes};
use smalti_formats::{Error, Result, limits};
use smalti_sdk::geometry::Pose;

use super::{Capture, Lenses, Listed, Stored};
use crate::optics::{Described, Optics};
use crate::raw::Unit;
use crate::raw_image::{Pixels, Samples, part_of};

const VERSION: u32 = 4;
const MAX_NAME_BYTES: u64 = 1 << 12;
/// The codes of colour and of depth that is not compressed. Other colour is PNG or JPEG.
const RAW: u32 = 0;
const ZLIB: u32 = 1;
const COPY_AGAIN: &str = "copy or download it again";

struct Reader(BufReader<File>);

struct Header {
    /// Of colour, and of depth.
    cameras: [Calibration; 2],
    codes: [u32; 2],
    units_per_metre: f64,
    frames: u64,
}

pub(super) fn read(path: &Path) -> Result<Capture> {
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file.try_clone()?, file)));
    let (length, images, file) = opened.map_err(|error| Error::reading(path, &error))?;
    let (mut reader, images) = (Reader(BufReader::with_capacity(128, file)), Arc::new(Mutex::new(images)));
    let header = reader.header().map_err(|error| {
        Error::new(path, format!("this is not a whole .sens file of version {VERSION} ({error})"))
            .remedy(COPY_AGAIN)
    })?;
    header.check(path)?;
    let [colour, depth] =
        header.cameras.map(|calibration| Described { calibration, origin: path.display().to_string() });
    let placed = header.cameras[0].rig_from_camera.zip(header.cameras[1].rig_from_camera);
    let partner_from_lead =
        placed.map(|(rig_from_colour, rig_from_depth)| rig_from_colour.inv_mul(&rig_from_depth));
    let optics = Optics { lead: depth, partner: Some(colour), partner_from_lead };
    let mut capture = Capture::new(path, "a ScanNet .sens file", Lenses::Fixed(optics.into()));
    capture.unit = Unit::stated(header.units_per_metre, "its header");
    for index in 0..header.frames {
        let Ok((mut frame, [colour, depth])) = reader.frame(index, length) else {
            let cause = format!("it is damaged or cut short after {index} of its {} frames", header.frames);
            capture.loss = Some(Error::new(path, cause).remedy(COPY_AGAIN));
            break;
        };
        let stored = |bytes: Range<u64>,
                      side: usize,
                      decode: fn(&Path, Vec<u8>, [u32; 2], u32) -> Result<Pixels>| {
            let (images, size, code) = (Arc::clone(&images), header.cameras[side].size?, header.codes[side]);
            let name = part_of(path, format_args!("frame {index}"));
            (!bytes.is_empty()).then(|| {
                Stored::new(name, move |name| decode(name, fetch(&images, name, &bytes)?, size, code))
            })
        };
        (frame.colour, frame.depth) = (stored(colour, 0, decode_colour), stored(depth, 1, decode_depth));
        capture.frames.push(frame);
    }
    // Many files have no times.
    capture.is_numbered = capture.frames.windows(2).all(|pair| pair[0].time == pair[1].time);
    if capture.is_numbered {
        (0_u32..)
            .zip(&mut capture.frames)
            .for_each(|(index, it)| (it.time, it.colour_delay_s) = (index.into(), 0.0));
    }
    Ok(capture)
}

impl Header {
    fn check(&self, path: &Path) -> Result<()> {
        limits::check_image(path, self.cameras[1].size.unwrap_or_default())?;
        if self.codes[1] > ZLIB {
            return Err(Error::new(
                path,
                "its depth is compressed by Occipital's codec, or by an unknown one",
            )
            .remedy("export its images with ScanNet's SensReader, and name their folder"));
        }
        Ok(())
    }
}

impl Reader {
    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }

    fn short(&mut self) -> io::Result<u32> {
        self.bytes().map(u32::from_le_bytes)
    }

    fn long(&mut self) -> io::Result<u64> {
        self.bytes().map(u64::from_le_bytes)
    }

    /// By rows.
    fn matrix(&mut self) -> io::Result<Vec<f64>> {
        Ok(self.bytes::<64>()?.as_chunks().0.iter().map(|it| f32::from_le_bytes(*it).into()).collect())
    }

    /// Nothing where tracking was lost, which is marked with infinities.
    fn pose(&mut self) -> io::Result<Option<Pose>> {
        let rows = Some(self.matrix()?).filter(|rows| rows.iter().all(|value| value.is_finite()));
        Ok(rows.and_then(|rows| opengl_pose(&rows)).as_ref().map(with_other_axes))
    }

    fn header(&mut self) -> io::Result<Header> {
        let (version, name_bytes) = (self.short()?, self.long()?);
        if version != VERSION || name_bytes > MAX_NAME_BYTES {
            return Err(io::Error::other(format!("it starts with the number {version}")));
        }
        self.0.seek_relative(name_bytes as i64)?;
        let mut cameras = [Calibration::default(); 2];
        for camera in &mut cameras {
            let matrix = self.matrix()?;
            (camera.pinhole, camera.rig_from_camera) = ([0, 5, 2, 6].map(|at| matrix[at]), self.pose()?);
        }
        let codes = [self.short()?, self.short()?];
        for camera in &mut cameras {
            camera.size = Some([self.short()?, self.short()?]);
        }
        Ok(Header {
            cameras,
            codes,
            units_per_metre: f32::from_le_bytes(self.bytes()?).into(),
            frames: self.long()?,
        })
    }

    /// With where its colour and its depth are, in a file of this length.
    fn frame(&mut self, index: u64, length: u64) -> io::Result<(Listed, [Range<u64>; 2])> {
        let world_from_camera = self.pose()?;
        let [colour_us, depth_us, colour_bytes, depth_bytes] =
            [self.long()?, self.long()?, self.long()?, self.long()?];
        let start = self.0.stream_position()?;
        if colour_bytes.max(depth_bytes) > limits::RECORD_BYTES || start + colour_bytes + depth_bytes > length
        {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (middle, end) = (start + colour_bytes, start + colour_bytes + depth_bytes);
        self.0.seek(SeekFrom::Start(end))?;
        let [colour_s, depth_s] = [colour_us, depth_us].map(|it| it as f64 / 1e6);
        // The two are of one frame, even where one has no time or another clock.
        let delay_s = Some(colour_s - depth_s).filter(|it| it.abs() < crate::options::LONGEST_COLOUR_DELAY_S);
        let frame = Listed {
            world_from_camera,
            colour_delay_s: delay_s.unwrap_or(0.0),
            ..Listed::at(depth_s, Some(index))
        };
        Ok((frame, [start..middle, middle..end]))
    }
}

fn fetch(file: &Mutex<File>, name: &Path, place: &Range<u64>) -> Result<Vec<u8>> {
    let (mut file, mut bytes) =
        (file.lock().unwrap_or_else(PoisonError::into_inner), vec![0; (place.end - place.start) as usize]);
    let read = file.seek(SeekFrom::Start(place.start)).and_then(|_| file.read_exact(&mut bytes));
    read.map(|()| bytes).map_err(|error| Error::reading(name, &error))
}

fn decode_colour(name: &Path, bytes: Vec<u8>, [width, height]: [u32; 2], code: u32) -> Result<Pixels> {
    let bytes = if code == RAW {
        [format!("P6\n{width} {height}\n255\n").as_bytes(), &bytes].concat()
    } else {
        bytes
    };
    ImageFile::from_bytes(name, bytes).map(Pixels::File)
}

fn decode_depth(name: &Path, mut bytes: Vec<u8>, size: [u32; 2], code: u32) -> Result<Pixels> {
    let expected = 2 * u64::from(size[0]) * u64::from(size[1]);
    if code == ZLIB {
        let mut unpacked = Vec::new();
        let read = flate2::read::ZlibDecoder::new(&bytes[..]).take(expected + 1).read_to_end(&mut unpacked);
        bytes = read.map_or(Vec::new(), |_| unpacked);
    }
    if bytes.len() as u64 != expected {
        return Err(Error::new(name, "its depth is damaged").remedy(COPY_AGAIN));
    }
    let values = bytes.as_chunks().0.iter().map(|it| u16::from_le_bytes(*it).into()).collect();
    Ok(Pixels::Samples(Samples { size, values, has_floats: false }))
}
