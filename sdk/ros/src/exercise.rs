//! Everything that can be done with bytes, for fuzzers and property tests. None of it may panic or hang.

use std::hint::black_box;

use crate::msg::{CameraInfo, Imu, Odometry, Path, PointCloud2, PoseStamped, TfMessage};
use crate::{Bag, Message, Picture, Record, Time, Topic, TransformTree, Wire, realsense};

/// Larger images test nothing more, and slowly.
const MAX_PIXELS: usize = 1 << 18;

/// Reads a bag of any container: all of its topics, then the first alone.
pub fn exercise_bag(bytes: &[u8]) {
    let Ok(bag) = Bag::from_bytes(bytes.into()) else { return };
    let names = Vec::from_iter(bag.topics().iter().map(|topic| topic.name.as_str()));
    black_box((bag.messages(&names).count(), bag.messages(&names[..names.len().min(1)]).count()));
}

/// Decodes a message as each type in both wires, and uses what comes of it.
pub fn exercise_message(bytes: &[u8]) {
    for wire in [Wire::Ros1, Wire::Cdr] {
        let raw = Message::decode(wire, bytes).and_then(Picture::raw);
        let compressed = Message::decode(wire, bytes).and_then(Picture::compressed);
        for picture in raw.into_iter().chain(compressed).filter(|picture| picture.pixels() <= MAX_PIXELS) {
            black_box(picture.decode_colour(&mut vec![[0; 4]; picture.pixels()]).is_ok());
            black_box(picture.decode_depth(1000.0, &mut vec![0.0; picture.pixels()]).is_ok());
        }
        let edges = TfMessage::decode(wire, bytes).unwrap_or_default().transforms;
        let mut tree = TransformTree::default();
        for edge in edges.iter().take(64) {
            black_box((
                tree.insert(edge).is_ok(),
                tree.lookup(&edges[0].header.frame_id, &edge.child_frame_id),
            ));
        }
        let record = Record { topic: 0, received: Time::default(), wire, data: bytes.into() };
        let text = Topic { name: String::new(), kind: "std_msgs/String".into(), count: 1 };
        black_box([
            realsense::camera(&record).is_ok(),
            realsense::extrinsics(&record).is_some(),
            realsense::option(&text, &record).is_some(),
            realsense::sensor_time(&record).is_some(),
            CameraInfo::decode(wire, bytes).and_then(|info| info.calibration()).is_ok(),
            Odometry::decode(wire, bytes).and_then(|odometry| odometry.pose.pose.isometry()).is_ok(),
            PoseStamped::decode(wire, bytes).and_then(|stamped| stamped.pose.isometry()).is_ok(),
            Imu::decode(wire, bytes).is_ok(),
            Path::decode(wire, bytes).is_ok(),
            PointCloud2::decode(wire, bytes).is_ok(),
        ]);
    }
}
