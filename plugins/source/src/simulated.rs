//! The simulator in place of a recording.

use smalti_formats::trajectory::TimedPose;
use smalti_sdk::messages::ImuSample;
use smalti_sdk::prelude::*;
use smalti_simulator::Simulation;

use crate::params::{Params, Scene};
use crate::recording::{IMU_LEAD_S, Images, Opened};

pub(crate) fn open(params: &Params) -> Result<Opened> {
    refuse_what_describes_files(params)?;
    let scene = match params.scene {
        Scene::Room => smalti_simulator::Scene::Room,
        Scene::Hall => smalti_simulator::Scene::Hall,
    };
    let simulation = Simulation::new(scene, params.seed);
    let selected = params.select(0..simulation.frames());
    let poses = params.poses.as_ref().map(|_| {
        let pose = |&frame: &usize| TimedPose {
            time: simulation.time(frame),
            world_from_camera: simulation.pose(frame),
        };
        selected.iter().map(pose).collect()
    });
    let imu = params.wants_imu().then(|| {
        let readings =
            simulation.imu(simulation.time(0) - IMU_LEAD_S, simulation.time(simulation.frames() - 1));
        let samples = readings.iter().map(|reading| ImuSample {
            time: reading.time,
            turn_rate: Some(reading.turn_rate),
            force: Some(reading.force),
            level_from_camera: None,
        });
        samples.collect()
    });
    let (camera, frames, with_colour) = (simulation.camera(), selected.len(), params.colour);
    let load = Box::new(move |index: usize| {
        let (time, image) = (simulation.time(selected[index]), simulation.frame(selected[index]));
        let colour = with_colour.then(|| image.colour[..].into());
        (Some(Images { time, depth: image.depth[..].into(), colour, colour_delay: 0.0 }), Vec::new())
    });
    Ok(Opened { camera, frames, load, poses, imu })
}

/// One of these without an input means that the input was forgotten.
fn refuse_what_describes_files(params: &Params) -> Result<()> {
    let given = [
        ("camera", params.camera.is_some()),
        ("depth_scale", params.depth_scale.is_some()),
        ("imu_file", params.imu_file.is_some()),
        ("camera_from_imu", params.camera_from_imu.is_some()),
        ("imu_time_offset_s", params.imu_time_offset_s != 0.0),
    ];
    for (name, is_given) in given {
        ensure!(
            !is_given,
            "`{name}` describes a recording, but there is no input; name one, or leave `{name}` out"
        );
    }
    Ok(())
}
