//! The keys, liveliness tokens and attachments of `rmw_zenoh`: <https://github.com/ros2/rmw_zenoh/blob/rolling/docs/design.md>.

use smalti_ros::Time;

use crate::middleware::{Announced, Durability, Endpoint, Middleware};

/// Matches the token of every publisher, in any domain.
pub(crate) const PUBLISHERS: &str = "@ros2_lv/*/*/*/*/MP/**";
/// In a token, this stands for a slash within a name.
const SLASH: &str = "%";
/// Our one node has no enclave and no namespace.
const NODE: &str = "%/%/smalti";
/// What Humble has in the place of a hash.
const NO_HASH: &str = "TypeHashNotSupported";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RmwZenoh {
    pub domain_id: u32,
    pub has_type_hashes: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Publisher,
    Subscription,
}

/// The identifier that ROS knows a publisher by.
pub(crate) struct Gid([u8; 16]);

impl RmwZenoh {
    pub fn key(&self, endpoint: &Endpoint) -> String {
        format!("{}{}/{}", self.domain_id, endpoint.topic, self.type_and_hash(endpoint))
    }

    pub fn node_token(&self, session: &str) -> String {
        format!("@ros2_lv/{}/{session}/0/0/NN/{NODE}", self.domain_id)
    }

    /// `entity` tells it from the node, which is 0, and from the node's other endpoints.
    pub fn token(&self, session: &str, entity: u32, role: Role, endpoint: &Endpoint) -> String {
        // By the numbers of `rmw`. A publisher is reliable and a subscription best effort, so that each suits any other
        // side. Over TCP no more is lost for it.
        let (role, reliability) = match role {
            Role::Publisher => ("MP", 1),
            Role::Subscription => ("MS", 2),
        };
        let durability = match endpoint.durability {
            Durability::TransientLocal => 1,
            Durability::Volatile => 2,
        };
        // It keeps the last so many. Deadline, lifespan and liveliness are left empty, for their defaults.
        let qos = format!("{reliability}:{durability}:1,{}:,:,:,,", endpoint.depth());
        let (topic, kind) = (endpoint.topic.replace('/', SLASH), self.type_and_hash(endpoint));
        format!("@ros2_lv/{}/{session}/0/{entity}/{role}/{NODE}/{topic}/{kind}/{qos}", self.domain_id)
    }

    fn type_and_hash(&self, Endpoint { message_type, .. }: &Endpoint) -> String {
        format!(
            "{}/{}",
            message_type.dds_name(),
            if self.has_type_hashes { &message_type.hash } else { NO_HASH }
        )
    }
}

impl Gid {
    /// Every node derives it from the token in this way.
    pub fn of(token: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_128(token.as_bytes()).to_le_bytes())
    }

    /// What goes beside a message, which is dropped without it. `sequence` counts from 1.
    pub fn attachment(&self, sequence: i64, sent: Time) -> Vec<u8> {
        let Self(gid) = self;
        [&sequence.to_le_bytes()[..], &sent.nanoseconds().to_le_bytes(), &[gid.len() as u8], gid].concat()
    }
}

pub(crate) fn parse_publisher(token: &str) -> Option<Announced> {
    let ["@ros2_lv", domain, _, _, _, "MP", _, _, _, topic, name, hash, ..] =
        Vec::from_iter(token.split('/'))[..]
    else {
        return None;
    };
    Some(Announced {
        middleware: if hash == NO_HASH { Middleware::RmwZenohHumble } else { Middleware::RmwZenoh },
        domain_id: Some(domain.parse().ok()?),
        topic: topic.replace(SLASH, "/"),
        kind: name.strip_suffix('_')?.replace("::msg::dds_::", "/"),
    })
}

#[cfg(test)]
mod tests {
    use smalti_ros::msg::Path;

    use super::*;
    use crate::message_type::MessageType;

    const JAZZY: RmwZenoh = RmwZenoh { domain_id: 7, has_type_hashes: true };
    const HUMBLE: RmwZenoh = RmwZenoh { domain_id: 0, has_type_hashes: false };

    fn path(durability: Durability) -> Endpoint {
        Endpoint::new("/smalti/path", MessageType::of::<Path>(), durability).unwrap()
    }

    #[test]
    fn keys_and_tokens_have_the_form_of_the_design() {
        let (latched, volatile) = (path(Durability::TransientLocal), path(Durability::Volatile));
        let kind = format!("nav_msgs::msg::dds_::Path_/{}", latched.message_type.hash);
        assert_eq!(JAZZY.key(&latched), format!("7/smalti/path/{kind}"));
        assert_eq!(HUMBLE.key(&latched), "0/smalti/path/nav_msgs::msg::dds_::Path_/TypeHashNotSupported");
        assert_eq!(JAZZY.node_token("a1"), "@ros2_lv/7/a1/0/0/NN/%/%/smalti");
        assert_eq!(
            JAZZY.token("a1", 3, Role::Publisher, &latched),
            format!("@ros2_lv/7/a1/0/3/MP/%/%/smalti/%smalti%path/{kind}/1:1:1,1:,:,:,,")
        );
        assert_eq!(
            JAZZY.token("a1", 4, Role::Subscription, &volatile),
            format!("@ros2_lv/7/a1/0/4/MS/%/%/smalti/%smalti%path/{kind}/2:2:1,10:,:,:,,")
        );
    }

    #[test]
    fn a_publishers_token_is_read_and_no_other() {
        let endpoint = path(Durability::Volatile);
        for (rmw, middleware) in [(JAZZY, Middleware::RmwZenoh), (HUMBLE, Middleware::RmwZenohHumble)] {
            let (topic, kind, domain_id) =
                (endpoint.topic.clone(), "nav_msgs/Path".into(), Some(rmw.domain_id));
            let [publisher, subscription] = [Role::Publisher, Role::Subscription]
                .map(|role| parse_publisher(&rmw.token("a1", 1, role, &endpoint)));
            assert_eq!(publisher, Some(Announced { middleware, domain_id, topic, kind }));
            assert_eq!([subscription, parse_publisher(&rmw.node_token("a1"))], [None, None]);
        }
    }

    #[test]
    fn an_attachment_holds_the_count_the_time_and_the_hash_of_the_token() {
        let attachment = Gid::of(&JAZZY.node_token("a1")).attachment(2, Time::from_nanoseconds(0x0103));
        let digits = String::from_iter(attachment.iter().map(|byte| format!("{byte:02x}")));
        assert_eq!(
            digits,
            ["0200000000000000", "0301000000000000", "10", "2944162802f096d5a5f550379d951124"].concat()
        );
    }
}
