//! Which topics a file has.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use super::Topic;
use super::stream::{Source, invalid};
use super::walk::{Entry, Event, Head, Kind, Layout, Walk};
use crate::Wire;

/// With these, a damaged file cannot fill the memory with topics.
const MAX_CHANNELS: usize = 1 << 16;
const MAX_NAME_BYTES: usize = 1024;

/// A file's channels, by the numbers that it gives them. Several may carry one topic.
pub(super) type Channels = BTreeMap<u32, (Topic, Wire)>;

#[derive(Default)]
pub(super) struct Catalogue {
    schemas: BTreeMap<u16, String>,
    pub channels: Channels,
}

impl Catalogue {
    /// The first definition of a number holds.
    pub fn add(&mut self, entry: Entry) {
        let fits = |name: &String| name.len() <= MAX_NAME_BYTES;
        match entry {
            Entry::Schema { id, kind } if fits(&kind) => drop(self.schemas.entry(id).or_insert(kind)),
            Entry::Channel { id, name, kind, encoding } if self.channels.len() < MAX_CHANNELS => {
                let kind = match kind {
                    Kind::Named(kind) => Some(kind),
                    Kind::Schema(0) => Some("no type".into()),
                    Kind::Schema(schema) => self.schemas.get(&schema).cloned(),
                };
                if let Some(kind) = kind.filter(|kind| [kind, &name, &encoding].into_iter().all(fits)) {
                    self.channels.entry(id).or_insert(channel(name, &kind, &encoding));
                }
            }
            _ => {}
        }
    }

    /// Adds to a channel's messages, if there is such a channel.
    pub fn count(&mut self, id: u32, more: u64) -> bool {
        self.channels.get_mut(&id).map(|(topic, _)| topic.count = topic.count.saturating_add(more)).is_some()
    }

    /// Fails unless the file has an index, and it is whole.
    pub fn from_index(layout: &Layout, source: &Source) -> io::Result<Self> {
        let (mut stream, mut catalogue, mut counts) = (source.open()?, Self::default(), BTreeMap::new());
        if !stream.can_seek() {
            return Err(io::ErrorKind::NotSeekable.into());
        }
        let (Range { start: mut next, end }, mut lists) = (layout.index)(&mut stream, source.length()?)?;
        while next < end {
            stream.go_to(next)?;
            let (head, length) = (layout.head)(&mut stream)?;
            next = stream.position().saturating_add(length);
            match head {
                Head::Entry(entry) => catalogue.add(entry),
                Head::Counts(list) if lists > 0 && counts.len() <= MAX_CHANNELS => {
                    lists -= 1;
                    for (id, more) in list {
                        counts.entry(id).and_modify(|sum| *sum = more.saturating_add(*sum)).or_insert(more);
                    }
                }
                Head::Other => {}
                _ => return Err(invalid("the index is not whole")),
            }
        }
        let is_whole = lists == 0 && counts.into_iter().all(|(id, count)| catalogue.count(id, count));
        if is_whole { Ok(catalogue) } else { Err(invalid("the index is not whole")) }
    }

    /// Reads the whole file. Also returns the first damage.
    pub fn from_scan(layout: &'static Layout, source: &Source) -> io::Result<(Self, Option<String>)> {
        let (mut catalogue, mut damage) = (Self::default(), None);
        for event in Walk::new(layout, source.open()?, [].into())? {
            match event {
                Event::Entry(entry) => catalogue.add(entry),
                Event::Message { channel, .. } => drop(catalogue.count(channel, 1)),
                Event::Damage(cause) => damage = damage.or(Some(cause)),
            }
        }
        Ok((catalogue, damage))
    }
}

fn channel(name: String, kind: &str, encoding: &str) -> (Topic, Wire) {
    let kind = match (encoding, kind) {
        (_, "tf/tfMessage") => "tf2_msgs/TFMessage".into(),
        ("ros1" | "cdr", _) => kind.replacen("/msg/", "/", 1),
        // No type that we decode has such a name.
        _ => format!("{kind} in {encoding}"),
    };
    (Topic { name, kind, count: 0 }, if encoding == "ros1" { Wire::Ros1 } else { Wire::Cdr })
}
