//! How alike a few of the model's points are to a frame, at one pose after another.

use std::array::from_fn;

use smalti_sdk::geometry::{Camera, Point, Pose};
use smalti_sdk::messages::Sample;
use wide::f32x4;

/// A pose must leave this share of the points in view.
const MIN_OVERLAP: f64 = 0.2;
/// Normals count as alike within about 25°, and depths within this share.
const ALIKE_COSINE: f32 = 0.9;
const ALIKE_DEPTH: f32 = 0.25;

pub(super) struct Comparison {
    /// The coordinates of four points at a time. The last are filled up with NaN.
    points: Vec<[f32x4; 3]>,
    model: Vec<Surface>,
    camera: Camera,
    /// Each pixel's, and then a hole for the points that are out of view.
    frame: Vec<Surface>,
    /// Room for the points that meet a surface: each one's index, its pixel and its inverse depth.
    met: Vec<(usize, usize, f32)>,
}

#[derive(Clone, Copy)]
struct Surface {
    depth: f32,
    normal: [f32; 3],
    /// Red, green, blue and one; or zeros, if there is no colour.
    colour: f32x4,
}

impl From<&Sample> for Surface {
    fn from(sample: &Sample) -> Self {
        let colour = sample.colour.map_or(f32x4::ZERO, |[red, green, blue]| [red, green, blue, 1.0].into());
        Self { depth: sample.depth, normal: sample.normal.into(), colour }
    }
}

impl Comparison {
    pub fn new(points: &[(Point, &Sample)], camera: Camera, frame: &[Sample]) -> Self {
        let coordinates = |four: &[(Point, _)]| {
            from_fn(|axis| {
                f32x4::new(from_fn(|lane| four.get(lane).map_or(f32::NAN, |it| it.0[axis] as f32)))
            })
        };
        Self {
            points: points.chunks(4).map(coordinates).collect(),
            model: points.iter().map(|it| it.1.into()).collect(),
            camera,
            frame: frame.iter().chain([&Sample::default()]).map(Surface::from).collect(),
            met: vec![Default::default(); points.len() + 1],
        }
    }

    /// The share of points whose shape agrees, plus the correlation of their colours.
    pub fn likeness(&mut self, frame_from_model: &Pose) -> Option<f64> {
        let matrix = frame_from_model.to_homogeneous().cast::<f32>();
        let met = self.project(from_fn(|row| from_fn(|column| matrix[(row, column)])));
        let overlap = Some(met as f64 / self.model.len() as f64).filter(|&it| it >= MIN_OVERLAP)?;
        let axes: [f32x4; 3] = from_fn(|column| f32x4::new(matrix.column(column).into()));
        let (mut alike, mut colours) = (0.0, Correlation::default());
        for &(point, pixel, inverse_depth) in &self.met[..met] {
            let (expected, seen) = (&self.model[point], &self.frame[pixel]);
            let ([x, y, z], [a, b, c]) = (expected.normal, seen.normal);
            let cosine =
                ((axes[0] * x + axes[1] * y + axes[2] * z) * f32x4::new([a, b, c, 0.0])).reduce_add();
            let nearness = (1.0 - (seen.depth * inverse_depth - 1.0).abs() / ALIKE_DEPTH).max(0.0);
            alike += f32::from(cosine > ALIKE_COSINE) * nearness;
            colours.add(expected.colour, seen.colour);
        }
        // A small overlap agrees by chance more easily, so it is marked down a little.
        Some((f64::from(alike) / met as f64 + colours.value()) * overlap.powf(0.2))
    }

    /// Lists the points that meet a surface, and gives their number. No branch could foresee which they are.
    fn project(&mut self, rows: [[f32; 4]; 3]) -> usize {
        let Camera { fx, fy, cx, cy, width, height } = self.camera;
        // Positions count from the image's corner, so that dropping their fractions gives the pixel.
        let [fx, fy, cx, cy] = [fx, fy, cx + 0.5, cy + 0.5].map(|it| it as f32);
        let (hole, mut met) = (self.frame.len() - 1, 0);
        for (first, &[x, y, z]) in (0..).step_by(4).zip(&self.points) {
            let [x, y, z] = rows.map(|[a, b, c, shift]| x * a + y * b + z * c + shift);
            let inverse = 1.0 / z;
            let (x, y) = (x * inverse * fx + cx, y * inverse * fy + cy);
            let is_within = |at: f32x4, size: u32| at.simd_ge(0.0) & at.simd_lt(size as f32);
            let is_in_view = z.simd_gt(0.0) & is_within(x, width) & is_within(y, height);
            let pixels =
                f32x4::from_i32x4(y.fast_trunc_int()) * width as f32 + f32x4::from_i32x4(x.fast_trunc_int());
            let pixels = is_in_view.select(pixels, f32x4::splat(hole as f32)).fast_trunc_int().to_array();
            for (lane, (pixel, inverse)) in pixels.into_iter().zip(inverse.to_array()).enumerate() {
                let pixel = (pixel as usize).min(hole);
                self.met[met] = (first + lane, pixel, inverse);
                met += usize::from(self.frame[pixel].depth > 0.0);
            }
        }
        met
    }
}

/// Sums over pairs of colours, by channel. The fourth channel counts the pairs.
#[derive(Default)]
struct Correlation {
    sums: [f32x4; 2],
    products: [f32x4; 3],
}

impl Correlation {
    fn add(&mut self, a: f32x4, b: f32x4) {
        let (a, b) = (a * b.as_array()[3], b * a.as_array()[3]);
        self.sums = [self.sums[0] + a, self.sums[1] + b];
        self.products = [self.products[0] + a * a, self.products[1] + b * b, self.products[2] + a * b];
    }

    fn value(&self) -> f64 {
        let ([a, b], [aa, bb, ab], count) = (self.sums, self.products, self.sums[0].as_array()[3].max(1.0));
        let [aa, bb, ab] = [aa - a * a / count, bb - b * b / count, ab - a * b / count]
            .map(|channels| channels.as_array()[..3].iter().sum::<f32>());
        (ab / (aa * bb).max(1e-4).sqrt()).into()
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::nalgebra::Vector3;

    use super::*;

    #[test]
    fn a_view_is_wholly_like_itself_in_shape_and_in_what_colour_it_has() {
        let camera = Camera::centred(9, 7, 8.0);
        let sample = |at: usize| Sample {
            depth: if at == 5 { 0.0 } else { 2.0 },
            normal: -Vector3::z(),
            colour: (at != 8).then_some([(at % 7) as f32 / 7.0, 0.5, (at % 3) as f32 / 3.0]),
            ..Sample::default()
        };
        let frame = Vec::from_iter((0..camera.pixels()).map(sample));
        let points =
            Vec::from_iter((0..).zip(&frame).filter_map(|(at, it)| Some((it.vertex(&camera, at)?, it))));
        let grey = Vec::from_iter(frame.iter().map(|it| Sample { colour: None, ..*it }));
        let likeness = |frame, pose| Comparison::new(&points, camera, frame).likeness(&pose);
        assert!((likeness(&frame, Pose::identity()).unwrap() - 2.0).abs() < 1e-5);
        assert!((likeness(&grey, Pose::identity()).unwrap() - 1.0).abs() < 1e-5);
        // A ninth nearer than expected, which moves no point out of its pixel.
        let behind = likeness(&grey, Pose::translation(0.0, 0.0, 0.25)).unwrap();
        assert!((behind - (1.0 - 4.0 / 9.0)).abs() < 1e-5, "{behind}");
        assert_eq!(likeness(&frame, Pose::rotation([0.0, 3.0, 0.0].into())), None);
    }
}
