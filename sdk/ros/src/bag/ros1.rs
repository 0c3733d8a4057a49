//! The records of a ROS 1 bag, version 2.0.
//!
//! A record is a header and data, each after its length. A header is fields of the form `name=value`, each
//! after its length.

use std::io::{self, Read};

use super::stream::{Stream, invalid, read_array, read_whole};
use super::walk::{Entry, Head, Index, Kind, Layout, MAX_HEAD_BYTES, Packing};
use crate::{Message, Time, Wire};

pub(crate) const MAGIC: &[u8] = b"#ROSBAG V2.0\n";

/// The values of a header's `op`.
pub(crate) mod op {
    pub const MESSAGE: u8 = 2;
    pub const BAG_HEADER: u8 = 3;
    pub const INDEX: u8 = 4;
    pub const CHUNK: u8 = 5;
    pub const CHUNK_INFO: u8 = 6;
    pub const CONNECTION: u8 = 7;
}

pub(super) const LAYOUT: Layout = Layout {
    name: "ROS 1 bag",
    magic: MAGIC,
    head,
    // The length of a chunk's header, by that of its compression's name.
    may_start: |bytes| matches!(bytes, [40 | 41, 0, 0, 0, ..]),
    index,
};

struct Fields(Vec<u8>);

impl Fields {
    fn get(&self, name: &str) -> io::Result<&[u8]> {
        let mut rest = self.0.as_slice();
        while let Some((&length, after)) = rest.split_first_chunk() {
            let Some((field, after)) = after.split_at_checked(u32::from_le_bytes(length) as usize) else {
                break;
            };
            if let Some([b'=', value @ ..]) = field.strip_prefix(name.as_bytes()) {
                return Ok(value);
            }
            rest = after;
        }
        Err(invalid(format!("a record has no `{name}`")))
    }

    fn text(&self, name: &str) -> io::Result<String> {
        Ok(String::from_utf8_lossy(self.get(name)?).into())
    }

    fn number(&self, name: &str) -> io::Result<u32> {
        self.get(name)?.try_into().map(u32::from_le_bytes).map_err(invalid)
    }
}

fn length(input: &mut dyn Read) -> io::Result<u64> {
    Ok(u32::from_le_bytes(read_array(input)?).into())
}

fn small(input: &mut dyn Read, length: u64) -> io::Result<Vec<u8>> {
    if length > MAX_HEAD_BYTES {
        Err(invalid("a record's header is too long"))
    } else {
        read_whole(input, length)
    }
}

fn header(input: &mut dyn Read) -> io::Result<Fields> {
    length(input).and_then(|length| small(input, length)).map(Fields)
}

fn head(input: &mut dyn Read) -> io::Result<(Head, u64)> {
    let header = header(input)?;
    let (operation, length) = (header.get("op")?, length(input)?);
    Ok(match *operation {
        [op::MESSAGE] => {
            let received = Time::decode(Wire::Ros1, header.get("time")?).map_err(invalid)?;
            (Head::Message { channel: header.number("conn")?, received }, length)
        }
        [op::CHUNK] => {
            // The recorder goes back to fill in both lengths when it closes a chunk.
            let (size, length) =
                if length == 0 { (None, u64::MAX) } else { (Some(header.number("size")?.into()), length) };
            (Head::Chunk(Packing { codec: header.text("compression")?, size, crc: None }), length)
        }
        [op::CONNECTION] => {
            let kind = Kind::Named(Fields(small(input, length)?).text("type")?);
            let (id, name) = (header.number("conn")?, header.text("topic")?);
            (Head::Entry(Entry::Channel { id, name, kind, encoding: "ros1".into() }), 0)
        }
        [op::CHUNK_INFO] => {
            let numbers = small(input, length)?;
            let pairs = numbers.as_chunks::<4>().0.as_chunks::<2>().0.iter();
            let pairs = pairs.map(|pair| pair.map(u32::from_le_bytes));
            (Head::Counts(pairs.map(|[channel, count]| (channel, count.into())).collect()), 0)
        }
        [op::INDEX] => (Head::Listing { channel: header.number("conn")? }, length),
        [op::BAG_HEADER] => (Head::Other, length),
        _ => return Err(invalid("a record is of no known kind")),
    })
}

fn index(stream: &mut Stream, length: u64) -> io::Result<Index> {
    stream.go_to(MAGIC.len() as u64)?;
    let header = header(stream)?;
    match u64::from_le_bytes(read_array(header.get("index_pos")?)?) {
        0 => Err(invalid("it has no index")),
        start => Ok((start..length, header.number("chunk_count")?)),
    }
}
