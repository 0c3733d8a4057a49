//! One file of a bag.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use smalti_formats::limits::RECORD_BYTES;
use smalti_formats::{Error, Result};

use super::catalogue::{Catalogue, Channels};
use super::sqlite::{self, Database};
use super::stream::{Source, ZSTD_MAGIC, check_length, read_up_to};
use super::walk::{Event, Layout, Walk};
use super::{Record, Topic, mcap, ros1};
use crate::Wire;

const LAYOUTS: [&Layout; 2] = [&ros1::LAYOUT, &mcap::LAYOUT];
/// Enough for the magic number of any format.
const START_BYTES: u64 = 16;

pub(super) struct Part {
    source: Source,
    storage: Storage,
    channels: Channels,
}

enum Storage {
    Records(&'static Layout),
    Sqlite(Database),
}

pub(super) fn recognises(source: &Source) -> bool {
    let magics = [b"#ROSBAG V", mcap::LAYOUT.magic, sqlite::MAGIC];
    source.start(START_BYTES).is_ok_and(|start| magics.iter().any(|magic| start.starts_with(magic)))
}

impl Part {
    pub fn open(source: Source) -> Result<Self> {
        let unreadable = |error: io::Error| Error::reading(&source.path, &error);
        let start = source.start(START_BYTES).map_err(unreadable)?;
        let layout = LAYOUTS.into_iter().find(|layout| start.starts_with(layout.magic));
        let (storage, (catalogue, damage)) = if let Some(layout) = layout {
            let found = match Catalogue::from_index(layout, &source) {
                Ok(catalogue) if !catalogue.channels.is_empty() => (catalogue, None),
                _ => Catalogue::from_scan(layout, &source).map_err(unreadable)?,
            };
            (Storage::Records(layout), found)
        } else if start.starts_with(sqlite::MAGIC) {
            let database = Database::open(&source)?;
            let catalogue = database.catalogue().map_err(|error| {
                Error::new(&source.path, format!("this database is no ROS 2 bag, or is damaged ({error})"))
                    .remedy("name a bag, or copy it again")
            })?;
            (Storage::Sqlite(database), (catalogue, None))
        } else {
            return Err(stranger(&source.path, &start));
        };
        if catalogue.channels.is_empty() {
            let cause = damage.map(|damage| format!(", as {damage}")).unwrap_or_default();
            return Err(Error::new(&source.path, format!("the bag holds no topic{cause}"))
                .remedy("copy or record it again"));
        }
        Ok(Self { source, storage, channels: catalogue.channels })
    }

    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn format(&self) -> &'static str {
        match self.storage {
            Storage::Records(layout) => layout.name,
            Storage::Sqlite(_) => "ROS 2 bag (SQLite)",
        }
    }

    pub fn topics(&self) -> impl Iterator<Item = &Topic> {
        self.channels.values().map(|(topic, _)| topic)
    }

    /// The records of the topics with these `names`, numbered as in `topics`.
    pub fn records(&self, topics: &[Topic], names: &BTreeSet<String>) -> Records {
        let (mut wanted, mut unwanted, mut promised) = (BTreeMap::new(), BTreeSet::new(), 0u64);
        for (&id, (topic, wire)) in &self.channels {
            match topics.binary_search_by_key(&(&topic.name, &topic.kind), |topic| (&topic.name, &topic.kind))
            {
                Ok(index) if names.contains(&topic.name) => {
                    wanted.insert(id, (index, *wire));
                    promised = promised.saturating_add(topic.count);
                }
                _ => drop(unwanted.insert(id)),
            }
        }
        let events: io::Result<Events> = match &self.storage {
            Storage::Records(layout) => {
                self.source.open().and_then(|stream| Ok(Box::new(Walk::new(layout, stream, unwanted)?) as _))
            }
            Storage::Sqlite(database) => {
                database.rows(wanted.keys().copied().collect()).map(|rows| Box::new(rows) as _)
            }
        };
        let events = events.unwrap_or_else(|error| {
            Box::new(std::iter::once(Event::Damage(format!("cannot read it: {error}"))))
        });
        Records { path: self.source.path.clone(), events, wanted, promised }
    }
}

fn stranger(path: &Path, start: &[u8]) -> Error {
    if start.starts_with(b"#ROSBAG V") && start.len() >= ros1::MAGIC.len() {
        Error::new(path, "this bag is not of version 2.0").remedy("convert it with `rosbag fix`")
    } else if start.len() < START_BYTES as usize {
        Error::new(path, "the bag is empty or cut short").remedy("copy or record it again")
    } else {
        Error::new(path, "this is no ROS 1 bag, MCAP file or SQLite bag")
            .remedy("check the path, or copy it again")
    }
}

type Events = Box<dyn Iterator<Item = Event> + Send>;

pub(super) struct Records {
    path: PathBuf,
    events: Events,
    /// For each channel, its topic and how it is serialised.
    wanted: BTreeMap<u32, (usize, Wire)>,
    /// How many messages the index lists that have not been read yet. It is reset once damage has been reported.
    promised: u64,
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        let damage = loop {
            match self.events.next() {
                Some(Event::Message { channel, received, data }) => {
                    let Some(&(topic, wire)) = self.wanted.get(&channel) else { continue };
                    self.promised = self.promised.saturating_sub(1);
                    match inflate(wire, data) {
                        Ok(data) => return Some(Ok(Record { topic, received, wire, data })),
                        Err(error) => {
                            break format!("the message at {:.6} s is left out: {error}", received.seconds());
                        }
                    }
                }
                Some(Event::Entry(_)) => {}
                Some(Event::Damage(cause)) => break cause,
                None if self.promised > 0 => {
                    break format!("it is damaged: {} messages of its index are not in it", self.promised);
                }
                None => return None,
            }
        };
        self.promised = 0;
        Some(Err(Error::new(&self.path, damage)))
    }
}

/// ROS 2 can compress each message by itself. CDR never starts as zstd does, so no metadata is needed.
fn inflate(wire: Wire, data: Vec<u8>) -> io::Result<Vec<u8>> {
    if wire == Wire::Ros1 || !data.starts_with(&ZSTD_MAGIC) {
        return Ok(data);
    }
    let unpacked = || zstd::Decoder::with_buffer(data.as_slice());
    let length = match zstd::zstd_safe::get_frame_content_size(&data) {
        Ok(Some(claimed)) => claimed,
        _ => io::copy(&mut unpacked()?.take(RECORD_BYTES + 1), &mut io::sink())?,
    };
    check_length(length)?;
    let mut inflated = Vec::new();
    read_up_to(unpacked()?, length + 1, &mut inflated).map(|()| inflated)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_that_states_no_size_is_measured_before_it_is_held() {
        let packed = zstd::encode_all(&vec![7; 1 << 20][..], 1).unwrap();
        assert_eq!(zstd::zstd_safe::get_frame_content_size(&packed).unwrap(), None);
        assert_eq!(inflate(Wire::Cdr, packed.repeat(2)).unwrap().len(), 2 << 20);
        assert!(inflate(Wire::Cdr, packed.repeat(1025)).unwrap_err().to_string().contains("past the limit"));
    }
}
