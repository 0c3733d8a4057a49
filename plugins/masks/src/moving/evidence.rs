//! What earlier depth images say of each cell of a frame: that its surface has come there, or that it was there before.

use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector3};

use super::coarse::{Coarse, marked};

/// Space was free if a camera saw farther than it by this share, which drift and bent depth do not explain. And
/// a surface is the same within this share.
const FREE_SHARE: f32 = 0.1;
pub const SAME_SHARE: f32 = 0.015;
/// Someone who stands in one place sways by up to this share of their distance.
const SWAY_SHARE: f32 = 0.04;
/// One depth image may be wrong, as at glass. This many must have seen the space free.
const WITNESSES: usize = 2;
/// One will do if what is gone covered this share of it.
const SURE_SHARE: f64 = 0.01;
/// Only a view from this long ago can tell that a surface stands still.
const STILL_AFTER_S: f64 = 0.15;
/// A surface within this share behind one that is gone may be the same thing, moving away.
const RECEDED_SHARE: f32 = 0.5;
/// A pose and a lens misplace a point by this share of the angle that it has moved across.
const MISPLACED_SHARE: f64 = 0.03;
/// Every cell is judged only if this many of a frame's samples have moved.
const LEAST_MOVED_SAMPLES: usize = 2;
/// A trailing edge is within this many cells of what is gone, and this share of its depth.
const EDGE_CELLS: u32 = 4;
const EDGE_SHARE: f32 = 0.1;
/// What is gone is followed up in this many of the latest frames that have any.
const MOST_BEHIND: usize = 3;
/// Noise and outlines give lone cells and lines. So a cell is a seed only if this many of the nine around it have moved.
const SEED_NEIGHBOURS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub enum Evidence {
    Unknown,
    Still,
    Moved,
    /// It does not move, and something that was in front of it is gone.
    Uncovered,
}

/// A frame at a pose.
#[derive(Clone, Copy)]
pub struct Posed<'a> {
    pub frame: &'a Coarse,
    pub world_from_camera: Pose,
    /// The angle by which its pixels may be misplaced.
    pub uncertainty_rad: f64,
}

/// The live cells that see through an earlier frame's points, each with the point's depth.
type Gone = Vec<(usize, f32)>;

/// Looks up the points of one frame in another.
struct Lookup<'a> {
    from: &'a Coarse,
    to: &'a Coarse,
    rotation: Matrix3<f32>,
    shift: Vector3<f32>,
    /// By how many cells a point may be misplaced, beyond one.
    slack: u32,
}

impl<'a> Lookup<'a> {
    fn new(from: &Posed<'a>, to: &Posed<'a>) -> Self {
        let motion = to.world_from_camera.inv_mul(&from.world_from_camera);
        let moved_rad =
            motion.rotation.angle() + motion.translation.vector.norm() / f64::from(from.frame.scene_m);
        let uncertainty_rad = from.uncertainty_rad + to.uncertainty_rad + MISPLACED_SHARE * moved_rad;
        Self {
            from: from.frame,
            to: to.frame,
            rotation: motion.rotation.to_rotation_matrix().into_inner().cast(),
            shift: motion.translation.vector.cast(),
            slack: (uncertainty_rad * to.frame.camera.fx).round().min(1e3) as u32,
        }
    }

    /// The cell that shows a point, and the point's depth there.
    #[inline]
    fn find(&self, point: &Vector3<f32>) -> Option<(usize, f32)> {
        let point = self.rotation * point + self.shift;
        Some((self.to.cell_of(&point)?, point.z))
    }

    /// Whether the camera saw past a depth, at a cell and all around it.
    #[inline]
    fn sees_through(&self, cell: usize, depth_m: f32) -> bool {
        let limit_m = depth_m + self.to.tolerance_m(depth_m, FREE_SHARE);
        let is_clear = |cell: usize| self.to.nearest[cell] == 0.0 || self.to.nearest[cell] > limit_m;
        self.to.nearest[cell] > limit_m
            && (1..=self.slack).rev().step_by(3).all(|step| self.to.around(cell, step).all(is_clear))
    }

    /// If a point is gone: the cell that sees through it, and the point's depth.
    #[inline]
    fn gone(&self, cell: usize) -> Option<(usize, f32)> {
        self.find(&self.from.point(cell))
            .filter(|&(there, depth_m)| self.from.depth[cell] > 0.0 && self.sees_through(there, depth_m))
    }

    #[inline]
    fn agrees(&self, cell: usize, depth_m: f32) -> bool {
        (self.to.depth[cell] - depth_m).abs() < self.to.tolerance_m(depth_m, SAME_SHARE)
    }

    fn are_samples_gone(&self) -> bool {
        let found = self.from.samples.iter().filter_map(|point| self.find(point));
        found
            .filter(|&(there, depth_m)| self.sees_through(there, depth_m))
            .nth(LEAST_MOVED_SAMPLES - 1)
            .is_some()
    }
}

/// The cells beside a part of a surface that is gone, and as near as that was: the trailing edge of something that
/// moves out of the view, or behind another thing. Two earlier frames must agree on them.
fn trailing(forth: &[(&Lookup, Gone)], frame: &Coarse) -> Vec<usize> {
    let (mut votes, mut cells) = (vec![0; frame.depth.len()], Vec::new());
    for (lookup, gone) in forth {
        let mut is_edge = vec![false; votes.len()];
        // A surface that has only given way a little has no edge there.
        for &(there, depth_m) in
            gone.iter().filter(|&&(there, depth_m)| frame.depth[there] > (1.0 + 2.0 * EDGE_SHARE) * depth_m)
        {
            let beside = (2..=EDGE_CELLS).flat_map(|step| frame.around(there, lookup.slack + step));
            let is_as_near = |cell: &usize| (frame.depth[*cell] - depth_m).abs() < EDGE_SHARE * depth_m;
            beside.filter(is_as_near).for_each(|cell| is_edge[cell] = true);
        }
        for cell in marked(&is_edge) {
            votes[cell] += if gone.len() as f64 > SURE_SHARE * votes.len() as f64 { WITNESSES } else { 1 };
            cells.extend((votes[cell] >= WITNESSES).then_some(cell));
        }
    }
    cells
}

/// The cells that have backed away twice. What moves straight away enters no space that was seen to be free. A wall
/// that someone uncovers backs away only once.
fn receded(forth: &[(&Lookup, Gone)], frame: &Coarse) -> Vec<usize> {
    let (mut was_m, mut cells) = (vec![f32::MAX; frame.depth.len()], Vec::new());
    for (_, gone) in forth {
        let near = gone
            .iter()
            .copied()
            .filter(|&(cell, depth_m)| frame.depth[cell] < (1.0 + RECEDED_SHARE) * depth_m);
        let again = near
            .clone()
            .filter(|&(cell, depth_m)| was_m[cell] < depth_m - frame.tolerance_m(depth_m, FREE_SHARE));
        cells.extend(again.map(|(cell, _)| cell));
        near.for_each(|(cell, depth_m)| was_m[cell] = was_m[cell].min(depth_m));
    }
    cells
}

/// The cells of `live` that are about where some cells of an earlier frame were.
pub fn still_there<'a>(
    earlier: &Posed<'a>,
    cells: impl Iterator<Item = usize>,
    live: &Posed<'a>,
) -> impl Iterator<Item = usize> {
    let lookup = Lookup::new(earlier, live);
    cells.filter_map(move |cell| {
        let (there, depth_m) = lookup.find(&lookup.from.point(cell))?;
        ((lookup.to.depth[there] - depth_m).abs() < SWAY_SHARE * depth_m).then_some(there)
    })
}

/// The evidence on each cell of `live` from earlier frames, the oldest first, unless nothing has moved.
pub fn gather(live: &Posed, earlier: &[Posed]) -> Option<Vec<Evidence>> {
    let (frame, cells) = (live.frame, live.frame.depth.len());
    let back = Vec::from_iter(earlier.iter().map(|it| Lookup::new(live, it)));
    let forth = Vec::from_iter(earlier.iter().map(|it| Lookup::new(it, live)));
    let judge = |point: Vector3<f32>| {
        let (mut through, mut is_still) = (0, false);
        for lookup in back.iter().filter(|_| point.z > 0.0) {
            let Some((there, depth_m)) = lookup.find(&point) else { continue };
            if lookup.agrees(there, depth_m) {
                is_still |= frame.clock_s - lookup.to.clock_s >= STILL_AFTER_S;
                // It was there before anything saw through it.
                if through == 0 {
                    break;
                }
            } else if lookup.sees_through(there, depth_m) {
                through += 1;
                if through == WITNESSES.min(back.len()) {
                    return Evidence::Moved;
                }
            }
        }
        if is_still { Evidence::Still } else { Evidence::Unknown }
    };
    let gone = |lookup| {
        let all = Vec::from_iter((0..cells).map(|cell| Lookup::gone(lookup, cell)));
        let is_seed = seeds(frame, |cell| all[cell].is_some());
        (lookup, marked(&is_seed).filter_map(|cell| all[cell]).collect())
    };
    let changed = Vec::from_iter(forth.iter().filter(|lookup| lookup.are_samples_gone()));
    if changed.len() < WITNESSES {
        frame
            .samples
            .iter()
            .filter(|&&point| judge(point) == Evidence::Moved)
            .nth(LEAST_MOVED_SAMPLES - 1)?;
    }
    let forth: Vec<(&Lookup, Gone)> =
        changed[changed.len().saturating_sub(MOST_BEHIND)..].iter().copied().map(gone).collect();
    let mut evidence = Vec::from_iter((0..cells).map(|cell| judge(frame.point(cell))));
    let mut witnesses = vec![0; cells];
    forth.iter().flat_map(|it| &it.1).for_each(|&(cell, _)| witnesses[cell] += 1);
    for cell in receded(&forth, frame) {
        if evidence[cell] == Evidence::Unknown {
            evidence[cell] = Evidence::Moved;
        }
    }
    trailing(&forth, frame).into_iter().for_each(|cell| evidence[cell] = Evidence::Moved);
    for (evidence, _) in
        evidence.iter_mut().zip(witnesses).filter(|it| *it.0 != Evidence::Moved && it.1 >= WITNESSES)
    {
        *evidence = Evidence::Uncovered;
    }
    Some(evidence)
}

/// The cells that have moved, but for those that lie alone.
pub fn seeds(frame: &Coarse, has_moved: impl Fn(usize) -> bool) -> Vec<bool> {
    let is_seed = |cell| {
        has_moved(cell) && frame.around(cell, 1).filter(|&it| has_moved(it)).count() >= SEED_NEIGHBOURS
    };
    (0..frame.depth.len()).map(is_seed).collect()
}
