//! Chooses a topic for each part of a recording.

use std::path::Path;

use smalti_formats::calibration::Calibration;
use smalti_formats::{Error, Result};
use smalti_ros::Content;

use super::topics::{Channel, ImageFormat, Sampled, Topics};
use crate::paths::{mentions, prefer};
use crate::{Options, Sensor};

pub(super) type Images = Sampled<ImageFormat>;

/// What turns the name of a left camera's topic into the right one's.
const SIDES: [[&str; 2]; 8] = [
    ["left", "right"],
    ["Left", "Right"],
    ["cam0", "cam1"],
    ["cam_0", "cam_1"],
    ["infra1", "infra2"],
    ["Infrared_1", "Infrared_2"],
    ["fisheye1", "fisheye2"],
    ["Fisheye_1", "Fisheye_2"],
];
const INFRARED: &[&str] = &["infra", "/ir/", "_ir/", "/ir_"];
const NOT_DEPTH: &[&str] = &["confidence", "disparity", "amplitude", "label", "segment", "semantic"];
const COLOUR: &[&str] = &["rgb", "color", "colour"];
/// Depth with such a name is in the colour camera, whatever its frame is called.
pub(super) const REGISTERED: &[&str] = &["aligned", "registered", "to_rgb", "to_color"];

/// Chooses among the topics of one bag.
pub(super) struct Chooser<'a> {
    pub input: &'a Path,
    pub topics: &'a Topics,
}

impl<'a> Chooser<'a> {
    /// The lead images and their partners, unless the bag has none of the kind that is wanted.
    pub fn images(&self, options: &Options) -> Result<Option<(&'a Images, Option<&'a Images>)>> {
        let images = &self.topics.images;
        let (parameter, given) = match options.kind {
            Sensor::Rgbd => ("depth_topic", &options.depth_topic),
            Sensor::Stereo => ("left_topic", &options.left_topic),
            Sensor::Mono if options.left_topic.is_some() => ("left_topic", &options.left_topic),
            Sensor::Mono => ("colour_topic", &options.colour_topic),
        };
        let Some(lead) = self.choose(parameter, given, images, self.leads(options.kind))? else {
            return Ok(None);
        };
        if options.kind == Sensor::Rgbd && matches!(lead.first.content, Content::Colour | Content::Grey) {
            let depths = Vec::from_iter(self.distinct(is_depth).iter().map(|depth| &*depth.channel.name));
            let remedy = match depths[..] {
                [] => "record the camera's raw depth".into(),
                _ => format!("set `depth_topic` to {}", depths.join(" or ")),
            };
            let cause = format!("{} holds 8-bit pictures, and no depth", lead.channel.name);
            return Err(Error::new(self.input, cause).remedy(remedy));
        }
        let partner = match options.kind {
            Sensor::Rgbd if options.colour => {
                self.choose("colour_topic", &options.colour_topic, images, self.colours(lead))?
            }
            Sensor::Stereo => {
                let right = self.choose(
                    "right_topic",
                    &options.right_topic,
                    images,
                    Vec::from_iter(self.right(lead)),
                )?;
                let lack = Error::new(
                    self.input,
                    format!("no topic is named as the right camera to {}", lead.channel.name),
                );
                Some(right.ok_or(lack.remedy("name it with `--set source.right_topic=TOPIC`"))?)
            }
            _ => None,
        };
        Ok(Some((lead, partner)))
    }

    /// The likeliest topics for the lead images of a recording of `sensor`: its depth, left or only images.
    pub fn leads(&self, sensor: Sensor) -> Vec<&'a Images> {
        let mut leads = self.distinct(if sensor == Sensor::Rgbd { is_depth } else { is_picture });
        match sensor {
            Sensor::Rgbd => {
                prefer(&mut leads, |depth| is_named(depth, &["depth"]));
                if is_one_device(&leads) {
                    prefer(&mut leads, |depth| {
                        self.colours(depth).iter().any(|it| it.channel.frame == depth.channel.frame)
                    });
                    prefer(&mut leads, |depth| is_named(depth, REGISTERED));
                }
            }
            Sensor::Stereo => leads.retain(|left| self.right(left).is_some()),
            Sensor::Mono => {
                let rights =
                    Vec::from_iter(leads.iter().filter_map(|left| Some(self.right(left)?.channel.index)));
                leads.retain(|lead| !rights.contains(&lead.channel.index));
                prefer(&mut leads, |lead| !shows(lead, INFRARED));
                prefer(&mut leads, |lead| !is_named(lead, &["depth"]));
            }
        }
        if is_one_device(&leads) {
            prefer(&mut leads, |lead| lead.first.content == Content::Colour);
            prefer(&mut leads, |lead| self.own_camera(lead).is_some());
            prefer_one_form(&mut leads, true);
        }
        leads
    }

    /// The likeliest topics for the colour of `depth`. Infrared is none: it shows the projector's dots.
    fn colours(&self, depth: &Images) -> Vec<&'a Images> {
        let mut colours = self.distinct(|topic| is_picture(topic) && !shows(topic, INFRARED));
        let nearest = colours.iter().map(|colour| shared_parts(&colour.channel, &depth.channel).min(1)).max();
        prefer(&mut colours, |colour| Some(shared_parts(&colour.channel, &depth.channel).min(1)) == nearest);
        prefer(&mut colours, |colour| colour.first.content == Content::Colour);
        prefer(&mut colours, |colour| is_named(colour, COLOUR) || !is_named(colour, &["depth"]));
        prefer(&mut colours, |colour| colour.channel.frame == depth.channel.frame);
        prefer_nearest(&mut colours, &depth.channel);
        prefer_one_form(&mut colours, is_rectified(&depth.channel));
        colours
    }

    fn right(&self, left: &Images) -> Option<&'a Images> {
        let name = stream_name(&left.channel);
        let twins = SIDES
            .iter()
            .filter(|[left, _]| name.contains(left))
            .map(|[left, right]| name.replace(left, right));
        let pictures = self.distinct(is_picture);
        twins
            .into_iter()
            .find_map(|twin| pictures.iter().copied().find(|right| stream_name(&right.channel) == twin))
    }

    /// The image topics that `fit`, without the compressed copies of those among them.
    fn distinct(&self, fit: impl Fn(&Images) -> bool) -> Vec<&'a Images> {
        let mut all = Vec::from_iter(self.topics.images.iter().filter(|topic| fit(topic)));
        // Of each camera's topics, those with the most messages, to within a tenth; and of those an uncompressed one.
        let most = |topic: &Images| {
            let copies = self
                .topics
                .images
                .iter()
                .filter(|it| fit(it) && stream_name(&it.channel) == stream_name(&topic.channel));
            copies.map(|copy| copy.channel.count).max().unwrap_or(0)
        };
        all.retain(|topic| topic.channel.count >= most(topic) - most(topic) / 10);
        all.sort_by_key(|topic| (stream_name(&topic.channel), topic.first.is_compressed));
        all.dedup_by_key(|topic| stream_name(&topic.channel));
        all
    }

    /// The camera-info topic that lies beside an image topic, or else has its frame and size.
    pub fn own_camera(&self, images: &Images) -> Option<&'a Sampled<Calibration>> {
        let is_beside = |camera: &&Sampled<Calibration>| lies_beside(&camera.channel.name, &images.channel);
        let is_alike = |camera: &&Sampled<Calibration>| {
            camera.channel.frame == images.channel.frame
                && camera.first.size.is_none_or(|size| size == images.first.size)
        };
        let mut cameras =
            Vec::from_iter(self.topics.cameras.iter().filter(|it| is_beside(it) || is_alike(it)));
        prefer(&mut cameras, is_beside);
        prefer_nearest(&mut cameras, &images.channel);
        prefer(&mut cameras, is_alike);
        // Such as `depth_camera_info` and `rgb_camera_info` in one place.
        let words = ["depth", "left", "right"];
        prefer(&mut cameras, |it| {
            words.iter().all(|word| it.channel.name.contains(word) == is_named(images, &[word]))
        });
        cameras.first().copied()
    }

    /// The IMU, and an accelerometer if that has a topic of its own.
    pub fn imu(
        &self,
        lead: &Channel,
        options: &Options,
    ) -> Result<Option<(&'a Channel, Option<&'a Channel>)>> {
        if !options.wants_imu() || options.imu_file.is_some() {
            return Ok(None);
        }
        let all = &self.topics.imus;
        let is_half = |imu: &Sampled<bool>| {
            mentions(&imu.channel.name, &["accel"]) != mentions(&imu.channel.name, &["gyro"])
        };
        let mut imus = Vec::from_iter(all);
        prefer(&mut imus, |imu| imu.first && !is_half(imu));
        prefer(&mut imus, |imu| !imu.first);
        prefer_nearest(&mut imus, lead);
        // `imu/data` and `imu/data_raw` hold the same readings.
        imus.dedup_by_key(|imu| imu.channel.name.trim_end_matches("_raw"));
        let Some(imu) = self.choose("imu_topic", &options.imu_topic, all, imus)? else { return Ok(None) };
        let mut accelerometers =
            Vec::from_iter(all.iter().filter(|other| other.first && is_half(other) && !imu.first));
        prefer_nearest(&mut accelerometers, &imu.channel);
        Ok(Some((&imu.channel, accelerometers.first().map(|it| &it.channel))))
    }

    /// The wheels' odometry, among the `candidates` that are of its type.
    pub fn odometry(
        &self,
        mut candidates: Vec<&'a Sampled<String>>,
        options: &Options,
    ) -> Result<Option<&'a Channel>> {
        if options.odometry_file.is_some() || !(options.odometry || options.odometry_topic.is_some()) {
            return Ok(None);
        }
        candidates.retain(|topic| !mentions(&topic.channel.name, &["truth"]));
        prefer(&mut candidates, |topic| mentions(&topic.channel.name, &["wheel"]));
        let chosen =
            self.choose("odometry_topic", &options.odometry_topic, &self.topics.poses, candidates)?;
        Ok(chosen.map(|topic| &topic.channel))
    }

    /// The one of `all` that `parameter` names, or else the only candidate.
    fn choose<T>(
        &self,
        parameter: &str,
        given: &Option<String>,
        all: &'a [Sampled<T>],
        candidates: Vec<&'a Sampled<T>>,
    ) -> Result<Option<&'a Sampled<T>>> {
        let (remedy, what) = (
            format!("choose one with `--set source.{parameter}=TOPIC`"),
            parameter.trim_end_matches("_topic"),
        );
        let Some(name) = given else {
            if candidates.len() > 1 {
                let cause = format!("several topics fit as its {what} stream: {}", names(candidates));
                return Err(Error::new(self.input, cause).remedy(remedy));
            }
            return Ok(candidates.first().copied());
        };
        named(all, name).map(Some).ok_or_else(|| {
            let fault = self.topics.faults(|topic| is_same_name(&topic.name, name)).pop();
            let cause = fault.unwrap_or_else(|| format!("it has no {what} topic `{name}`"));
            let others = if all.is_empty() { "none".into() } else { names(all) };
            Error::new(self.input, format!("{cause}; of that type it has {others}")).remedy(remedy)
        })
    }
}

/// Whether the camera-info topic of this name is in the place of some images.
pub(super) fn lies_beside(camera: &str, images: &Channel) -> bool {
    let place = camera.rsplit_once('/').map_or("", |(place, _)| place).trim_end_matches("/info");
    // A topic in the root namespace would count as beside every other.
    let rest = stream_name(images).strip_prefix(place).and_then(|rest| rest.strip_prefix('/'));
    rest.is_some_and(|rest| !rest.contains('/') || place.trim_start_matches('/').contains('/'))
}

/// The topic that a user means by `name`.
pub(super) fn named<'a, T>(all: &'a [Sampled<T>], name: &str) -> Option<&'a Sampled<T>> {
    let exact = all.iter().find(|topic| is_same_name(&topic.channel.name, name));
    exact.or_else(|| all.iter().find(|topic| is_same_name(stream_name(&topic.channel), name)))
}

fn is_same_name(a: &str, b: &str) -> bool {
    a.trim_start_matches('/') == b.trim_start_matches('/')
}

fn names<'a, T: 'a>(topics: impl IntoIterator<Item = &'a Sampled<T>>) -> String {
    Vec::from_iter(topics.into_iter().map(|topic| topic.channel.name.as_str())).join(", ")
}

/// A topic's name without that of its transport.
fn stream_name(channel: &Channel) -> &str {
    let name = channel.name.as_str();
    ["/compressed", "/compressedDepth"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name)
}

fn is_named(topic: &Images, words: &[&str]) -> bool {
    mentions(stream_name(&topic.channel), words)
}

/// Whether a topic says so of its own images. A namespace such as `/segment_a` says nothing.
fn shows(topic: &Images, words: &[&str]) -> bool {
    let name = stream_name(&topic.channel);
    let mut slashes = name.match_indices('/').map(|(at, _)| at).filter(|&at| at > 0);
    let start = slashes.next().filter(|_| slashes.next().is_some()).unwrap_or(0);
    mentions(&name[start..], words)
}

pub(super) fn is_rectified(channel: &Channel) -> bool {
    // RealSense's driver calls all of a depth sensor's images so, but a D405's colour comes from there as it was taken.
    !stream_name(channel).ends_with("/color/image_rect_raw")
        && channel.name.split(['/', '_']).any(|word| ["rect", "rectified"].contains(&word))
}

pub(super) fn is_depth(topic: &Images) -> bool {
    let could_be = match topic.first.content {
        Content::DepthUnits | Content::DepthMetres => true,
        Content::Grey16 => is_named(topic, &["depth"]),
        Content::Colour | Content::Grey => false,
    };
    could_be && !shows(topic, INFRARED) && !shows(topic, NOT_DEPTH)
}

/// A picture of depth, in a folder of topics that is called just that, is none.
fn is_picture(topic: &Images) -> bool {
    let shows_depth =
        stream_name(&topic.channel).split('/').any(|part| part == "depth") && !is_named(topic, COLOUR);
    let is_light = matches!(topic.first.content, Content::Colour | Content::Grey | Content::Grey16);
    is_light && !is_depth(topic) && !shows_depth && !shows(topic, NOT_DEPTH)
}

/// How many leading parts two names share.
fn shared_parts(a: &Channel, b: &Channel) -> usize {
    let [a, b] = [a, b].map(|channel| channel.name.trim_start_matches('/').split('/'));
    a.zip(b).take_while(|(a, b)| a == b).count()
}

fn prefer_nearest<T>(candidates: &mut Vec<&Sampled<T>>, other: &Channel) {
    let most = candidates.iter().map(|candidate| shared_parts(&candidate.channel, other)).max();
    candidates.retain(|candidate| Some(shared_parts(&candidate.channel, other)) == most);
}

/// Of one camera's images, keeps those that are rectified or those that are not.
fn prefer_one_form(candidates: &mut Vec<&Images>, rectified: bool) {
    if candidates.iter().all(|it| it.channel.frame == candidates[0].channel.frame) {
        prefer(candidates, |it| is_rectified(&it.channel) == rectified);
        prefer(candidates, |it| is_named(it, &["/rgb/"]));
    }
}

/// Whether the names differ only from the part on that says what a stream shows.
fn is_one_device(topics: &[&Images]) -> bool {
    let device = |topic: &Images| {
        let is_stream =
            |part: &&str| mentions(part, &["depth", "rgb", "color", "colour", "left", "infra", "image"]);
        let mut parts = stream_name(&topic.channel).trim_start_matches('/').split('/');
        Vec::from_iter(
            parts.next().into_iter().chain(parts.take_while(|part| !is_stream(part))).map(String::from),
        )
    };
    topics.iter().all(|topic| device(topic) == device(topics[0]))
}
