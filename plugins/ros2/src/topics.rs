//! The topics that a source subscribes to. A bridge sends only what is asked for, so none is guessed but those that
//! ROS's conventions fix.

use smalti_recording::{Options, Sensor};
use smalti_ros::msg::{CameraInfo, CompressedImage, Image, Imu, Odometry, PoseStamped, TfMessage};
use smalti_ros::{Message, Topic};
use smalti_sdk::prelude::*;

use crate::message_type::MessageType;
use crate::middleware::{Durability, Endpoint};

pub(crate) const STATIC_TRANSFORMS: &str = "/tf_static";
const COMPRESSED: [&str; 2] = ["/compressed", "/compressedDepth"];

pub(crate) struct Wanted {
    pub endpoint: Endpoint,
    /// Whether it gives the frames their time.
    pub is_lead: bool,
    /// Whether the run waits for it.
    pub is_needed: bool,
}

impl Wanted {
    pub fn is_image(&self) -> bool {
        [Image::KIND, CompressedImage::KIND].contains(&self.endpoint.message_type.kind)
    }

    pub fn topic(&self) -> Topic {
        Topic { name: self.endpoint.topic.clone(), kind: self.endpoint.message_type.kind.into(), count: 0 }
    }
}

/// By name.
pub(crate) fn wanted(options: &Options) -> Result<Vec<Wanted>> {
    let images = match options.kind {
        Sensor::Rgbd => vec![
            Some(given(&options.depth_topic, "depth_topic")?),
            options.colour_topic.as_deref().filter(|_| options.colour),
        ],
        Sensor::Stereo => {
            vec![
                Some(given(&options.left_topic, "left_topic")?),
                Some(given(&options.right_topic, "right_topic")?),
            ]
        }
        Sensor::Mono if options.left_topic.is_some() => vec![options.left_topic.as_deref()],
        Sensor::Mono => vec![Some(given(&options.colour_topic, "colour_topic")?)],
    };
    let mut all = Vec::new();
    let mut add = |name: &str, message_type, is_needed| {
        let is_latched = name == STATIC_TRANSFORMS;
        let durability = if is_latched { Durability::TransientLocal } else { Durability::Volatile };
        let endpoint = Endpoint::new(name, message_type, durability);
        endpoint.map(|endpoint| all.push(Wanted { endpoint, is_lead: all.is_empty(), is_needed }))
    };
    for name in images.into_iter().flatten() {
        let raw = COMPRESSED.iter().find_map(|end| name.strip_suffix(end));
        add(
            name,
            if raw.is_some() { MessageType::of::<CompressedImage>() } else { MessageType::of::<Image>() },
            true,
        )?;
        let (place, _) = raw.unwrap_or(name).rsplit_once('/').unwrap_or_default();
        add(&format!("{place}/camera_info"), MessageType::of::<CameraInfo>(), false)?;
    }
    // These two may name a file instead.
    let is_topic =
        |name: &&str| name.starts_with('/') && !name.contains('.') && !std::path::Path::new(name).exists();
    let (camera, poses) = (options.camera.as_deref(), options.poses.as_ref().and_then(|name| name.to_str()));
    for (name, message_type) in [
        (camera.filter(is_topic), MessageType::of::<CameraInfo>()),
        (poses.filter(is_topic), MessageType::of::<PoseStamped>()),
        (options.imu_topic.as_deref(), MessageType::of::<Imu>()),
        (options.odometry_topic.as_deref(), MessageType::of::<Odometry>()),
    ] {
        if let Some(name) = name {
            add(name, message_type, true)?;
        }
    }
    add(STATIC_TRANSFORMS, MessageType::of::<TfMessage>(), false)?;
    all.sort_by(|a, b| (&a.endpoint.topic, b.is_needed).cmp(&(&b.endpoint.topic, a.is_needed)));
    all.dedup_by(|later, first| later.topic() == first.topic());
    if let Some([twice, _]) = all.windows(2).find(|pair| pair[0].endpoint.topic == pair[1].endpoint.topic) {
        bail!("the topic {} is named for two things; correct one", twice.endpoint.topic);
    }
    Ok(all)
}

fn given<'a>(topic: &'a Option<String>, parameter: &str) -> Result<&'a str> {
    topic.as_deref().with_context(|| {
        format!(
            "it needs `{parameter}`; pass `--set source.{parameter}=TOPIC`, or set `kind` to another camera's"
        )
    })
}
