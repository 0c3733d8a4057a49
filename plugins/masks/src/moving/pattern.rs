//! Texture that stays in its place in the image while the background's moves on. It needs no pose, so it is found
//! even if a tracker has taken it for the scene.

use std::ops::RangeInclusive;

use smalti_sdk::tracing::info;

use super::coarse::{Coarse, marked};

/// A cell is the same within this many grey levels, and has an edge if it differs from its neighbour by this many.
const SAME_GREY: u8 = 10;
const EDGE_GREY: u8 = 24;
/// The background is beyond this share of the scene's depth.
const BACKGROUND_SHARE: f32 = 0.6;
/// The view has moved on once this share of the background's edges have changed, of at least this many.
const CHANGED_SHARE: f64 = 0.7;
const LEAST_EDGES: usize = 50;
/// A pattern is fixed if it has stayed through all such steps, of at least the first number, or through the second. What
/// a camera circles stays for a while too.
const STEPS: RangeInclusive<u8> = 2..=12;
/// Chance leaves a few corners in their places. A pattern has at least this many.
const LEAST_CORNERS: usize = 20;
/// A step of this share of the depth is an outline.
const OUTLINE_SHARE: f32 = 0.2;

#[derive(Default)]
pub struct Pattern {
    /// Of each cell at the last step: its brightness, and for how many steps it has stayed.
    cells: Vec<(u8, u8)>,
    /// The cells that were edges of the background then.
    edges: Vec<usize>,
    steps: u8,
    has_told: bool,
    /// The cells around the corners that are fixed: of a part of the robot, with depth or too near for it, or of a caption.
    pub fixed: Vec<usize>,
}

impl Pattern {
    pub fn follow(&mut self, frame: &Coarse) {
        self.fixed.retain(|&cell| {
            frame.grey.get(cell).is_some_and(|it| it.abs_diff(self.cells[cell].0) <= SAME_GREY)
        });
        let has_moved_on = !frame.grey.is_empty() && self.has_moved_on(frame);
        // A view whose background is blank or hidden cannot tell, and gives way to the next.
        if !has_moved_on && (frame.grey.is_empty() || self.background_edges(frame).count() >= LEAST_EDGES) {
            return;
        }
        self.cells.resize(frame.grey.len(), (0, 0));
        for ((before, steps), &grey) in self.cells.iter_mut().zip(&frame.grey) {
            let has_stayed = u8::from(before.abs_diff(grey) <= SAME_GREY);
            (*before, *steps) = (grey, steps.saturating_add(has_moved_on.into()) * has_stayed);
        }
        self.edges = marked(&edges_of_background(frame)).collect();
        self.steps = self.steps.saturating_add(has_moved_on.into());
        let has_stayed = |cell: usize| self.cells[cell].1 >= self.steps.clamp(*STEPS.start(), *STEPS.end());
        let is_corner = |&cell: &usize| {
            has_stayed(cell) && frame.around(cell, 1).all(has_stayed) && edges(frame, cell) == [true; 2]
        };
        let corners = Vec::from_iter((0..self.cells.len()).filter(is_corner));
        let around = corners.iter().flat_map(|&cell| frame.around(cell, 1));
        self.fixed = if corners.len() < LEAST_CORNERS { Vec::new() } else { around.collect() };
        let is_blind =
            self.fixed.iter().filter(|&&cell| frame.depth[cell] == 0.0).count() > self.fixed.len() / 2;
        if is_blind && self.steps >= *STEPS.end() && !std::mem::replace(&mut self.has_told, true) {
            info!("something without depth travels with the camera, and its colour is left out");
        }
    }

    /// Those of the fixed cells that are near, and so no horizon. They keep clear of outlines, beyond which a blank
    /// surface stays the same too.
    pub fn near(&self, frame: &Coarse) -> impl Iterator<Item = usize> {
        self.fixed.iter().copied().filter(|&cell| {
            let is_alike = |other: usize| {
                (frame.depth[other] - frame.depth[cell]).abs() < OUTLINE_SHARE * frame.depth[cell]
            };
            !is_background(frame, cell) && frame.around(cell, 2).all(is_alike)
        })
    }

    /// Whether each edge of the last step has changed, of those that are still in the background.
    fn background_edges(&self, frame: &Coarse) -> impl Iterator<Item = bool> {
        let edges = self.edges.iter().filter(|&&cell| is_background(frame, cell));
        edges.map(|&cell| self.cells[cell].0.abs_diff(frame.grey[cell]) > SAME_GREY)
    }

    fn has_moved_on(&self, frame: &Coarse) -> bool {
        let (all, changed) =
            self.background_edges(frame).fold((0, 0.0), |sum, it| (sum.0 + 1, sum.1 + f64::from(it)));
        all >= LEAST_EDGES && changed > CHANGED_SHARE * all as f64
    }
}

fn is_background(frame: &Coarse, cell: usize) -> bool {
    frame.depth[cell] >= BACKGROUND_SHARE * frame.scene_m
}

/// Whether each cell is of the background, and differs from one next to it.
fn edges_of_background(frame: &Coarse) -> Vec<bool> {
    let mut marks = vec![false; frame.grey.len()];
    for step in [1, frame.width()] {
        let differing =
            || frame.grey.iter().zip(&frame.grey[step..]).map(|(own, next)| own.abs_diff(*next) >= EDGE_GREY);
        marks.iter_mut().zip(differing()).for_each(|(mark, differs)| *mark |= differs);
        marks[step..].iter_mut().zip(differing()).for_each(|(mark, differs)| *mark |= differs);
    }
    marks.iter_mut().enumerate().for_each(|(cell, mark)| *mark &= is_background(frame, cell));
    marks
}

/// Whether a cell differs from one beside it, and from one above or below it.
fn edges(frame: &Coarse, cell: usize) -> [bool; 2] {
    let differs =
        |other: usize| frame.grey.get(other).is_some_and(|grey| grey.abs_diff(frame.grey[cell]) >= EDGE_GREY);
    [1, frame.width()].map(|step| differs(cell + step) || differs(cell.wrapping_sub(step)))
}
