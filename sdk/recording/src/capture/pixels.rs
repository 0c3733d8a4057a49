//! The images of a capture, which are read when their turn comes.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use exr::prelude::{ReadChannels, ReadLayers};
use smalti_formats::image::{self, ImageFile};
use smalti_formats::{Error, Result, limits};

use super::files::Files;
use crate::raw_image::{Load, Pixels, RawImage, Samples, part_of};

/// Each block of LZFSE starts so.
const LZFSE_MAGIC: &[u8] = b"bvx";
/// No phone's depth has more pixels. It bounds what a few bytes may unpack to.
const MAX_PACKED_PIXELS: u64 = 1 << 24;

/// An image with the way to read it.
#[derive(Clone)]
pub(super) struct Stored {
    name: PathBuf,
    load: Load,
}

impl Stored {
    pub fn new(name: PathBuf, load: impl Fn(&Path) -> Result<Pixels> + Send + Sync + 'static) -> Self {
        Self { name, load: Arc::new(load) }
    }

    /// An image file, or EXR.
    pub fn on_disk(path: PathBuf) -> Self {
        Self::new(path, |path| decode(path, image::read_record(path)?))
    }

    /// The same, if a capture has it.
    pub fn image(files: &Arc<Files>, name: String) -> Option<Self> {
        Self::member(files, name, decode)
    }

    /// Record3D's depth or confidence: LZFSE of floats or of bytes, in the `shape` of its colour.
    pub fn packed(files: &Arc<Files>, name: String, shape: [u32; 2], has_floats: bool) -> Option<Self> {
        Self::member(files, name, move |name, bytes| {
            let bytes = unpacked(name, bytes)?;
            let values = match has_floats {
                true => Vec::from_iter(bytes.as_chunks().0.iter().map(|it| f32::from_le_bytes(*it))),
                false => bytes.into_iter().map(f32::from).collect(),
            };
            let size = size_of_shape(values.len(), shape).ok_or_else(|| {
                let cause =
                    format!("its {} pixels do not have the shape of {}×{}", values.len(), shape[0], shape[1]);
                Error::new(name, cause).remedy("export it again")
            })?;
            Ok(Pixels::Samples(Samples { size, values, has_floats }))
        })
    }

    /// For a frame that lacks its image.
    pub fn absent(index: &Path, number: u64) -> Self {
        Self::new(part_of(index, format_args!("frame {number}")), |name| {
            Err(Error::new(name, "its depth image is missing").remedy("copy or export the recording again"))
        })
    }

    fn member(
        files: &Arc<Files>,
        name: String,
        decode: impl Fn(&Path, Vec<u8>) -> Result<Pixels> + Send + Sync + 'static,
    ) -> Option<Self> {
        let files = files.has(&name).then(|| Arc::clone(files))?;
        Some(Self::new(files.path(&name), move |path| decode(path, files.read(&name)?)))
    }

    /// This depth, with holes where its confidence is under `least`: 0 is low, 1 medium and 2 high.
    pub fn trusted(self, confidence: Option<Self>, least: u8) -> Self {
        let Some(confidence) = confidence.filter(|_| least > 0) else { return self };
        Self::new(self.name.clone(), move |_| {
            let (depth, confidence) = (self.raw_image(0.0, 0), confidence.raw_image(0.0, 0));
            let (depth, confidence) = (depth.open()?, confidence.open()?);
            if confidence.size() != depth.size() {
                return Err(confidence
                    .error("it is not of its depth image's size")
                    .remedy("export it again"));
            }
            let (mut values, mut levels) = (vec![0.0; depth.pixels()], vec![[0; 4]; depth.pixels()]);
            depth.decode_depth(1.0, &mut values)?;
            confidence.decode_colour(&mut levels)?;
            for (value, [code, ..]) in values.iter_mut().zip(levels) {
                // Polycam spreads the three levels over a byte.
                let level = if code == u8::MAX {
                    2
                } else if code > 2 {
                    1
                } else {
                    code
                };
                *value = if level < least { 0.0 } else { *value };
            }
            Ok(Pixels::Samples(Samples { size: depth.size(), values, has_floats: depth.has_floats() }))
        })
    }

    pub fn raw_image(&self, time: f64, index: usize) -> RawImage {
        RawImage::on_demand(time, self.name.clone(), index, Arc::clone(&self.load))
    }

    /// Its name, with `#` for the last number in it.
    pub fn pattern(&self) -> String {
        let name = self.name.display().to_string();
        let file = name.len() - self.name.file_name().map_or(0, |it| it.to_string_lossy().len());
        let Some(last) = name[file..].rfind(|c: char| c.is_ascii_digit()) else { return name };
        let (numbered, end) = name.split_at(file + last + 1);
        format!("{}#{end}", numbered.trim_end_matches(|c: char| c.is_ascii_digit()))
    }
}

fn decode(name: &Path, bytes: Vec<u8>) -> Result<Pixels> {
    match crate::paths::has_extension(name, &["exr"]) {
        true => exr(name, &bytes),
        false => ImageFile::from_bytes(name, bytes).map(Pixels::File),
    }
}

/// Some exports are not compressed.
fn unpacked(name: &Path, bytes: Vec<u8>) -> Result<Vec<u8>> {
    if !bytes.starts_with(LZFSE_MAGIC) {
        return Ok(bytes);
    }
    let (mut decoder, mut unpacked) = (lzfse_rust::LzfseRingDecoder::default(), Vec::new());
    let read = decoder.reader_bytes(&bytes).take(4 * MAX_PACKED_PIXELS).read_to_end(&mut unpacked);
    read.map(|_| unpacked).map_err(|error| damaged(name, error))
}

fn size_of_shape(pixels: usize, [across, down]: [u32; 2]) -> Option<[u32; 2]> {
    let width = (pixels as f64 * f64::from(across) / f64::from(down)).sqrt().round() as usize;
    let height = pixels.checked_div(width).filter(|height| height * width == pixels && *height > 0)?;
    Some([width.try_into().ok()?, height.try_into().ok()?])
}

/// The channel `R`, `Z` or `Y`, or else the only one.
fn exr(name: &Path, bytes: &[u8]) -> Result<Pixels> {
    let about =
        exr::meta::MetaData::read_from_buffered(bytes, false).map_err(|error| damaged(name, error))?;
    for header in &about.headers {
        let sides = [header.layer_size.width(), header.layer_size.height()];
        let values = sides[0].saturating_mul(sides[1]).saturating_mul(header.channels.list.len());
        limits::check_image(name, sides.map(|side| side.try_into().unwrap_or(u32::MAX)))?;
        if values as u64 > MAX_PACKED_PIXELS {
            return Err(damaged(name, "it claims more pixels than any depth camera has"));
        }
    }
    let reader = exr::prelude::read().no_deep_data().largest_resolution_level().all_channels();
    let image = reader.first_valid_layer().all_attributes().non_parallel().from_buffered(Cursor::new(bytes));
    let layer = image.map_err(|error| damaged(name, error))?.layer_data;
    let channels = &layer.channel_data.list;
    let named = ["R", "Z", "Y"].iter().find_map(|word| channels.iter().find(|it| it.name == **word));
    let channel = named.or(channels.first()).filter(|it| it.sample_data.len() == layer.size.area());
    let values = channel.ok_or_else(|| damaged(name, "it has no whole channel"))?.sample_data.values_as_f32();
    let size = [layer.size.width() as u32, layer.size.height() as u32];
    Ok(Pixels::Samples(Samples { size, values: values.collect(), has_floats: true }))
}

fn damaged(name: &Path, detail: impl std::fmt::Display) -> Error {
    Error::new(name, format!("the image is damaged ({detail})")).remedy("copy or export it again")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exr_file_past_the_size_limit_is_refused_unread() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("depth.exr");
        std::fs::File::create(&path).unwrap().set_len(limits::RECORD_BYTES + 1).unwrap();
        let error = Stored::on_disk(path).raw_image(0.0, 0).open().map(drop).unwrap_err().to_string();
        assert!(error.contains("depth.exr") && error.contains("past the limit"), "{error}");
    }
}
