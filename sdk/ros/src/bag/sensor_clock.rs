//! Gives the frames in RealSense Viewer's `.db3` the times at which they were taken.
//!
//! Their headers hold the times at which they reached the recorder, which are late by tens of milliseconds, and by
//! another amount for each stream. The sensor's time is in a message of metadata that follows each frame.

use std::collections::BTreeMap;

use smalti_formats::Result;

use super::{Bag, Messages, Record, Topic};
use crate::{Message, Time, Wire, realsense};

/// A stream's clock is told by the first of this many messages that can be read.
const PROBED: usize = 4;
/// A device has a handful of streams, and each costs a look into the file.
const MAX_STREAMS: usize = 64;
/// Where a header's time is in a message of ROS 2.
const STAMP: std::ops::Range<usize> = 4..12;

/// The one clock of a recording's streams.
#[derive(Clone)]
pub(super) struct SensorClock {
    /// For each topic of frames, that of its metadata, and the nanoseconds by which the sensor's clock was last
    /// seen ahead of the recorder's.
    streams: BTreeMap<usize, (usize, i64)>,
    is_on_device: bool,
}

impl SensorClock {
    /// Nothing for any other bag, or if some streams are on the device's clock and others on the host's.
    pub fn of(bag: &Bag) -> Option<Self> {
        let (mut streams, mut clocks) = (BTreeMap::new(), Vec::new());
        let is_metadata = |topic: &Topic| realsense::is_text(topic) && topic.count > 0;
        let all = bag.topics.iter().enumerate().filter(|(_, topic)| is_metadata(topic));
        let all =
            all.filter_map(|(index, topic)| Some((index, topic, topic.name.strip_suffix("/metadata")?)));
        for (metadata, topic, place) in all.take(MAX_STREAMS) {
            let mut opening = bag.messages(&[&topic.name]).flatten().take(PROBED);
            let (received, (time, is_on_device)) =
                opening.find_map(|record| Some((record.received, realsense::sensor_time(&record)?)))?;
            clocks.push(is_on_device);
            let is_frames = |index: &usize| {
                bag.topics[*index].name.strip_prefix(place).is_some_and(|rest| rest.starts_with("/data"))
            };
            let stream = (metadata, time.nanoseconds().saturating_sub(received.nanoseconds()));
            streams.extend((0..bag.topics.len()).filter(is_frames).map(|frames| (frames, stream)));
        }
        let is_on_device = *clocks.first()?;
        clocks.iter().all(|&clock| clock == is_on_device).then_some(Self { streams, is_on_device })
    }

    /// The topics of these names, with the sensor's times in the frames' headers.
    pub fn messages(&self, bag: &Bag, names: &[&str]) -> Messages {
        let is_asked = Vec::from_iter(bag.topics.iter().map(|topic| names.contains(&&*topic.name)));
        let needed = self.streams.iter().filter(|(frames, _)| is_asked[**frames]);
        let needed = needed.map(|(_, &(metadata, _))| &*bag.topics[metadata].name);
        let names = Vec::from_iter(names.iter().copied().chain(needed));
        let (mut clock, mut records) = (self.clone(), bag.as_recorded(&names).peekable());
        let stamped = std::iter::from_fn(move || {
            let mut record = records.next()?;
            // The next record of a rare topic may be at the other end of the file.
            if let Ok(frame) = &mut record
                && clock.streams.contains_key(&frame.topic)
            {
                clock.stamp(frame, records.peek().and_then(|next| next.as_ref().ok()));
            }
            Some(record)
        });
        let is_kept = move |record: &Result<Record>| record.as_ref().map_or(true, |it| is_asked[it.topic]);
        Messages(Box::new(stamped.filter(is_kept)))
    }

    /// A frame whose metadata is lost is taken to have come as late as the one before it.
    fn stamp(&mut self, frame: &mut Record, next: Option<&Record>) {
        let Some((metadata, ahead_ns)) = self.streams.get_mut(&frame.topic) else { return };
        let own = next.filter(|next| next.topic == *metadata && next.received == frame.received);
        if let Some((time, _)) = own.and_then(realsense::sensor_time).filter(|it| it.1 == self.is_on_device) {
            *ahead_ns = time.nanoseconds().saturating_sub(frame.received.nanoseconds());
        }
        let time =
            Time::from_nanoseconds(frame.received.nanoseconds().saturating_add(*ahead_ns)).encode(Wire::Cdr);
        if frame.wire == Wire::Cdr && frame.data.len() >= STAMP.end && frame.data[..2] == time[..2] {
            frame.data[STAMP].copy_from_slice(&time[STAMP]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::msg::Header;

    const DEPTH: &str = "/device_0/sensor_0/Depth_0/image/data/compressedDepth";
    const OF_METADATA: &str =
        "topic_id = (SELECT id FROM topics WHERE name = '/device_0/sensor_0/Depth_0/image/metadata')";

    /// Each depth image's time by its header and by the recorder, once `change` is made to the Viewer's file.
    fn times(change: &str, values: impl rusqlite::Params) -> Vec<[f64; 2]> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, include_bytes!("../../../recording/fixtures/viewer-2.59.db3")).unwrap();
        rusqlite::Connection::open(&file).unwrap().execute(change, values).unwrap();
        let both =
            |record: Record| [record.decode::<Header>().unwrap().stamp, record.received].map(Time::seconds);
        Bag::open(file.path()).unwrap().messages(&[DEPTH]).flatten().map(both).collect()
    }

    #[test]
    fn a_frame_without_its_metadata_stays_on_the_sensors_clock() {
        let change =
            format!("DELETE FROM messages WHERE id = (SELECT max(id) FROM messages WHERE {OF_METADATA})");
        let [_, before, last] = times(&change, [])[..] else { panic!("there are three frames") };
        assert!((before[0] - 1_700_000_000.1).abs() < 1e-6);
        assert!((last[0] - before[0] - (last[1] - before[1])).abs() < 1e-6);
    }

    #[test]
    fn streams_on_two_clocks_keep_the_recorders() {
        let text = "timestamp_domain=Hardware Clock;timestamp=5.0";
        let message = [&[0, 1, 0, 0], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let times = times(&format!("UPDATE messages SET data = ?1 WHERE {OF_METADATA}"), [message]);
        assert!(times.len() == 3 && times.iter().all(|[stamp, received]| stamp == received), "{times:?}");
    }
}
