//! The stretches along which the camera was followed. Where it was not, there is a gap.

use std::collections::BTreeMap;

use serde::Serialize;
use smalti_sdk::messages::{PastPose, saved};

use super::rounded;
use crate::frames::{frame_number, spread};
use crate::scan::Scan;

/// About this many poses are drawn, beside the ends of the stretches.
const MOST_POSES: usize = 2000;
/// Of more stretches than this, an even choice is drawn.
const MOST_STRETCHES: usize = 1000;

/// One visit's way through one piece.
#[derive(Serialize)]
pub struct Path {
    segment: u32,
    visit: u8,
    is_earlier: bool,
    /// Each pose is x, y, z, a quaternion's x, y, z, w, and the frame's number.
    stretches: Vec<Vec<[f64; 8]>>,
}

/// The paths in these segments, and the length of this run's in the first of them.
pub fn of(scan: &Scan, segments: &[u32]) -> (Vec<Path>, f64) {
    let poses = scan.visits.earlier().iter().chain(scan.history.iter());
    let poses = Vec::from_iter(poses.filter(|past| segments.contains(&past.segment)));
    let stretches = Vec::from_iter(poses.chunk_by(|from, to| is_followed(scan, from, to)));

    let mut paths = BTreeMap::new();
    for stretch in spread(&stretches, MOST_STRETCHES) {
        let (segment, tick) = (stretch[0].segment, stretch[0].stamp.tick);
        let (visit, is_earlier) = (scan.visits.of(tick), saved::is_saved(tick));
        let path =
            paths.entry((visit, segment)).or_insert(Path { segment, visit, is_earlier, stretches: vec![] });
        let most = (stretch.len() * MOST_POSES / poses.len()).max(2);
        path.stretches.push(spread(stretch, most).map(|past| numbers(past)).collect());
    }

    let is_result =
        |past: &PastPose| Some(&past.segment) == segments.first() && !saved::is_saved(past.stamp.tick);
    let steps = stretches.iter().filter(|it| is_result(it[0])).flat_map(|stretch| stretch.windows(2));
    let place = |past: &PastPose| past.world_from_camera.translation.vector;
    // An empty `sum` is minus zero.
    let length_m = steps.fold(0.0, |sum, step| sum + (place(step[1]) - place(step[0])).norm());
    (paths.into_values().collect(), length_m)
}

/// Whether no frame between two poses was lost, or went to another piece.
fn is_followed(scan: &Scan, from: &PastPose, to: &PastPose) -> bool {
    let [first, last] = [from.stamp.tick, to.stamp.tick];
    if from.segment != to.segment || scan.visits.of(first) != scan.visits.of(last) || last <= first {
        return false;
    }
    // A saved map has no record of a lost frame. In a run, a tick may well pass without any word of a pose.
    match scan.visits.is_merge || saved::is_saved(first) {
        true => last == first + 1,
        false => scan.readings.range(first + 1..last).next().is_none(),
    }
}

fn numbers(past: &PastPose) -> [f64; 8] {
    let (at, turn) = (past.world_from_camera.translation.vector, past.world_from_camera.rotation);
    [at.x, at.y, at.z, turn.i, turn.j, turn.k, turn.w, frame_number(&past.stamp)].map(rounded)
}
