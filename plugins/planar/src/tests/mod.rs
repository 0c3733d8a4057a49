//! The nodes, on a robot that drives over the simulator's floor.

mod mosaic;
mod tracker;

use smalti_sdk::geometry::nalgebra::UnitComplex;
use smalti_sdk::geometry::{Camera, Pose, Rotation, Vector};
use smalti_sdk::messages::{Frame, Stamp};
use smalti_simulator::{Scene, Simulation};

use crate::floor::Planar;

/// The speed and the rate of turn at each time.
#[derive(Clone, Copy)]
pub struct Driving(pub fn(f64) -> [f64; 2]);

pub const STRAIGHT: Driving = Driving(|_| [0.2, 0.0]);
/// On curves to either side, and sometimes backwards.
pub const WEAVING: Driving =
    Driving(|time| [0.12 + 0.2 * (1.3 * time + 1.0).sin(), 0.6 * (0.9 * time + 1.2).sin()]);

impl Driving {
    pub fn step(self, time: f64, seconds: f64) -> Planar {
        let [distance, turn] = self.0(time).map(|rate| rate * seconds);
        Planar::new(UnitComplex::new(0.5 * turn) * Vector::x().xy() * distance, turn)
    }
}

pub fn raised(pose: &Planar) -> Pose {
    Pose::new(pose.translation.vector.push(0.0), Vector::z() * pose.rotation.angle())
}

/// `robot_from_camera`, as the manual defines the six values.
pub fn mounted([roll, pitch, yaw, x, y, height]: [f64; 6]) -> Pose {
    let straight_down = Rotation::from_basis_unchecked(&[-Vector::y(), -Vector::x(), -Vector::z()]);
    Pose::from_parts([x, y, height].into(), Rotation::from_euler_angles(roll, -pitch, yaw) * straight_down)
}

/// Roll, pitch, yaw, x, y and height.
pub const USUAL: [f64; 6] = [0.1, 0.7, -0.2, 0.2, -0.06, 0.28];

/// One frame of a drive, with its truth.
#[derive(Clone)]
struct Shot {
    frame: Frame,
    robot: Pose,
    camera: Pose,
}

/// At ten frames a second.
fn film(mount: [f64; 6], driving: Driving, frames: u64) -> Vec<Shot> {
    let lens = Camera::centred(161, 121, 105.0);
    let (simulation, mut robot) = (Simulation::new(Scene::Floor, 1).with_camera(lens), Planar::identity());
    let shoot = |tick: u64| {
        let stamp = Stamp::new(tick, 0.1 * tick as f64);
        robot *= driving.step(stamp.time, 0.1);
        let camera = raised(&robot) * mounted(mount);
        let colour = Some(simulation.view(&camera).colour[..].into());
        let frame = Frame { colour, ..Frame::blank(stamp, lens) };
        Shot { frame, robot: raised(&robot), camera }
    };
    (0..frames).map(shoot).collect()
}
