//! The keys that topics have under the chosen middleware.

use smalti_sdk::prelude::*;

use crate::bridge::Bridge;
use crate::middleware::{Announced, Endpoint, Middleware};
use crate::rmw_zenoh::RmwZenoh;

const DOMAIN_VARIABLE: &str = "ROS_DOMAIN_ID";

/// A middleware with its settings. It fixes the keys of topics.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Naming {
    Bridge(Bridge),
    RmwZenoh(RmwZenoh),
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
}
