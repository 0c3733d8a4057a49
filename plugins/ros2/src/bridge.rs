//! The keys and liveliness tokens of `zenoh-bridge-ros2dds`.
//!
//! A subscription declares no token. The bridge serves it all the same, and then takes its reader's quality of service
//! from the camera's writer: from a token it would take ours, which cannot suit both kinds of reliability.

use crate::middleware::{Announced, Durability, Endpoint, Middleware};

/// Matches the token of every publisher behind a bridge.
pub(crate) const PUBLISHERS: &str = "@/*/@ros2_lv/MP/**";
/// In a token, this stands for a slash within a name.
const SLASH: &str = "§";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bridge {
    /// Without slashes at its ends.
    pub namespace: String,
}

impl Bridge {
    pub fn key(&self, topic: &str) -> String {
        format!("{}{topic}", self.namespace).trim_start_matches('/').into()
    }

    /// On seeing this, a bridge makes a DDS writer, by which ROS lists the topic.
    pub fn publisher_token(&self, session: &str, endpoint: &Endpoint) -> String {
        let Endpoint { topic, message_type, durability } = endpoint;
        let [key, name] = [self.key(topic), message_type.name()].map(|it| it.replace('/', SLASH));
        // By the numbers of Cyclone DDS: no key, reliable, the durability, the last so many, and the user data.
        let durability = u8::from(*durability == Durability::TransientLocal);
        let qos = format!(":1:{durability}:0,{}:typehash={};", endpoint.depth(), message_type.hash);
        format!("@/{session}/@ros2_lv/MP/{key}/{name}/{qos}")
    }
}

pub(crate) fn parse_publisher(token: &str) -> Option<Announced> {
    let ["@", _, "@ros2_lv", "MP", key, name, _] = Vec::from_iter(token.split('/'))[..] else { return None };
    let (topic, kind) =
        (format!("/{}", key.replace(SLASH, "/")), name.replace(SLASH, "/").replace("/msg/", "/"));
    Some(Announced { middleware: Middleware::Bridge, domain_id: None, topic, kind })
}

#[cfg(test)]
mod tests {
    use smalti_ros::msg::Path;

    use super::*;
    use crate::message_type::MessageType;

    #[test]
    fn keys_and_tokens_are_as_the_bridge_writes_them() {
        let path =
            Endpoint::new("smalti/path", MessageType::of::<Path>(), Durability::TransientLocal).unwrap();
        let [plain, bot] = ["", "bot"].map(|it| Bridge { namespace: it.into() });
        assert_eq!([plain.key(&path.topic), bot.key(&path.topic)], ["smalti/path", "bot/smalti/path"]);
        let (token, hash) = (bot.publisher_token("a1", &path), &path.message_type.hash);
        assert_eq!(
            token,
            format!("@/a1/@ros2_lv/MP/bot§smalti§path/nav_msgs§msg§Path/:1:1:0,1:typehash={hash};")
        );
        let volatile = Endpoint { durability: Durability::Volatile, ..path.clone() };
        assert!(bot.publisher_token("a1", &volatile).contains("/:1:0:0,10:"));

        let announced = parse_publisher(&token).unwrap();
        assert_eq!([announced.topic, announced.kind], ["/bot/smalti/path", "nav_msgs/Path"]);
        assert_eq!(
            [parse_publisher("@/a1/@ros2_lv"), parse_publisher(&token.replace("MP", "MS"))],
            [None, None]
        );
    }
}
