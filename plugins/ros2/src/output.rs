//! `output.ros2`.

use std::num::NonZeroUsize;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_ros::Time;
use smalti_ros::msg::{self, Header, MapMetaData, Path, PointCloud2, PoseStamped, TfMessage};
use smalti_scan::{APPLIED, HEIGHTS, MAP, OCCUPANCY, OccupancyGrid, POSE, Scan};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::CameraPose;
use smalti_sdk::prelude::*;
use smalti_zenoh::{Settings, Urgency};

use crate::connection::{Advertised, Connection};
use crate::middleware::{Durability, Middleware};
use crate::naming::Naming;
use crate::outbox::Outbox;

/// Publishes the camera's pose, its path and the map.
pub struct Publisher {
    params: Params,
    topics: Arc<Topics>,
    connection: Arc<Connection>,
    /// For georeferenced poses, once their offset is known.
    offset_topic: Option<Advertised<TfMessage>>,
    scan: Scan,
    /// A grid that has not been sent yet. It goes with the next map.
    grid: Option<OccupancyGrid>,
    /// The segment whose world `map_frame` is, and that of the last pose.
    segments: Option<(u32, u32)>,
    /// The times of the last frame, and of the frame at which the map was last sent.
    now: f64,
    last_map: Option<f64>,
    outbox: Outbox<Maps>,
}

/// What is sent together.
struct Maps {
    path: Path,
    cloud: PointCloud2,
    grid: Option<msg::OccupancyGrid>,
}

/// Those that are sent seldom are transient-local, so that RViz or Nav2 has the last at once when it starts.
struct Topics {
    pose: Advertised<PoseStamped>,
    transforms: Option<Advertised<TfMessage>>,
    path: Advertised<Path>,
    map: Advertised<PointCloud2>,
    grid: Option<Advertised<msg::OccupancyGrid>>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// How to reach the bridge or rmw_zenoh's router. Without it, as this process's `source.ros2` does.
    network: Settings,
    /// What the ROS nodes there use, if `network` is set. Without it, `bridge`.
    middleware: Option<Middleware>,
    /// The bridge's own `namespace`, if `network` is set and the bridge has one.
    namespace: String,
    /// For rmw_zenoh, if `network` is set: the nodes' domain. Without it, `ROS_DOMAIN_ID`, or else 0.
    domain_id: Option<u32>,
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
            middleware: None,
            namespace: String::new(),
            domain_id: None,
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
    const ABOUT: &str = "Publishes the pose, the path and the map as ROS 2 topics, through zenoh-bridge-ros2dds or to rmw_zenoh.\n\n\
        No pose is published while tracking is lost, or in a piece of the scan that has not joined the main one.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP, HEIGHTS, OCCUPANCY];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let connection = params.connection()?;
        let topics = Arc::new(Topics::advertise(&connection, &params, host.is_wired(OCCUPANCY))?);
        Ok(Self {
            topics: topics.clone(),
            params,
            connection,
            scan: Scan::default(),
            grid: None,
            offset_topic: None,
            segments: None,
            now: 0.0,
            last_map: None,
            outbox: Outbox::start(move |maps| topics.publish(&maps))?,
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
        if has_map && is_due && !tick.is_closing() {
            self.publish_map(tick.host())?;
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        self.publish_map(host)?;
        self.outbox.finish()?;
        if !self.connection.session.is_linked() {
            warn!(
                "the last map reached nobody, as there is no link after {}; check that {} runs there",
                self.connection.settings.describe(),
                self.connection.naming.program()
            );
        }
        Ok(())
    }
}

impl Params {
    fn connection(&self) -> Result<Arc<Connection>> {
        if self.network != Settings::default() {
            let naming = Naming::new(self.middleware.unwrap_or_default(), &self.namespace, self.domain_id)?;
            return Connection::open(self.network.clone(), naming);
        }
        let shared = Connection::existing().context(
            "it needs the endpoint of the bridge or of rmw_zenoh's router; set `network.connect` to tcp/HOST:7447",
        )?;
        ensure!(
            self.middleware.is_none_or(|it| it == shared.naming.middleware())
                && self.domain_id.is_none_or(|it| Some(it) == shared.naming.domain_id()),
            "its `middleware` or `domain_id` is not that of source.ros2, whose connection it shares; set them there, or \
             give it a `network.connect` of its own"
        );
        Ok(shared)
    }
}

impl Topics {
    fn advertise(connection: &Connection, params: &Params, has_grid: bool) -> Result<Self> {
        let (volatile, latched) = (Durability::Volatile, Durability::TransientLocal);
        let transforms = || connection.advertise("/tf", volatile, Urgency::Perishable);
        let grid = || connection.advertise(&params.grid_topic, latched, Urgency::Bulk);
        Ok(Self {
            pose: connection.advertise(&params.pose_topic, volatile, Urgency::Perishable)?,
            transforms: params.camera_frame.is_some().then(transforms).transpose()?,
            path: connection.advertise(&params.path_topic, latched, Urgency::Bulk)?,
            map: connection.advertise(&params.map_topic, latched, Urgency::Bulk)?,
            grid: has_grid.then(grid).transpose()?,
        })
    }

    fn publish(&self, maps: &Maps) -> Result<()> {
        if let Some((topic, grid)) = self.grid.as_ref().zip(maps.grid.as_ref()) {
            topic.publish(grid)?;
        }
        self.path.publish(&maps.path)?;
        self.map.publish(&maps.cloud)
    }
}

impl Publisher {
    fn header(&self, time: f64) -> Header {
        Header::new(Time::from_seconds(time), &self.params.map_frame)
    }

    fn publish_pose(&self, world_from_camera: Pose) -> Result<()> {
        let pose = PoseStamped { header: self.header(self.now), pose: world_from_camera.into() };
        self.topics.pose.publish(&pose)?;
        let Some((topic, child)) = self.topics.transforms.as_ref().zip(self.params.camera_frame.as_ref())
        else {
            return Ok(());
        };
        topic.publish(&TfMessage::single(pose.header, child, world_from_camera))
    }

    fn grid_message(&self, grid: &OccupancyGrid) -> msg::OccupancyGrid {
        let (header, [width, height]) = (self.header(self.now), grid.size);
        let (resolution, origin) = (grid.resolution_m as f32, grid.world_from_corner().into());
        let info = MapMetaData { map_load_time: header.stamp, resolution, width, height, origin };
        msg::OccupancyGrid { header, info, data: grid.cells.to_vec() }
    }

    fn publish_map(&mut self, host: &Host) -> Result<()> {
        let offset = self.scan.offset(host)?;
        if offset.norm() > 0.0 && self.offset_topic.is_none() {
            let frame =
                TfMessage::single(self.header(self.now), smalti_scan::Offsets::ROS_FRAME, (-offset).into());
            let topic = self.connection.advertise("/tf_static", Durability::TransientLocal, Urgency::Bulk)?;
            self.offset_topic.insert(topic).publish(&frame)?;
        }
        let points = self.scan.points(self.scan.surface().as_ref(), host, self.params.max_points.get())?;
        let poses = self.scan.trajectory().into_iter();
        let poses =
            poses.map(|it| PoseStamped { header: self.header(it.time), pose: it.world_from_camera.into() });
        let path = Path { header: self.header(self.now), poses: poses.collect() };
        let cloud = PointCloud2::coloured(path.header.clone(), &points);
        let grid = self.grid.take().map(|grid| self.grid_message(&grid));
        self.outbox.put(|unsent| Maps { path, cloud, grid: grid.or(unsent.and_then(|it| it.grid)) })?;
        self.last_map = Some(self.now);
        host.count("maps", 1.0);
        Ok(())
    }
}
