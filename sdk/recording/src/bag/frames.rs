//! Where a bag's sensors are, and what only RealSense Viewer's bags say.

use std::collections::BTreeMap;

use smalti_ros::msg::{Header, TfMessage, Transform, TransformStamped};
use smalti_ros::{Bag, Topic, TransformTree, realsense};

use super::topics::opening;

/// This many messages of a topic are searched for transforms.
const SEARCHED: usize = 500;

/// The transforms that do not change.
pub(super) fn static_transforms(bag: &Bag) -> TransformTree {
    let mut tree = TransformTree::default();
    // ROS 1's `tf` repeats them on the topic of those that move.
    let lists = bag.topics().iter().filter(|topic| topic.is::<TfMessage>() || topic.kind == "tf/tfMessage");
    let (fixed, moving): (Vec<_>, Vec<_>) = lists.partition(|topic| topic.name.ends_with("tf_static"));
    let mut steady: BTreeMap<String, Option<TransformStamped>> = BTreeMap::new();
    for edge in moving.into_iter().flat_map(|topic| edges(bag, topic)) {
        let known = steady.entry(edge.child_frame_id.clone()).or_insert_with(|| Some(edge.clone()));
        known.take_if(|known| known.transform != edge.transform);
    }
    let fixed = fixed.into_iter().flat_map(|topic| edges(bag, topic));
    for edge in steady.into_values().flatten().chain(fixed).chain(viewer_edges(bag)) {
        // An edge that is no rigid motion joins nothing, which is told if it is needed.
        let _ = tree.insert(&edge);
    }
    tree
}

fn edges(bag: &Bag, topic: &Topic) -> impl Iterator<Item = TransformStamped> + use<> {
    let lists = opening(bag, topic, SEARCHED).flat_map(|record| record.decode::<TfMessage>());
    lists.flat_map(|list| list.transforms)
}

/// `STREAM/tf/GROUP` holds `stream_from_reference`, for the reference that a group of streams shares.
fn viewer_edges(bag: &Bag) -> impl Iterator<Item = TransformStamped> {
    bag.topics().iter().filter_map(|topic| {
        let (stream, group) =
            topic.name.split_once("/tf/").filter(|_| realsense::stream(&topic.name).is_some())?;
        let record = opening(bag, topic, 1).next()?;
        let pose = match topic.is::<Transform>() {
            true => record.decode::<Transform>().ok()?.isometry().ok()?,
            false => realsense::extrinsics(&record)?,
        };
        let device = stream.split('/').nth(1)?;
        let header = Header { frame_id: format!("{device}/group_{group}"), ..Header::default() };
        Some(TransformStamped { header, child_frame_id: stream.into(), transform: pose.inverse().into() })
    })
}

/// The units in a metre of one of the Viewer's depth topics, with the topic that says so.
pub(super) fn viewer_depth_unit<'a>(bag: &'a Bag, depth: &str) -> Option<(f64, &'a str)> {
    let (sensor, _) = realsense::stream(depth)?.rsplit_once('/')?;
    let name = format!("{sensor}/option/Depth_Units/value");
    let topic = bag.topics().iter().find(|topic| topic.name.replace(' ', "_") == name)?;
    let metres = realsense::option(topic, &opening(bag, topic, 1).next()?)?;
    // A float holds a thousandth only roughly.
    (metres > 0.0).then(|| ((100.0 / metres).round() / 100.0, topic.name.as_str()))
}
