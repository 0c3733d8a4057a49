//! Closed loops, which later corrections must not tear open.

use smalti_sdk::geometry::Point;
use smalti_sdk::messages::{Anchor, Change, Correction, Loop, saved};

use crate::path::FOCUS_M;

/// The most closed loops kept.
pub const MAX_CLOSED_LOOPS: usize = 32;
/// The pairs kept of each.
const KEPT_PAIRS: usize = 4;
/// The fewest points that fix a pose.
const MIN_PAIRS: usize = 3;

/// At most `most` of `items`, evenly spread.
pub fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = most.min(items.len());
    (0..count).map(move |rank| &items[(2 * rank + 1) * items.len() / (2 * count)])
}

/// A loop's pairs or, if it has too few, some that its poses imply.
pub fn pairs_of(found: &Loop, scale: f64) -> Vec<[Anchor; 2]> {
    // A saved map's points belong to no frame of this run, so a loop between two of those cannot use them.
    let mut pairs = found.pairs.clone();
    pairs.retain(|pair| saved::is_saved(found.known_tick) || !pair.iter().any(|it| saved::is_saved(it.tick)));
    if pairs.len() >= MIN_PAIRS {
        return pairs;
    }
    let pair = |(x, y)| {
        let in_camera = Point::new(x, y, 1.0) * FOCUS_M * scale;
        let live = Anchor { position: found.tracked * in_camera, tick: found.stamp.tick };
        [live, Anchor { position: found.recognised * in_camera, tick: found.known_tick }]
    };
    [(-0.4, -0.3), (0.4, -0.3), (-0.4, 0.3), (0.4, 0.3)].map(pair).into()
}

/// A loop that has been closed, as pairs of points that must stay together.
pub struct ClosedLoop {
    /// The segment of the known side.
    pub segment: u32,
    /// The frame that closed the loop.
    pub tick: u64,
    /// Points of both passes, live and then known, each pair at one position.
    pub pairs: Vec<[Anchor; 2]>,
}

impl ClosedLoop {
    /// The record of a loop, in the coordinates before the correction that closes it.
    pub fn new(found: &Loop, scale: f64) -> Self {
        let met = |&[live, known]: &[Anchor; 2]| [Anchor { tick: live.tick, ..known }, known];
        let pairs = spread(&pairs_of(found, scale), KEPT_PAIRS).map(met).collect();
        Self { segment: found.known_segment, tick: found.stamp.tick, pairs }
    }

    fn ticks_from(&self, other: &Self) -> u64 {
        self.tick.abs_diff(other.tick) + self.pairs[0][1].tick.abs_diff(other.pairs[0][1].tick)
    }
}

#[derive(Default)]
pub struct ClosedLoops(Vec<ClosedLoop>);

impl ClosedLoops {
    /// Adds a closed loop. To make room, the newer of the two most alike goes: dropping the older would let a steady
    /// stream of loops push all its predecessors out.
    pub fn add(&mut self, closed: ClosedLoop) {
        if self.0.len() == MAX_CLOSED_LOOPS {
            let twos = (0..MAX_CLOSED_LOOPS).flat_map(|newer| (0..newer).map(move |older| (older, newer)));
            if let Some((_, newer)) = twos.min_by_key(|&(a, b)| self.0[a].ticks_from(&self.0[b])) {
                self.0.remove(newer);
            }
        }
        self.0.push(closed);
    }

    /// Moves the closed loops with the map.
    pub fn carry(&mut self, correction: &Correction) {
        for closed in self.0.iter_mut().filter(|closed| closed.segment == correction.basis.segment) {
            for [live, known] in &mut closed.pairs {
                known.position = match &correction.change {
                    Change::Join { new_from_old, .. } => new_from_old * known.position,
                    Change::Deform { warp: Some(warp), .. } => warp.carry(known),
                    Change::Deform { moves, warp: None } => moves.at(known.tick) * known.position,
                };
                live.position = known.position;
            }
            if let Change::Join { into, .. } = correction.change {
                closed.segment = into;
            }
        }
    }

    pub fn of(&self, segment: u32) -> impl Iterator<Item = &ClosedLoop> {
        self.0.iter().filter(move |closed| closed.segment == segment)
    }
}
