//! The two ways in which ROS 2 reaches Zenoh, and what they have in common.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::prelude::*;

use crate::message_type::MessageType;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Middleware {
    /// DDS, with zenoh-bridge-ros2dds beside it.
    #[default]
    Bridge,
    /// rmw_zenoh, from Jazzy on.
    RmwZenoh,
    /// rmw_zenoh on Humble, which has no type hashes.
    RmwZenohHumble,
}

/// Whether a publisher keeps its last message for those who subscribe late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Durability {
    Volatile,
    TransientLocal,
}

/// A topic, as one of our publishers or subscriptions has it.
#[derive(Clone, Debug)]
pub(crate) struct Endpoint {
    /// With its leading slash.
    pub topic: String,
    pub message_type: MessageType,
    pub durability: Durability,
}

/// Another's publisher, as its liveliness token tells of it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Announced {
    pub middleware: Middleware,
    /// Behind a bridge it is not told.
    pub domain_id: Option<u32>,
    /// Behind a bridge it starts with the bridge's namespace.
    pub topic: String,
    /// Such as `sensor_msgs/Image`.
    pub kind: String,
}

impl Middleware {
    /// As a graph spells it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Bridge => "bridge",
            Self::RmwZenoh => "rmw_zenoh",
            Self::RmwZenohHumble => "rmw_zenoh_humble",
        }
    }
}

impl Endpoint {
    pub fn new(topic: &str, message_type: MessageType, durability: Durability) -> Result<Self> {
        let name = topic.trim_start_matches('/');
        let is_name =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        ensure!(
            name.split('/').all(is_name),
            "`{}` is no ROS topic; write one as `ros2 topic list` does, such as /camera/camera/depth/image_rect_raw",
            topic.escape_debug()
        );
        Ok(Self { topic: format!("/{name}"), message_type, durability })
    }

    /// How many messages its publisher says that it keeps. A bridge's DDS writer queues as many.
    pub fn depth(&self) -> u32 {
        match self.durability {
            Durability::Volatile => 10,
            Durability::TransientLocal => 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_cannot_hold_what_keys_and_tokens_give_a_meaning() {
        for topic in ["", "/a//b", "/a/*", "/a%b", "/a§b", "/@a", "/a/"] {
            let message_type = MessageType::of::<smalti_ros::msg::Path>();
            assert!(Endpoint::new(topic, message_type, Durability::Volatile).is_err(), "{topic}");
        }
    }
}
