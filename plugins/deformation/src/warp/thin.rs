//! Chooses a warp's nodes.

use smalti_sdk::geometry::Point;
use smalti_sdk::messages::{Anchor, Warp};

use crate::segment::Segment;

/// In a room, nodes are never closer than this ...
const MIN_SPACING_M: f64 = 0.1;
/// ... and the spacing grows by this factor until they are few enough.
const GROWTH: f64 = 1.1;
/// A node stands for points created up to this many spacings later along the path.
const PATH_REACH: f64 = 3.0;

/// Up to `max_nodes` of `points`, which are in order of ticks. Every point is left with a node nearby among
/// those that may move it, so a dense place gets no more nodes than a sparse one.
pub fn thin<'a, T>(points: &'a [T], anchor: impl Fn(&T) -> Anchor, segment: &Segment) -> Vec<&'a T> {
    let place = |point: &'a T| {
        let Anchor { position, tick } = anchor(point);
        (point, position, segment.path.keyframes[segment.path.at(tick)].along_m)
    };
    let places = Vec::from_iter(points.iter().map(place).filter(|place| place.1.coords.norm().is_finite()));
    let mut spacing_m = MIN_SPACING_M * segment.path.scale;
    loop {
        let mut nodes = Vec::new();
        for place @ (_, position, along_m) in &places {
            let covers = |node: &&(_, Point, f64)| {
                (position - node.1).norm() < spacing_m && along_m - node.2 < PATH_REACH * spacing_m
            };
            if !nodes.iter().rev().take(Warp::WINDOW / 2).any(covers) {
                nodes.push(place);
            }
            if nodes.len() > segment.params.max_nodes {
                break;
            }
        }
        if nodes.len() <= segment.params.max_nodes || spacing_m.is_infinite() {
            return nodes.into_iter().map(|node| node.0).collect();
        }
        spacing_m *= GROWTH;
    }
}
