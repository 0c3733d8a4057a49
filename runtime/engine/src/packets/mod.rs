//! A packet of any type as bytes, for a file or another machine. docs/reference/own-formats.md gives the layout.
//!
//! The bytes hold no type: the output that they belong to has one.

mod filter;
mod palette;
#[cfg(test)]
mod tests;

use smalti_abi::{Buffer, Device, HostBuffer, Packet, Port, RArc, RVec};
use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::{CParameter, ParamSwitch};

use filter::Filter;

/// No packet takes more bytes than this, which is the most that Zenoh carries in a message ...
pub const MAX_PACKED_BYTES: usize = (1 << 30) - 64;
/// ... nor more than this in memory.
const MAX_UNPACKED_BYTES: u64 = 2 << 30;
/// A driver keeps far more for a buffer than its few bytes here would suggest.
const MAX_DEVICE_BUFFERS: usize = 1 << 16;
/// Higher levels gain a few per cent on images, for twice the time.
const ZSTD_LEVEL: i32 = 1;
/// The filter for a buffer is the one that does best on so many stretches of it. A small buffer gets none.
const STRETCHES: usize = 4;
const STRETCH_BYTES: usize = 4096;

const ON_HOST: u8 = 0;
const ON_DEVICE: u8 = 1;

/// Turns packets into bytes and back. It keeps its working memory from one to the next.
#[derive(Default)]
pub struct Packer {
    compressor: Compressor<'static>,
    decompressor: Decompressor<'static>,
    downloaded: Vec<u8>,
    filtered: Vec<u8>,
}

impl Packer {
    /// The same packet gives the same bytes. `device` is asked for only if the packet has memory there.
    pub fn pack<'a, D: Device + 'a>(
        &mut self,
        packet: &Packet,
        device: impl Fn() -> Result<&'a D, String>,
    ) -> Result<Vec<u8>, String> {
        let (mut packed, mut total) = (Vec::new(), 0);
        total += self.add_part(ON_HOST, &packet.metadata, &mut packed)?;
        for buffer in &packet.buffers {
            total += match buffer {
                Buffer::Host(HostBuffer { words, bytes }) => {
                    let content = bytemuck::cast_slice(words).get(..*bytes as usize);
                    self.add_part(ON_HOST, content.ok_or("a buffer is shorter than it says")?, &mut packed)?
                }
                Buffer::Device(buffer) => {
                    let mut content = std::mem::take(&mut self.downloaded);
                    content.resize(buffer.bytes as usize, 0);
                    device()?.read(buffer, 0, (&mut content[..]).into()).into_result()?;
                    let added = self.add_part(ON_DEVICE, &content, &mut packed);
                    self.downloaded = content;
                    added?
                }
            };
        }
        packed.extend(crc32fast::hash(&packed).to_le_bytes());
        if packed.len() > MAX_PACKED_BYTES || total > MAX_UNPACKED_BYTES {
            return Err(format!(
                "a packet of {} MiB is over the limit of 2 GiB, or 1 GiB packed",
                total >> 20
            ));
        }
        Ok(packed)
    }

    fn add_part(&mut self, place: u8, content: &[u8], packed: &mut Vec<u8>) -> Result<u64, String> {
        let mut frames =
            self.ranked_filters(content)?.into_iter().map(|it| Ok((it, self.compress(it, content)?)));
        let first = frames
            .find_map(|tried: Result<_, String>| tried.map(|(it, frame)| Some((it, frame?))).transpose());
        let (filter, frame) = first.ok_or("no filter takes a buffer")??;
        packed.extend([place, filter as u8]);
        packed.extend([content.len(), frame.len()].map(|bytes| (bytes as u64).to_le_bytes()).as_flattened());
        packed.extend(frame);
        Ok(content.len() as u64)
    }

    /// The best first.
    fn ranked_filters(&mut self, content: &[u8]) -> Result<Vec<Filter>, String> {
        if content.len() < 2 * STRETCHES * STRETCH_BYTES {
            return Ok(vec![Filter::None]);
        }
        let step = content.len() / (STRETCHES + 1) / filter::LONGEST_ITEM * filter::LONGEST_ITEM;
        let sample =
            Vec::from_iter((1..=STRETCHES).map(|at| &content[at * step..][..STRETCH_BYTES])).concat();
        let mut sizes = Vec::new();
        for filter in Filter::ALL {
            sizes.extend(self.compress(filter, &sample)?.map(|frame| (frame.len(), filter)));
        }
        sizes.sort_unstable();
        Ok(sizes.into_iter().map(|(_, filter)| filter).collect())
    }

    /// There is nothing if the filter cannot take this content.
    fn compress(&mut self, filter: Filter, content: &[u8]) -> Result<Option<Vec<u8>>, String> {
        let Some(filtered) = filter.apply(content, &mut self.filtered) else { return Ok(None) };
        let settings = [
            CParameter::CompressionLevel(ZSTD_LEVEL),
            CParameter::TargetLength(search_stride(filter)),
            CParameter::LiteralCompressionMode(ParamSwitch::Enable),
        ];
        let is_set = settings.into_iter().try_for_each(|setting| self.compressor.set_parameter(setting));
        is_set.and_then(|()| self.compressor.compress(filtered)).map(Some).map_err(|error| error.to_string())
    }

    /// A packet of the `output`'s type. Any bytes will do: wrong ones give an error.
    pub fn unpack<'a, D: Device + 'a>(
        &mut self,
        packed: &[u8],
        output: &Port,
        device: impl Fn() -> Result<&'a D, String>,
    ) -> Result<Packet, String> {
        let parts = parts(packed)?;
        let [metadata @ Part { place: ON_HOST, .. }, bulk @ ..] = &parts[..] else {
            return Err("it has no metadata".into());
        };
        let mut fields = vec![0; metadata.bytes];
        self.expand(metadata, &mut fields)?;
        let mut buffers = RVec::with_capacity(bulk.len());
        for part in bulk {
            let (mut words, bytes) = (vec![0_u64; part.bytes.div_ceil(8)], part.bytes as u64);
            let content = &mut bytemuck::cast_slice_mut(&mut words)[..part.bytes];
            self.expand(part, content)?;
            buffers.push(if part.place == ON_DEVICE {
                let buffer = device()?.allocate(bytes).into_result()?;
                device()?.write(&buffer, 0, (&*content).into()).into_result()?;
                Buffer::Device(buffer)
            } else {
                Buffer::Host(HostBuffer { words: RArc::new(words.into()), bytes })
            });
        }
        let (type_name, type_version) = (output.type_name.clone(), output.type_version);
        Ok(Packet { type_name, type_version, metadata: fields.into(), buffers })
    }

    fn expand(&mut self, part: &Part, content: &mut [u8]) -> Result<(), String> {
        let is_filtered = part.filter != Filter::None;
        self.filtered.resize(if is_filtered { part.filtered_bytes } else { self.filtered.len() }, 0);
        let target = if is_filtered { &mut self.filtered[..] } else { &mut *content };
        if self.decompressor.decompress_to_buffer(part.frame, target).ok() != Some(part.filtered_bytes) {
            return Err("a buffer does not decompress to its length".into());
        }
        part.filter
            .undo(&self.filtered, content)
            .ok_or_else(|| "a buffer has an index outside its table".into())
    }
}

/// zstd looks for a repeat at one byte in this many. Differences between pixels are mostly noise, for which Huffman's
/// code alone is about as small, and three times as fast.
fn search_stride(filter: Filter) -> u32 {
    match filter {
        Filter::Colour => 512,
        Filter::Palette => 32,
        _ => 0,
    }
}

/// The metadata or one buffer, still compressed.
struct Part<'a> {
    place: u8,
    filter: Filter,
    bytes: usize,
    filtered_bytes: usize,
    frame: &'a [u8],
}

/// Checks all that can be known before any memory is taken.
fn parts(packed: &[u8]) -> Result<Vec<Part<'_>>, String> {
    let whole = packed.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
    let (mut rest, _) = whole.ok_or("its checksum is wrong")?;
    let (mut parts, mut room) = (Vec::new(), MAX_UNPACKED_BYTES);
    while !rest.is_empty() {
        let part = next_part(&mut rest).ok_or("its list of buffers is malformed")?;
        room = room.checked_sub(part.bytes as u64).ok_or("it is over the limit of 2 GiB")?;
        parts.push(part);
    }
    if parts.iter().filter(|part| part.place == ON_DEVICE).count() > MAX_DEVICE_BUFFERS {
        return Err(format!("it has more than {MAX_DEVICE_BUFFERS} device buffers"));
    }
    Ok(parts)
}

fn next_part<'a>(rest: &mut &'a [u8]) -> Option<Part<'a>> {
    let (&[place @ (ON_HOST | ON_DEVICE), filter], after) = rest.split_first_chunk()? else { return None };
    let (bytes, after) = after.split_first_chunk()?;
    let (frame_bytes, after) = after.split_first_chunk()?;
    let (frame, after) = after.split_at_checked(u64::from_le_bytes(*frame_bytes).try_into().ok()?)?;
    *rest = after;
    let (filter, bytes) = (*Filter::ALL.get(usize::from(filter))?, u64::from_le_bytes(*bytes));
    let [bytes, filtered_bytes] =
        [bytes, zstd::zstd_safe::get_frame_content_size(frame).ok()??].map(usize::try_from);
    let (bytes, filtered_bytes) = (bytes.ok()?, filtered_bytes.ok()?);
    filter.fits(bytes, filtered_bytes).then_some(Part { place, filter, bytes, filtered_bytes, frame })
}
