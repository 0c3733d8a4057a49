//! EBML, in which Matroska is written: elements of a kind, a length and a body, which may be more elements.

use std::io::{self, Read};

use crate::limits;

/// The kinds of element that are read.
pub(super) mod id {
    pub const EBML: u32 = 0x1a45_dfa3;
    pub const SEGMENT: u32 = 0x1853_8067;
    pub const SEEK_HEAD: u32 = 0x114d_9b74;
    pub const CUES: u32 = 0x1c53_bb6b;
    pub const VOID: u32 = 0xec;
    pub const CRC_32: u32 = 0xbf;

    pub const INFO: u32 = 0x1549_a966;
    pub const TIMESTAMP_SCALE: u32 = 0x2a_d7b1;
    pub const DURATION: u32 = 0x4489;

    pub const TRACKS: u32 = 0x1654_ae6b;
    pub const TRACK_ENTRY: u32 = 0xae;
    pub const TRACK_NUMBER: u32 = 0xd7;
    pub const NAME: u32 = 0x536e;
    pub const CODEC_ID: u32 = 0x86;
    pub const CODEC_PRIVATE: u32 = 0x63a2;
    pub const DEFAULT_DURATION: u32 = 0x23_e383;

    pub const ATTACHMENTS: u32 = 0x1941_a469;
    pub const ATTACHED_FILE: u32 = 0x61a7;
    pub const FILE_NAME: u32 = 0x466e;
    pub const FILE_DATA: u32 = 0x465c;

    pub const TAGS: u32 = 0x1254_c367;
    pub const TAG: u32 = 0x7373;
    pub const SIMPLE_TAG: u32 = 0x67c8;
    pub const TAG_NAME: u32 = 0x45a3;
    pub const TAG_STRING: u32 = 0x4487;

    pub const CLUSTER: u32 = 0x1f43_b675;
    pub const TIMESTAMP: u32 = 0xe7;
    pub const SIMPLE_BLOCK: u32 = 0xa3;
    pub const BLOCK_GROUP: u32 = 0xa0;
    pub const BLOCK: u32 = 0xa1;
}

/// Matroska's unit of time, where a file's information states none.
pub(super) const DEFAULT_TICK_NS: u64 = 1_000_000;

/// A variable-length integer of one to eight bytes, whose first set bit marks its length. It gives the number with
/// that bit still set, and the bit.
fn marked(input: &mut impl Read) -> io::Result<(u64, u64)> {
    let mut bytes = [0; 8];
    input.read_exact(&mut bytes[..1])?;
    let length = bytes[0].leading_zeros() as usize + 1;
    input.read_exact(bytes.get_mut(1..length).ok_or_else(|| io::Error::other("an element is garbled"))?)?;
    Ok((u64::from_be_bytes(bytes) >> (64 - 8 * length), 1 << (7 * length)))
}

/// A length, or a track's number.
pub(super) fn varying(input: &mut impl Read) -> io::Result<u64> {
    marked(input).map(|(number, mark)| number ^ mark)
}

/// An element's kind and length.
pub(super) fn head(input: &mut impl Read) -> io::Result<(u32, u64)> {
    let kind = u32::try_from(marked(input)?.0).map_err(|_| io::Error::other("an element is garbled"))?;
    Ok((kind, varying(input)?))
}

/// A damaged length allocates nothing: the body grows only by what is really read.
pub(super) fn body(input: &mut impl Read, length: u64) -> io::Result<Vec<u8>> {
    if length > limits::RECORD_BYTES {
        return Err(io::Error::other(format!(
            "an element is past the limit of {} MiB",
            limits::RECORD_BYTES >> 20
        )));
    }
    let mut body = Vec::new();
    match input.take(length).read_to_end(&mut body)? as u64 == length {
        true => Ok(body),
        false => Err(io::Error::other("the file ends within an element")),
    }
}

/// Takes an element from the start of `rest`.
pub(super) fn take<'a>(rest: &mut &'a [u8]) -> Option<(u32, &'a [u8])> {
    let (kind, length) = head(rest).ok()?;
    Some((kind, rest.split_off(..usize::try_from(length).ok()?)?))
}

/// The bodies of one kind in `parent`, up to any damage.
pub(super) fn children(mut parent: &[u8], kind: u32) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || take(&mut parent)).filter(move |child| child.0 == kind).map(|child| child.1)
}

pub(super) fn find(parent: &[u8], kind: u32) -> Option<&[u8]> {
    children(parent, kind).next()
}

pub(super) fn unsigned(body: &[u8]) -> Option<u64> {
    (body.len() <= 8).then(|| body.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

pub(super) fn float(body: &[u8]) -> Option<f64> {
    let single = body.try_into().ok().map(|bytes| f32::from_be_bytes(bytes).into());
    single.or(body.try_into().ok().map(f64::from_be_bytes)).filter(|number| number.is_finite())
}

/// Text may be padded with zeros.
pub(super) fn text(body: &[u8]) -> &[u8] {
    body.split(|&byte| byte == 0).next().unwrap_or_default()
}
