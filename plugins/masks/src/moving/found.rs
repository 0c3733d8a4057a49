//! What moves in one frame.

use super::coarse::{Coarse, marked};
use super::evidence::Evidence;
use super::growth;

/// A body that was seen to move is taken to go on for this long.
const LINGERING_S: f64 = 0.5;
/// It is the same body if this share of it is where that was.
const SAME_BODY: f64 = 0.4;
/// If more than this share of a view seems to move, it is the pose that is wrong.
const MOST_MOVING: f64 = 0.75;

/// Of each cell. It is empty if nothing could be said.
#[derive(Default)]
pub struct Found {
    /// Whether it was seen to move, and whether it is part of something that does.
    pub moved: Vec<bool>,
    pub moving: Vec<bool>,
    /// Whether the space in front of it is to be cleared from the map.
    pub is_clear: Vec<bool>,
    /// If it is part of a body, when that was last seen to move.
    seen_s: Vec<f64>,
}

impl Found {
    /// There is none if it is too much to believe.
    pub fn new(
        frame: &Coarse,
        evidence: Option<&[Evidence]>,
        attached: impl Iterator<Item = usize>,
        earlier: Option<(&Coarse, &Self)>,
    ) -> Option<Self> {
        let cells = frame.depth.len();
        let moved = evidence
            .map_or(vec![false; cells], |all| growth::seeds(frame, |cell| all[cell] == Evidence::Moved));
        let mut seeds = moved.clone();
        attached.for_each(|cell| seeds[cell] = true);
        let (mut patches, mut before_s) = (growth::patches(frame, &seeds), vec![f64::MIN; cells]);
        if let Some((earlier, found)) = earlier {
            growth::stayed(earlier, &found.moving, frame)
                .for_each(|cell| before_s[cell] = found.seen_s[cell]);
        }
        patches.iter().flatten().for_each(|&cell| before_s[cell] = frame.clock_s);

        let (mut seen_s, is_recent) =
            (vec![f64::MIN; cells], |cell: &usize| frame.clock_s - before_s[*cell] <= LINGERING_S);
        for body in growth::bodies(frame, (0..cells).filter(is_recent)) {
            let latest_s = body.iter().map(|&cell| before_s[cell]).fold(f64::MIN, f64::max);
            let seeds = body.iter().filter(|&&cell| before_s[cell] == frame.clock_s).count();
            if seeds >= growth::LEAST_SEEDS
                || body.iter().copied().filter(is_recent).count() as f64 >= SAME_BODY * body.len() as f64
            {
                body.into_iter().for_each(|cell| seen_s[cell] = latest_s);
            }
        }
        patches.iter_mut().for_each(|patch| patch.retain(|&cell| seen_s[cell] == f64::MIN));
        patches.retain(|patch| !patch.is_empty());
        let mut moving = growth::surfaces(frame, &patches, evidence);
        moving.iter_mut().zip(&seen_s).for_each(|(is_moving, &seen_s)| *is_moving |= seen_s > f64::MIN);
        let mut is_clear = moving.clone();
        let uncovered = evidence.into_iter().flatten().enumerate().filter(|it| *it.1 == Evidence::Uncovered);
        uncovered.flat_map(|(cell, _)| frame.around(cell, 2)).for_each(|cell| is_clear[cell] = true);
        let known = frame.depth.iter().filter(|&&depth_m| depth_m > 0.0).count();
        (marked(&moving).count() as f64 <= MOST_MOVING * known as f64).then_some(Self {
            moved,
            moving,
            is_clear,
            seen_s,
        })
    }
}
