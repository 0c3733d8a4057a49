//! Spreads the moving of a large map over several ticks.
//!
//! No tick then stalls on a correction. And the outputs, which hold the last snapshot, get a new one after each few
//! pages, so the map never exists twice.

use smalti_sdk::messages::{AppliedCorrections, Correction};

/// A tick moves at least this many pages, so a map of up to a quarter of a million surfels moves at once.
const LEAST_MOVES: usize = 2;
/// It moves more if a correction would otherwise take longer than this many ticks.
const MOST_TICKS: usize = 24;
/// Every stage may have 32 closing ticks. At this one, whatever is left is moved.
const LAST_CLOSING_TICK: u32 = 30;
/// An output may be four ticks behind, and then holds the old form of the pages that these many ticks have moved.
const TICKS_HELD: usize = 5;

/// The corrections that some page has yet to follow, and the pace at which pages do.
pub struct Backlog {
    /// Whether the graph gives another tick for as long as there is a backlog. If not, all pages move at once.
    may_spread: bool,
    corrections: Vec<Correction>,
    /// The moves that those asked for, made or not. So the pace rises until it clears even a stream of corrections.
    moves: usize,
    closing_ticks: u32,
}

impl Backlog {
    pub fn new(may_spread: bool) -> Self {
        Self { may_spread, corrections: Vec::new(), moves: 0, closing_ticks: 0 }
    }

    /// Notes a correction that asks for so many moves of pages.
    pub fn add(&mut self, correction: &Correction, moves: usize) {
        self.corrections.push(correction.clone());
        self.moves += moves;
    }

    /// Begins a tick, and gives how many moves it should make.
    pub fn quota(&mut self, is_closing: bool) -> usize {
        self.closing_ticks += u32::from(is_closing);
        if self.closing_ticks < LAST_CLOSING_TICK { self.pace(self.moves) } else { usize::MAX }
    }

    fn pace(&self, moves: usize) -> usize {
        if self.may_spread { moves.div_ceil(MOST_TICKS).max(LEAST_MOVES) } else { usize::MAX }
    }

    /// Ends a tick that has left so many moves, and gives the corrections that are unfinished, if any are.
    pub fn unfinished(&mut self, pending_moves: usize) -> Option<AppliedCorrections> {
        if pending_moves == 0 {
            (self.corrections, self.moves) = (Vec::new(), 0);
        }
        (pending_moves > 0).then(|| AppliedCorrections(self.corrections.clone()))
    }

    /// The most pages that exist twice while one correction moves all of so many.
    pub fn most_copies(&self, pages: usize) -> usize {
        self.pace(pages).saturating_mul(TICKS_HELD).min(pages)
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Pose;
    use smalti_sdk::messages::{Basis, Change};

    use super::*;

    /// The moves of each tick until none is left, when each tick's correction asks for the next of these.
    fn moves_by_tick(mut backlog: Backlog, asked: &[usize], is_closing: bool) -> Vec<usize> {
        let (mut asked, mut pending, mut made) = (asked.iter(), 0, Vec::new());
        let correction =
            Correction::new(Basis::default(), Change::Join { into: 1, new_from_old: Pose::identity() });
        loop {
            let new = asked.next().copied().unwrap_or(0);
            backlog.add(&correction, new);
            let moves = backlog.quota(is_closing).min(pending + new);
            pending = pending + new - moves;
            made.push(moves);
            if backlog.unfinished(pending).is_none() {
                return made;
            }
        }
    }

    #[test]
    fn a_large_map_moves_in_even_steps_and_a_small_one_at_once() {
        assert_eq!(moves_by_tick(Backlog::new(true), &[2], false), [2]);
        assert_eq!(moves_by_tick(Backlog::new(true), &[5], false), [2, 2, 1]);
        assert_eq!(moves_by_tick(Backlog::new(true), &[240], true), [10; 24]);
        assert_eq!(moves_by_tick(Backlog::new(false), &[240], false), [240]);
    }

    #[test]
    fn a_stream_of_corrections_is_overtaken_and_none_outlasts_the_closing_ticks() {
        assert!(moves_by_tick(Backlog::new(true), &[60; 1000], false).len() <= 2 * MOST_TICKS);
        assert_eq!(moves_by_tick(Backlog::new(true), &[60; 1000], true).len(), LAST_CLOSING_TICK as usize);
    }
}
