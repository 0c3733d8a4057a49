//! The simulator in place of a recording.

use smalti_formats::trajectory::TimedPose;
use smalti_recording::{IMU_LEAD_S, Moment, Motion, Sensor, Shot, blank_frame};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Eye, Frame, ImuSample, StereoFrame};
use smalti_sdk::prelude::*;
use smalti_simulator::Simulation;

use crate::params::{Params, Scene};

/// Between the cameras of the simulated stereo rig.
const BASELINE_M: f64 = 0.11;

pub(crate) fn open(params: &Params) -> Result<impl ExactSizeIterator<Item = Moment> + Send + use<>> {
    let options = &params.options;
    if let Some(name) = options.about_files() {
        bail!("`{name}` describes a recording, but there is no input; name one, or leave `{name}` out");
    }
    let scene = match params.scene {
        Scene::Room => smalti_simulator::Scene::Room,
        Scene::Hall => smalti_simulator::Scene::Hall,
        Scene::Floor => smalti_simulator::Scene::Floor,
        Scene::Relief => smalti_simulator::Scene::Relief,
        Scene::Gallery => smalti_simulator::Scene::Gallery,
    };
    let laps = params.laps.unwrap_or(1);
    ensure!(
        laps <= scene.most_laps(),
        "the scene `{scene}` has one lap; leave `laps` out, or choose `room` or `gallery`"
    );
    let simulation = Simulation::new(scene, params.seed).with_laps(laps);
    let selected = options.select_by_time(0..simulation.frames(), |&frame| simulation.time(frame));
    let selected = selected.with_context(|| format!("the simulated scene `{scene}`"))?;
    let first = selected.first().copied().unwrap_or(0);
    let poses = options.poses.as_ref().map(|_| {
        let pose = |&frame: &usize| TimedPose {
            time: simulation.time(frame),
            world_from_camera: simulation.pose(frame),
        };
        selected.iter().map(pose).collect()
    });
    let odometry = simulation.odometry().filter(|_| options.odometry).map(|wheels| {
        let pose =
            |&frame: &usize| TimedPose { time: simulation.time(frame), world_from_camera: wheels[frame] };
        selected.iter().map(pose).collect()
    });
    let imu = options.wants_imu().then(|| {
        let readings =
            simulation.imu(simulation.time(first) - IMU_LEAD_S, simulation.time(simulation.frames() - 1));
        let samples = readings.iter().map(|reading| ImuSample {
            time: reading.time,
            turn_rate: Some(reading.turn_rate),
            force: Some(reading.force),
            level_from_camera: None,
        });
        samples.collect()
    });
    let mut motion = Motion::known(poses, odometry, imu, options.max_pose_gap_s);
    let (kind, with_colour) = (options.kind, options.colour);
    Ok(selected.into_iter().map(move |index| motion.attend(shot(&simulation, index, kind, with_colour))))
}

fn shot(simulation: &Simulation, index: usize, kind: Sensor, with_colour: bool) -> Shot {
    let (blank, image) = (blank_frame(simulation.time(index), simulation.camera()), simulation.frame(index));
    let colour = || image.colour[..].into();
    match kind {
        Sensor::Rgbd => Shot::Frame(Frame {
            depth: Some(image.depth[..].into()),
            colour: with_colour.then(colour),
            ..blank
        }),
        Sensor::Mono => Shot::Frame(Frame { colour: Some(colour()), ..blank }),
        Sensor::Stereo => {
            let (lens, left_from_right) = (blank.camera.into(), Pose::translation(BASELINE_M, 0.0, 0.0));
            let right = simulation.view(&(simulation.pose(index) * left_from_right));
            Shot::Pair(Box::new(StereoFrame {
                stamp: blank.stamp,
                left: Eye { lens, image: colour() },
                right: Eye { lens, image: right.colour[..].into() },
                right_from_left: left_from_right.inverse(),
                is_rectified: true,
                disparity_range: None,
            }))
        }
    }
}
