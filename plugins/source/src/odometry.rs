//! `odometry.edges`.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::calibration::mounting::{self, Certainty};
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{CameraPose, Edge, EdgeKind, Edges, Odometry, Stamp};
use smalti_sdk::prelude::*;

const POSE: Optional<CameraPose> =
    Optional::new("pose", "The camera's pose by that odometry. It is read if there is no `mounting`.");
const ROBOT: Optional<Odometry> =
    Optional::new("robot", "The pose of what the camera is mounted on. It is read if there is a `mounting`.");
const PHONE: Optional<CameraPose> = Optional::new(
    "phone",
    "The camera's pose by the phone that recorded it. It is read if there is no `sensor`.",
);
const EDGES: Output<Edges> = Output::new("edges", "The camera's motion from the frame before to this one.");

/// A step may differ from the last by this much, in metres and radians, however short the time.
const JITTER: [f64; 2] = [0.05, 0.05];
/// No hand or robot accelerates faster, in m/s² and rad/s². A step that needs more is a jump of the odometry.
const MAX_ACCELERATION: [f64; 2] = [20.0, 40.0];
/// An odometry drifts as if it moved at least this fast, in m/s, so that no edge is certain.
const LEAST_SPEED: f64 = 0.1;
/// Frames with one timestamp count as this many seconds apart.
const LEAST_SECONDS: f64 = 1e-3;

/// Turns another odometry's poses into edges.
pub struct OdometryEdges {
    params: Params,
    body_from_camera: Pose,
    /// The last frame that had a pose, with `odometry_from_body`.
    last: Option<(Stamp, Pose)>,
    /// The body's twist per second in the last step that gave an edge, and in the last step of all.
    velocities: [Twist; 2],
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A word for the odometry, such as `wheels`. Without it only `phone` is read; `--odometry` sets it.
    sensor: Option<String>,
    /// A file with `robot_from_camera`, such as the calibration.yaml of the graph `floor`. `--mounting` sets it.
    mounting: Option<PathBuf>,
    /// The standard deviation of its position after a metre of travel, in metres. It grows with the root of the
    /// distance, in which a radian of turning counts as a metre.
    #[schemars(range(min = 0.00001, max = 10.0))]
    drift_m: f64,
    /// The same for its orientation, in degrees.
    #[schemars(range(min = 0.0001, max = 90.0))]
    drift_deg: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { sensor: None, mounting: None, drift_m: 0.02, drift_deg: 0.3 }
    }
}

impl Node for OdometryEdges {
    const TYPE: &str = "odometry.edges";
    const ABOUT: &str = "Turns the poses of wheels, a tracking camera or a phone into edges from frame to frame.\n\n\
        Only the motion counts, so that odometry may drift and have any origin. Where it jumps or starts afresh, or \
        has no pose, there is no edge.";
    const PORTS: &[Port] = ports![POSE, ROBOT, PHONE, EDGES];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let mut body_from_camera = Pose::identity();
        if let Some(file) = &params.mounting {
            let mounting = mounting::read(file)?;
            ensure!(
                !mounting.certainties[..3].contains(&Certainty::Unobservable),
                "{}: the camera's roll, pitch or yaw on the robot is unobservable, so the direction of travel is \
                 unknown; calibrate on a drive with wheel odometry and turns, or write `robot_from_camera` yourself",
                file.display()
            );
            body_from_camera = mounting.robot_from_camera;
        }
        Ok(Self { params, body_from_camera, last: None, velocities: Default::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let of_camera = |pose: CameraPose| Some((pose.stamp, pose.estimate?.world_from_camera));
        let pose = match (&self.params.sensor, &self.params.mounting) {
            (None, None) => tick.read(PHONE)?.and_then(of_camera),
            (None, Some(_)) => None,
            (Some(_), None) => tick.read(POSE)?.and_then(of_camera),
            (Some(_), Some(_)) => tick.read(ROBOT)?.map(|it| (it.stamp, it.odometry_from_robot)),
        };
        let Some((stamp, odometry_from_body)) = pose else { return Ok(()) };
        let last = self.last.replace((stamp, odometry_from_body));
        let Some((earlier, odometry_from_earlier)) = last.filter(|(it, _)| it.tick + 1 == stamp.tick) else {
            return Ok(());
        };
        let step = odometry_from_earlier.inv_mul(&odometry_from_body);
        let (twist, seconds) = (se3::log(&step), stamp.seconds_since(earlier.time).max(LEAST_SECONDS));
        let is_smooth = self.velocities.iter().any(|velocity| can_follow(velocity, &twist, seconds));
        self.velocities = [if is_smooth { twist / seconds } else { self.velocities[0] }, twist / seconds];
        tick.host().count(if is_smooth { "edges" } else { "jumps" }, 1.0);
        if !is_smooth {
            debug!("the odometry jumps at {}", stamp.describe_until(&stamp));
            return Ok(());
        }
        let motion = self.body_from_camera.inv_mul(&step) * self.body_from_camera;
        let information = self.information(&twist, seconds);
        let sensor = self.params.sensor.as_deref().unwrap_or("phone");
        let edge = Edge::new(EdgeKind::Odometry, sensor, [earlier.tick, stamp.tick], motion, information);
        tick.write(EDGES, &Edges(vec![edge]))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.params.sensor.is_some() && self.last.is_none() && !host.is_stopping() {
            let param = if self.params.mounting.is_some() { "odometry_file" } else { "poses" };
            warn!(
                "the other odometry has no pose for any frame; name it with --odometry or `source.{param}`"
            );
        }
        Ok(())
    }
}

impl OdometryEdges {
    /// Of the camera's motion in a step of the body. The errors are a random walk, so the frame rate does not matter.
    fn information(&self, step: &Twist, seconds: f64) -> Matrix6<f64> {
        let travel_m = sizes(step).iter().sum::<f64>().max(LEAST_SPEED * seconds);
        let sigmas = [self.params.drift_m, self.params.drift_deg.to_radians()];
        let of_body = Matrix6::from_diagonal(&Twist::from_fn(|axis, _| sigmas[axis / 3].powi(-2) / travel_m));
        let body_from_camera = se3::adjoint(&self.body_from_camera);
        body_from_camera.transpose() * of_body * body_from_camera
    }
}

/// Whether a body that had this velocity can make this step.
fn can_follow(velocity: &Twist, step: &Twist, seconds: f64) -> bool {
    let surprise = sizes(&(step - velocity * seconds));
    (0..2).all(|part| surprise[part] <= JITTER[part] + MAX_ACCELERATION[part] * seconds * seconds / 2.0)
}

/// In metres and in radians.
fn sizes(twist: &Twist) -> [f64; 2] {
    [0, 3].map(|first| twist.fixed_rows::<3>(first).norm())
}

#[cfg(test)]
mod tests {
    use smalti_harness::{Harness, json};
    use smalti_sdk::geometry::Vector;
    use smalti_sdk::messages::Estimate;

    use super::*;

    fn stamp(tick: u64) -> Stamp {
        Stamp::new(tick, tick as f64 / 30.0)
    }

    /// The edges for a camera that is at these places along x.
    fn edges(params: serde_json::Value, places: impl IntoIterator<Item = Option<f64>>) -> Vec<Edge> {
        let mut node = Harness::new::<OdometryEdges>(params).unwrap();
        let step = |(tick, x): (u64, Option<f64>)| {
            let estimate = x.map(|x| Estimate::given(Pose::translation(x, 5.0, 0.0)));
            node.feed("pose", &CameraPose { stamp: stamp(tick), estimate }).unwrap().tick().unwrap();
            node.output::<Edges>("edges").unwrap().unwrap_or_default().0
        };
        (0..).zip(places).flat_map(step).collect()
    }

    #[test]
    fn a_jump_or_a_gap_gives_no_edge_and_without_a_sensor_nothing_does() {
        let places = [0.0, 0.02, 0.04, 3.0, 3.02, f64::NAN, 3.06, 3.08].map(|x| (!x.is_nan()).then_some(x));
        let found = edges(json!({ "sensor": "phone" }), places);
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| [it.reference, it.camera])),
            [[0, 1], [1, 2], [3, 4], [6, 7]]
        );
        assert!(found.iter().all(|it| (it.reference_from_camera.translation.x - 0.02).abs() < 1e-9));
        assert!(edges(json!({}), places).is_empty());
    }

    #[test]
    fn a_metre_drifts_as_the_parameter_says_at_any_speed() {
        for steps in [25, 100] {
            let places = (0..=steps).map(|step| Some(f64::from(step) / f64::from(steps)));
            let found = edges(json!({ "sensor": "phone", "drift_m": 0.05 }), places);
            let variance: f64 = found.iter().map(|edge| edge.information[(0, 0)].recip()).sum();
            assert!((variance.sqrt() - 0.05).abs() < 1e-9, "{variance}");
        }
    }

    #[test]
    fn a_mounted_camera_swings_as_the_robot_turns_and_is_unsure_along_the_swing() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows = "robot_from_camera: [[0, 0, 1, 2], [-1, 0, 0, 0], [0, -1, 0, 0.3], [0, 0, 0, 1]]\n";
        std::fs::write(&file, rows).unwrap();
        let params = json!({ "sensor": "wheels", "mounting": file.path(), "drift_deg": 2.0 });
        let mut node = Harness::new::<OdometryEdges>(params.clone()).unwrap();
        for tick in 0..2 {
            let odometry_from_robot = Pose::rotation(Vector::z() * 0.01 * tick as f64);
            node.feed("robot", &Odometry { stamp: stamp(tick), odometry_from_robot })
                .unwrap()
                .tick()
                .unwrap();
        }
        let Edges(edges) = node.output("edges").unwrap().unwrap();
        let twist = se3::log(&edges[0].reference_from_camera);
        assert!((twist - Twist::new(-0.02, 0.0, 0.0, 0.0, -0.01, 0.0)).norm() < 1e-9, "{twist}");
        let covariance = edges[0].information.try_inverse().unwrap();
        assert!(covariance[(0, 0)] > 5.0 * covariance[(2, 2)] && covariance[(0, 4)] > 0.0);

        std::fs::write(&file, format!("{rows}sigma: {{ yaw_rad: unobservable }}")).unwrap();
        assert!(
            Harness::new::<OdometryEdges>(params).err().unwrap().to_string().contains("direction of travel")
        );
    }
}
