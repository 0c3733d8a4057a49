//! The two ways in which ROS 2 reaches Zenoh, and what they have in common.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::prelude::*;

use crate::bridge::Bridge;
use crate::message_type::MessageType;
use crate::rmw_zenoh::RmwZenoh;

const DOMAIN_VARIABLE: &str = "ROS_DOMAIN_ID";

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

/// A middleware with its settings. It fixes the keys of topics.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Naming {
    Bridge(Bridge),
    RmwZenoh(RmwZenoh),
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

impl Naming {
    pub fn new(middleware: Middleware, namespace: &str, domain_id: Option<u32>) -> Result<Self> {
        let namespace = namespace.trim_matches('/');
        if middleware == Middleware::Bridge {
            ensure!(
                domain_id.is_none(),
                "`domain_id` is for rmw_zenoh; set `middleware` to rmw_zenoh, or give the domain to the bridge itself"
            );
            return Ok(Self::Bridge(Bridge { namespace: namespace.into() }));
        }
        ensure!(
            namespace.is_empty(),
            "`namespace` is a bridge's; with rmw_zenoh, write each topic's whole name"
        );
        let domain_id = match domain_id {
            Some(domain_id) => domain_id,
            None => parse_domain(&std::env::var_os(DOMAIN_VARIABLE).unwrap_or_default().to_string_lossy())?,
        };
        Ok(Self::RmwZenoh(RmwZenoh { domain_id, has_type_hashes: middleware == Middleware::RmwZenoh }))
    }

    pub fn middleware(&self) -> Middleware {
        match self {
            Self::Bridge(_) => Middleware::Bridge,
            Self::RmwZenoh(RmwZenoh { has_type_hashes: true, .. }) => Middleware::RmwZenoh,
            Self::RmwZenoh(_) => Middleware::RmwZenohHumble,
        }
    }

    pub fn domain_id(&self) -> Option<u32> {
        match self {
            Self::Bridge(_) => None,
            Self::RmwZenoh(rmw) => Some(rmw.domain_id),
        }
    }

    /// The program that listens at the endpoint.
    pub fn program(&self) -> &'static str {
        match self {
            Self::Bridge(_) => "zenoh-bridge-ros2dds",
            Self::RmwZenoh(_) => "rmw_zenohd",
        }
    }

    /// The key under which the messages travel.
    pub fn key(&self, endpoint: &Endpoint) -> String {
        match self {
            Self::Bridge(bridge) => bridge.key(&endpoint.topic),
            Self::RmwZenoh(rmw) => rmw.key(endpoint),
        }
    }

    /// Whether a subscription to `topic` is meant for that publisher, whatever its type.
    pub fn reaches(&self, topic: &str, publisher: &Announced) -> bool {
        let name = match self {
            Self::Bridge(bridge) => format!("/{}", bridge.key(topic)),
            Self::RmwZenoh(_) => topic.into(),
        };
        (publisher.middleware, publisher.domain_id, &publisher.topic)
            == (self.middleware(), self.domain_id(), &name)
    }
}

fn parse_domain(text: &str) -> Result<u32> {
    match text {
        "" => Ok(0),
        _ => text.parse().ok().with_context(|| {
            format!(
                "{DOMAIN_VARIABLE} is `{}`, which is no number; correct it, or set `domain_id`",
                text.escape_debug()
            )
        }),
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
    fn a_setting_of_the_other_middleware_and_a_damaged_domain_are_refused() {
        let refusal = |result: Result<Naming>| result.unwrap_err().to_string();
        assert!(
            refusal(Naming::new(Middleware::Bridge, "", Some(3))).contains("`domain_id` is for rmw_zenoh")
        );
        assert!(refusal(Naming::new(Middleware::RmwZenoh, "/bot", Some(3))).contains("whole name"));
        assert_eq!(
            ["", "42", "-1", "a"].map(|text| parse_domain(text).ok()),
            [Some(0), Some(42), None, None]
        );
    }

    #[test]
    fn a_topic_cannot_hold_what_keys_and_tokens_give_a_meaning() {
        for topic in ["", "/a//b", "/a/*", "/a%b", "/a§b", "/@a", "/a/"] {
            let message_type = MessageType::of::<smalti_ros::msg::Path>();
            assert!(Endpoint::new(topic, message_type, Durability::Volatile).is_err(), "{topic}");
        }
    }
}
