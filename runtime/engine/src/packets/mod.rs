//! A packet of any type as bytes, for a file or another machine. docs/replay.md gives the layout.
//!
//! The bytes hold no type: the output that they belong to has one.

mod filter;
#[cfg(test)]
mod tests;

use smalti_abi::{Buffer, Device, HostBuffer, Packet, Port, RArc, RVec};
use zstd::bulk::{Compressor, Decompressor};

use filter::Filter;

/// No packet takes more bytes than this, which is the most that Zenoh carries in a message ...
pub const MAX_PACKED_BYTES: usize = (1 << 30) - 64;
/// ... nor more than this in memory.
const MAX_UNPACKED_BYTES: u64 = 2 << 30;
/// A driver keeps far more for a buffer than its few bytes here would suggest.
const MAX_DEVICE_BUFFERS: usize = 1 << 16;
/// Higher levels gain a few per cent on images, for twice the time.
const ZSTD_LEVEL: i32 = 1;
/// The filter for a buffer is the one that does best on this many of its bytes. A smaller buffer gets none.
const SAMPLE_BYTES: usize = 32 << 10;

const ON_HOST: u8 = 0;
const ON_DEVICE: u8 = 1;

/// Turns packets into bytes and back. It keeps its working memory from one to the next.
#[derive(Default)]
pub struct Packer {
    compressor: Option<Compressor<'static>>,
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
        let filter = self.best_filter(content)?;
        let frame = self.compress(filter, content)?;
        packed.extend([place, filter as u8]);
        packed.extend([content.len(), frame.len()].map(|bytes| (bytes as u64).to_le_bytes()).as_flattened());
        packed.extend(frame);
        Ok(content.len() as u64)
    }

    fn best_filter(&mut self, content: &[u8]) -> Result<Filter, String> {
        if content.len() < SAMPLE_BYTES {
            return Ok(Filter::None);
        }
        let start = (content.len() - SAMPLE_BYTES) / 2 / filter::LONGEST_ITEM * filter::LONGEST_ITEM;
        let mut best = (usize::MAX, Filter::None);
        for filter in Filter::ALL {
            best = best.min((self.compress(filter, &content[start..][..SAMPLE_BYTES])?.len(), filter));
        }
        Ok(best.1)
    }

    fn compress(&mut self, filter: Filter, content: &[u8]) -> Result<Vec<u8>, String> {
        let compressor = match &mut self.compressor {
            Some(compressor) => compressor,
            none => none.insert(Compressor::new(ZSTD_LEVEL).map_err(|error| error.to_string())?),
        };
        compressor.compress(filter.apply(content, &mut self.filtered)).map_err(|error| error.to_string())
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
        self.filtered.resize(if is_filtered { part.bytes } else { self.filtered.len() }, 0);
        let target = if is_filtered { &mut self.filtered[..] } else { &mut *content };
        if self.decompressor.decompress_to_buffer(part.frame, target).ok() != Some(part.bytes) {
            return Err("a buffer does not decompress to its length".into());
        }
        part.filter.undo(&self.filtered, content);
        Ok(())
    }
}

/// The metadata or one buffer, still compressed.
struct Part<'a> {
    place: u8,
    filter: Filter,
    bytes: usize,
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
    let is_as_stated = zstd::zstd_safe::get_frame_content_size(frame).ok()? == Some(bytes);
    is_as_stated.then_some(Part { place, filter, bytes: bytes.try_into().ok()?, frame })
}
