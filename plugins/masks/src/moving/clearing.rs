//! Takes out of the map what was fused before it was known to move.

use smalti_sdk::messages::{Frame, Keyframe, PastPose, PoseHistory};

use super::attached::Attached;
use super::coarse::{Coarse, marked};
use super::growth::LEAST_SEEDS;

/// Space is cleared to within this share of a surface's depth.
const MARGIN: f32 = 0.05;
/// What has kept its place in the image for this long travels with the camera. It is cleared from every other one of
/// the first so many frames of that time.
const ATTACHED_S: f64 = 1.5;
const MOST_FRAMES: usize = 120;
/// A smaller share of the picture may be chance.
const LEAST_SHARE: f64 = 0.01;
/// It is cleared again once it covers this many times as much.
const GROWTH: f64 = 1.25;

/// The space in front of some cells. Fusion cannot see that it is free where a mask hides it, and spares the surfels
/// there that face away.
pub fn in_front(frame: &Coarse, cells: &[bool]) -> Keyframe {
    let before = |cell| (cell, frame.nearest[cell] - frame.tolerance_m(frame.nearest[cell], MARGIN));
    depth_image(frame, marked(cells).map(before))
}

/// If much more than `known_share` of a frame turns out to travel with the camera: its share, and the space that it
/// took up in earlier frames.
pub fn of_attached(
    frame: &Coarse,
    moving: &[bool],
    attached: &Attached,
    history: &PoseHistory,
    known_share: f64,
) -> Option<(f64, Vec<Keyframe>)> {
    attached.seeds(frame).nth(LEAST_SEEDS)?;
    let cells = Vec::from_iter(attached.steady(frame).filter(|&cell| moving.get(cell) == Some(&true)));
    let share = Some(cells.len() as f64 / frame.depth.len() as f64)
        .filter(|it| *it > LEAST_SHARE.max(GROWTH * known_share))?;
    let since_tick = attached.since_tick(cells.iter().copied())?;
    let mut frames = history.iter().skip_while(|past| past.stamp.tick < since_tick).peekable();
    frames.peek().filter(|first| frame.stamp.seconds_since(first.stamp.time) >= ATTACHED_S)?;
    let behind = |&cell: &usize| {
        let depth_m = frame.depth[cell] + frame.tolerance_m(frame.depth[cell], MARGIN);
        frame.around(cell, 1).map(move |cell| (cell, depth_m))
    };
    let image = depth_image(frame, cells.iter().flat_map(behind));
    let at = |past: &PastPose| {
        let mut image = image.clone();
        image.stamp = past.stamp;
        image
    };
    Some((share, frames.take(MOST_FRAMES).step_by(2).map(at).collect()))
}

/// A frame with these depths at some cells, and none at the others.
fn depth_image(frame: &Coarse, depths: impl Iterator<Item = (usize, f32)>) -> Keyframe {
    let mut image = vec![0.0_f32; frame.depth.len()];
    depths.for_each(|(cell, depth_m)| image[cell] = image[cell].max(depth_m));
    Keyframe::of(&Frame { depth: Some(image[..].into()), ..Frame::blank(frame.stamp, frame.camera) })
}
