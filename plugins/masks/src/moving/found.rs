//! What moves in one frame.

use super::coarse::{Coarse, marked};
use super::evidence::{self, Evidence};
use super::growth::{self, LEAST_SEEDS};

/// A body that was seen to move stays masked for a while: at least this long, and up to this long. Each second in which it is
/// seen to move earns it this many. So someone who halts stays masked, and a false alarm does not.
const LINGERING_S: [f64; 2] = [0.3, 5.0];
const EARNED: f64 = 3.0;
/// A body that has earned this long is no false alarm.
const PROVEN_S: f64 = 0.8;
/// A body moves as a whole if this share of it is seen to. Less may be glass beside a wall, whose depth comes and goes.
const SEEN_SHARE: f64 = 0.05;
/// It is the same body if this share of it is where that was.
const SAME_BODY: f64 = 0.4;
/// If more than this share of a view seems to move, it is the pose that is wrong.
const MOST_MOVING: f64 = 0.75;

/// Of each cell. It may be empty if nothing moves, or nothing could be said.
#[derive(Default)]
pub struct Found {
    /// Whether it was seen to move, and whether it is part of something that does.
    pub moved: Vec<bool>,
    pub moving: Vec<bool>,
    /// Whether the space in front of it is to be cleared from the map.
    pub is_clear: Vec<bool>,
    /// Until when it stays masked without more evidence.
    until_s: Vec<f64>,
}

impl Found {
    /// There is none if it is too much to believe.
    pub fn new(
        frame: &Coarse,
        evidence: Option<&[Evidence]>,
        attached: impl Iterator<Item = usize>,
        earlier: Option<(&Coarse, &Self)>,
    ) -> Option<Self> {
        let (cells, now_s, mut attached) = (frame.depth.len(), frame.clock_s, attached.peekable());
        let was_still = earlier.is_none_or(|(_, found)| marked(&found.moving).next().is_none());
        if was_still && evidence.is_none() && attached.peek().is_none() {
            return Some(Self::default());
        }
        let moved = evidence
            .map_or(vec![false; cells], |all| evidence::seeds(frame, |cell| all[cell] == Evidence::Moved));
        let (mut seeds, mut fresh, mut before_s) = (moved.clone(), vec![false; cells], vec![f64::MIN; cells]);
        attached.for_each(|cell| seeds[cell] = true);
        growth::patches(frame, &seeds).into_iter().flatten().for_each(|cell| fresh[cell] = true);
        if let Some((earlier, found)) = earlier {
            growth::stayed(earlier, &found.moving, frame)
                .for_each(|cell| before_s[cell] = found.until_s[cell]);
        }
        let (bodies, moving) = grown(frame, &fresh, |cell| before_s[cell] >= now_s, evidence);
        let known = frame.depth.iter().filter(|&&depth_m| depth_m > 0.0).count();
        if marked(&moving).count() as f64 > MOST_MOVING * known as f64 {
            return None;
        }

        let (mut until_s, step_s) = (vec![f64::MIN; cells], earlier.map_or(0.0, |it| now_s - it.0.clock_s));
        for thing in bodies {
            let mut left_s = thing.iter().map(|&cell| before_s[cell]).fold(f64::MIN, f64::max) - now_s;
            if is_seen_to_move(&thing, &fresh) {
                left_s = (left_s + EARNED * step_s).clamp(LINGERING_S[0], LINGERING_S[1]);
            }
            thing.into_iter().for_each(|cell| until_s[cell] = now_s + left_s);
        }
        let mut is_clear = moving.clone();
        let uncovered = evidence.into_iter().flatten().enumerate().filter(|it| *it.1 == Evidence::Uncovered);
        uncovered.flat_map(|(cell, _)| frame.around(cell, 2)).for_each(|cell| is_clear[cell] = true);
        Some(Self { moved, moving, is_clear, until_s })
    }

    /// The cells of the bodies that have moved for too long to be a false alarm, each with the time until which it
    /// stays masked.
    pub fn proven(&self, now_s: f64) -> impl Iterator<Item = (usize, f64)> {
        self.until_s.iter().copied().enumerate().filter(move |it| it.1 > now_s + PROVEN_S)
    }
}

fn is_seen_to_move(body: &[usize], fresh: &[bool]) -> bool {
    let seen = body.iter().filter(|&&cell| fresh[cell]).count();
    seen >= LEAST_SEEDS && seen as f64 >= SEEN_SHARE * body.len() as f64
}

/// The bodies that have just been seen to move or that linger, and all the cells that move. Only bodies linger: on a
/// floor or a wall, the mask would creep.
fn grown(
    frame: &Coarse,
    fresh: &[bool],
    lingers: impl Fn(usize) -> bool,
    evidence: Option<&[Evidence]>,
) -> (Vec<Vec<usize>>, Vec<bool>) {
    let mut bodies = growth::bodies(frame, (0..fresh.len()).filter(|&cell| fresh[cell] || lingers(cell)));
    bodies.retain(|body| {
        let lingering = body.iter().filter(|&&cell| lingers(cell)).count();
        is_seen_to_move(body, fresh) || lingering as f64 >= SAME_BODY * body.len() as f64
    });
    let mut seeds = fresh.to_vec();
    bodies.iter().flatten().for_each(|&cell| seeds[cell] = false);
    let mut moving = growth::surfaces(frame, &growth::patches(frame, &seeds), evidence);
    bodies.iter().flatten().for_each(|&cell| moving[cell] = true);
    (bodies, moving)
}
