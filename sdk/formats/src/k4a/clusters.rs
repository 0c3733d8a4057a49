//! The frames and readings of a recording, a cluster at a time. Each has a checksum, and spans 32 ms at most.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use smalti_geometry::Vector;

use super::K4aReader;
use super::ebml::{self, id};
use crate::imu::Reading;
use crate::{Error, Result};

/// A time in nanoseconds and three floats, for the accelerometer and then for the gyroscope.
pub(super) const IMU_SAMPLE_BYTES: usize = 40;
/// After this many, the rest is given up: each may cost a cluster's worth of reading.
const MAX_DAMAGED_PLACES: usize = 1000;

/// What a recording holds. Times are seconds on the device's clock, or from the start if it was never closed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Packet {
    /// A colour image's time and bytes.
    Colour(f64, Vec<u8>),
    /// A depth image's.
    Depth(f64, Vec<u8>),
    /// A reading, in the IMU's own axes.
    Imu(Reading),
}

/// A stream of packets. An error tells of something lost to damage, and the stream goes on with whatever is whole.
pub struct Packets {
    header: K4aReader,
    file: BufReader<File>,
    waiting: std::vec::IntoIter<Packet>,
    damaged_places: usize,
}

impl Packets {
    pub(super) fn new(header: K4aReader) -> io::Result<Self> {
        let mut file = BufReader::new(File::open(&header.path)?);
        file.seek(SeekFrom::Start(header.first_cluster))?;
        Ok(Self { header, file, waiting: Vec::new().into_iter(), damaged_places: 0 })
    }

    /// The packets of the next element, or nothing at the end.
    fn read(&mut self) -> io::Result<Option<Vec<Packet>>> {
        if self.file.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let (kind, length) = ebml::head(&mut self.file)?;
        let garbled = || io::Error::other("an element is garbled");
        match kind {
            id::CLUSTER => {
                let body = ebml::body(&mut self.file, length)?;
                self.header.unpack(checked(&body)?).map(Some).ok_or_else(garbled)
            }
            id::CUES | id::TAGS | id::SEEK_HEAD | id::ATTACHMENTS => {
                ebml::body(&mut self.file, length).map(|_| Some(Vec::new()))
            }
            // Its kind is a single byte, which damage may have made. A true one holds only zeros.
            id::VOID if ebml::body(&mut self.file, length)?.iter().all(|&byte| byte == 0) => {
                Ok(Some(Vec::new()))
            }
            _ => Err(garbled()),
        }
    }

    /// Goes to the first cluster that starts after `place`, or else to the end.
    fn skip_damage(&mut self, place: u64) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(place + 1))?;
        let mut last_four = 0;
        for byte in self.file.by_ref().bytes() {
            last_four = last_four << 8 | u32::from(byte?);
            if last_four == id::CLUSTER {
                return self.file.seek_relative(-4);
            }
        }
        Ok(())
    }
}

impl Iterator for Packets {
    type Item = Result<Packet>;

    fn next(&mut self) -> Option<Result<Packet>> {
        while self.waiting.len() == 0 && self.damaged_places < MAX_DAMAGED_PLACES {
            let place = self.file.stream_position().unwrap_or_default();
            match self.read() {
                Ok(packets) => self.waiting = packets?.into_iter(),
                Err(error) => {
                    let is_readable = self.skip_damage(place).is_ok();
                    self.damaged_places =
                        if is_readable { self.damaged_places + 1 } else { MAX_DAMAGED_PLACES };
                    let rest = if self.damaged_places < MAX_DAMAGED_PLACES {
                        ""
                    } else {
                        ", and the rest is not read"
                    };
                    let cause = format!("it is damaged or cut short at byte {place} ({error}){rest}");
                    return Some(Err(Error::new(&self.header.path, cause)));
                }
            }
        }
        self.waiting.next().map(Ok)
    }
}

/// A cluster's body without its checksum, which need not be there.
fn checked(body: &[u8]) -> io::Result<&[u8]> {
    let mut rest = body;
    let Some((id::CRC_32, stated)) = ebml::take(&mut rest) else { return Ok(body) };
    let mut sum = flate2::Crc::new();
    sum.update(rest);
    (sum.sum().to_le_bytes() == stated).then_some(rest).ok_or_else(|| io::Error::other("a checksum is wrong"))
}

impl K4aReader {
    fn unpack(&self, mut cluster: &[u8]) -> Option<Vec<Packet>> {
        let start = ebml::unsigned(ebml::find(cluster, id::TIMESTAMP)?)?;
        let mut packets = Vec::new();
        while !cluster.is_empty() {
            let mut block = match ebml::take(&mut cluster)? {
                (id::SIMPLE_BLOCK, block) => block,
                (id::BLOCK_GROUP, group) => ebml::find(group, id::BLOCK)?,
                _ => continue,
            };
            let track = Some(ebml::varying(&mut block).ok()?);
            let (&[high, low, flags], frames) = block.split_first_chunk()?;
            let ticks = start.checked_add_signed(i16::from_be_bytes([high, low]).into())?;
            let time_ns = ticks.checked_mul(self.tick_ns)?.checked_add(self.start_ns)?;
            let (time, data) = (time_ns as f64 / 1e9, unlaced(frames, flags));
            if track == self.depth.map(|it| it.number) {
                packets.push(Packet::Depth(time, data?.into()));
            } else if track == self.colour.map(|it| it.number) {
                packets.push(Packet::Colour(time, data?.into()));
            } else if track == self.imu {
                packets.extend(readings(data?, time)?.into_iter().map(Packet::Imu));
            }
        }
        Some(packets)
    }
}

/// A block's frames, one after another, without the list of their sizes.
fn unlaced(frames: &[u8], flags: u8) -> Option<&[u8]> {
    const XIPH: u8 = 1;
    const FIXED: u8 = 2;
    let lacing = flags >> 1 & 3;
    if lacing == 0 {
        return Some(frames);
    }
    let (&sizes, mut rest) = frames.split_first()?;
    for _ in 0..sizes {
        match lacing {
            FIXED => break,
            XIPH => rest = &rest[rest.iter().position(|&byte| byte != u8::MAX)? + 1..],
            _ => drop(ebml::varying(&mut rest).ok()?),
        }
    }
    Some(rest)
}

/// The samples of a block, whose `time` is that of its first. Their own are on the device's clock even where the
/// file does not say when that began, so only the steps between them are used.
fn readings(block: &[u8], time: f64) -> Option<Vec<Reading>> {
    let half = |bytes: &[u8]| {
        let (stamp, floats) = bytes.split_first_chunk()?;
        let floats = floats.as_chunks().0.iter().map(|&float| f32::from_le_bytes(float).into());
        let vector = Vector::from_iterator(floats.take(3));
        vector.sum().is_finite().then_some((u64::from_le_bytes(*stamp), vector))
    };
    let (samples, []) = block.as_chunks::<IMU_SAMPLE_BYTES>() else { return None };
    let first_ns = u64::from_le_bytes(*block.first_chunk()?);
    let reading = |sample: &[u8; IMU_SAMPLE_BYTES]| {
        let ((_, force), (gyroscope_ns, turn_rate)) = (half(sample)?, half(&sample[IMU_SAMPLE_BYTES / 2..])?);
        let time = time + gyroscope_ns.wrapping_sub(first_ns).cast_signed() as f64 / 1e9;
        Some(Reading { time, turn_rate: Some(turn_rate), force: Some(force), level_from_imu: None })
    };
    // A sample that is not finite costs no image.
    Some(samples.iter().filter_map(reading).collect())
}
