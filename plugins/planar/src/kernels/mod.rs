//! The work on pixels, each WGSL kernel beside its launcher.

mod canvas;
mod equations;
mod mask;
mod picture;
#[cfg(test)]
mod tests;
mod weights;

pub use canvas::{Canvas, Projection, Rectangle};
pub use equations::{Comparison, Sums};
pub use picture::Picture;
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::gpu::Pinhole;
pub use weights::BlockWeights;

use crate::floor::{Floor, LEAST_DIP};

/// The camera of an image that is only indexed.
fn sized([width, height]: [u32; 2]) -> Pinhole {
    Pinhole::from(&Camera::centred(width, height, 1.0))
}

/// WGSL's `mat3x3f`, whose columns are padded.
type Columns = [[f32; 4]; 3];

fn columns(matrix: &Matrix3<f64>) -> Columns {
    [0, 1, 2].map(|column| four(&matrix.column(column).into(), 0.0))
}

fn four(three: &Vector, last: f64) -> [f32; 4] {
    [three.x, three.y, three.z, last].map(|it| it as f32)
}

/// For `meets_floor`. While the floor is unknown, any ray may meet it.
fn horizon(floor: Option<&Floor>) -> [f32; 4] {
    floor.map_or([0.0, 0.0, 0.0, -1.0], |floor| four(&floor.down(), LEAST_DIP))
}
