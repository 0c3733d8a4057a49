//! Which of a frame's pixels the map takes for floor, for the planar tracker (Zienkiewicz 2017, 3.5.3 and 6.6.4).

use smalti_heights::{Base, Tile};
use smalti_kernels::heights::Sample;
use smalti_sdk::Array;
use smalti_sdk::geometry::Point;
use smalti_sdk::messages::FloorMask;

use super::estimate::Measured;
use super::map::Map;
use super::sampled::SampledFrame;

/// The mask has about this many pixels along its shorter side.
const SIDE: u32 = 60;
/// What is further from height zero than this is no floor.
const THRESHOLD_M: f64 = 0.01;

/// There is none over a base mesh.
pub fn of(sampled: &SampledFrame, measured: &Measured, map: &Map) -> Option<FloorMask> {
    let Base::Plane { .. } = map.base else { return None };
    let binning = (sampled.camera.width.min(sampled.camera.height) / SIDE).max(1);
    let camera = sampled.camera.binned(binning);
    let classes = Array::build(camera.pixels(), |classes: &mut [u8]| {
        for (pixel, sample) in sampled.pixels.iter().zip(&measured.samples).filter(|it| it.1.is_some()) {
            let [x, y] = pixel.at.map(|at| u32::from(at) / binning);
            let class = classes.get_mut((y * camera.width + x) as usize).filter(|_| x < camera.width);
            if let Some(class @ &mut FloorMask::UNKNOWN) = class
                && let Some(height_m) = height_under(sample, measured, map)
            {
                *class = if height_m.abs() <= THRESHOLD_M { FloorMask::FLOOR } else { FloorMask::OBSTACLE };
            }
        }
    });
    Some(FloorMask { stamp: sampled.stamp, camera, classes })
}

/// The height in the world of a vertex beside a sample, on the finest level that knows it.
fn height_under(sample: &Sample, measured: &Measured, map: &Map) -> Option<f64> {
    (0..=sample.level).rev().map(|level| measured.lattice(level)).find_map(|lattice| {
        let place = lattice.cell(sample);
        let (key, index) = Tile::holding(lattice.level, place);
        let (vertex, [x, y]) =
            (map.tiles.get(&key)?[index], place.map(|at| f64::from(at) * lattice.spacing_m));
        let point = map.world_from_map * Point::new(x, y, vertex.value[0].into());
        (f64::from(vertex.sigma_m()) <= lattice.spacing_m).then(|| map.up.dot(&point.coords))
    })
}
