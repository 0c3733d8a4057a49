//! Reads a file of records and of chunks of records in order, and resynchronises after damage.

use std::collections::BTreeSet;
use std::io::{self, Cursor, Read};

use super::stream::{Stream, check_length, invalid, read_up_to, read_whole};
use crate::Time;
use crate::wire::CDR_LITTLE_ENDIAN;

/// No definition of a topic or list of counts is longer.
pub(super) const MAX_HEAD_BYTES: u64 = 1 << 24;
/// This much is read of a chunk that was never closed. It states no size that could be checked beforehand.
const OPEN_CHUNK_BYTES: u64 = 64 << 20;

/// A record that defines something.
pub(super) enum Entry {
    Schema { id: u16, kind: String },
    Channel { id: u32, name: String, kind: Kind, encoding: String },
}

pub(super) enum Kind {
    Named(String),
    Schema(u16),
}

/// No head of a chunk or of a message is longer.
const WINDOW: usize = 64;

/// What ROS 1's bags and MCAP differ in.
pub(super) struct Layout {
    pub name: &'static str,
    /// What precedes the first record.
    pub magic: &'static [u8],
    /// Reads a record up to its payload, whose length it also returns.
    pub head: fn(&mut dyn Read) -> io::Result<(Head, u64)>,
    /// A quick test that the bytes at the start of any chunk pass.
    pub may_start: fn(&[u8]) -> bool,
    /// Where the index lies and how many [`Head::Counts`] it has, in a file of a given length.
    pub index: fn(&mut Stream, u64) -> io::Result<Index>,
}

pub(super) type Index = (std::ops::Range<u64>, u32);

pub(super) enum Head {
    Entry(Entry),
    Message {
        channel: u32,
        received: Time,
    },
    Chunk(Packing),
    /// The chunk before it has messages of this channel.
    Listing {
        channel: u32,
    },
    /// Messages by channel, in the index.
    Counts(Vec<(u32, u64)>),
    /// No message follows.
    End,
    Other,
}

pub(super) struct Packing {
    pub codec: String,
    /// Unknown if the recorder died before it closed the chunk.
    pub size: Option<u64>,
    pub crc: Option<u32>,
}

pub(super) enum Event {
    Entry(Entry),
    Message { channel: u32, received: Time, data: Vec<u8> },
    Damage(String),
}

pub(super) struct Walk {
    layout: &'static Layout,
    stream: Stream,
    unwanted: BTreeSet<u32>,
    chunk: Cursor<Vec<u8>>,
    /// The file ends inside `chunk`.
    is_cut: bool,
    /// Where the last chunk or loose message began. What follows it may have been reached by a wrong length.
    anchor: u64,
    has_chunks: bool,
    is_over: bool,
}

impl Walk {
    /// Leaves out the messages of the `unwanted` channels.
    pub fn new(layout: &'static Layout, mut stream: Stream, unwanted: BTreeSet<u32>) -> io::Result<Self> {
        let (anchor, chunk) = (layout.magic.len() as u64, Cursor::default());
        stream.go_to(anchor)?;
        Ok(Self { layout, stream, unwanted, chunk, is_cut: false, anchor, has_chunks: false, is_over: false })
    }

    fn step_in_chunk(&mut self) -> io::Result<Option<Event>> {
        let (head, length) = (self.layout.head)(&mut self.chunk)?;
        let end = self.chunk.position().saturating_add(length);
        if end > self.chunk.get_ref().len() as u64 {
            return Err(invalid("a record runs past its end"));
        }
        let event = match head {
            Head::Entry(entry) => Some(Event::Entry(entry)),
            Head::Message { channel, received } if !self.unwanted.contains(&channel) => {
                Some(Event::Message { channel, received, data: read_whole(&mut self.chunk, length)? })
            }
            Head::Message { .. } | Head::Other => None,
            _ => return Err(invalid("a record is out of place")),
        };
        self.chunk.set_position(end);
        Ok(event)
    }

    fn step_in_file(&mut self) -> io::Result<Option<Event>> {
        let start = self.stream.position();
        let (head, length) = (self.layout.head)(&mut self.stream)?;
        let end = self.stream.position().saturating_add(length);
        let event = match head {
            Head::Entry(entry) => Some(Event::Entry(entry)),
            Head::Message { channel, received } => {
                self.anchor = start;
                let data = (!self.unwanted.contains(&channel)).then(|| read_whole(&mut self.stream, length));
                data.transpose()?.map(|data| Event::Message { channel, received, data })
            }
            Head::Chunk(packing) => {
                (self.anchor, self.has_chunks) = (start, true);
                let fault = if self.is_needed(end)? { self.unpack(&packing, length).err() } else { None };
                fault.map(|fault| Event::Damage(format!("the chunk at byte {start} is left out: {fault}")))
            }
            Head::Counts(_) | Head::End => {
                self.is_over = true;
                None
            }
            Head::Listing { .. } | Head::Other => None,
        };
        // No file is as long as a chunk that was never closed. The next read finds that out.
        self.stream.go_to(end.min(1 << 40)).map(|()| event)
    }

    /// Looks past a chunk, where both formats list its channels. That spares keeping an index in memory.
    fn is_needed(&mut self, end: u64) -> io::Result<bool> {
        if self.unwanted.is_empty() || !self.stream.can_seek() {
            return Ok(true);
        }
        let (start, mut next) = (self.stream.position(), end);
        let is_needed = loop {
            match self.stream.go_to(next).and_then(|()| (self.layout.head)(&mut self.stream)) {
                Ok((Head::Listing { channel }, length)) if self.unwanted.contains(&channel) => {
                    next = self.stream.position().saturating_add(length);
                }
                Ok((Head::Chunk(_) | Head::Entry(_) | Head::End, _)) => break next == end,
                _ => break true,
            }
        };
        self.stream.go_to(start).map(|()| is_needed)
    }

    /// Fills `chunk`. One that the file's end cuts short keeps what there is.
    fn unpack(&mut self, packing: &Packing, length: u64) -> io::Result<()> {
        packing.size.map_or(Ok(()), check_length)?;
        let mut bytes = std::mem::take(&mut self.chunk).into_inner();
        bytes.clear();
        // Asking for one byte too many takes the decoder through the checksum at its end.
        let (input, most) = ((&mut self.stream).take(length), packing.size.unwrap_or(OPEN_CHUNK_BYTES) + 1);
        let outcome = match packing.codec.as_str() {
            "" | "none" => read_up_to(input, most, &mut bytes),
            "lz4" => read_up_to(lz4::Decoder::new(input)?, most, &mut bytes),
            "bz2" => read_up_to(bzip2::read::BzDecoder::new(input), most, &mut bytes),
            "zstd" => read_up_to(zstd::Decoder::new(input)?, most, &mut bytes),
            other => Err(invalid(format!("the compression `{}` is unknown", other.escape_debug()))),
        };
        self.is_cut = self.stream.is_spent();
        if !self.is_cut {
            outcome.map_err(|error| invalid(format!("it cannot be decompressed ({error})")))?;
            if packing.size.is_some_and(|size| size != bytes.len() as u64) {
                return Err(invalid("it has not the size that it claims"));
            } else if packing.crc.is_some_and(|crc| crc != crc32fast::hash(&bytes)) {
                return Err(invalid("its checksum is wrong"));
            }
        }
        self.chunk = Cursor::new(bytes);
        Ok(())
    }

    /// Resynchronises: moves to the next chunk after `anchor`, or in a file without chunks to the next message.
    fn resynchronise(&mut self) -> io::Result<bool> {
        let (mut start, mut block) = (self.anchor + 1, Vec::new());
        self.stream.go_to(start)?;
        while !self.stream.is_spent() && !self.stream.is_going_in_circles() {
            read_up_to(&mut self.stream, 1 << 16, &mut block)?;
            if let Some(offset) = block.windows(WINDOW).position(|window| self.is_footing(window)) {
                self.anchor = start + offset as u64;
                return self.stream.go_to(self.anchor).map(|()| true);
            }
            start += block.drain(..block.len().saturating_sub(WINDOW - 1)).len() as u64;
        }
        Ok(false)
    }

    fn is_footing(&self, mut window: &[u8]) -> bool {
        (self.layout.may_start)(window)
            && match (self.layout.head)(&mut window) {
                Ok((Head::Chunk(_), _)) => true,
                Ok((Head::Message { .. }, _)) => !self.has_chunks && window.starts_with(&CDR_LITTLE_ENDIAN),
                _ => false,
            }
    }

    fn recover(&mut self, fault: &io::Error) -> String {
        let anchor = self.anchor;
        self.is_over = !self.resynchronise().unwrap_or(false);
        if !self.is_over {
            format!("what lies between bytes {anchor} and {} is damaged ({fault})", self.anchor)
        } else if fault.kind() == io::ErrorKind::UnexpectedEof {
            "it is cut short: only its whole messages are read".into()
        } else {
            format!("it is cut short or damaged after byte {anchor} ({fault}): the messages before are read")
        }
    }
}

impl Iterator for Walk {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while !self.is_over {
            let event = if self.chunk.position() < self.chunk.get_ref().len() as u64 {
                self.step_in_chunk().unwrap_or_else(|fault| {
                    self.chunk.get_mut().clear();
                    let cause = format!("the end of the chunk at byte {} is left out: {fault}", self.anchor);
                    (!self.is_cut).then_some(Event::Damage(cause))
                })
            } else {
                self.step_in_file().unwrap_or_else(|fault| Some(Event::Damage(self.recover(&fault))))
            };
            if event.is_some() {
                return event;
            }
        }
        None
    }
}
