//! Why nothing comes on a topic, as far as the publishers that can be seen tell it.

use std::collections::BTreeSet;

use crate::middleware::{Announced, Endpoint, Middleware};
use crate::naming::Naming;

/// So many of the topics that the user may have meant are named.
const LISTED: usize = 8;

/// A cause and a remedy.
pub(crate) fn explain(silent: &Endpoint, naming: &Naming, publishers: &[Announced]) -> String {
    let (topic, kind) = (&silent.topic, silent.message_type.kind);
    let reached = Vec::from_iter(publishers.iter().filter(|it| naming.reaches(topic, it)));
    if reached.iter().any(|it| it.kind == kind) {
        return format!("{topic} has a publisher, which sends nothing; check it with `ros2 topic hz`");
    }
    if let Some(other) = reached.first() {
        return format!("{topic} carries {}, not {kind}; name another topic", other.kind.escape_debug());
    }
    let alike = Vec::from_iter(publishers.iter().filter(|it| it.kind == kind));
    if let Some(settings) = alike.iter().find_map(|it| settings_for(topic, it, naming)) {
        return format!("{topic} is published, and to reach it you must set {settings}");
    }
    let names = BTreeSet::from_iter(alike.iter().map(|it| it.topic.escape_debug().to_string()));
    let listed = Vec::from_iter(names.iter().take(LISTED).map(String::as_str)).join(", ");
    match names.len() {
        0 => format!(
            "no publisher of {kind} can be seen; check that the camera's driver and {} run there, and `middleware`",
            naming.program()
        ),
        1..=LISTED => format!("the topics of {kind} there are {listed}; name one of them"),
        _ => format!("the topics of {kind} there include {listed}; name one as `ros2 topic list` does"),
    }
}

/// What must change for a subscription to `topic` to reach that publisher, if anything would do.
fn settings_for(topic: &str, publisher: &Announced, naming: &Naming) -> Option<String> {
    // A longer name is more often the driver's doing than a bridge's namespace, so it is only listed.
    if publisher.topic != topic {
        return None;
    }
    let mut changes = Vec::new();
    if publisher.middleware != naming.middleware() {
        changes.push(format!("`middleware` to {}", publisher.middleware.name()));
    } else if publisher.middleware == Middleware::Bridge {
        changes.push("no `namespace`".into());
    }
    if let Some(domain_id) = publisher.domain_id.filter(|&it| Some(it) != naming.domain_id()) {
        changes.push(format!("`domain_id` to {domain_id}"));
    }
    Some(changes.join(" and "))
}

#[cfg(test)]
mod tests {
    use smalti_ros::msg::Image;

    use super::*;
    use crate::message_type::MessageType;
    use crate::middleware::Durability;
    use crate::middleware::Middleware::{Bridge, RmwZenoh, RmwZenohHumble};

    #[test]
    fn each_cause_of_silence_has_its_remedy() {
        let depth = Endpoint::new("/camera/depth", MessageType::of::<Image>(), Durability::Volatile).unwrap();
        let [bridge, bot] = ["", "bot"].map(|it| Naming::new(Bridge, it, None).unwrap());
        let rmw = Naming::new(RmwZenoh, "", Some(0)).unwrap();
        for (naming, middleware, domain_id, topic, kind, words) in [
            (&bot, Bridge, None, "/bot/camera/depth", "Image", "which sends nothing"),
            (
                &rmw,
                RmwZenoh,
                Some(0),
                "/camera/depth",
                "CompressedImage",
                "carries sensor_msgs/CompressedImage",
            ),
            (&bridge, Bridge, None, "/camera/camera/depth", "Image", "there are /camera/camera/depth;"),
            (&bot, Bridge, None, "/camera/depth", "Image", "set no `namespace`"),
            (
                &bridge,
                RmwZenoh,
                Some(4),
                "/camera/depth",
                "Image",
                "`middleware` to rmw_zenoh and `domain_id` to 4",
            ),
            (&rmw, RmwZenoh, Some(4), "/camera/depth", "Image", "set `domain_id` to 4"),
            (&rmw, RmwZenohHumble, Some(0), "/camera/depth", "Image", "set `middleware` to rmw_zenoh_humble"),
            (&rmw, Bridge, None, "/camera/depth", "Image", "set `middleware` to bridge"),
            (&rmw, RmwZenoh, Some(0), "/imu", "Imu", "driver and rmw_zenohd run there"),
        ] {
            let publisher =
                Announced { middleware, domain_id, topic: topic.into(), kind: format!("sensor_msgs/{kind}") };
            let explanation = explain(&depth, naming, &[publisher]);
            assert!(explanation.contains(words), "{explanation}");
        }
    }
}
