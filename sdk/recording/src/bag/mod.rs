//! ROS bags as recordings.

mod choice;
mod feed;
mod frames;
mod optics;
mod topics;

use std::cell::Cell;
use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_ros::msg::{Header, Imu, Odometry};
use smalti_ros::{Bag, Content, Record, Topic, TransformTree};
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::*;

use crate::container::{self, Container, Stream, rate_hz};
use crate::damage::Kind;
use crate::pairing::Pairing;
use crate::paths::{self, has_extension};
use crate::raw::{InterleavedReadings, RawRecording, Unit};
use crate::{Options, Sensor, dropping};
use choice::{Chooser, Images};
use feed::{Decoder, Role};
use topics::{Channel, Topics};

/// A topic's rate is judged by this many messages.
const RATE_SAMPLES: usize = 20;
/// Two topics whose headers begin this far apart, though they were recorded together, are on two clocks.
const OTHER_CLOCK_S: f64 = 30.0;

/// Whether `input` is a bag, or is called one: opening it then says what is wrong with it.
pub(crate) fn seems_bag(input: &Path) -> bool {
    Bag::recognises(input) || (input.is_file() && has_extension(input, &["bag", "mcap", "db3"]))
}

/// Topics that are being published.
pub struct Live {
    /// What messages call them.
    pub name: String,
    /// What has come so far: some of each topic, and the static transforms.
    pub opening: Bag,
    /// What comes from then on, numbered as in `opening`. It is read on a thread of its own.
    pub rest: Box<dyn Iterator<Item = Record> + Send>,
    /// How many frames may wait to be read. Beyond that some are dropped, but never a reading.
    pub backlog: usize,
    /// Is called for each frame that is dropped.
    pub dropped: Box<dyn Fn() + Send>,
}

pub(crate) struct Recorded {
    input: PathBuf,
    bag: Bag,
    topics: Topics,
    /// The live topics, if the bag only holds their first messages. It is present until they are read.
    live: Cell<Option<Live>>,
}

impl Recorded {
    pub fn open(input: &Path) -> Result<Self> {
        let bag = Bag::open(input)?;
        Ok(Self { input: input.into(), topics: Topics::of(&bag), bag, live: Cell::new(None) })
    }

    pub fn live(live: Live) -> Self {
        let bag = live.opening.clone();
        Self { input: live.name.clone().into(), topics: Topics::of(&bag), bag, live: Cell::new(Some(live)) }
    }

    fn chooser(&self) -> Chooser<'_> {
        Chooser { input: &self.input, topics: &self.topics }
    }

    fn lacks(&self, sensor: Sensor) -> Error {
        let parameter = match sensor {
            Sensor::Rgbd => "`--set source.depth_topic=TOPIC`",
            Sensor::Stereo => "`--set source.left_topic=TOPIC --set source.right_topic=TOPIC`",
            Sensor::Mono => "`--set source.colour_topic=TOPIC`",
        };
        let shown = |images: &Images| format!("{} is {}", images.channel.name, images.first.encoding);
        let all =
            Vec::from_iter(self.topics.images.iter().map(shown).chain(self.topics.faults(topics::is_image)));
        let otherwise = match &all[..] {
            [] if self.bag.topics().iter().any(|topic| topic.kind.contains("smalti.packet")) => {
                "it is a recording of edges, which `smalti run GRAPH --replay FILE` plays".into()
            }
            [] => match self.bag.messages(&[]).find_map(Result::err) {
                Some(damage) => format!("record it again: {damage}"),
                None => {
                    "record the camera's image topics too; `smalti inspect` lists those that it has".into()
                }
            },
            _ => format!("choose with {parameter}: {}", all.join(", ")),
        };
        container::lacks(self, &self.input, sensor, &otherwise)
    }

    /// Adds the topics of the IMU, the poses and the odometry to `roles`, which starts with the lead images.
    fn readings<'a>(
        &'a self,
        roles: &mut Vec<(Role, &'a Channel)>,
        tree: &TransformTree,
        options: &Options,
    ) -> Result<InterleavedReadings> {
        let (chooser, lead, mut carried) = (self.chooser(), roles[0].1, InterleavedReadings::default());
        if let Some((imu, accelerometer)) = chooser.imu(lead, options)? {
            let names = Vec::from_iter([imu].into_iter().chain(accelerometer).map(|it| it.name.as_str()));
            carried.imu =
                Some((names.join(" and "), tree.lookup(&lead.frame, &imu.frame).map(|pose| pose.rotation)));
            roles.extend(
                [(Role::Imu, imu)].into_iter().chain(accelerometer.map(|it| (Role::Accelerometer, it))),
            );
        } else if options.wants_imu() && options.imu_file.is_none() {
            self.topics.faults(Topic::is::<Imu>).iter().for_each(|fault| warn!("{fault}"));
        }
        let name = options.poses.as_ref().and_then(|name| name.to_str());
        if let Some(poses) = name.and_then(|name| choice::named(&self.topics.poses, name)) {
            let (name, body) = (&poses.channel.name, &poses.first);
            let body_from_lead =
                if body.is_empty() { Some(Pose::identity()) } else { tree.lookup(body, &lead.frame) };
            if body_from_lead.is_none() {
                warn!(
                    "{name}: no static transform joins `{body}` and `{}`, so its poses are taken as the camera's",
                    lead.frame
                );
            }
            carried.poses = Some((name.clone(), body_from_lead.unwrap_or_default()));
            roles.push((Role::Pose, &poses.channel));
        }
        let wheels =
            self.topics.poses.iter().filter(|it| self.bag.topics()[it.channel.index].is::<Odometry>());
        if let Some(odometry) = chooser.odometry(wheels.collect(), options)? {
            carried.odometry = Some(odometry.name.clone());
            roles.push((Role::Odometry, odometry));
        }
        Ok(carried)
    }

    /// Fails if a topic's headers are on another clock than the lead images'.
    fn check_clocks(&self, roles: &[(Role, &Channel)], options: &Options) -> Result<(), Error> {
        if let Some((_, unstamped)) = roles.iter().find(|(_, channel)| !channel.is_stamped) {
            warn!("the headers of {} have no times, so the times of recording are used", unstamped.name);
            return Ok(());
        }
        let lead = roles[0].1;
        for &(role, other) in roles {
            let is_imu = role.is_imu();
            let ahead_s = other.stamp - lead.stamp + if is_imu { options.imu_time_offset_s } else { 0.0 };
            let skew_s = ahead_s - (other.received - lead.received);
            if ahead_s.abs().min(skew_s.abs()) > OTHER_CLOCK_S {
                let cause = format!(
                    "{} is on another clock than {}: their headers begin at {:.3} s and at {:.3} s",
                    other.name, lead.name, other.stamp, lead.stamp
                );
                let offset_s = options.imu_time_offset_s - skew_s;
                return Err(Error::new(&self.input, cause).remedy(match role {
                    _ if is_imu => {
                        format!("set `imu_time_offset_s` to about {offset_s:.3}, or `imu` to false")
                    }
                    Role::Partner(Kind::UnreadableColour) => {
                        "record both on one clock, or set `colour` to false".into()
                    }
                    _ => "record both on one clock".into(),
                }));
            }
        }
        Ok(())
    }
}

impl Container for Recorded {
    fn format(&self, _: Sensor) -> String {
        match self.bag.files().count() {
            0 | 1 => format!("a {}", self.bag.format()),
            files => format!("a {} in {files} files", self.bag.format()),
        }
    }

    fn holds(&self, sensor: Sensor) -> bool {
        !self.chooser().leads(sensor).is_empty()
    }

    fn streams(&self) -> Vec<Stream> {
        let stream = |topic: &Topic| {
            let images = self.topics.images.iter().find(|images| images.channel.name == topic.name);
            let is_timed = topics::is_image(topic) || topics::is_pose(topic) || topic.is::<Imu>();
            let records = topics::opening(&self.bag, topic, if is_timed { RATE_SAMPLES } else { 0 });
            let stamps =
                records.flat_map(|record| record.decode::<Header>()).map(|header| header.stamp.seconds());
            let content = images.map(|images| {
                format!(
                    "{}, {}",
                    if choice::is_depth(images) { "depth" } else { "images" },
                    images.first.encoding
                )
            });
            Stream {
                name: topic.name.clone(),
                content: content.unwrap_or_else(|| topic.kind.clone()),
                count: Some(topic.count),
                size: images.map(|images| images.first.size),
                rate_hz: rate_hz(stamps),
            }
        };
        self.bag.topics().iter().map(stream).collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        let (lead, partner) = self.chooser().images(options)?.ok_or_else(|| self.lacks(options.kind))?;
        let is_rgbd = options.kind == Sensor::Rgbd;
        if is_rgbd && options.colour && partner.is_none() {
            self.topics.faults(topics::is_image).iter().for_each(|fault| warn!("{fault}"));
            if let Some(other) = self.topics.images.iter().find(|it| it.first.content == Content::Colour) {
                let name = &other.channel.name;
                warn!("{name} is not named as colour, and is left out; to use it, set `colour_topic`");
            }
        }
        let unit = match frames::viewer_depth_unit(&self.bag, &lead.channel.name) {
            Some((per_metre, topic)) => Unit::stated(per_metre, &format!("the topic {topic}")),
            None => Unit::usual(1000.0, "a bag"),
        };
        let origin =
            |images: &Images| format!("the topic {}, {}", images.channel.name, images.first.encoding);
        let folder = if self.input.is_dir() { self.input.clone() } else { paths::parent(&self.input) };
        let mut raw = RawRecording::new(&self.input, folder, [Some(origin(lead)), partner.map(origin)], unit);
        raw.total = usize::try_from(lead.channel.count).ok();

        let tree = frames::static_transforms(&self.bag);
        raw.hints = optics::hints(&self.chooser(), (lead, partner), &tree, options);
        raw.hints.namesake = Some(self.input.clone());
        let kinds = if is_rgbd {
            [Kind::UnreadableDepth, Kind::UnreadableColour]
        } else {
            [Kind::UnreadableImage; 2]
        };
        let mut roles = vec![(Role::Lead(kinds[0]), &lead.channel)];
        roles.extend(partner.map(|partner| (Role::Partner(kinds[1]), &partner.channel)));
        raw.carried = self.readings(&mut roles, &tree, options)?;
        self.check_clocks(&roles, options)?;

        raw.max_delay_s = options.max_delay_s([Some(lead), partner].map(|it| it?.channel.rate_hz));
        let pairing = Pairing::new(roles.iter().filter_map(|(role, _)| role.awaited()), raw.max_delay_s);
        let decoder = Decoder::new(self.input.clone(), self.bag.topics(), &roles, options.imu_time_offset_s);
        let Some(Live { opening, rest, backlog, dropped, .. }) = self.live.take() else {
            return Ok(raw.streaming(pairing.run(decoder.read(&self.bag)), options)?);
        };
        // Live topics have no folder, and no file in the current one may be taken for their calibration.
        (raw.folder, raw.total) = (self.input.join("live"), None);
        let events = pairing.in_order().run(decoder.follow(&opening, rest));
        Ok(raw.streaming(dropping::thinned(events, backlog, dropped)?, options)?)
    }
}
