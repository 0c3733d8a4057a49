//! Recordings of ROS 1 and ROS 2, streamed.
//!
//! Neither `rosbag` nor the readers of `mcap` fit here. The first maps the whole file and needs its index.
//! The second stop at a damaged chunk, and allocate whatever length a damaged string claims. So one
//! [`walk`] serves both formats, of which [`ros1`] and [`mcap`] know only the heads of records.

mod catalogue;
mod folder;
mod mcap;
mod pages;
mod part;
pub(crate) mod ros1;
mod sensor_clock;
mod sqlite;
mod stream;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use smalti_formats::{Error, Result};

use self::part::Part;
use self::sensor_clock::SensorClock;
use self::stream::Source;
use crate::{Malformed, Message, Time, Wire};

/// A named stream of one type of message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// Such as `/camera/depth/image_raw`.
    pub name: String,
    /// Such as `sensor_msgs/Image`, without ROS 2's `/msg`.
    pub kind: String,
    /// How many messages it has.
    pub count: u64,
}

impl Topic {
    /// Whether its messages are `M`.
    pub fn is<M: Message>(&self) -> bool {
        self.kind == M::KIND
    }
}

/// A message as it was recorded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// An index into [`Bag::topics`].
    pub topic: usize,
    /// When it reached the recorder, which is later than the time in its header.
    pub received: Time,
    /// How it is serialised.
    pub wire: Wire,
    /// Its bytes.
    pub data: Vec<u8>,
}

impl Record {
    /// The message, or as a [`Header`](crate::msg::Header) just its start.
    pub fn decode<M: Message>(&self) -> std::result::Result<M, Malformed> {
        M::decode(self.wire, &self.data)
    }
}

/// A recording, in one file or split over several. A clone is cheap.
#[derive(Clone)]
pub struct Bag {
    parts: Arc<[Part]>,
    topics: Arc<[Topic]>,
    /// The files that are missing or cannot be opened.
    losses: Arc<[Error]>,
    /// The records of a bag that has no file.
    held: Arc<[Record]>,
    sensor_clock: Option<Arc<SensorClock>>,
}

impl Bag {
    /// Whether this is a bag, a folder that holds one, or its `metadata.yaml`.
    pub fn recognises(path: &Path) -> bool {
        match folder::named_by(path) {
            Some(folder) => folder::has_parts(folder),
            None => Source::file(path).is_ok_and(|source| part::recognises(&source)),
        }
    }

    /// Learns the topics from the index, or by reading once through a file that has none.
    pub fn open(path: &Path) -> Result<Self> {
        let (files, mut losses) = match folder::named_by(path) {
            Some(folder) => folder::parts(folder)?,
            None => (vec![path.into()], Vec::new()),
        };
        let mut parts = Vec::new();
        for file in files {
            match Source::file(&file).and_then(Part::open) {
                Ok(part) => parts.push(part),
                Err(error) => losses.push(error),
            }
        }
        match losses.last() {
            Some(loss) if parts.is_empty() => Err(loss.clone()),
            _ => Ok(Self::join(parts, losses)),
        }
    }

    /// Opens the bytes of one file.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self::join(vec![Part::open(Source::bytes(bytes))?], Vec::new()))
    }

    /// Holds `records` of these `topics`, which are sorted by name and need no counts.
    pub fn from_records(mut topics: Vec<Topic>, records: Vec<Record>) -> Self {
        for (index, topic) in topics.iter_mut().enumerate() {
            topic.count = records.iter().filter(|record| record.topic == index).count() as u64;
        }
        let (parts, losses, sensor_clock) = Default::default();
        Self { parts, topics: topics.into(), losses, held: records.into(), sensor_clock }
    }

    fn join(parts: Vec<Part>, losses: Vec<Error>) -> Self {
        let mut topics = Vec::from_iter(parts.iter().flat_map(Part::topics).cloned());
        topics.sort_by(|a, b| (&a.name, &a.kind).cmp(&(&b.name, &b.kind)));
        topics.dedup_by(|later, first| {
            let is_same = later.name == first.name && later.kind == first.kind;
            first.count = first.count.saturating_add(if is_same { later.count } else { 0 });
            is_same
        });
        let (held, sensor_clock) = Default::default();
        let bag =
            Self { parts: parts.into(), topics: topics.into(), losses: losses.into(), held, sensor_clock };
        Self { sensor_clock: SensorClock::of(&bag).map(Arc::new), ..bag }
    }

    /// What kind of bag it is, in words.
    pub fn format(&self) -> &'static str {
        self.parts.first().map_or("stream of ROS 2 messages", Part::format)
    }

    /// Its files, in order.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.parts.iter().map(Part::path)
    }

    /// Its topics, sorted by name.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// Streams the topics of these names, in the order of recording.
    ///
    /// In RealSense Viewer's `.db3`, the headers of images and IMU readings get the sensor's times from their metadata.
    pub fn messages(&self, names: &[&str]) -> Messages {
        self.sensor_clock
            .as_ref()
            .map_or_else(|| self.as_recorded(names), |clock| clock.messages(self, names))
    }

    fn as_recorded(&self, names: &[&str]) -> Messages {
        let names = BTreeSet::from_iter(names.iter().map(|&name| name.to_owned()));
        let Self { parts, topics, losses, held, .. } = self.clone();
        let is_wanted =
            |record: &&Record| topics.get(record.topic).is_some_and(|it| names.contains(&it.name));
        let held = Vec::from_iter(held.iter().filter(is_wanted).cloned().map(Ok));
        let records = (0..parts.len()).flat_map(move |index| parts[index].records(&topics, &names));
        Messages(Box::new(
            (0..losses.len()).map(move |index| Err(losses[index].clone())).chain(records).chain(held),
        ))
    }
}

/// A stream of records, which holds one chunk at a time.
///
/// An error tells of something lost to damage. The stream goes on after it with whatever is whole.
pub struct Messages(Box<dyn Iterator<Item = Result<Record>> + Send>);

impl Iterator for Messages {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        self.0.next()
    }
}
