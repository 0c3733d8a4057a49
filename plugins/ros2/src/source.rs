//! `source.ros2`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_recording::{Live, Options, Recording, ports};
use smalti_sdk::prelude::*;
use smalti_zenoh::{Endpoints, Settings};

use crate::connection::Connection;
use crate::listener::Listener;
use crate::middleware::Middleware;
use crate::naming::Naming;
use crate::topics;

/// Reads a camera's topics as they are published.
pub struct Subscriber {
    params: Params,
    connection: Arc<Connection>,
    /// From the first tick on.
    recording: Option<Recording>,
    /// The topic whose silence ended the input.
    silent: Arc<OnceLock<String>>,
    poses: smalti_scan::RelativePoses,
    dropped: Arc<AtomicU64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The endpoint of the bridge or of rmw_zenoh's router, such as `tcp/robot.local:7447`. It is short for `network.connect`.
    input: Option<String>,
    /// How to reach the bridge or the router.
    network: Settings,
    /// What the ROS nodes there use.
    middleware: Middleware,
    /// The bridge's own `namespace`, if it has one.
    namespace: String,
    /// For rmw_zenoh: the nodes' domain. Without it, `ROS_DOMAIN_ID`, or else 0.
    domain_id: Option<u32>,
    /// How many frames may wait for the graph. Beyond that some are dropped, and counted.
    #[schemars(range(min = 1, max = 1000))]
    backlog: usize,
    /// How long to wait for the topics to begin, in seconds.
    #[schemars(range(min = 0.1))]
    wait_s: f64,
    /// After this many seconds without an image, the camera counts as lost.
    #[schemars(range(min = 0.1))]
    timeout_s: f64,
    /// Whether that is the expected end, as of a bag that is being played, and no failure.
    end_on_silence: bool,
    #[serde(flatten)]
    options: Options,
}

impl Default for Params {
    fn default() -> Self {
        let (input, network, middleware, namespace, domain_id, options) = Default::default();
        Self {
            input,
            network,
            middleware,
            namespace,
            domain_id,
            backlog: 4,
            wait_s: 60.0,
            timeout_s: 5.0,
            end_on_silence: false,
            options,
        }
    }
}

impl Node for Subscriber {
    const TYPE: &str = "source.ros2";
    const ABOUT: &str = "Reads live ROS 2 topics, through zenoh-bridge-ros2dds or from rmw_zenoh.\n\n\
        Name the image topics, and any IMU's. Each image's `camera_info` and /tf_static are read with them, and all \
        is then treated as in a bag. Frames that the graph has no time for are dropped here, and nowhere else.";
    const PORTS: &[Port] = ports::ALL;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let mut settings = params.network.clone();
        if let Some(input) = &params.input {
            settings.connect = Endpoints::One(input.clone());
        }
        ensure!(
            settings != Settings::default(),
            "it needs the endpoint of the bridge or of rmw_zenoh's router; give tcp/HOST:7447 as INPUT"
        );
        topics::wanted(&params.options)?;
        let naming = Naming::new(params.middleware, &params.namespace, params.domain_id)?;
        let connection = Connection::open(settings, naming)?;
        params.options.frames.inspect(|frames| host.set_expected_ticks(frames.get() as u64));
        Ok(Self {
            params,
            connection,
            recording: None,
            silent: Arc::default(),
            dropped: Arc::default(),
            poses: Default::default(),
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if tick.index() == 0 {
            self.recording = self
                .start(tick.host())
                .or_else(|it| if tick.host().is_stopping() { Ok(None) } else { Err(it) })?;
        }
        let Some(recording) = &mut self.recording else {
            tick.end_input();
            return Ok(());
        };
        let moment = recording.next().transpose()?;
        recording.take_damage().into_iter().for_each(|counter| tick.host().count(counter, 1.0));
        if let Some(mut moment) = moment {
            moment.pose.iter_mut().flatten().try_for_each(|pose| self.poses.shift(pose, tick.host()))?;
            return ports::emit(tick, moment);
        }
        tick.end_input();
        let has_enough = self.params.options.frames.is_some_and(|frames| tick.index() >= frames.get() as u64);
        match self.silent.get() {
            Some(topic) if !self.params.end_on_silence && !has_enough => bail!(
                "no new image has come on {topic} for {} s; check the camera, {}, the link, and that the \
                 images' clock has not jumped, or set `end_on_silence` if that is how it should end",
                self.params.timeout_s,
                self.connection.naming.program()
            ),
            _ => Ok(()),
        }
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        if let dropped @ 1.. = self.dropped.load(SeqCst) {
            warn!("{dropped} frames were dropped, as the graph was not ready for them");
        }
        Ok(())
    }
}

impl Subscriber {
    /// This waits for the first tick, so that no frames pile up while the other nodes are built.
    fn start(&self, host: &Host) -> Result<Option<Recording>> {
        let Self { params, connection, .. } = self;
        let listener = Listener::subscribe(connection, topics::wanted(&params.options)?, host)?;
        info!("waiting for the topics, {}", connection.settings.describe());
        let (counter, count) = (host.clone(), self.dropped.clone());
        host.count("dropped", 0.0);
        let dropped = Box::new(move || {
            counter.count("dropped", 1.0);
            counter.set_status(&format!("{} dropped", count.fetch_add(1, SeqCst) + 1));
        });
        let Some(opening) = listener.opening(params.wait_s, params.backlog, &dropped)? else {
            return Ok(None);
        };
        let rest = Box::new(listener.follow(params.timeout_s, self.silent.clone()));
        let live = Live { name: "ROS 2".into(), opening, rest, backlog: params.backlog, dropped };
        let recording = Recording::live(live, &params.options)?;
        recording.introduce(host);
        Ok(Some(recording))
    }
}
