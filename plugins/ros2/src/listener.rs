//! Subscribes to some topics, and gives their messages as a bag's records.

use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use smalti_ros::msg::Header;
use smalti_ros::{Bag, Record, Time, Wire};
use smalti_sdk::prelude::*;

use crate::bridge::Bridge;
use crate::topics::{STATIC_TRANSFORMS, Wanted};

/// The messages that wait to be sorted into frames, which is quick. Beyond these the link waits.
const QUEUED: usize = 256;
/// How often Ctrl-C and the time are looked at.
const LOOK_INTERVAL: Duration = Duration::from_millis(50);
/// Once the needed topics have come, a camera's calibration is waited for this long. Some drivers send one a second.
const CALIBRATION_WAIT: Duration = Duration::from_millis(1500);
/// While it waits, so many of the latest messages are kept of an image topic, and of any other.
const KEPT_IMAGES: usize = 8;
const KEPT_OTHERS: usize = 1000;

pub(crate) struct Listener {
    wanted: Vec<Wanted>,
    records: Receiver<Record>,
    host: Host,
}

fn record(topic: usize, data: Vec<u8>) -> Record {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Record { topic, received: Time::from_nanoseconds(now.as_nanos() as i64), wire: Wire::Cdr, data }
}

impl Listener {
    pub fn subscribe(bridge: &Bridge, wanted: Vec<Wanted>, host: &Host) -> Result<Self> {
        let (sender, records) = sync_channel(QUEUED);
        for (index, Wanted { topic, .. }) in wanted.iter().enumerate() {
            let sender = sender.clone();
            // Sending fails only once the input has ended.
            bridge
                .session
                .subscribe(&bridge.key(&topic.name)?, move |data| drop(sender.send(record(index, data))))?;
        }
        Ok(Self { wanted, records, host: host.clone() })
    }

    /// Waits for the topics to begin. There is nothing if the run is stopped first.
    pub fn opening(
        &self,
        bridge: &Bridge,
        wait_s: f64,
        backlog: usize,
        dropped: &dyn Fn(),
    ) -> Result<Option<Bag>> {
        let (start, mut complete_since, mut records) = (Instant::now(), None, Vec::new());
        while !self.host.is_stopping() {
            if self
                .records
                .recv_timeout(LOOK_INTERVAL)
                .is_ok_and(|record| self.keep(record, &mut records, backlog))
            {
                dropped();
            }
            let is_silent = |&(index, it): &(usize, &Wanted)| {
                it.topic.name != STATIC_TRANSFORMS
                    && records.iter().all(|record: &Record| record.topic != index)
            };
            let silent = Vec::from_iter(self.wanted.iter().enumerate().filter(is_silent).map(|(_, it)| it));
            let needed =
                Vec::from_iter(silent.iter().filter(|it| it.is_needed).map(|it| it.topic.name.as_str()));
            ensure!(
                needed.is_empty() || start.elapsed().as_secs_f64() < wait_s,
                "nothing came on {} in {wait_s} s of {}; check that zenoh-bridge-ros2dds runs there, the names against \
                 `ros2 topic list`, and `namespace`",
                needed.join(" or "),
                bridge.settings.describe()
            );
            if needed.is_empty()
                && (silent.is_empty()
                    || complete_since.get_or_insert_with(Instant::now).elapsed() > CALIBRATION_WAIT)
            {
                // They were published once, long ago.
                let index =
                    self.wanted.iter().position(|it| it.topic.name == STATIC_TRANSFORMS).unwrap_or_default();
                let history = bridge.session.history(&bridge.key(STATIC_TRANSFORMS)?)?;
                records.extend(history.into_iter().map(|data| record(index, data)));
                return Ok(Some(Bag::from_records(
                    self.wanted.iter().map(|it| it.topic.clone()).collect(),
                    records,
                )));
            }
        }
        Ok(None)
    }

    /// Says whether a frame had to make room.
    fn keep(&self, record: Record, records: &mut Vec<Record>, backlog: usize) -> bool {
        let wanted = &self.wanted[record.topic];
        let most = if wanted.is_image() { backlog.max(KEPT_IMAGES) } else { KEPT_OTHERS };
        let alike = Vec::from_iter((0..records.len()).filter(|&at| records[at].topic == record.topic));
        if alike.len() >= most {
            records.remove(alike[0]);
        }
        records.push(record);
        alike.len() >= most && wanted.is_lead
    }

    /// The records from now on. They end when the run stops, or when the lead topic falls silent: then `silent` names it.
    pub fn follow(
        self,
        timeout_s: f64,
        silent: Arc<OnceLock<String>>,
    ) -> impl Iterator<Item = Record> + Send {
        let (mut last_image, mut latest) = (Instant::now(), Time::default());
        std::iter::from_fn(move || {
            while !self.host.is_stopping() {
                let record = self.records.recv_timeout(LOOK_INTERVAL).ok();
                let lead = record.as_ref().filter(|record| self.wanted[record.topic].is_lead);
                let stamp = lead.and_then(|record| record.decode::<Header>().ok()).map(|header| header.stamp);
                // After a clock has jumped, images come and none is of use. Some drivers give no times at all.
                if let Some(stamp) = stamp.filter(|&stamp| stamp > latest || latest == Time::default()) {
                    (last_image, latest) = (Instant::now(), stamp);
                } else if last_image.elapsed().as_secs_f64() > timeout_s {
                    silent.get_or_init(|| {
                        self.wanted.iter().filter(|it| it.is_lead).map(|it| &*it.topic.name).collect()
                    });
                    break;
                }
                if record.is_some() {
                    return record;
                }
            }
            None
        })
    }
}
