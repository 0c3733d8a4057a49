//! Both nodes on the simulator's room, as a graph drives them.

mod bundle;
mod features;
mod long_scans;
mod stereo;

use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::{Frame, Stamp};
use smalti_simulator::{Scene, Simulation};

fn room() -> Simulation {
    Simulation::new(Scene::Room, 5).with_camera(Camera::centred(321, 241, 262.0))
}

/// The simulator's frame `index`, sent at `tick`.
fn frame(room: &Simulation, tick: usize, index: usize) -> Frame {
    let (image, stamp) = (room.frame(index), Stamp::new(tick as u64, room.time(index)));
    let (depth, colour) = (Some(image.depth[..].into()), Some(image.colour[..].into()));
    Frame { depth, colour, ..Frame::blank(stamp, room.camera()) }
}

/// How far apart two poses are, in metres and in degrees.
fn apart(first: &Pose, second: &Pose) -> (f64, f64) {
    let step = first.inv_mul(second);
    (step.translation.vector.norm(), step.rotation.angle().to_degrees())
}
