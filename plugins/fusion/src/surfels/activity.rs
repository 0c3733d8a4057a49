//! Which surfels are active: those that tracking has not had time to drift from.
//!
//! They are the ones seen lately, and those made at about the same time as what the camera sees now. By
//! the second rule a camera that has closed a loop goes on along its first pass, without doubling it.
//!
//! A saved map has no drift left to remove, so it wakes and sleeps as a whole.

use std::collections::{BTreeMap, BTreeSet};

use smalti_kernels::surfels::Summary;
use smalti_sdk::messages::saved;

/// Ticks of creation are grouped into eras of this many.
const ERA: u32 = 16;
/// An era in view wakes this many to each side of it.
const REACH: u32 = 3;
/// An era is in view if it has this share of the prediction's pixels.
const MIN_SHARE: f64 = 0.02;
/// A surfel has been seen lately within this many times the time for which it stays active.
const LATE_WINDOWS: u32 = 4;

pub struct Activity {
    /// For how many ticks a surfel stays active.
    window: u32,
    /// The last tick that was fused. While tracking is lost, nothing ages.
    now: u32,
    /// Sightings before this tick count for nothing.
    since: u32,
    /// For each era, the tick at which it was last woken.
    woken: Vec<Option<u32>>,
    /// The same for a saved map.
    saved_woken: Option<u32>,
    /// The eras in which the saved map was in view. What wakes one of them wakes it too.
    beside_saved: BTreeSet<u32>,
}

impl Activity {
    pub fn new(window: Option<u32>) -> Self {
        Self {
            window: window.unwrap_or(u32::MAX),
            now: 0,
            since: 0,
            woken: Vec::new(),
            saved_woken: None,
            beside_saved: BTreeSet::new(),
        }
    }

    pub fn includes(&self, chunk: &Summary) -> bool {
        let is_recent = |tick: u32| tick >= self.since && self.now.saturating_sub(tick) <= self.window;
        if saved::is_saved(chunk.sample.created) {
            return self.saved_woken.is_some_and(is_recent);
        }
        is_recent(chunk.last_seen)
            || self
                .woken
                .get((chunk.sample.created / ERA) as usize)
                .is_some_and(|woken| woken.is_some_and(is_recent))
    }

    /// Whether a chunk is inactive, but so lately that tracking cannot have drifted far from it.
    pub fn has_just_left(&self, chunk: &Summary) -> bool {
        let is_late = self.now.saturating_sub(chunk.last_seen) <= self.window.saturating_mul(LATE_WINDOWS);
        is_late
            && chunk.last_seen >= self.since
            && !saved::is_saved(chunk.sample.created)
            && !self.includes(chunk)
    }

    /// Notes a fused frame, by when an even spread of the pixels in its prediction were created. Gives the share of it
    /// that a saved map fills.
    pub fn observe(&mut self, tick: u32, created: &[u32]) -> f64 {
        self.now = tick;
        let mut counts = BTreeMap::<u32, usize>::new();
        for created in created {
            *counts.entry(saved::FIRST.min(*created) / ERA).or_default() += 1;
        }
        let saved_share =
            counts.get(&(saved::FIRST / ERA)).map_or(0.0, |&count| count as f64 / created.len() as f64);
        self.beside_saved.extend((saved_share >= MIN_SHARE).then_some(tick / ERA));
        for (era, _) in
            counts.into_iter().filter(|&(_, count)| count as f64 >= MIN_SHARE * created.len() as f64)
        {
            self.revive(era * ERA);
        }
        saved_share
    }

    /// Wakes the surfels that were created at about this tick.
    pub fn revive(&mut self, created: u32) {
        let era = created.min(self.now) / ERA;
        if saved::is_saved(created) || self.beside_saved.contains(&era) {
            self.saved_woken = Some(self.now);
        }
        if saved::is_saved(created) {
            return;
        }
        let eras = era.saturating_sub(REACH) as usize..(era + REACH + 1) as usize;
        self.woken.resize(self.woken.len().max(eras.end), None);
        self.woken[eras].fill(Some(self.now));
    }

    /// The camera has reappeared among what was created at about that tick. Where it was before may not
    /// agree with there, so that sleeps until a loop joins the two.
    pub fn relocate(&mut self, tick: u32, created: u32) {
        if self.window < u32::MAX {
            (self.now, self.since) = (tick, tick);
        }
        self.revive(created);
    }
}
