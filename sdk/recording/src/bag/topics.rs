//! What the first messages of each topic tell about it.

use smalti_formats::calibration::Calibration;
use smalti_ros::msg::{
    CameraInfo, CompressedImage, Header, Image, Imu, Odometry, PoseStamped, TransformStamped,
};
use smalti_ros::{Bag, Content, Malformed, Picture, Record, Topic, realsense};
use smalti_sdk::geometry::{Pose, Vector};

use crate::container::rate_hz;

/// A topic is judged by this many messages, in case the first are damaged or blank.
const SAMPLED: usize = 4;

/// A topic whose messages decode.
#[derive(Clone, Default)]
pub(super) struct Channel {
    /// In the bag's list.
    pub index: usize,
    pub name: String,
    pub count: u64,
    pub frame: String,
    /// Of its first message, in seconds: by its header, and by the recorder.
    pub stamp: f64,
    pub received: f64,
    /// Whether its headers tell its messages' times apart.
    pub is_stamped: bool,
    /// Roughly, by its first few headers.
    pub rate_hz: Option<f64>,
}

/// A channel, with what its first message holds.
pub(super) struct Sampled<T> {
    pub channel: Channel,
    pub first: T,
}

pub(super) struct ImageFormat {
    pub size: [u32; 2],
    pub content: Content,
    pub encoding: String,
    pub is_compressed: bool,
}

/// The topics that smalti can use, each list in order of names.
#[derive(Default)]
pub(super) struct Topics {
    pub images: Vec<Sampled<ImageFormat>>,
    pub cameras: Vec<Sampled<Calibration>>,
    /// With whether it has an accelerometer.
    pub imus: Vec<Sampled<bool>>,
    /// With the frame that moves, if the messages name it.
    pub poses: Vec<Sampled<String>>,
    /// The others of these types, each with why.
    pub unreadable: Vec<(Topic, String)>,
}

impl Topics {
    pub fn of(bag: &Bag) -> Self {
        let mut topics = Self::default();
        for (index, topic) in bag.topics().iter().enumerate().filter(|(_, topic)| topic.count > 0) {
            if let Err(cause) = topics.add(bag, index, topic) {
                topics.unreadable.push((topic.clone(), cause));
            }
        }
        topics
    }

    fn add(&mut self, bag: &Bag, index: usize, topic: &Topic) -> Result<(), String> {
        if is_image(topic) {
            self.images.push(sample(bag, index, |record| {
                let picture = Picture::from_record(topic, record)?;
                let (size, content, encoding) =
                    (picture.size(), picture.content(), picture.encoding().into());
                Ok(ImageFormat { size, content, encoding, is_compressed: topic.is::<CompressedImage>() })
            })?);
        } else if is_viewer_camera(topic) {
            let record = opening(bag, topic, 1).next().ok_or("it has no whole message")?;
            let first = realsense::camera(&record).map_err(|fault| fault.0)?;
            let frame = realsense::stream(&topic.name).unwrap_or_default().into();
            let channel =
                Channel { index, name: topic.name.clone(), count: topic.count, frame, ..Channel::default() };
            self.cameras.push(Sampled { channel, first });
        } else if topic.is::<CameraInfo>() && !repeats_viewer_camera(bag, topic) {
            self.cameras.push(sample(bag, index, |record| record.decode::<CameraInfo>()?.calibration())?);
        } else if topic.is::<Imu>() {
            let has_force = |imu: Imu| Vector::from(imu.linear_acceleration) != Vector::zeros();
            self.imus.push(sample(bag, index, |record| record.decode().map(has_force))?);
        } else if is_pose(topic) {
            self.poses.push(sample(bag, index, |record| Ok(pose(topic, record)?.1))?);
        }
        Ok(())
    }

    /// The unreadable topics of some types, for a message.
    pub fn faults(&self, is_meant: impl Fn(&Topic) -> bool) -> Vec<String> {
        let meant = self.unreadable.iter().filter(|(topic, _)| is_meant(topic));
        meant.map(|(topic, cause)| format!("{} is unusable ({cause})", topic.name)).collect()
    }
}

pub(super) fn is_image(topic: &Topic) -> bool {
    topic.is::<Image>() || topic.is::<CompressedImage>()
}

pub(super) fn is_camera(topic: &Topic) -> bool {
    topic.is::<CameraInfo>() || is_viewer_camera(topic)
}

fn is_viewer_camera(topic: &Topic) -> bool {
    realsense::is_text(topic) && topic.name.ends_with("/camera_info")
}

/// The Viewer adds these for ROS's tools. Only its own text names the lens's model truly.
fn repeats_viewer_camera(bag: &Bag, topic: &Topic) -> bool {
    let stream = realsense::stream(&topic.name);
    stream.is_some()
        && bag.topics().iter().any(|it| is_viewer_camera(it) && realsense::stream(&it.name) == stream)
}

pub(super) fn is_pose(topic: &Topic) -> bool {
    topic.is::<Odometry>() || topic.is::<PoseStamped>() || topic.is::<TransformStamped>()
}

/// The pose in a message of any type that has one, and the frame that it moves.
pub(super) fn pose(topic: &Topic, record: &Record) -> Result<(Pose, String), Malformed> {
    if topic.is::<Odometry>() {
        let odometry: Odometry = record.decode()?;
        Ok((odometry.pose.pose.isometry()?, odometry.child_frame_id))
    } else if topic.is::<TransformStamped>() {
        let edge: TransformStamped = record.decode()?;
        Ok((edge.transform.isometry()?, edge.child_frame_id))
    } else {
        Ok((record.decode::<PoseStamped>()?.pose.isometry()?, String::new()))
    }
}

/// The first records of a topic. Damage is told when the frames are read.
pub(super) fn opening(bag: &Bag, topic: &Topic, most: usize) -> impl Iterator<Item = Record> + use<> {
    bag.messages(&[&topic.name]).flatten().take(topic.count.min(most as u64) as usize)
}

fn sample<T>(
    bag: &Bag,
    index: usize,
    read: impl Fn(&Record) -> Result<T, Malformed>,
) -> Result<Sampled<T>, String> {
    let topic = &bag.topics()[index];
    let (mut found, mut stamps) = (Err("it has no whole message".to_owned()), Vec::new());
    for record in opening(bag, topic, SAMPLED) {
        let header = record.decode::<Header>();
        stamps.extend(header.iter().map(|header| header.stamp));
        if found.is_err() {
            found = header
                .and_then(|header| Ok((header, record.received, read(&record)?)))
                .map_err(|fault| fault.0);
        }
    }
    let (header, received, first) = found?;
    let channel = Channel {
        index,
        name: topic.name.clone(),
        count: topic.count,
        // The Viewer's headers name no frame, or not the same in every version, so its stream stands in.
        frame: realsense::stream(&topic.name).unwrap_or(header.frame_id.trim_start_matches('/')).into(),
        stamp: header.stamp.seconds(),
        received: received.seconds(),
        is_stamped: stamps.len() == 1 || stamps.iter().any(|&stamp| stamp != header.stamp),
        rate_hz: rate_hz(stamps.iter().map(|stamp| stamp.seconds())),
    };
    Ok(Sampled { channel, first })
}
