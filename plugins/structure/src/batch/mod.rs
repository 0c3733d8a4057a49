//! `structure.batch`.

mod adjustment;
mod loops;
mod metres;
mod model;
mod outcome;
mod scaling;
mod scan;
mod similarity;
mod solving;

use std::path::PathBuf;

use scaling::Scaling;
use scan::Collector;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Edge, Edges, Imu, Keyframes, Moves, Odometry,
    PoseHistory, SensorCalibration, Stamp,
};
use smalti_sdk::prelude::*;
use smalti_sparse::solution::Solution;

use crate::loop_list::LoopList;

const FRAMES: Optional<Keyframes> =
    Optional::new("frames", "The sightings of every frame. Those that have an image are the keyframes.");
const POSE: Optional<CameraPose> =
    Optional::new("pose", "The front end's pose, in a segment for each piece.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The front end's corrections.");
const LOOPS: List<Edges> = List::new("loops", "Loops, within a piece or between two.");
const SENSOR: Optional<SensorCalibration> =
    Optional::new("sensor", "Whether the lens is a guess, and where the IMU is.");
const IMU: Optional<Imu> =
    Optional::new("imu", "IMU samples, which give the metric scale and the up direction.");
const ROBOT: Optional<Odometry> = Optional::new("robot", "Wheel odometry, which gives the metric scale.");
const ODOMETRY: Optional<Edges> =
    Optional::new("odometry", "The edges of another odometry, which give the metric scale.");
const SOLUTION: Output<Solution> =
    Output::new("solution", "At the end: the lens, every pose and the landmarks.");
const SOLVED: Output<AppliedCorrections> =
    Output::new("applied", "At the end: a correction with every solved pose, for an output in this stage.");
const CALIBRATION: Output<SensorCalibration> =
    Output::new("calibration", "At the end: what was found of the camera.");
const CLOSED: Output<Edges> =
    Output::new("closed", "At the end: the frames of each loop that was closed, for the report.");

/// Solves one camera's whole video, once it has ended.
pub struct BatchSolver {
    scaling: Scaling,
    list: LoopList,
    /// It is present until the input ends.
    collector: Option<Collector>,
    history: PoseHistory,
    stamps: Vec<Stamp>,
    edges: Vec<Edge>,
    /// The standard deviation of the focal length, if that is only a guess.
    focal_sigma: Option<f64>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Sets the scale by a known length: its size in the result of an earlier run without this parameter, and its
    /// true size in metres, as in `[0.83, 2.05]`.
    length: Option<[f64; 2]>,
    /// Sets the scale by the distance that the camera travelled, in metres. It is an alternative to `length`.
    #[schemars(range(min = 1e-3, max = 1e6))]
    path_m: Option<f64>,
    /// A text file of loops. This node obeys its `forbid` lines. `--loops` sets it.
    loops_file: Option<PathBuf>,
}

impl Node for BatchSolver {
    const TYPE: &str = "structure.batch";
    const ABOUT: &str = "Solves one camera's whole video at its end: poses, landmarks, the shutter, and a lens that was guessed.\n\n\
        Loops are closed with scale, and join the pieces. Metres come from a given length, wheels or an IMU.";
    const PORTS: &[Port] = ports![
        FRAMES,
        POSE,
        APPLIED,
        LOOPS,
        SENSOR,
        IMU,
        ROBOT,
        ODOMETRY,
        SOLUTION,
        SOLVED,
        CALIBRATION,
        CLOSED
    ];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let is_length = |[found, real]: [f64; 2]| found > 0.0 && (1e-4..=1e4).contains(&(real / found));
        ensure!(
            params.length.is_none_or(is_length),
            "`length` must be two positive lengths: one measured in an earlier result, and its real one in metres"
        );
        ensure!(
            params.length.is_none() || params.path_m.is_none(),
            "`length` and `path_m` both set the scale: give one"
        );
        let (list, collector) = (LoopList::read(params.loops_file.as_deref())?, Some(Collector::default()));
        let (mut scaling, history, stamps, edges, focal_sigma): (Scaling, _, _, _, _) = Default::default();
        (scaling.length, scaling.path_m) = (params.length, params.path_m);
        Ok(Self { scaling, list, collector, history, stamps, edges, focal_sigma })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (Some(collector), pose) = (&mut self.collector, tick.read(POSE)?) else { return Ok(()) };
        self.history.update(tick.read(APPLIED)?.as_ref(), pose.as_ref());
        self.stamps.extend(pose.map(|it| it.stamp));
        tick.read(FRAMES)?.iter().flat_map(|it| &it.0).try_for_each(|frame| collector.add(frame))?;
        self.edges.extend(tick.read(LOOPS)?.into_iter().flat_map(|it| it.0));
        if let Some(sensor) = tick.read(SENSOR)? {
            (self.focal_sigma, self.scaling.imu_position) = (sensor.focal_sigma, sensor.imu_position);
        }
        self.scaling.samples.extend(&tick.read(IMU)?.map(|it| it.samples).unwrap_or_default());
        self.scaling
            .wheels
            .extend(tick.read(ROBOT)?.map(|it| (it.stamp.tick, it.odometry_from_robot.translation.vector)));
        tick.read(ODOMETRY)?.iter().flat_map(|it| &it.0).for_each(|edge| self.scaling.chain(edge));

        let Some(mut scan) =
            self.collector.take_if(|_| tick.is_closing()).and_then(|it| it.scan(&self.history))
        else {
            return Ok(());
        };
        let time = |tick: u64| self.history.get(tick).map_or(f64::NAN, |past| past.stamp.time);
        self.edges.retain(|edge| !self.list.forbids([edge.reference, edge.camera].map(time)));
        tick.write(CALIBRATION, &solving::solve(&mut scan, self.focal_sigma, &self.edges, tick.host())?)?;
        self.scaling.apply(&mut scan, tick.host());
        let solution = outcome::solution(&scan, &self.stamps);
        let mut all =
            Correction::new(Basis::default(), Change::Deform { moves: Moves::default(), warp: None });
        all.late = solution
            .frames
            .iter()
            .map(|it| CameraPose { stamp: it.stamp, estimate: Some(it.estimate()) })
            .collect();
        tick.write(SOLVED, &AppliedCorrections(vec![all]))?;
        tick.write(CLOSED, &Edges(scan.closed))?;
        tick.write(SOLUTION, &solution)
    }
}
