//! Surfels or triangles, packed as the page draws them.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use smalti_sdk::geometry::Point;
use smalti_sdk::geometry::nalgebra::Vector3;

use super::floor::Legend;

pub const VERTEX_BYTES: usize = 16;
pub const TRIANGLE_BYTES: usize = 12;

/// A surfel, or a corner of a height map.
#[derive(Clone, Copy)]
pub struct Vertex {
    /// Metres from the model's anchor.
    pub position: Vector3<f32>,
    pub normal: Vector3<f32>,
    /// From 0 to 255.
    pub colour: Vector3<f32>,
    pub radius_m: f32,
    /// From 0 to 255, on a scale that `page/modes.js` knows for each kind of map.
    pub confidence: f32,
    /// A height map's level of detail, or a surfel's visit.
    pub level: u8,
    /// 0 if free, 1 if unknown and 2 if occupied.
    pub occupancy: u8,
}

pub(super) struct Surface {
    pub segment: u32,
    /// A point in the world near the map, which may lie too far out for single precision.
    pub anchor: Point,
    pub vertices: Vec<Vertex>,
    pub triangles: Vec<[u32; 3]>,
    /// How many vertices there were before thinning.
    pub total: usize,
    pub heights: Option<Legend>,
}

/// `SurfaceData` in `page/types.js`.
#[derive(Serialize)]
pub struct Packed {
    segment: u32,
    origin: [f64; 3],
    step_m: f32,
    total: usize,
    heights: Option<Legend>,
    vertices: String,
    triangles: String,
}

/// The positions that 16 bits an axis can name.
pub struct Lattice {
    pub low: Vector3<f32>,
    pub step_m: f32,
}

impl Lattice {
    /// The finest that holds these positions, if there are any.
    pub fn around(positions: impl Iterator<Item = Vector3<f32>>) -> Option<Self> {
        let [low, high] = positions.map(|it| [it; 2]).reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])])?;
        Some(Self { low, step_m: ((high - low).max() / f32::from(u16::MAX)).max(1e-7) })
    }

    pub fn steps(&self, position: &Vector3<f32>) -> [u16; 3] {
        ((position - self.low) / self.step_m).map(|steps| (steps + 0.5) as u16).into()
    }
}

impl Surface {
    /// There is nothing to pack without vertices.
    pub fn packed(self) -> Option<Packed> {
        let lattice = Lattice::around(self.vertices.iter().map(|vertex| vertex.position))?;
        let vertices = Vec::from_iter(self.vertices.into_iter().map(|vertex| vertex.packed(&lattice)));
        Some(Packed {
            segment: self.segment,
            origin: (self.anchor + lattice.low.cast()).into(),
            step_m: lattice.step_m,
            total: self.total,
            heights: self.heights,
            vertices: BASE64_STANDARD.encode(vertices.as_flattened()),
            triangles: BASE64_STANDARD.encode(bytemuck::cast_slice::<_, u8>(&self.triangles)),
        })
    }
}

impl Vertex {
    /// `page/shaders.js` reads this layout.
    fn packed(&self, lattice: &Lattice) -> [u8; VERTEX_BYTES] {
        let [[x0, x1], [y0, y1], [z0, z1]] = lattice.steps(&self.position).map(u16::to_le_bytes);
        let normal = self.normal.try_normalize(0.0).unwrap_or_else(Vector3::z);
        let [nx, ny, nz] = normal.map(|axis| (axis * 127.0 + 128.5) as u8).into();
        let [red, green, blue] = self.colour.map(|channel| (channel + 0.5) as u8).into();
        let (radius, confidence) = (logarithm(self.radius_m) as u8, self.confidence as u8);
        [x0, x1, y0, y1, z0, z1, radius, confidence, nx, ny, nz, self.level, red, green, blue, self.occupancy]
    }
}

/// Takes lengths from 15 µm to 39 m to the range of a byte, rounding up.
pub fn logarithm(metres: f32) -> f32 {
    (12.0 * metres.log2() + 193.0).clamp(0.0, 255.0)
}
