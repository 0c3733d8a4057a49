//! `output.ros2`.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_ros::msg::{self, Header, MapMetaData, Path, PointCloud2, PoseStamped, TfMessage};
use smalti_ros::{Message as _, Time, Wire};
use smalti_scan::{APPLIED, HEIGHTS, MAP, OCCUPANCY, OccupancyGrid, POSE, Scan};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::CameraPose;
use smalti_sdk::prelude::*;
use smalti_zenoh::{Settings, Urgency};

use crate::bridge::Bridge;

/// Publishes the camera's pose, its path and the map.
pub struct Publisher {
    params: Params,
    bridge: Arc<Bridge>,
    /// Of the pose, the path, the map, the grid and the transforms.
    keys: [String; 5],
    scan: Scan,
    /// A grid that has not been sent yet. It goes with the next map.
    grid: Option<OccupancyGrid>,
    /// The segment whose world `map_frame` is, and that of the last pose.
    segments: Option<(u32, u32)>,
    /// The times of the last frame, and of the frame at which the map was last sent.
    now: f64,
    last_map: Option<f64>,
    /// A slow link must not slow the mapping, so a map leaves on a thread of its own.
    sending: Option<JoinHandle<Result<()>>>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// How to reach the bridge. Without it, as this process's `source.ros2` does.
    network: Settings,
    /// The bridge's own `namespace`, if `network` is set and the bridge has one.
    namespace: String,
    /// The topic for each tracked frame's `geometry_msgs/PoseStamped`.
    pose_topic: String,
    /// The topic for the corrected trajectory, a `nav_msgs/Path` that goes with each map.
    path_topic: String,
    /// The topic for the map, a `sensor_msgs/PointCloud2`.
    map_topic: String,
    /// The topic for the grid of `output.grid`, a `nav_msgs/OccupancyGrid`.
    grid_topic: String,
    /// The frame of them all: the world of trajectory.txt.
    map_frame: String,
    /// If set, each pose also goes to /tf, with this as its child frame. It must have no other parent.
    camera_frame: Option<String>,
    /// The least time between two maps, in the camera's seconds. The last one is always sent.
    #[schemars(range(min = 0.0))]
    map_interval_s: f64,
    /// A larger map is thinned to this many points.
    #[schemars(range(max = 50_000_000))]
    max_points: NonZeroUsize,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            network: Settings::default(),
            namespace: String::new(),
            pose_topic: "/smalti/pose".into(),
            path_topic: "/smalti/path".into(),
            map_topic: "/smalti/map".into(),
            grid_topic: "/smalti/grid".into(),
            map_frame: "map".into(),
            camera_frame: None,
            map_interval_s: 1.0,
            max_points: const { NonZeroUsize::new(200_000).unwrap() },
        }
    }
}

impl Node for Publisher {
    const TYPE: &str = "output.ros2";
    const ABOUT: &str = "Publishes the pose, the path and the map as ROS 2 topics, through zenoh-bridge-ros2dds.\n\n\
        No pose is published while tracking is lost, or in a piece of the scan that has not joined the main one.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP, HEIGHTS, OCCUPANCY];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let bridge = match params.network == Settings::default() {
            true => Bridge::existing()
                .context("it needs the bridge's endpoint; set `network.connect` to tcp/HOST:7447")?,
            false => Bridge::open(params.network.clone(), &params.namespace)?,
        };
        let [pose, path, map, grid, tf] =
            [&*params.pose_topic, &params.path_topic, &params.map_topic, &params.grid_topic, "/tf"]
                .map(|topic| bridge.key(topic));
        let (keys, scan) = ([pose?, path?, map?, grid?, tf?], Scan::default());
        Ok(Self {
            params,
            bridge,
            keys,
            scan,
            grid: None,
            segments: None,
            now: 0.0,
            last_map: None,
            sending: None,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_either(tick)?;
        self.grid = tick.read(OCCUPANCY)?.or(self.grid.take());
        let has_map = tick.read(MAP)?.is_some() || tick.read(HEIGHTS)?.is_some();
        if let Some(CameraPose { stamp, estimate: Some(estimate) }) = tick.read(POSE)? {
            let segment = estimate.basis.segment;
            if has_map || self.segments.is_none_or(|(_, last)| last != segment) {
                self.segments = self.scan.main_segment().map(|main| (main, segment));
            }
            self.now = stamp.time;
            if self.segments == Some((segment, segment)) {
                self.publish_pose(estimate.world_from_camera)?;
                tick.host().count("poses", 1.0);
            }
        }
        let is_due = self.last_map.is_none_or(|last| self.now - last >= self.params.map_interval_s);
        if has_map
            && is_due
            && !tick.is_closing()
            && self.sending.as_ref().is_none_or(JoinHandle::is_finished)
        {
            self.publish_map(tick.host())?;
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        self.publish_map(host)?;
        self.wait()
    }
}

impl Publisher {
    fn header(&self, time: f64) -> Header {
        Header::new(Time::from_seconds(time), &self.params.map_frame)
    }

    fn publish_pose(&self, world_from_camera: Pose) -> Result<()> {
        let ([pose_key, .., tf_key], session) = (&self.keys, &self.bridge.session);
        let pose = PoseStamped { header: self.header(self.now), pose: world_from_camera.into() };
        session.send(pose_key, pose.encode(Wire::Cdr), Urgency::Perishable)?;
        let Some(child) = &self.params.camera_frame else { return Ok(()) };
        session.send(
            tf_key,
            TfMessage::single(pose.header, child, world_from_camera).encode(Wire::Cdr),
            Urgency::Perishable,
        )
    }

    fn grid_message(&self, grid: &OccupancyGrid) -> msg::OccupancyGrid {
        let (header, [width, height]) = (self.header(self.now), grid.size);
        let (resolution, origin) = (grid.resolution_m as f32, grid.world_from_corner().into());
        let info = MapMetaData { map_load_time: header.stamp, resolution, width, height, origin };
        msg::OccupancyGrid { header, info, data: grid.cells.to_vec() }
    }

    fn publish_map(&mut self, host: &Host) -> Result<()> {
        self.wait()?;
        let points = self.scan.points(self.scan.surface().as_ref(), host, self.params.max_points.get())?;
        let poses = self.scan.trajectory().into_iter();
        let poses =
            poses.map(|it| PoseStamped { header: self.header(it.time), pose: it.world_from_camera.into() });
        let path = Path { header: self.header(self.now), poses: poses.collect() };
        let (bridge, [_, path_key, map_key, grid_key, _]) = (self.bridge.clone(), self.keys.clone());
        let grid = self.grid.take().map(|grid| self.grid_message(&grid));
        let send = move || {
            if let Some(grid) = grid {
                bridge.session.send(&grid_key, grid.encode(Wire::Cdr), Urgency::Bulk)?;
            }
            bridge.session.send(&path_key, path.encode(Wire::Cdr), Urgency::Bulk)?;
            bridge.session.send(
                &map_key,
                PointCloud2::coloured(path.header, &points).encode(Wire::Cdr),
                Urgency::Bulk,
            )
        };
        self.sending = Some(thread::Builder::new().spawn(send).context("cannot start a thread")?);
        self.last_map = Some(self.now);
        host.count("maps", 1.0);
        Ok(())
    }

    fn wait(&mut self) -> Result<()> {
        self.sending.take().map_or(Ok(()), |thread| thread.join().ok().context("sending the map panicked")?)
    }
}
