//! Surfaces as a camera sees them, on the device: a prepared frame, or a prediction of one.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::{Point2, Vector2, Vector3};
use smalti_geometry::{Camera, Point, Pose};

use super::packing::{pack_colour, pack_direction, pack_half, unpack_colour, unpack_direction, unpack_half};
use super::soundness::{check_images, check_pose, check_stamp};
use super::{Basis, Stamp};
use crate::gpu::Buffer;
use crate::{Message, Result, ensure};

/// The vertex, normal and colour of one pixel, in the four words that kernels load at once.
///
/// | word | content |
/// |---|---|
/// | 0 | depth, as `f32` |
/// | 1 | normal: octahedral, 16 bits an axis |
/// | 2 | colour: 10 bits a channel from red up; bit 30 is set if there is one |
/// | 3 | offset in 32nds of a pixel, plus 128, as two bytes; then sigma as `f16` millimetres |
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Texel([u32; 4]);

/// A [`Texel`], unpacked.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    /// Metres along z; zero where there is no surface.
    pub depth: f32,
    /// The standard deviation of the depth, in metres.
    pub sigma: f32,
    /// The unit normal in the camera's frame, facing the camera.
    pub normal: Vector3<f32>,
    /// Red, green and blue from 0 to 1. A pixel may have a colour and no depth.
    pub colour: Option<[f32; 3]>,
    /// Where the vertex lies, in pixels from the pixel's centre and under four. A predicted pixel holds a
    /// surfel's own centre, so that its colour is where it belongs.
    pub offset: Vector2<f32>,
}

const HAS_COLOUR: u32 = 1 << 30;

impl Texel {
    /// Packs a sample.
    pub fn new(sample: &Sample) -> Self {
        let offset = sample.offset.map(|pixels| (pixels * 32.0 + 128.5).clamp(0.0, 255.0) as u32);
        Self([
            sample.depth.to_bits(),
            pack_direction(sample.normal, 16),
            sample.colour.map_or(0, |colour| pack_colour(colour) | HAS_COLOUR),
            offset.x | offset.y << 8 | pack_half(sample.sigma * 1000.0) << 16,
        ])
    }

    /// Unpacks it.
    #[inline]
    pub fn sample(self) -> Sample {
        let [depth, normal, colour, rest] = self.0;
        Sample {
            depth: f32::from_bits(depth),
            sigma: unpack_half(rest >> 16) / 1000.0,
            normal: unpack_direction(normal, 16),
            colour: (colour & HAS_COLOUR != 0).then(|| unpack_colour(colour)),
            offset: Vector2::new(rest & 255, rest >> 8 & 255).map(|field| (field as f32 - 128.0) / 32.0),
        }
    }
}

impl Sample {
    /// The vertex in the camera's frame, for the sample at this row-major `index`, if it has one.
    pub fn vertex(&self, camera: &Camera, index: usize) -> Option<Point> {
        let width = camera.width as usize;
        let pixel = Point2::new((index % width) as f64, (index / width) as f64) + self.offset.cast::<f64>();
        (self.depth > 0.0).then(|| camera.unproject(pixel, self.depth.into()))
    }

    /// The mean of the colour's channels.
    pub fn intensity(&self) -> Option<f32> {
        self.colour.map(|[red, green, blue]| (red + green + blue) / 3.0)
    }
}

/// One resolution of a [`View`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Level {
    /// Its camera.
    pub camera: Camera,
    /// Its pixels, row-major.
    pub texels: Buffer<Texel>,
}

/// A pyramid of vertex, normal and colour maps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct View {
    /// The frame that it shows.
    pub stamp: Stamp,
    /// Finest first, each half the size of the one before. There is at least one.
    pub levels: Vec<Level>,
    /// Whether the recording has colour.
    pub has_colour: bool,
}

impl Message for View {
    crate::standard_message!("smalti.View");

    fn check(&self) -> Result<()> {
        ensure!(!self.levels.is_empty(), "a view has no levels");
        self.levels.iter().try_for_each(|level| check_images(&level.camera, [level.texels.len()]))?;
        check_stamp(&self.stamp)
    }
}

/// What the map looks like from some pose.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prediction {
    /// The picture.
    pub view: View,
    /// The pose that it was drawn from.
    pub world_from_camera: Pose,
    /// The state of the map that it shows.
    pub basis: Basis,
    /// For each pixel of the finest level, the tick at which its surface was first seen, if that is known.
    pub created: Option<Buffer<u32>>,
}

impl Message for Prediction {
    crate::standard_message!("smalti.Prediction");

    fn check(&self) -> Result<()> {
        self.view.check()?;
        check_images(&self.view.levels[0].camera, self.created.as_ref().map(Buffer::len))?;
        check_pose(&self.view.stamp, &self.world_from_camera)
    }
}
