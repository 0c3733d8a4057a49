//! The `.klg` log that ElasticFusion and its relatives read.
//!
//! All numbers are little-endian. An `i32` counts the frames. Each has an `i64` time in microseconds, the
//! `i32` sizes in bytes of its depth and its colour, and then those two. Depth is `u16` millimetres, and
//! colour is red, green and blue. A reader tells by the sizes whether they are raw or compressed.

use std::io::{self, Seek, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::ZlibEncoder;

use crate::Result;
use crate::atomic::Partial;
use crate::image::depth_units;

/// The unit of a log's depth.
pub const UNITS_PER_METRE: f64 = 1000.0;

/// Writes a log, which appears at [`finish`](Self::finish). Depth is compressed with zlib, and colour is raw.
pub struct KlgWriter {
    file: Partial,
    frames: i32,
}

impl KlgWriter {
    /// Starts a log without frames.
    pub fn create(path: &Path) -> Result<Self> {
        let mut file = Partial::create(path)?;
        file.fill(|file| file.write_all(&0_i32.to_le_bytes()))?;
        Ok(Self { file, frames: 0 })
    }

    /// Adds the images taken at `time`, in seconds. Depth is in metres.
    pub fn add_frame(&mut self, time: f64, depth: &[f32], colour: Option<&[[u8; 4]]>) -> Result<()> {
        let raw = Vec::from_iter(
            depth.iter().flat_map(|&metres| depth_units(metres, UNITS_PER_METRE).to_le_bytes()),
        );
        let colour = Vec::from_iter(
            colour.unwrap_or_default().iter().flat_map(|&[red, green, blue, _]| [red, green, blue]),
        );
        self.file.fill(|file| {
            let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(&raw)?;
            // Readers have room for the raw size only, and take that size to mean raw.
            let depth = Some(encoder.finish()?).filter(|packed| packed.len() < raw.len()).unwrap_or(raw);
            file.write_all(&((time * 1e6).round() as i64).to_le_bytes())?;
            for image in [&depth, &colour] {
                file.write_all(&i32::try_from(image.len()).map_err(io::Error::other)?.to_le_bytes())?;
            }
            file.write_all(&depth)?;
            file.write_all(&colour)
        })?;
        self.frames += 1;
        Ok(())
    }

    /// Writes the number of frames, and gives the log its name.
    pub fn finish(mut self) -> Result<()> {
        self.file.fill(|file| file.rewind().and_then(|()| file.write_all(&self.frames.to_le_bytes())))?;
        self.file.finish()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_log_has_its_count_and_depth_is_compressed_only_where_that_helps() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("scan.klg");
        let mut writer = KlgWriter::create(&path).unwrap();
        writer.add_frame(1.5, &[0.258, 70.0], Some(&[[1, 2, 3, 0], [4, 5, 6, 0]])).unwrap();
        writer.add_frame(2.0, &[0.258; 500], None).unwrap();
        assert!(!path.exists());
        writer.finish().unwrap();

        let bytes = std::fs::read(&path).unwrap();
        let head = |time: i64, sizes: [i32; 2]| {
            [&time.to_le_bytes(), sizes.map(i32::to_le_bytes).as_flattened()].concat()
        };
        let first = [vec![2, 0, 0, 0], head(1_500_000, [4, 6]), vec![2, 1, 0, 0, 1, 2, 3, 4, 5, 6]].concat();
        let (second_head, packed) = bytes.strip_prefix(&first[..]).unwrap().split_at(16);
        assert_eq!(second_head, head(2_000_000, [packed.len() as i32, 0]));
        let mut depth = Vec::new();
        flate2::read::ZlibDecoder::new(packed).read_to_end(&mut depth).unwrap();
        assert_eq!(depth, [2, 1].repeat(500));
    }
}
