//! The recordings of depth cameras that are no ROS driver's: an Azure Kinect's `.mkv`, and the text in RealSense
//! Viewer's `.db3`.

use smalti_formats::imu::Reading;
use smalti_formats::k4a::{self, K4aReader, Packet};
use smalti_ros::msg::CompressedImage;
use smalti_ros::{Message, Record, Time, Wire, exercise_message, realsense};

use crate::{Seeds, saved};

const VIEWER_TEXTS: [&str; 2] = [
    "width=16;height=12;fx=14;ppx=7.5;fy=14;ppy=5.5;model=Brown Conrady;coeffs=0.1,0,0,0,0",
    "rotation=0,1,0,-1,0,0,0,0,1;translation=0.01,0,0;timestamp_domain=Global Time;timestamp=1.5",
];
/// Four bytes in a block of zstd that is not compressed.
const PACKED_PIXELS: &[u8] = b"\x28\xb5\x2f\xfd\x20\x04\x21\0\0\xeb\x80\xeb\x80";

/// A short recording with each kind of colour, and the Viewer's messages.
pub fn seeds() -> Seeds {
    let packets =
        [Packet::Imu(Reading::default()), Packet::Colour(1.0, vec![9; 16]), Packet::Depth(1.0, vec![1; 8])];
    let recording = |colour| k4a::sample([(colour, [2, 2]), (*b"b16g", [2, 2])], "{}", &packets);
    let message = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    let packed = CompressedImage {
        format: "YUYV; zstd; 2x1 step=4".into(),
        data: PACKED_PIXELS.into(),
        ..<_>::default()
    };
    let recordings = [*b"MJPG", *b"NV12", *b"BGRA"].map(recording);
    Ok(recordings.into_iter().chain(VIEWER_TEXTS.map(message)).chain([packed.encode(Wire::Ros1)]).collect())
}

/// Reads to the end, past any damage. Every time and every reading must be finite.
pub fn read(bytes: &[u8]) -> bool {
    let Ok(Some(reader)) = K4aReader::open(&saved("recording.mkv", bytes)) else {
        exercise_message(bytes);
        let record = Record { topic: 0, received: Time::default(), wire: Wire::Ros1, data: bytes.into() };
        let is_picture = record.decode().and_then(smalti_ros::Picture::compressed).is_ok();
        return is_picture || realsense::camera(&record).is_ok() || realsense::extrinsics(&record).is_some();
    };
    let check = |packet: &Packet| match packet {
        Packet::Colour(time, _) | Packet::Depth(time, _) => assert!(time.is_finite()),
        Packet::Imu(Reading { time, turn_rate, force, .. }) => {
            assert!((time + turn_rate.iter().chain(force).map(|it| it.sum()).sum::<f64>()).is_finite());
        }
        _ => {}
    };
    reader.packets().into_iter().flatten().flatten().inspect(check).count() > 0
}
