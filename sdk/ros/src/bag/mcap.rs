//! The records of MCAP. Each is an opcode, a length, and fields laid out as in a ROS 1 message.

use std::io::{self, Read};

use mcap::records::op;

use super::stream::{Stream, invalid, read_array, read_whole};
use super::walk::{Entry, Head, Index, Kind, Layout, MAX_HEAD_BYTES, Packing};
use crate::wire::{Decoder, Parsed};
use crate::{Time, Wire};

pub(super) const LAYOUT: Layout = Layout {
    name: "ROS 2 bag (MCAP)",
    magic: mcap::MAGIC,
    head,
    may_start: |bytes| matches!(bytes, [op::CHUNK | op::MESSAGE, _, _, _, _, 0, 0, 0, 0, ..]),
    index,
};

/// The length that a writer gives a chunk until it closes it.
const OPEN: u64 = u64::MAX;
const FOOTER_BYTES: u64 = 20;

fn u16(input: impl Read) -> io::Result<u16> {
    read_array(input).map(u16::from_le_bytes)
}

fn u32(input: impl Read) -> io::Result<u32> {
    read_array(input).map(u32::from_le_bytes)
}

fn u64(input: impl Read) -> io::Result<u64> {
    read_array(input).map(u64::from_le_bytes)
}

fn head(input: &mut dyn Read) -> io::Result<(Head, u64)> {
    let ([opcode], length) = (read_array(&mut *input)?, u64(&mut *input)?);
    let body = &mut input.take(length);
    let head = match (opcode, length) {
        (op::CHUNK, _) => return chunk(body),
        (op::MESSAGE, _) => {
            let (channel, _sequence) = (u16(&mut *body)?.into(), u32(&mut *body)?);
            let (logged, _published) = (u64(&mut *body)?, u64(&mut *body)?);
            Head::Message { channel, received: Time::from_nanoseconds(logged as i64) }
        }
        (op::MESSAGE_INDEX, _) => Head::Listing { channel: u16(&mut *body)?.into() },
        (op::SCHEMA | op::CHANNEL | op::STATISTICS, ..=MAX_HEAD_BYTES) => {
            definition(opcode, &read_whole(&mut *body, length)?).map_err(invalid)?
        }
        (op::DATA_END, 4) | (op::FOOTER, FOOTER_BYTES) => Head::End,
        (0, _) | (_, 0x100_0000_0000..) => return Err(invalid("a record is of no known kind")),
        _ => Head::Other,
    };
    Ok((head, body.limit()))
}

fn chunk(body: &mut io::Take<&mut dyn Read>) -> io::Result<(Head, u64)> {
    let _times: [u8; 16] = read_array(&mut *body)?;
    let (size, crc, name_length) = (u64(&mut *body)?, u32(&mut *body)?, u32(&mut *body)?);
    let codec = String::from_utf8(read_whole(&mut *body, name_length.min(32).into())?).map_err(invalid)?;
    let packing = match u64(&mut *body)? {
        OPEN => Packing { codec, size: None, crc: None },
        length if length == body.limit() => {
            Packing { codec, size: Some(size), crc: (crc != 0).then_some(crc) }
        }
        _ => return Err(invalid("a chunk's two lengths disagree")),
    };
    Ok((Head::Chunk(packing), body.limit()))
}

fn definition(opcode: u8, body: &[u8]) -> Parsed<Head> {
    let mut fields = Decoder::new(Wire::Ros1, body)?;
    Ok(match opcode {
        op::SCHEMA => Head::Entry(Entry::Schema { id: fields.read()?, kind: fields.read()? }),
        op::CHANNEL => {
            let (id, kind) = (fields.read::<u16>()?.into(), Kind::Schema(fields.read()?));
            Head::Entry(Entry::Channel { id, kind, name: fields.read()?, encoding: fields.read()? })
        }
        _ => {
            let (total, _schemas) = (fields.read::<u64>()?, fields.read::<u16>()?);
            let _other_counts_and_times: [f64; 4] = fields.read()?;
            let pairs = fields.read::<u32>()? / 10;
            let counts = (0..pairs).map(|_| Ok((fields.read::<u16>()?.into(), fields.read()?)));
            let counts: Vec<(u32, u64)> = counts.collect::<Parsed<_>>()?;
            // Counts by channel are optional.
            let sum = counts.iter().try_fold(0u64, |sum, &(_, count)| sum.checked_add(count));
            if sum == Some(total) { Head::Counts(counts) } else { Head::Other }
        }
    })
}

fn index(stream: &mut Stream, length: u64) -> io::Result<Index> {
    let footer = length.saturating_sub(9 + FOOTER_BYTES + mcap::MAGIC.len() as u64);
    stream.go_to(footer)?;
    match (head(stream)?, u64(stream)?) {
        ((Head::End, FOOTER_BYTES), start @ 1..) => Ok((start..footer, 1)),
        _ => Err(invalid("it has no summary")),
    }
}
