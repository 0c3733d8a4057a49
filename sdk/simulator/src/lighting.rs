//! Diffuse light with soft shadows. It does not depend on the viewpoint, so it is baked once.

use smalti_geometry::nalgebra::Vector3;
use smalti_geometry::{Point, Vector};

use crate::solid::{Bounds, Solid};

/// The most that lightmap samples lie apart, in metres.
const SPACING_M: f64 = 0.06;
/// The light that reaches an open surface from all round, in red, green and blue.
const AMBIENT: Vector = Vector::new(0.50, 0.48, 0.46);
/// Heights above a surface at which nearby solids are felt, to darken creases and corners.
const PROBES_M: [f64; 3] = [0.05, 0.14, 0.32];
/// Solids whose longest side is shorter than this cast no shadow.
const SMALLEST_CASTER_M: f64 = 0.3;
/// The share of its bounding box that a solid must fill for the box to stand in for it as a caster.
const LEAST_FILL: f64 = 0.4;
/// A lamp that adds less than this is not worth its shadows.
const FAINTEST: f64 = 0.01;
const GAMMA: f64 = 2.2;

/// A glowing ball.
pub struct Lamp {
    pub position: Point,
    /// It sets how soft the shadows are.
    pub radius_m: f64,
    /// Red, green and blue.
    pub power: Vector,
}

pub struct Lighting {
    lamps: Vec<Lamp>,
    /// The solids that cast shadows.
    casters: Vec<usize>,
}

/// The gamma-encoded light on a grid over one facet.
pub struct Lightmap {
    cells: [usize; 2],
    cells_per_m: [f32; 2],
    samples: Vec<Vector3<f32>>,
}

impl Lightmap {
    pub fn at(&self, coordinates: [f32; 2]) -> Vector3<f32> {
        let split = |axis: usize| {
            let scaled = coordinates[axis] * self.cells_per_m[axis];
            let cell = (scaled as i32).clamp(0, self.cells[axis] as i32 - 1);
            (cell as usize, scaled - cell as f32)
        };
        let ((column, across), (row, up)) = (split(0), split(1));
        let along = |row: usize| {
            let first = row * (self.cells[0] + 1) + column;
            self.samples[first] * (1.0 - across) + self.samples[first + 1] * across
        };
        along(row) * (1.0 - up) + along(row + 1) * up
    }
}

impl Lighting {
    pub fn new(lamps: Vec<Lamp>, solids: &[Solid]) -> Self {
        Self { lamps, casters: (0..solids.len()).filter(|&index| casts_shadow(&solids[index])).collect() }
    }

    pub fn bake(&self, solids: &[Solid], solid: usize, facet: usize) -> Lightmap {
        let (glows, facet) = (solids[solid].material.glows(), &solids[solid].facets[facet]);
        let others = self.casters.iter().filter(|&&index| index != solid);
        let casters: Vec<_> = others.map(|&index| Caster::new(&solids[index].bounds)).collect();
        let cells = facet.size.map(|side| (side / SPACING_M).ceil().max(1.0) as usize);
        let cells_per_m = [0, 1].map(|axis| cells[axis] as f64 / facet.size[axis]);
        let sample = |index: usize| {
            let (column, row) = (index % (cells[0] + 1), index / (cells[0] + 1));
            let point = facet.point_at([column as f64 / cells_per_m[0], row as f64 / cells_per_m[1]]);
            let light = self.light(&point, &facet.smooth_normal(&point), &casters);
            // The shoulder keeps surfaces beside a lamp from burning out.
            light.map(|light| (1.3 * light / (1.0 + 0.4 * light)).powf(1.0 / GAMMA) as f32)
        };
        let samples = (0..(cells[0] + 1) * (cells[1] + 1))
            .map(|index| if glows { Vector3::repeat(1.0) } else { sample(index) })
            .collect();
        Lightmap { cells, cells_per_m: cells_per_m.map(|scale| scale as f32), samples }
    }

    fn light(&self, point: &Point, normal: &Vector, casters: &[Caster]) -> Vector {
        let direct = self.lamps.iter().map(|lamp| {
            let (direction, distance) = ((lamp.position - point).normalize(), (lamp.position - point).norm());
            let light = lamp.power * normal.dot(&direction).max(0.0) / (1.0 + distance * distance);
            if light.max() < FAINTEST {
                return light;
            }
            let near =
                casters.iter().filter(|caster| caster.is_near(point, &direction, distance, lamp.radius_m));
            light
                * near
                    .map(|caster| 1.0 - caster.cover(point, &direction, distance, lamp.radius_m))
                    .product::<f64>()
        });
        AMBIENT * (0.9 + 0.1 * normal.z) * openness(point, normal, casters) + direct.sum::<Vector>()
    }
}

fn casts_shadow(solid: &Solid) -> bool {
    let (size, centre) = (solid.bounds.half_size * 2.0, solid.bounds.centre());
    let cones = solid.facets.iter().map(|facet| {
        let [a, b, c, d] = facet.corners;
        (c - a).cross(&(d - b)).dot(&(a - centre)) / 6.0
    });
    let is_filled = cones.sum::<f64>() >= LEAST_FILL * size.product() - f64::EPSILON;
    size.max() >= SMALLEST_CASTER_M && is_filled && !solid.material.glows()
}

/// The share of the ambient light that reaches a point.
fn openness(point: &Point, normal: &Vector, casters: &[Caster]) -> f64 {
    let crowding = PROBES_M.map(|height| {
        let probe = point + normal * height;
        let near = casters
            .iter()
            .filter(|caster| (caster.centre - probe).norm_squared() < (caster.radius + height).powi(2));
        1.0 - near.map(|caster| caster.bounds.distance(&probe)).fold(height, f64::min).max(0.0) / height
    });
    1.0 - 0.62 * crowding.iter().sum::<f64>() / PROBES_M.len() as f64
}

/// A box that casts a shadow, with the ball round it for quick rejection.
struct Caster<'a> {
    bounds: &'a Bounds,
    centre: Point,
    radius: f64,
}

impl<'a> Caster<'a> {
    fn new(bounds: &'a Bounds) -> Self {
        Self { bounds, centre: bounds.centre(), radius: bounds.half_size.norm() }
    }

    fn is_near(&self, point: &Point, direction: &Vector, distance: f64, lamp_radius: f64) -> bool {
        let offset = self.centre - point;
        let along = offset.dot(direction).clamp(0.0, distance);
        (offset - direction * along).norm_squared() < (self.radius + lamp_radius).powi(2)
    }

    /// About the share of a lamp that the box hides. Seen along the ray, the box is the intersection of
    /// three strips, and the least of their overlaps with the cone of light decides.
    fn cover(&self, point: &Point, direction: &Vector, distance: f64, lamp_radius: f64) -> f64 {
        const SURFACE_GAP_M: f64 = 0.004;
        let (start, direction) = (self.bounds.box_from_world * point, self.bounds.box_from_world * direction);
        let half = self.bounds.half_size;
        let (middle, reach) = (-start.coords.component_div(&direction), half.component_div(&direction).abs());
        let (entry, exit) = ((middle - reach).max(), (middle + reach).min());
        if exit < SURFACE_GAP_M || entry > distance {
            return 0.0;
        }
        let spread = SPACING_M / 2.0 + lamp_radius * entry.max(0.0) / distance;
        let overlap = |axis: usize| {
            let across = direction.cross(&Vector::ith(axis, 1.0)).try_normalize(f64::EPSILON)?;
            let (offset, extent) = (across.dot(&start.coords), across.abs().dot(&half));
            Some(((offset + extent).min(spread) - (offset - extent).max(-spread)).max(0.0) / (2.0 * spread))
        };
        (0..3).filter_map(overlap).fold(1.0, f64::min)
    }
}
