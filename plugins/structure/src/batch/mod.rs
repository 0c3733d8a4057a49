//! `structure.batch`.

mod adjustment;
mod loops;
mod metres;
mod model;
mod outcome;
mod scan;
mod similarity;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use adjustment::{Prior, adjust, focal_sigma};
use metres::Scale;
use model::{READOUT, Unknowns};
use scan::{Collector, Scan, View};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::geometry::{Pose, Rotation, Vector, median};
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Edge, Edges, Imu, Keyframes, Odometry, PoseHistory, SensorCalibration,
    Stamp,
};
use smalti_sdk::prelude::*;
use smalti_sparse::solution::{SCALE_IS_UNKNOWN, Solution, UNKNOWN_DEPTH_M};

use crate::bundle::inertial::Samples;
use crate::loop_list::LoopList;

const FRAMES: Optional<Keyframes> =
    Optional::new("frames", "The sightings of every frame. Those that have an image are the keyframes.");
const POSE: Optional<CameraPose> =
    Optional::new("pose", "The front end's pose, in a segment for each piece.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The front end's corrections.");
const LOOPS: List<Edges> = List::new("loops", "Loops, within a piece or between two.");
const SENSOR: Optional<SensorCalibration> =
    Optional::new("sensor", "Whether the lens is a guess, and where the IMU is.");
const IMU: Optional<Imu> = Optional::new("imu", "It gives metres, and up.");
const ROBOT: Optional<Odometry> = Optional::new("robot", "Wheels give metres.");
const GIVEN: Optional<CameraPose> = Optional::new("given", "So do the poses of another odometry.");
const SOLUTION: Output<Solution> =
    Output::new("solution", "At the end: the lens, every pose and the landmarks.");
const CALIBRATION: Output<SensorCalibration> =
    Output::new("calibration", "At the end: what was found of the camera.");

/// The standard deviations beforehand of a guessed lens's principal point in focal lengths, of its two coefficients of
/// distortion, and of any shutter's readout in seconds.
const CENTRE_SIGMA: f64 = 0.01;
const DISTORTION_SIGMAS: [f64; 2] = [0.2, 0.1];
const READOUT_SIGMA_S: f64 = 0.02;
/// A calibration is refined too, since a little distortion bends a long path: its focal length, its principal point and
/// the two coefficients.
const GIVEN_SIGMAS: [f64; 4] = [0.002, 0.001, 0.02, 0.02];
/// Each round is an adjustment, after which outliers go. They end once the focal length changes by under this share.
const MOST_ROUNDS: usize = 8;
const SETTLED_FOCAL: f64 = 0.002;
const ADJUSTMENT: Options = Options { max_iterations: 8, cost_tolerance: 1e-4 };
/// The sightings of one landmark share their errors, so an estimate errs this many times as much as they say.
const SHARED_ERRORS: f64 = 5.0;
/// A real lens departs from the model by enough for this error, and its focal length changes with the focus.
const LEAST_FOCAL_SIGMA: f64 = 0.007;
/// A focal length or a scale is no result if its standard deviation is a larger share of it.
const MAX_FOCAL_SIGMA: f64 = 0.05;
const MAX_SCALE_SIGMA: f64 = 0.1;

/// Solves one camera's whole video, once it has ended.
pub struct BatchSolver {
    params: Params,
    list: LoopList,
    /// Until the end.
    collector: Option<Collector>,
    history: PoseHistory,
    stamps: Vec<Stamp>,
    edges: Vec<Edge>,
    sensor: SensorCalibration,
    samples: Samples,
    /// Where another odometry has the robot or the camera, by tick.
    positions: BTreeMap<u64, Vector>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A length in the result of a run without this, and how many metres it really is, as in `[0.83, 2.05]`.
    length: Option<[f64; 2]>,
    /// Or how far the camera travelled, in metres.
    #[schemars(range(min = 1e-3, max = 1e6))]
    path_m: Option<f64>,
    /// A text file of loops, whose `forbid` lines are followed. `--loops` sets it.
    loops_file: Option<PathBuf>,
}

impl Node for BatchSolver {
    const TYPE: &str = "structure.batch";
    const ABOUT: &str = "Solves one camera's whole video at its end: poses, landmarks, the shutter, and a lens that was guessed.\n\n\
        Loops are closed with scale, and join the pieces. Metres come from a given length, wheels or an IMU.";
    const PORTS: &[Port] =
        ports![FRAMES, POSE, APPLIED, LOOPS, SENSOR, IMU, ROBOT, GIVEN, SOLUTION, CALIBRATION];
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
        let (history, stamps, edges, sensor, samples, positions) = Default::default();
        Ok(Self { params, list, collector, history, stamps, edges, sensor, samples, positions })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (Some(collector), pose) = (&mut self.collector, tick.read(POSE)?) else { return Ok(()) };
        self.history.update(tick.read(APPLIED)?.as_ref(), pose.as_ref());
        self.stamps.extend(pose.map(|it| it.stamp));
        tick.read(FRAMES)?.iter().flat_map(|it| &it.0).try_for_each(|frame| collector.add(frame))?;
        self.edges.extend(tick.read(LOOPS)?.into_iter().flat_map(|it| it.0));
        self.sensor = tick.read(SENSOR)?.unwrap_or(self.sensor);
        self.samples.extend(&tick.read(IMU)?.map(|it| it.samples).unwrap_or_default());
        let given = tick.read(GIVEN)?.and_then(|it| Some((it.stamp, it.estimate?.world_from_camera)));
        let other = given.or(tick.read(ROBOT)?.map(|it| (it.stamp, it.odometry_from_robot)));
        self.positions.extend(other.map(|(stamp, pose)| (stamp.tick, pose.translation.vector)));

        let Some(mut scan) =
            self.collector.take_if(|_| tick.is_closing()).and_then(|it| it.scan(&self.history))
        else {
            return Ok(());
        };
        let found = self.solve(&mut scan, tick.host())?;
        self.scale(&mut scan, tick.host());
        tick.write(CALIBRATION, &found)?;
        tick.write(SOLUTION, &outcome::solution(&scan, &self.stamps))
    }
}

impl BatchSolver {
    fn solve(&mut self, scan: &mut Scan, host: &Host) -> Result<SensorCalibration> {
        let (guessed, mut prior) =
            (self.sensor.focal_sigma, Prior { mean: scan.intrinsics.unknowns, sigmas: Unknowns::zeros() });
        let rounds = |scan: &mut Scan, prior: Prior, step: &str| {
            host.set_status(step);
            for round in 0..MOST_ROUNDS {
                let before = scan.intrinsics.unknowns[0];
                adjust(scan, prior, &ADJUSTMENT)?;
                scan.settle(host);
                if round > 0 && (scan.intrinsics.unknowns[0] - before).abs() < SETTLED_FOCAL {
                    break;
                }
            }
            Ok::<_, smalti_sdk::Error>(())
        };
        // Distortion can pass for a wrong focal length, from which the way back is long.
        if let Some(sigma) = guessed {
            prior.sigmas[0] = sigma;
            rounds(scan, prior, "finding the focal length")?;
        }
        let [focal, centre, k1, k2] = guessed
            .map_or(GIVEN_SIGMAS, |focal| [focal, CENTRE_SIGMA, DISTORTION_SIGMAS[0], DISTORTION_SIGMAS[1]]);
        prior.sigmas = [focal, centre, centre, k1, k2, READOUT_SIGMA_S, READOUT_SIGMA_S].into();
        rounds(scan, prior, "adjusting")?;
        let time = |tick: u64| self.history.get(tick).map_or(f64::NAN, |past| past.stamp.time);
        self.edges.retain(|edge| !self.list.forbids([edge.reference, edge.camera].map(time)));
        if loops::close(scan, &self.edges, host)? {
            rounds(scan, prior, "closing loops")?;
        }
        let mut found = SensorCalibration::default();
        found.readout_s = scan.intrinsics.readout_s().y - prior.mean[READOUT + 1];
        if guessed.is_some() {
            let sigma = (SHARED_ERRORS * focal_sigma(scan, prior)?).hypot(LEAST_FOCAL_SIGMA).min(focal);
            (found.lens, found.focal_sigma) = (Some(scan.intrinsics.lens()), Some(sigma));
            tell_of_lens(scan, sigma, host);
        }
        host.set_status("");
        Ok(found)
    }

    /// Puts each piece's first camera at the origin, and makes its lengths metres if anything says how.
    fn scale(&self, scan: &mut Scan, host: &Host) {
        let pieces = BTreeSet::from_iter(scan.views.iter().map(|view| view.piece));
        let pieces = Vec::from_iter(
            pieces.iter().map(|&piece| Vec::from_iter(scan.views.iter().filter(|it| it.piece == piece))),
        );
        let main = pieces.iter().rev().max_by_key(|views| views.len()).map(|views| views[0].piece);
        let place = |views: &Vec<&View>| {
            let (factor, up) = self.metres(views, (Some(views[0].piece) == main).then_some(host));
            let turn = up.and_then(|up| Rotation::rotation_between(&up, &Vector::z()));
            (
                views[0].piece,
                (factor, turn.unwrap_or(views[0].pose.rotation.inverse()), views[0].pose.translation.vector),
            )
        };
        let (places, keyframes) = (BTreeMap::from_iter(pieces.iter().map(place)), scan.keyframes());
        let moved = Vec::from_iter(keyframes.iter().map(|&view| {
            let (View { pose, .. }, (factor, turn, origin)) =
                (&scan.views[view], places[&scan.views[view].piece]);
            (
                turn * Pose::from_parts(((pose.translation.vector - origin) * factor).into(), pose.rotation),
                factor,
            )
        }));
        scan.move_keyframes(&keyframes, &moved);
    }

    /// A piece's factor and its up. The piece that is the result has a `host` to tell.
    fn metres(&self, views: &[&View], host: Option<&Host>) -> (f64, Option<Vector>) {
        let usual =
            UNKNOWN_DEPTH_M / median(views.iter().map(|view| view.depth_m)).unwrap_or(UNKNOWN_DEPTH_M);
        let (wheels, imu) = (
            metres::by_odometry(views, &self.positions),
            metres::by_imu(views, &self.samples, self.sensor.imu_position),
        );
        let up = imu.as_ref().and_then(|it| it.up);
        let measured = [(wheels, "the odometry"), (imu, "the IMU")]
            .into_iter()
            .filter_map(|(scale, by)| Some((scale?, by)));
        let best = measured.min_by(|a, b| a.0.sigma.total_cmp(&b.0.sigma));
        let sure = best.as_ref().filter(|it| it.0.sigma <= MAX_SCALE_SIGMA);
        let factor = sure.map_or(usual, |it| it.0.metres);
        let Some(host) = host else { return (factor, up) };
        let steps = views
            .array_windows()
            .map(|[from, to]| (to.pose.translation.vector - from.pose.translation.vector).norm());
        let by_path =
            self.params.path_m.map(|path_m| path_m / steps.sum::<f64>()).filter(|it| it.is_normal());
        let given = self.params.length.map(|[found, real]| factor * real / found).or(by_path);
        match (given, sure, &best) {
            (Some(_), ..) => info!("lengths are metres, by the one that was given"),
            (_, Some((Scale { sigma, .. }, by)), _) => {
                info!("lengths are metres, by {by}, to about {:.1}%", 100.0 * sigma)
            }
            (.., Some((_, by))) => warn!("the camera moved too little or too evenly for {by} to give metres"),
            _ => {}
        }
        host.set_figure(SCALE_IS_UNKNOWN, f64::from(given.is_none() && sure.is_none()));
        (given.unwrap_or(factor), up)
    }
}

fn tell_of_lens(scan: &Scan, sigma: f64, host: &Host) {
    let (camera, unknowns) = (scan.intrinsics.lens().camera, scan.intrinsics.unknowns);
    let view_deg = 2.0 * (f64::from(camera.width.max(camera.height)) / 2.0 / camera.fx).atan().to_degrees();
    info!(
        "the lens sees {view_deg:.1}° along its longer side: a focal length of {:.1} pixels at {}×{}, to about {:.1}%, with a \
         radial distortion of {:.3} and {:.3}",
        camera.fx,
        camera.width,
        camera.height,
        100.0 * sigma,
        unknowns[3],
        unknowns[4]
    );
    host.set_figure("focal_sigma_percent", 100.0 * sigma);
    if sigma > MAX_FOCAL_SIGMA {
        host.doubtful(&format!(
            "the focal length is known only to {:.0}%, so the map may be stretched along the view; turn the camera as \
             well as moving it, or give --camera",
            100.0 * sigma
        ));
    }
}
