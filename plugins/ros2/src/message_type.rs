//! A message's type as ROS 2 names it, and its hash by REP 2016.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use smalti_ros::Message;

/// The numbers of `type_description_interfaces/FieldType`. A type that is not here is a nested message.
const TYPE_IDS: [(&str, u8); 13] = [
    ("int8", 2),
    ("uint8", 3),
    ("int16", 4),
    ("uint16", 5),
    ("int32", 6),
    ("uint32", 7),
    ("int64", 8),
    ("uint64", 9),
    ("float32", 10),
    ("float64", 11),
    ("bool", 15),
    ("byte", 16),
    ("string", 17),
];
const NESTED_ID: u8 = 1;
/// What is added to an element's number for an array of fixed length, and for one of any length.
const ARRAY_OFFSET: u8 = 48;
const SEQUENCE_OFFSET: u8 = 144;

#[derive(Clone, Debug)]
pub(crate) struct MessageType {
    /// Such as `nav_msgs/Path`.
    pub kind: &'static str,
    /// `RIHS01_` and 64 hexadecimal digits.
    pub hash: String,
}

impl MessageType {
    pub fn of<M: Message>() -> Self {
        let digest = Sha256::digest(description(M::KIND, &M::definition()));
        Self { kind: M::KIND, hash: format!("RIHS01_{digest:x}") }
    }

    /// Such as `nav_msgs/msg/Path`.
    pub fn name(&self) -> String {
        full_name(self.kind)
    }

    /// Such as `nav_msgs::msg::dds_::Path_`.
    pub fn dds_name(&self) -> String {
        self.kind.replace('/', "::msg::dds_::") + "_"
    }
}

fn full_name(kind: &str) -> String {
    kind.replace('/', "/msg/")
}

/// The JSON that is hashed, in which each space counts: the type, and then those in it by name.
fn description(kind: &str, definition: &str) -> String {
    let (mut fields, mut current) = (BTreeMap::<String, Vec<String>>::new(), full_name(kind));
    // A line with `=` is a constant or the rule between two types, and neither is hashed.
    for (first, second) in
        definition.lines().filter(|it| !it.contains('=')).filter_map(|it| it.split_once(' '))
    {
        match first {
            "MSG:" => current = full_name(second),
            spelling => fields.entry(current.clone()).or_default().push(field(second, spelling)),
        }
    }
    let describe = |(name, fields): (String, Vec<String>)| {
        format!(r#"{{"type_name": "{name}", "fields": [{}]}}"#, fields.join(", "))
    };
    let own = describe(fields.remove_entry(&full_name(kind)).unwrap_or_default());
    let referenced = Vec::from_iter(fields.into_iter().map(describe)).join(", ");
    format!(r#"{{"type_description": {own}, "referenced_type_descriptions": [{referenced}]}}"#)
}

fn field(name: &str, spelling: &str) -> String {
    let (element, offset, capacity) = match spelling.strip_suffix(']').and_then(|it| it.split_once('[')) {
        None => (spelling, 0, "0"),
        Some((element, "")) => (element, SEQUENCE_OFFSET, "0"),
        Some((element, length)) => (element, ARRAY_OFFSET, length),
    };
    let (id, nested) = match TYPE_IDS.iter().find(|(primitive, _)| *primitive == element) {
        Some((_, id)) => (id + offset, String::new()),
        None => (NESTED_ID + offset, full_name(element)),
    };
    format!(
        r#"{{"name": "{name}", "type": {{"type_id": {id}, "capacity": {capacity}, "string_capacity": 0, "nested_type_name": "{nested}"}}}}"#
    )
}

#[cfg(test)]
mod tests {
    use smalti_ros::msg::*;

    use super::*;

    #[test]
    fn the_hashes_are_those_of_ros() {
        for (found, expected) in [
            (MessageType::of::<Image>(), "d31d41a9a4c4bc8eae9be757b0beed306564f7526c88ea6a4588fb9582527d47"),
            (
                MessageType::of::<CompressedImage>(),
                "15640771531571185e2efc8a100baf923961a4d15d5569652e6cb6691e8e371a",
            ),
            (
                MessageType::of::<CameraInfo>(),
                "b3dfd68ff46c9d56c80fd3bd4ed22c7a4ddce8c8348f2f59c299e73118e7e275",
            ),
            (MessageType::of::<Imu>(), "7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b"),
            (
                MessageType::of::<PointCloud2>(),
                "9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5",
            ),
            (
                MessageType::of::<PoseStamped>(),
                "10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8",
            ),
            (
                MessageType::of::<Odometry>(),
                "3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0",
            ),
            (MessageType::of::<Path>(), "1957a5bb3cee5da65c4e52e52b65a93df227efce4c20f8458b36e73066ca334b"),
            (
                MessageType::of::<OccupancyGrid>(),
                "8d348150c12913a31ee0ec170fbf25089e4745d17035792a1ba94d6f0bc0cfc7",
            ),
            (
                MessageType::of::<TfMessage>(),
                "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
            ),
        ] {
            assert_eq!(found.hash, format!("RIHS01_{expected}"), "{}", found.kind);
        }
    }
}
