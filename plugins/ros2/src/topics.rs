//! The topics that a source subscribes to. A bridge sends only what is asked for, so none is guessed but those that
//! ROS's conventions fix.

use smalti_recording::{Options, Sensor};
use smalti_ros::msg::{CameraInfo, CompressedImage, Image, Imu, Odometry, PoseStamped, TfMessage};
use smalti_ros::{Message, Topic};
use smalti_sdk::prelude::*;

pub(crate) const STATIC_TRANSFORMS: &str = "/tf_static";
const COMPRESSED: [&str; 2] = ["/compressed", "/compressedDepth"];

pub(crate) struct Wanted {
    pub topic: Topic,
    /// Whether it gives the frames their time.
    pub is_lead: bool,
    /// Whether the run waits for it.
    pub is_needed: bool,
}

impl Wanted {
    pub fn is_image(&self) -> bool {
        self.topic.is::<Image>() || self.topic.is::<CompressedImage>()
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
    let mut add = |name: &str, kind: &str, is_needed| {
        let topic = Topic { name: format!("/{}", name.trim_start_matches('/')), kind: kind.into(), count: 0 };
        all.push(Wanted { topic, is_lead: all.is_empty(), is_needed });
    };
    for name in images.into_iter().flatten() {
        let raw = COMPRESSED.iter().find_map(|end| name.strip_suffix(end));
        add(name, if raw.is_some() { CompressedImage::KIND } else { Image::KIND }, true);
        let (place, _) = raw.unwrap_or(name).rsplit_once('/').unwrap_or_default();
        add(&format!("{place}/camera_info"), CameraInfo::KIND, false);
    }
    // These two may name a file instead.
    let is_topic =
        |name: &&str| name.starts_with('/') && !name.contains('.') && !std::path::Path::new(name).exists();
    let (camera, poses) = (options.camera.as_deref(), options.poses.as_ref().and_then(|name| name.to_str()));
    for (name, kind) in [
        (camera.filter(is_topic), CameraInfo::KIND),
        (poses.filter(is_topic), PoseStamped::KIND),
        (options.imu_topic.as_deref(), Imu::KIND),
        (options.odometry_topic.as_deref(), Odometry::KIND),
    ] {
        name.inspect(|name| add(name, kind, true));
    }
    add(STATIC_TRANSFORMS, TfMessage::KIND, false);
    all.sort_by(|a, b| (&a.topic.name, b.is_needed).cmp(&(&b.topic.name, a.is_needed)));
    all.dedup_by(|later, first| later.topic == first.topic);
    if let Some([twice, _]) = all.windows(2).find(|pair| pair[0].topic.name == pair[1].topic.name) {
        bail!("the topic {} is named for two things; correct one", twice.topic.name);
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
