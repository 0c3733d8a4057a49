//! Subscribes to some topics, and gives their messages as a bag's records.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use smalti_ros::msg::Header;
use smalti_ros::{Bag, Record, Time, Wire};
use smalti_sdk::prelude::*;

use crate::connection::{Connection, now};
use crate::diagnosis;
use crate::middleware::Endpoint;
use crate::topics::{STATIC_TRANSFORMS, Wanted};

/// The messages that wait to be sorted into frames, which is quick. Beyond these the link waits, and with it the answer
/// to any query: so whoever asks must go on taking messages meanwhile.
const QUEUED: usize = 256;
/// How often Ctrl-C, the time and a query are looked at. Frames pile up until its answer is seen.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// Once the needed topics have come, a camera's calibration is waited for this long. Some drivers send one a second.
const CALIBRATION_WAIT: Duration = Duration::from_millis(1500);
/// And transforms that have a publisher this long. A bridge fetches them only when it is first asked, and DDS may take
/// until a writer's next heartbeat, which is three seconds.
const TRANSFORMS_WAIT: Duration = Duration::from_secs(4);
/// Transforms that a bridge has just fetched come from each publisher in turn, less than this apart.
const TRANSFORMS_GAP: Duration = Duration::from_millis(200);
/// While it waits, so many of the latest messages are kept of an image topic, and of any other for each of those.
const KEPT_IMAGES: usize = 8;
const KEPT_OTHERS_PER_IMAGE: usize = 125;

pub(crate) struct Listener {
    wanted: Vec<Wanted>,
    records: Receiver<Record>,
    connection: Arc<Connection>,
    host: Host,
}

/// The latest messages of each topic, with their places in the order of arrival.
struct Backlog {
    topics: Vec<VecDeque<(u64, Record)>>,
    arrivals: u64,
    images: usize,
}

/// What was on `/tf_static` before we subscribed.
struct EarlierTransforms {
    messages: Vec<Vec<u8>>,
    has_publisher: bool,
}

fn record(topic: usize, data: Vec<u8>) -> Record {
    Record { topic, received: now(), wire: Wire::Cdr, data }
}

impl Listener {
    pub fn subscribe(connection: &Arc<Connection>, wanted: Vec<Wanted>, host: &Host) -> Result<Self> {
        let (sender, records) = sync_channel(QUEUED);
        for (index, Wanted { endpoint, .. }) in wanted.iter().enumerate() {
            let sender = sender.clone();
            // Sending fails only once the input has ended.
            connection.subscribe(endpoint, move |data| drop(sender.send(record(index, data))))?;
        }
        Ok(Self { wanted, records, connection: connection.clone(), host: host.clone() })
    }

    /// Waits for the topics to begin. There is nothing if the run is stopped first.
    pub fn opening(&self, wait_s: f64, backlog: usize, dropped: &dyn Fn()) -> Result<Option<Bag>> {
        let topics = self.wanted.iter().map(|_| VecDeque::new()).collect();
        let mut kept = Backlog { topics, arrivals: 0, images: backlog.max(KEPT_IMAGES) };
        let mut take = |is_done: &mut dyn FnMut(&Backlog) -> bool| {
            while !self.host.is_stopping() && !is_done(&kept) {
                let record = self.records.recv_timeout(POLL_INTERVAL);
                if record.is_ok_and(|record| kept.add(record, &self.wanted)) {
                    dropped();
                }
            }
        };

        let (start, mut silent) = (Instant::now(), Vec::new());
        take(&mut |kept| {
            silent = Vec::from_iter(kept.silent(&self.wanted).filter(|it| it.is_needed));
            silent.is_empty() || start.elapsed().as_secs_f64() >= wait_s
        });
        if let Some(first) = silent.first().filter(|_| !self.host.is_stopping()) {
            let query = self.ask(Connection::search_publishers)?;
            take(&mut |_| query.is_finished());
            let Some(publishers) = self.answer(query)? else { return Ok(None) };
            bail!(
                "nothing came on {} in {wait_s} s of {}: {}",
                Vec::from_iter(silent.iter().map(|it| it.endpoint.topic.as_str())).join(" or "),
                self.connection.settings.describe(),
                diagnosis::explain(&first.endpoint, &self.connection.naming, &publishers)
            );
        }

        let index =
            self.wanted.iter().position(|it| it.endpoint.topic == STATIC_TRANSFORMS).unwrap_or_default();
        let (start, endpoint) = (Instant::now(), self.wanted[index].endpoint.clone());
        let query = self.ask(move |connection| EarlierTransforms::fetch(connection, &endpoint))?;
        take(&mut |_| query.is_finished());
        let Some(earlier) = self.answer(query)? else { return Ok(None) };
        take(&mut |kept| {
            let has_calibration = kept.silent(&self.wanted).all(|it| it.endpoint.topic == STATIC_TRANSFORMS);
            (has_calibration || start.elapsed() > CALIBRATION_WAIT)
                && (earlier.are_complete_with(kept.last(index)) || start.elapsed() > TRANSFORMS_WAIT)
        });
        if self.host.is_stopping() {
            return Ok(None);
        }
        if !earlier.are_complete_with(None) && kept.last(index).is_none() {
            warn!(
                "{STATIC_TRANSFORMS} has a publisher, but no transform came; give `camera_from_imu` and `colour_from_depth` if they are needed"
            );
        }
        // The earlier ones first, as a later transform replaces one to the same frame.
        let records = earlier.messages.into_iter().map(|data| record(index, data)).chain(kept.in_order());
        Ok(Some(Bag::from_records(self.wanted.iter().map(Wanted::topic).collect(), records.collect())))
    }

    /// Runs a query on a thread of its own.
    fn ask<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<JoinHandle<Result<T>>> {
        let connection = self.connection.clone();
        thread::Builder::new().spawn(move || query(&connection)).context("cannot start a thread")
    }

    /// There is none if the run is stopped.
    fn answer<T>(&self, query: JoinHandle<Result<T>>) -> Result<Option<T>> {
        if self.host.is_stopping() {
            return Ok(None);
        }
        query.join().ok().context("a query panicked")?.map(Some)
    }

    /// The records from now on. They end when the run stops, or when the lead topic falls silent: then `silent` names it.
    pub fn follow(
        self,
        timeout_s: f64,
        silent: Arc<OnceLock<String>>,
    ) -> impl Iterator<Item = Record> + Send {
        let (mut last_image, mut previous) = (Instant::now(), Time::default());
        std::iter::from_fn(move || {
            while !self.host.is_stopping() {
                let record = self.records.recv_timeout(POLL_INTERVAL).ok();
                let lead = record.as_ref().filter(|record| self.wanted[record.topic].is_lead);
                let stamp = lead.and_then(|record| record.decode::<Header>().ok()).map(|header| header.stamp);
                // A clock that has stepped back rises again, and one that is stuck does not. Some drivers give no times at all.
                let is_new =
                    |stamp| stamp > std::mem::replace(&mut previous, stamp) || stamp == Time::default();
                if stamp.is_some_and(is_new) {
                    last_image = Instant::now();
                } else if last_image.elapsed().as_secs_f64() > timeout_s {
                    silent.get_or_init(|| {
                        self.wanted.iter().filter(|it| it.is_lead).map(|it| &*it.endpoint.topic).collect()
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

impl Backlog {
    /// Says whether a frame had to make room.
    fn add(&mut self, record: Record, wanted: &[Wanted]) -> bool {
        let (wanted, kept) = (&wanted[record.topic], &mut self.topics[record.topic]);
        let most = if wanted.is_image() { self.images } else { self.images * KEPT_OTHERS_PER_IMAGE };
        self.arrivals += 1;
        kept.push_back((self.arrivals, record));
        kept.len() > most && kept.pop_front().is_some() && wanted.is_lead
    }

    fn silent<'a>(&self, wanted: &'a [Wanted]) -> impl Iterator<Item = &'a Wanted> {
        wanted.iter().zip(&self.topics).filter(|(_, kept)| kept.is_empty()).map(|(wanted, _)| wanted)
    }

    fn last(&self, topic: usize) -> Option<&Record> {
        self.topics[topic].back().map(|(_, record)| record)
    }

    fn in_order(self) -> impl Iterator<Item = Record> {
        let mut all = Vec::from_iter(self.topics.into_iter().flatten());
        all.sort_by_key(|&(arrival, _)| arrival);
        all.into_iter().map(|(_, record)| record)
    }
}

impl EarlierTransforms {
    fn fetch(connection: &Connection, endpoint: &Endpoint) -> Result<Self> {
        let messages = connection.session.history(&connection.naming.key(endpoint))?;
        let has_publisher = !messages.is_empty()
            || connection.publishers()?.iter().any(|it| connection.naming.reaches(&endpoint.topic, it));
        Ok(Self { messages, has_publisher })
    }

    /// Whether no more are to be expected, given the last that the subscription has brought.
    fn are_complete_with(&self, last: Option<&Record>) -> bool {
        match last {
            Some(last) => now().seconds() - last.received.seconds() > TRANSFORMS_GAP.as_secs_f64(),
            None => !self.messages.is_empty() || !self.has_publisher,
        }
    }
}
