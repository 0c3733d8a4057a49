//! Decodes a bag's records into the timed images and readings that `pairing` makes frames of.

use std::path::PathBuf;

use smalti_formats::Error;
use smalti_formats::imu::Reading;
use smalti_formats::trajectory::TimedPose;
use smalti_ros::msg::{Header, Imu};
use smalti_ros::{Bag, Malformed, Picture, Record, Topic};
use smalti_sdk::geometry::{Rotation, Vector, nalgebra};

use super::topics::{Channel, pose};
use crate::clock::Clock;
use crate::damage::{Damage, Kind};
use crate::pairing::{Arrival, Awaited, merged};
use crate::raw::Event;
use crate::raw_image::{Pixels, RawImage, part_of};

/// Topics count as interleaved if all have begun within this many images, and within this many seconds of each other.
const PROBED_IMAGES: usize = 16;
const MAX_SKEW_S: f64 = 0.3;

/// What a topic is used as.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// This and the next carry the kind of damage to report when an image is unreadable.
    Lead(Kind),
    Partner(Kind),
    Imu,
    /// The other half of an IMU whose topic has only a gyroscope.
    Accelerometer,
    Pose,
    Odometry,
}

impl Role {
    pub fn is_imu(self) -> bool {
        matches!(self, Self::Imu | Self::Accelerometer)
    }

    pub fn awaited(self) -> Option<Awaited> {
        match self {
            Self::Lead(_) | Self::Accelerometer => None,
            Self::Partner(_) => Some(Awaited::Partner),
            Self::Imu => Some(Awaited::Imu),
            Self::Pose => Some(Awaited::Pose),
            Self::Odometry => Some(Awaited::Odometry),
        }
    }
}

/// A topic in one role.
#[derive(Clone)]
struct Part {
    role: Role,
    index: usize,
    topic: Topic,
    /// How many of its messages have come.
    seen: usize,
}

/// Decodes the messages of some topics. It reads no file.
#[derive(Clone)]
pub(super) struct Decoder {
    /// For messages.
    input: PathBuf,
    /// The lead images first.
    parts: Vec<Part>,
    /// If not, the recorder's times stand in for the headers'.
    is_stamped: bool,
    imu_offset_s: f64,
    /// The latest reading of an accelerometer that has a topic of its own.
    force: Option<Vector>,
    /// A driver without a gyroscope, such as the Kinect's, fills its place with zeros.
    has_turned: bool,
}

impl Decoder {
    pub fn new(input: PathBuf, topics: &[Topic], roles: &[(Role, &Channel)], imu_offset_s: f64) -> Self {
        let part = |&(role, channel): &(Role, &Channel)| Part {
            role,
            index: channel.index,
            topic: topics[channel.index].clone(),
            seen: 0,
        };
        let is_stamped = roles.iter().all(|(_, channel)| channel.is_stamped);
        Self {
            input,
            parts: roles.iter().map(part).collect(),
            is_stamped,
            imu_offset_s,
            force: None,
            has_turned: false,
        }
    }

    fn time(&self, record: &Record) -> f64 {
        let stamp = record.decode::<Header>().ok().filter(|_| self.is_stamped).map(|header| header.stamp);
        stamp.unwrap_or(record.received).seconds()
    }

    /// One for each role of the record's topic.
    pub fn arrivals(&mut self, record: &Record) -> Vec<Arrival> {
        let (time, mut arrivals) = (self.time(record), Vec::new());
        for part in 0..self.parts.len() {
            let Part { role, index, ref topic, .. } = self.parts[part];
            if index == record.topic {
                let name = part_of(&self.input, format_args!("{} at {time:.6} s", topic.name));
                let kind = if let Role::Lead(kind) | Role::Partner(kind) = role {
                    kind
                } else {
                    Kind::UnreadableRecord
                };
                let damaged = |fault| Arrival::Other(Event::Damage(Damage(kind, Error::new(&name, fault))));
                arrivals.extend(
                    self.decode(part, record, time, name.clone())
                        .unwrap_or_else(|fault| Some(damaged(fault))),
                );
                self.parts[part].seen += 1;
            }
        }
        arrivals
    }

    fn decode(
        &mut self,
        part: usize,
        record: &Record,
        time: f64,
        name: PathBuf,
    ) -> Result<Option<Arrival>, Malformed> {
        let Part { role, topic, seen, .. } = &self.parts[part];
        let raw_image = || {
            Picture::from_record(topic, record)
                .map(|it| RawImage::in_memory(time, name, *seen, Pixels::Message(it)))
        };
        let pose = || pose(topic, record).map(|(world_from_camera, _)| TimedPose { time, world_from_camera });
        Ok(match role {
            Role::Lead(_) => Some(Arrival::Lead(raw_image()?)),
            Role::Partner(_) => Some(Arrival::Partner(raw_image()?)),
            Role::Pose => Some(Arrival::Other(Event::Pose(pose()?))),
            Role::Odometry => Some(Arrival::Other(Event::Odometry(pose()?))),
            Role::Accelerometer => {
                self.force = reading(&record.decode()?)?.force;
                None
            }
            Role::Imu => {
                let mut reading = reading(&record.decode()?)?;
                (reading.time, reading.force) = (time + self.imu_offset_s, reading.force.or(self.force));
                self.has_turned |= reading.turn_rate.is_some_and(|rate| rate != Vector::zeros());
                reading.turn_rate = reading.turn_rate.filter(|_| self.has_turned);
                let is_half =
                    self.parts.iter().any(|part| part.role == Role::Accelerometer) && reading.force.is_none();
                (!is_half).then_some(Arrival::Other(Event::Imu(reading)))
            }
        })
    }

    /// Whether the topics were recorded side by side. A script may have written one after another.
    fn are_interleaved(&self, bag: &Bag) -> bool {
        let (mut latest, mut images) = (vec![None; self.parts.len()], 0);
        for record in bag.messages(&self.names()).flatten() {
            for (Part { role, .. }, latest) in
                self.parts.iter().zip(&mut latest).filter(|(part, _)| part.index == record.topic)
            {
                *latest = Some(self.time(&record) + if role.is_imu() { self.imu_offset_s } else { 0.0 });
                images += usize::from(matches!(role, Role::Lead(_) | Role::Partner(_)));
            }
            let is_near =
                |time: &Option<f64>| time.zip(latest[0]).is_some_and(|(a, b)| (a - b).abs() < MAX_SKEW_S);
            if latest.iter().all(is_near) || images > PROBED_IMAGES {
                return images <= PROBED_IMAGES;
            }
        }
        false
    }

    fn names(&self) -> Vec<&str> {
        self.parts.iter().map(|part| part.topic.name.as_str()).collect()
    }

    /// Reads the bag, and then the records that go on from it.
    pub fn follow<I>(mut self, bag: &Bag, rest: I) -> impl Iterator<Item = Arrival> + Send + use<I>
    where
        I: Iterator<Item = Record> + Send,
    {
        let records = bag.messages(&self.names()).flatten().chain(rest);
        Clock::new(self.input.clone()).steadied(records.flat_map(move |record| self.arrivals(&record)))
    }

    /// Reads the bag in one pass if its topics are interleaved, and else in one for each at once.
    pub fn read(self, bag: &Bag) -> impl Iterator<Item = Arrival> + Send + use<> {
        let apart = |leader: &Part| {
            let goes_with =
                |role| role == leader.role || (role, leader.role) == (Role::Accelerometer, Role::Imu);
            Self {
                parts: self.parts.iter().filter(|part| goes_with(part.role)).cloned().collect(),
                ..self.clone()
            }
        };
        let decoders = if self.are_interleaved(bag) {
            vec![self.clone()]
        } else {
            self.parts.iter().filter(|part| part.role != Role::Accelerometer).map(apart).collect()
        };
        let clock = Clock::new(self.input.clone());
        let pass = |(index, mut decoder): (usize, Self)| {
            bag.messages(&decoder.names()).flat_map(move |record| match record {
                Ok(record) => decoder.arrivals(&record),
                // Every pass would meet the same damage.
                Err(_) if index > 0 => Vec::new(),
                Err(error) => vec![Arrival::Other(Event::Damage(Damage(Kind::UnreadableRecord, error)))],
            })
        };
        merged(decoders.into_iter().enumerate().map(pass).map(|it| clock.steadied(it)).collect())
    }
}

/// A driver marks what it does not measure by a covariance that starts with -1, or leaves it zero.
fn reading(imu: &Imu) -> Result<Reading, Malformed> {
    let (turn_rate, force) =
        (Vector::from(imu.angular_velocity.clone()), Vector::from(imu.linear_acceleration.clone()));
    if !(turn_rate + force).sum().is_finite() {
        return Err(Malformed("a reading is not finite".into()));
    }
    let mut reading = Reading::default();
    reading.turn_rate = (imu.angular_velocity_covariance[0] >= 0.0).then_some(turn_rate);
    reading.force =
        (imu.linear_acceleration_covariance[0] >= 0.0 && force != Vector::zeros()).then_some(force);
    // An AHRS's own estimate is used only where it is all that there is.
    let turn = &imu.orientation;
    if reading.force.is_none()
        && turn_rate == Vector::zeros()
        && imu.orientation_covariance[0] >= 0.0
        && turn.w != 1.0
    {
        reading.level_from_imu =
            Rotation::try_new(nalgebra::Quaternion::new(turn.w, turn.x, turn.y, turn.z), 0.5);
        reading.turn_rate = reading.turn_rate.filter(|_| reading.level_from_imu.is_none());
    }
    Ok(reading)
}
