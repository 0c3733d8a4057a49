//! The edge for a loop that a person has asked for.

use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::messages::{Edge, EdgeKind, Keyframe, PastPose, saved};
use smalti_sdk::prelude::*;
use smalti_stores::PoseGraphStore;

use super::known::{KnownKeyframes, between, measure};
use crate::loop_list::{Added, ROUNDING_S};

const SENSOR: &str = "person";
/// The error of a pose that was written down, and of two frames that are only said to show one place: in metres, and in
/// radians.
const GIVEN_SIGMA: f64 = 0.01;
const UNMEASURED_SIGMA: f64 = 0.2;

/// Whether the keyframes around both frames have come.
pub fn is_due(added: &Added, known: &KnownKeyframes) -> bool {
    let latest =
        known.store.ticks().rfind(|&tick| !saved::is_saved(tick)).and_then(|tick| known.store.peek(tick));
    latest.is_some_and(|keyframe| added.times.iter().all(|&time| time <= keyframe.stamp.time))
}

pub fn edge(
    added: &Added,
    known: &KnownKeyframes,
    poses: &PoseGraphStore,
    host: &Host,
) -> Result<Option<Edge>> {
    let frame = |time: f64| poses.history().iter().find(|past| (past.stamp.time - time).abs() <= ROUNDING_S);
    let Added { origin, times, first_from_second } = added;
    let Some(frames) = frame(times[0]).zip(frame(times[1])).filter(|(a, b)| a != b).map(<[_; 2]>::from)
    else {
        host.doubtful(&format!(
            "{origin}: this loop is left out, since a frame of it has no pose: take both from the first column of trajectory.txt"
        ));
        return Ok(None);
    };
    let asserted = |pose: Pose, sigma: f64| {
        Edge::new(
            EdgeKind::Asserted,
            SENSOR,
            frames.map(|it| it.stamp.tick),
            pose,
            isotropic_information(sigma, sigma),
        )
    };
    if let Some(pose) = first_from_second {
        return Ok(Some(asserted(*pose, GIVEN_SIGMA)));
    }
    if let Some(((first, from), (second, to))) =
        nearest(frames[0], known, poses)?.zip(nearest(frames[1], known, poses)?)
        && first.stamp.tick != second.stamp.tick
        && let Some(mut edge) = measure(&first, &second, Some(from * to.inverse()), SENSOR)
    {
        edge.kind = EdgeKind::Asserted;
        return Ok(Some(edge));
    }
    host.doubtful(&format!(
        "{origin}: the two frames could not be matched, so they are only held near each other: choose two that show the \
         same texture, or write their relative pose on that line"
    ));
    Ok(Some(asserted(Pose::identity(), UNMEASURED_SIGMA)))
}

/// The keyframe of a frame's segment that is nearest to it in time, and the frame's pose in it.
fn nearest(
    frame: &PastPose,
    known: &KnownKeyframes,
    poses: &PoseGraphStore,
) -> Result<Option<(Keyframe, Pose)>> {
    let placed = known.store.ticks().filter_map(|tick| Some((tick, between(tick, frame.stamp.tick, poses)?)));
    let Some((tick, pose)) = placed.min_by_key(|(tick, _)| tick.abs_diff(frame.stamp.tick)) else {
        return Ok(None);
    };
    Ok(known.store.get(tick)?.map(|keyframe| (keyframe, pose)))
}
