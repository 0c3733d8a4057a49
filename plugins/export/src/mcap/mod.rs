//! `run.mcap`.
//!
//! Images go to disk as they come. The poses and the map follow at the end, in chunks of their own, under the
//! times at which a player should publish them: readers go by the file's index, and not by its order.

mod grid;

use std::num::{NonZeroU64, NonZeroUsize};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::trajectory::TimedPose;
use smalti_ros::msg::{CameraInfo, Header, Image, Path, PointCloud2, PoseStamped, TfMessage};
use smalti_ros::{BagWriter, Compression, Container, Time};
use smalti_scan::{APPLIED, Floor, HEIGHTS, MAP, OCCUPANCY, OccupancyGrid, Offsets, POSE, Scan};
use smalti_sdk::geometry::{Pose, Rotation, Vector};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

use crate::FRAME;

const FILE: &str = "run.mcap";
/// The tree of frames: the first has z up, and the second is the world of `trajectory.txt`.
const UPRIGHT_FRAME: &str = "world";
const MAP_FRAME: &str = "map";
const CAMERA_FRAME: &str = "camera_optical_frame";

/// Writes a run as a ROS 2 bag.
pub struct McapFile {
    params: Params,
    scan: Scan,
    occupancy: Option<OccupancyGrid>,
    /// From the first image on.
    bag: Option<BagWriter>,
    start: Option<Time>,
    frames: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The images of one frame in this many are written. Every pose is.
    every: NonZeroU64,
    /// Whether to write colour images.
    colour: bool,
    /// Whether to write depth images.
    depth: bool,
    /// A larger map is thinned to this many points.
    #[schemars(range(max = 100_000_000))]
    max_points: NonZeroUsize,
    /// The occupancy grid of a height map.
    grid: Floor,
}

impl Default for Params {
    fn default() -> Self {
        let max_points = const { NonZeroUsize::new(2_000_000).unwrap() };
        Self { every: NonZeroU64::MIN, colour: true, depth: true, max_points, grid: Floor::default() }
    }
}

impl Node for McapFile {
    const TYPE: &str = "output.mcap";
    const ABOUT: &str = "Writes images, poses and the map to run.mcap, as standard ROS 2 messages.\n\n\
        The poses are those of trajectory.txt. A height map, or `output.grid`, gives an occupancy grid too.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED, MAP, HEIGHTS, OCCUPANCY];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, scan: Scan::default(), occupancy: None, bag: None, start: None, frames: 0 })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_either(tick)?;
        self.occupancy = tick.read(OCCUPANCY)?.or(self.occupancy.take());
        if let Some(frame) = tick.read(FRAME)? {
            if self.frames % self.params.every == 0 {
                self.write_images(tick.host(), &frame)?;
            }
            self.frames += 1;
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let stamped = |pose: TimedPose| Ok((time(pose.time)?, pose.world_from_camera));
        let poses: Vec<(Time, Pose)> =
            self.scan.trajectory().into_iter().map(stamped).collect::<Result<_>>()?;
        let Some(start) = poses.iter().map(|&(time, _)| time).chain(self.start).min() else {
            warn!("no image and no pose arrived, so there is no {FILE}");
            return Ok(());
        };
        let mut bag = self.take_bag(host)?;
        bag.close_chunk()?;
        let points = self.write_map(&mut bag, host, start)?;
        bag.close_chunk()?;
        write_poses(&mut bag, &poses, start)?;
        bag.finish()?;
        host.wrote(FILE, &format!("a ROS 2 bag with {} poses and {points} points", poses.len()));
        Ok(())
    }
}

impl McapFile {
    /// It is not begun in `new`, since the output folder is cleared of unfinished files at the first frame.
    fn take_bag(&mut self, host: &Host) -> Result<BagWriter> {
        let create = || BagWriter::create(&host.output_dir().join(FILE), Container::Mcap(Compression::Zstd));
        Ok(self.bag.take().map_or_else(create, Ok)?)
    }

    fn write_images(&mut self, host: &Host, frame: &Frame) -> Result<()> {
        let size = [frame.camera.width, frame.camera.height];
        let depth_header = Header::new(time(frame.stamp.time)?, CAMERA_FRAME);
        let colour_header =
            Header::new(time((frame.stamp.time + frame.colour_delay_s).max(0.0))?, CAMERA_FRAME);
        let colour = frame.colour.as_deref().filter(|_| self.params.colour);
        let depth = frame.depth.as_deref().filter(|_| self.params.depth);
        let images = [
            colour.map(|colour| ("color", Image::rgb8(colour_header, size, colour))),
            depth.map(|depth| ("depth", Image::depth_millimetres(depth_header, size, depth))),
        ];
        for (name, image) in images.into_iter().flatten() {
            let (mut bag, stamp) = (self.take_bag(host)?, image.header.stamp);
            let info = CameraInfo::pinhole(image.header.clone(), &frame.camera);
            bag.write(&format!("/camera/{name}/camera_info"), stamp, &info)?;
            bag.write(&format!("/camera/{name}/image_raw"), stamp, &image)?;
            (self.bag, self.start) = (Some(bag), Some(self.start.unwrap_or(stamp).min(stamp)));
        }
        Ok(())
    }

    /// The finished map comes at the `start`, so that the camera is seen to move through it. Gives its points' number.
    fn write_map(&self, bag: &mut BagWriter, host: &Host, start: Time) -> Result<usize> {
        let upside_down = || Rotation::from_scaled_axis(Vector::x() * std::f64::consts::PI);
        let upright =
            Rotation::rotation_between(&self.scan.find_up(host)?, &Vector::z()).unwrap_or_else(upside_down);
        let upright_from_map = Pose::from_parts(Vector::zeros().into(), upright);
        let mut root = TfMessage::single(Header::new(start, UPRIGHT_FRAME), MAP_FRAME, upright_from_map);
        // Viewers compute in single precision, so the offset of georeferenced poses is only one more frame.
        let offset = self.scan.offset(host)?;
        if offset != Vector::zeros() {
            let edge = TfMessage::single(Header::new(start, MAP_FRAME), Offsets::ROS_FRAME, (-offset).into());
            root.transforms.extend(edge.transforms);
        }
        bag.write_latched("/tf_static", start, &root)?;

        let (header, surface) = (Header::new(start, MAP_FRAME), self.scan.surface());
        let points = self.scan.points(surface.as_ref(), host, self.params.max_points.get())?;
        if !points.is_empty() {
            bag.write_latched("/map_points", start, &PointCloud2::coloured(header.clone(), &points))?;
        }
        let free_space =
            || surface.and_then(|it| grid::free_space(&it, &self.params.grid.relative_to(&offset, &it)));
        if let Some(grid) = self.occupancy.clone().or_else(free_space) {
            bag.write_latched("/map", start, &grid::message(header, &grid))?;
        }
        Ok(points.len())
    }
}

fn write_poses(bag: &mut BagWriter, poses: &[(Time, Pose)], start: Time) -> Result<()> {
    let stamped = |&(time, pose): &(Time, Pose)| PoseStamped {
        header: Header::new(time, MAP_FRAME),
        pose: pose.into(),
    };
    let path = Path { header: Header::new(start, MAP_FRAME), poses: poses.iter().map(stamped).collect() };
    if !poses.is_empty() {
        bag.write_latched("/camera/path", start, &path)?;
    }
    for (&(time, pose), message) in poses.iter().zip(&path.poses) {
        bag.write("/tf", time, &TfMessage::single(message.header.clone(), CAMERA_FRAME, pose))?;
        bag.write("/camera/pose", time, message)?;
    }
    Ok(())
}

fn time(seconds: f64) -> Result<Time> {
    ensure!(
        (0.0..f64::from(i32::MAX)).contains(&seconds),
        "{FILE} cannot hold the time {seconds} s: ROS 2 counts from 0 to 2³¹ s, so shift the recording's timestamps"
    );
    Ok(Time::from_seconds(seconds))
}
