//! Reads a recording from its start, one record at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use mcap::McapError;
use mcap::records::op;
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::{MAKER, PACKETS, TYPE, VERSION};
use crate::packets::MAX_PACKED_BYTES;

/// The most that is read at once, whatever length a record claims.
const READ_BYTES: usize = 4 << 20;
/// Its channel, sequence number and two times.
const MESSAGE_HEAD_BYTES: usize = 22;

/// One recorded output.
pub(in crate::run) struct Channel {
    pub name: String,
    pub type_name: String,
    pub type_version: u32,
    pub maker: Option<String>,
}

/// The outputs that a recording holds.
pub(in crate::run) fn channels(path: &Path) -> Result<Vec<Channel>, String> {
    let mut reader = Reader::open(path)?;
    reader.next_message()?;
    match (reader.outputs.is_empty(), reader.is_newer) {
        (_, true) => Err("a later version of smalti wrote it".into()),
        (true, _) => Err("this MCAP file holds no edges; a ROS bag is given as INPUT".into()),
        (false, _) => Ok(reader.outputs),
    }
}

pub(super) struct Reader {
    file: File,
    records: LinearReader,
    topics: BTreeMap<u16, String>,
    outputs: Vec<Channel>,
    is_newer: bool,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, String> {
        if path.metadata().is_ok_and(|it| !it.is_file()) {
            return Err("it is not a file".into());
        }
        let file = File::open(path).map_err(|error| error.to_string())?;
        let options =
            LinearReaderOptions::default().with_record_length_limit(MAX_PACKED_BYTES + MESSAGE_HEAD_BYTES);
        let records = LinearReader::new_with_options(
            options.with_validate_chunk_crcs(true).with_validate_data_section_crc(true),
        );
        Ok(Self { file, records, topics: BTreeMap::new(), outputs: Vec::new(), is_newer: false })
    }

    /// A topic and its bytes, until the data ends.
    pub fn next_message(&mut self) -> Result<Option<(&str, Vec<u8>)>, String> {
        let damaged = || "it is damaged".to_owned();
        while let Some(event) = self.records.next_event() {
            match event.map_err(describe)? {
                LinearReadEvent::ReadRequest(bytes) => {
                    let read = self.file.read(self.records.insert(bytes.min(READ_BYTES)));
                    self.records.notify_read(read.map_err(|error| error.to_string())?);
                }
                LinearReadEvent::Record { opcode: op::CHANNEL, data } => {
                    let data = data.to_vec();
                    self.add_channel(&data).ok_or_else(damaged)?;
                }
                LinearReadEvent::Record { opcode: op::MESSAGE, data } => {
                    let (head, bytes) = data.split_first_chunk::<MESSAGE_HEAD_BYTES>().ok_or_else(damaged)?;
                    let topic =
                        self.topics.get(&u16::from_le_bytes([head[0], head[1]])).ok_or_else(damaged)?;
                    return Ok(Some((topic, bytes.to_vec())));
                }
                LinearReadEvent::Record { .. } => {}
            }
        }
        Ok(None)
    }

    /// `mcap`'s own parser allocates whatever length a damaged string claims.
    fn add_channel(&mut self, record: &[u8]) -> Option<()> {
        let (&[low, high, _, _], mut rest) = record.split_first_chunk()?;
        let (name, encoding) = (text(&mut rest)?, text(&mut rest)?);
        let (mut pairs, mut about) = (counted(&mut rest)?, BTreeMap::new());
        while !pairs.is_empty() {
            about.insert(text(&mut pairs)?, text(&mut pairs)?);
        }
        let is_new = self.topics.insert(u16::from_le_bytes([low, high]), name.into()).is_none();
        if encoding == PACKETS && is_new {
            let (type_name, type_version) = (about.get(TYPE)?.to_string(), about.get(VERSION)?.parse().ok()?);
            let maker = about.get(MAKER).map(ToString::to_string);
            self.outputs.push(Channel { name: name.into(), type_name, type_version, maker });
        }
        self.is_newer |= encoding != PACKETS && encoding.starts_with("smalti.");
        Some(())
    }
}

fn counted<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?);
    rest.split_off(..length as usize)
}

fn text<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(counted(rest)?).ok()
}

fn describe(error: McapError) -> String {
    match error {
        McapError::BadMagic => "it is not an MCAP file".into(),
        McapError::UnexpectedEof => "it is cut short".into(),
        other => format!("it is damaged ({other})"),
    }
}
