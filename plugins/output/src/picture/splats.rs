//! Draws surfels as discs, and shades them.

use smalti_sdk::geometry::nalgebra::{Vector2, Vector3};
use smalti_sdk::messages::Surfel;

use super::canvas::{Canvas, Colour};
use super::viewpoint::Viewpoint;

/// Samples along each side of a pixel.
const OVERSAMPLING: usize = 2;
/// A disc's least and greatest radius, in samples: the first closes pinholes, the second bounds the work.
const RADII: [f32; 2] = [0.9, 48.0];
/// Discs are drawn this much larger, which closes the cracks where fusion left them far apart.
const SWELL: f32 = 1.4;
/// The brightness to which all but the brightest twentieth of a dim map is raised, and the most it is raised by.
const HIGHLIGHT: f32 = 0.85;
const MOST_GAIN: f32 = 1.6;
/// Towards the light, in the view's axes: above and to the left.
const LIGHT: Vector3<f32> = Vector3::new(-0.4, -0.66, -0.636);
const BACKDROP_TOP: Colour = Colour::new(44.0, 50.0, 62.0);
const BACKDROP_BOTTOM: Colour = Colour::new(20.0, 23.0, 30.0);
/// What a map without colour is made of.
const PLASTER: Colour = Colour::new(236.0, 230.0, 220.0);

/// The nearest disc at one point of the picture.
#[derive(Clone, Copy)]
struct Sample {
    /// In samples; infinite where there is no disc.
    depth: f32,
    /// In each panel.
    colours: [[u8; 3]; 2],
}

pub struct Splats<'a> {
    viewpoint: &'a Viewpoint,
    /// The factor on recorded colours, if there are any.
    gain: Option<f32>,
    size: [usize; 2],
    samples: Vec<Sample>,
}

impl<'a> Splats<'a> {
    pub fn new(viewpoint: &'a Viewpoint, sample: &[Surfel]) -> Self {
        let size = viewpoint.size.map(|pixels| pixels * OVERSAMPLING);
        let empty = Sample { depth: f32::INFINITY, colours: [[0; 3]; 2] };
        Self { viewpoint, gain: gain(sample), size, samples: vec![empty; size[0] * size[1]] }
    }

    /// The surfel must face the viewer.
    pub fn add(&mut self, surfel: &Surfel) {
        let normal = self.viewpoint.view_from_world * surfel.normal;
        let centre = self.viewpoint.project(&surfel.position) * OVERSAMPLING as f32;
        let radius = SWELL * surfel.radius * self.viewpoint.pixels_per_m * OVERSAMPLING as f32;
        let radius = radius.clamp(RADII[0], RADII[1]);
        let span = |axis: usize| {
            let reach = radius * (1.0 - normal[axis] * normal[axis]).sqrt();
            (centre[axis] - reach + 1.0) as usize
                ..((centre[axis] + reach + 1.0) as usize).min(self.size[axis])
        };
        let (columns, rows) = (span(0), span(1));
        // Many discs are hidden, or fall between the samples.
        let (slope, mut colours) = (normal.xy() / -normal.z, None);
        for row in rows {
            for column in columns.clone() {
                let offset = Vector2::new(column as i32 as f32, row as i32 as f32) - centre.xy();
                let rise = slope.dot(&offset);
                let distance_squared = offset.norm_squared() + rise * rise;
                // Each disc is a shallow dome, so that of overlapping ones the nearest centre shows.
                let depth = centre.z + rise + distance_squared / radius;
                let at = row * self.size[0] + column;
                if (distance_squared <= radius * radius) & (depth < self.samples[at].depth) {
                    let colours = *colours.get_or_insert_with(|| self.colours(surfel, &normal));
                    self.samples[at] = Sample { depth, colours };
                }
            }
        }
    }

    fn colours(&self, surfel: &Surfel, normal_in_view: &Vector3<f32>) -> [[u8; 3]; 2] {
        let lit = normal_in_view.dot(&LIGHT).max(0.0);
        // Recorded colour has its own shading already.
        let natural = match self.gain {
            Some(gain) => Colour::from(surfel.colour) * 255.0 * gain * (0.94 + 0.14 * lit),
            None => PLASTER * (0.38 + 0.62 * lit),
        };
        let by_normal = (self.viewpoint.room_from_world * surfel.normal * 105.0).add_scalar(140.0);
        [natural, by_normal].map(|colour| [colour.x as u8, colour.y as u8, colour.z as u8])
    }

    /// The panel in colour, and the one by normals.
    pub fn develop(&self) -> [Canvas; 2] {
        let [width, height] = self.viewpoint.size;
        let mut panels = [(); 2].map(|()| Canvas { width, pixels: Vec::with_capacity(width * height) });
        for row in 0..height {
            let backdrop = BACKDROP_TOP.lerp(&BACKDROP_BOTTOM, row as f32 / height as f32);
            for column in 0..width {
                let (x, y) = (column * OVERSAMPLING, row * OVERSAMPLING);
                let (mut sums, mut covered) = ([Colour::zeros(); 2], 0.0);
                let block =
                    (y..y + OVERSAMPLING).flat_map(|y| &self.samples[y * self.size[0] + x..][..OVERSAMPLING]);
                for sample in block.filter(|sample| sample.depth.is_finite()) {
                    sums =
                        [0, 1].map(|panel| sums[panel] + Colour::from(sample.colours[panel].map(f32::from)));
                    covered += 1.0;
                }
                let (count, shade) = (OVERSAMPLING.pow(2) as f32, self.openness(x, y));
                for (panel, sum) in panels.iter_mut().zip(sums) {
                    panel.pixels.push((sum * shade + backdrop * (count - covered)) / count);
                }
            }
        }
        panels
    }

    /// Below one in a crease or just behind an edge, where a sample lies deeper than the mean of two
    /// opposite neighbours. Darkening those sets objects off from what is behind them.
    fn openness(&self, x: usize, y: usize) -> f32 {
        const REACHES: [(isize, isize); 4] = [(4, 0), (0, 4), (8, 8), (8, -8)];
        /// The hollow, in samples, that darkens by half of `STRENGTH`.
        const HALF_DARK: f32 = 24.0;
        const STRENGTH: f32 = 0.5;
        let depth_at = |dx: isize, dy: isize| {
            let [x, y] = [x.saturating_add_signed(dx), y.saturating_add_signed(dy)];
            self.samples[y.min(self.size[1] - 1) * self.size[0] + x.min(self.size[0] - 1)].depth
        };
        let depth = depth_at(0, 0);
        if depth.is_infinite() {
            return 1.0;
        }
        let hollows =
            REACHES.map(|(dx, dy)| (depth - (depth_at(dx, dy) + depth_at(-dx, -dy)) / 2.0).max(0.0));
        1.0 - STRENGTH * hollows.iter().map(|hollow| hollow / (hollow + HALF_DARK)).sum::<f32>()
            / REACHES.len() as f32
    }
}

/// What brightens a dim recording. There is none if all surfels have one colour.
fn gain(sample: &[Surfel]) -> Option<f32> {
    sample.iter().find(|surfel| surfel.colour != sample[0].colour)?;
    let mut brightness = Vec::from_iter(sample.iter().map(|surfel| Colour::from(surfel.colour).max()));
    let highlight = *brightness.select_nth_unstable_by(sample.len() * 19 / 20, f32::total_cmp).1;
    Some((HIGHLIGHT / highlight).clamp(1.0, MOST_GAIN))
}
