//! Pairs images that arrive one by one into frames, by their times and in bounded memory. A frame has a lead image
//! (depth, left or only) and may have a partner (colour or right).

use std::collections::VecDeque;
use std::iter::Peekable;

use smalti_formats::Error;

use crate::damage::{Damage, Kind};
use crate::raw::{Event, RawFrame};
use crate::raw_image::{RawImage, nearest};

/// No more images of a stream are held than this: a second's worth.
const MOST_HELD: usize = 32;
/// A frame waits for this many later ones, so that images which overtook each other are put in order.
const LEAST_HELD: usize = 4;

pub(crate) enum Arrival {
    Lead(RawImage),
    Partner(RawImage),
    /// It is passed on at once.
    Other(Event),
}

/// A stream for which a frame waits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Awaited {
    Partner,
    Imu,
    Pose,
    Odometry,
}

impl Arrival {
    /// Its time, and the stream that has thereby reached that time.
    pub fn progress(&self) -> (f64, Option<Awaited>) {
        match self {
            Self::Lead(lead) | Self::Other(Event::RawFrame(RawFrame { lead, .. })) => (lead.time, None),
            Self::Partner(partner) => (partner.time, Some(Awaited::Partner)),
            Self::Other(Event::Imu(reading)) => (reading.time, Some(Awaited::Imu)),
            Self::Other(Event::Pose(pose)) => (pose.time, Some(Awaited::Pose)),
            Self::Other(Event::Odometry(pose)) => (pose.time, Some(Awaited::Odometry)),
            Self::Other(Event::Damage(_)) => (f64::NEG_INFINITY, None),
        }
    }

    /// Adds to its time.
    pub fn delay(&mut self, seconds: f64) {
        match self {
            Self::Lead(raw_image) | Self::Partner(raw_image) => raw_image.time += seconds,
            Self::Other(Event::RawFrame(RawFrame { lead, partner })) => {
                partner.iter_mut().chain([lead]).for_each(|raw_image| raw_image.time += seconds);
            }
            Self::Other(Event::Imu(reading)) => reading.time += seconds,
            Self::Other(Event::Pose(pose) | Event::Odometry(pose)) => pose.time += seconds,
            Self::Other(Event::Damage(_)) => {}
        }
    }
}

/// Holds each lead image until every awaited stream has passed its time, or there is no more room.
pub(crate) struct Pairing {
    max_delay_s: f64,
    /// Each with the time of its latest arrival.
    awaited: Vec<(Awaited, f64)>,
    /// These two are in order of time.
    leads: VecDeque<RawImage>,
    partners: Vec<RawImage>,
    last_taken: f64,
    least_held: usize,
}

impl Pairing {
    pub fn new(awaited: impl IntoIterator<Item = Awaited>, max_delay_s: f64) -> Self {
        Self {
            max_delay_s,
            awaited: awaited.into_iter().map(|stream| (stream, f64::NEG_INFINITY)).collect(),
            leads: VecDeque::new(),
            partners: Vec::new(),
            last_taken: f64::NEG_INFINITY,
            least_held: LEAST_HELD,
        }
    }

    /// For streams that each come in order, and are waited for: no frame is held in case it has overtaken another.
    pub fn in_order(self) -> Self {
        Self { least_held: 0, ..self }
    }

    /// The events that `arrivals` amount to.
    pub fn run(mut self, arrivals: impl Iterator<Item = Arrival>) -> impl Iterator<Item = Event> {
        let mut arrivals = arrivals.fuse();
        std::iter::from_fn(move || {
            while !self.is_ready() {
                let Some(arrival) = arrivals.next() else { break };
                if let Some(event) = self.accept(arrival) {
                    return Some(event);
                }
            }
            self.next_frame().map(Event::RawFrame)
        })
    }

    fn accept(&mut self, arrival: Arrival) -> Option<Event> {
        let (time, stream) = arrival.progress();
        self.awaited.iter_mut().filter(|(it, _)| Some(*it) == stream).for_each(|(_, latest)| *latest = time);
        match arrival {
            Arrival::Other(event) => return Some(event),
            Arrival::Lead(lead) => {
                if time <= self.last_taken || self.leads.iter().any(|held| held.time == time) {
                    let error = Error::new(&lead.name, "its time repeats another's, or runs backwards");
                    return Some(Event::Damage(Damage(Kind::OutOfOrder, error)));
                }
                self.leads.insert(self.leads.partition_point(|held| held.time < time), lead);
                // A few partners from before the next frame stay, for a frame that it has overtaken.
                let passed = self.partners.partition_point(|held| held.time <= self.leads[0].time);
                self.partners.drain(..passed.saturating_sub(LEAST_HELD));
            }
            Arrival::Partner(partner) => {
                self.partners.insert(self.partners.partition_point(|held| held.time <= time), partner);
                if self.partners.len() > MOST_HELD {
                    self.partners.remove(0);
                }
            }
        }
        None
    }

    fn is_ready(&self) -> bool {
        let Some(next) = self.leads.front() else { return false };
        let is_passed = self.awaited.iter().all(|&(_, latest)| latest >= next.time);
        // Its own partner may have been overtaken by the next few.
        let later_partners = self.partners.iter().filter(|held| held.time >= next.time).count();
        let is_paired = later_partners >= self.least_held
            || self.awaited.iter().all(|(stream, _)| *stream != Awaited::Partner);
        (is_passed && is_paired && self.leads.len() > self.least_held)
            || self.leads.len().max(self.partners.len()) >= MOST_HELD
    }

    fn next_frame(&mut self) -> Option<RawFrame> {
        let lead = self.leads.pop_front()?;
        let partner = nearest(&self.partners, lead.time, self.max_delay_s).cloned();
        self.last_taken = lead.time;
        Some(RawFrame { lead, partner })
    }
}

/// The arrivals of several streams, the earliest first.
pub(crate) fn merged<I: Iterator<Item = Arrival>>(streams: Vec<I>) -> impl Iterator<Item = Arrival> {
    let mut streams: Vec<Peekable<I>> = streams.into_iter().map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let heads = streams.iter_mut().filter_map(|stream| Some((stream.peek()?.progress().0, stream)));
        heads.min_by(|a, b| a.0.total_cmp(&b.0))?.1.next()
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn raw_image(time: f64) -> RawImage {
        RawImage::on_disk(time, "".into(), 0)
    }

    fn pairs(arrivals: impl IntoIterator<Item = Arrival>) -> Vec<(f64, Option<f64>)> {
        let events = Pairing::new([Awaited::Partner], 0.4).run(arrivals.into_iter());
        let pair = |event| match event {
            Event::RawFrame(RawFrame { lead, partner }) => {
                Some((lead.time, partner.map(|partner| partner.time)))
            }
            _ => None,
        };
        events.filter_map(pair).collect()
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

        #[test]
        fn late_and_shuffled_arrivals_pair_as_sorted_lists_do(
            lag in -8.0..8.0, period in 0.5..3.0, jitters in prop::collection::vec(0.0..1.4, 160),
        ) {
            let partners = Vec::from_iter((0..80).map(|index| raw_image(f64::from(index) * period)));
            let leads = (0..80).map(|index| (f64::from(index), Arrival::Lead(raw_image(f64::from(index)))));
            let late = partners.iter().map(|partner| (partner.time + lag, Arrival::Partner(partner.clone())));
            let mut all = Vec::from_iter(leads.chain(late).zip(jitters).map(|((at, it), jitter)| (at + jitter, it)));
            all.sort_by(|a, b| f64::total_cmp(&a.0, &b.0));
            let expected = (0..80).map(f64::from).map(|time| (time, nearest(&partners, time, 0.4).map(|it| it.time)));
            prop_assert_eq!(pairs(all.into_iter().map(|(_, arrival)| arrival)), Vec::from_iter(expected));
        }
    }

    #[test]
    fn a_silent_stream_holds_back_only_so_many_frames() {
        let arrived = Cell::new(0);
        let leads = (0..500).map(|time| Arrival::Lead(raw_image(f64::from(time))));
        let leads = leads.inspect(|_| arrived.set(arrived.get() + 1));
        let held =
            Pairing::new([Awaited::Imu], 0.4).run(leads).enumerate().map(|(sent, _)| arrived.get() - sent);
        assert_eq!(held.max(), Some(MOST_HELD));
    }

    #[test]
    fn a_repeated_time_is_dropped_and_a_wild_one_spoils_no_other() {
        let times = [0.0, 1.0, 1.0, 1e9].into_iter().chain((2..50).map(f64::from));
        let both = |time| [Arrival::Lead(raw_image(time)), Arrival::Partner(raw_image(time))];
        let expected = (0..50).map(f64::from).chain([1e9]).map(|time| (time, Some(time)));
        assert_eq!(pairs(times.flat_map(both)), Vec::from_iter(expected));
    }
}
