//! Frames to feed a node with.

use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::{Frame, Stamp};
use smalti_simulator::{Scene, Simulation};

/// The simulator's furnished room through a small camera, without noise.
pub struct Room(pub Simulation);

impl Default for Room {
    /// 161×121 pixels: odd sizes find the faults that round ones hide.
    fn default() -> Self {
        Self(Simulation::new(Scene::Room, 1).with_camera(Camera::centred(161, 121, 131.0)).without_noise())
    }
}

impl Room {
    /// What a camera at this pose sees, as the frame of `tick` at 30 a second.
    pub fn frame(&self, tick: u64, world_from_camera: &Pose) -> Frame {
        let image = self.0.view(world_from_camera);
        let stamp = Stamp::new(tick, tick as f64 / 30.0);
        let (depth, colour) = (Some(image.depth[..].into()), Some(image.colour[..].into()));
        Frame { depth, colour, ..Frame::blank(stamp, self.0.camera()) }
    }
}
