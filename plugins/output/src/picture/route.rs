//! Draws the camera's path over the map.

use smalti_sdk::geometry::nalgebra::{Isometry3, Point3, Vector2};

use super::canvas::{Canvas, Colour};
use super::viewpoint::Viewpoint;

const START: Colour = Colour::new(255.0, 226.0, 84.0);
const END: Colour = Colour::new(255.0, 64.0, 112.0);
const OUTLINE: Colour = Colour::new(24.0, 26.0, 34.0);
/// In pixels.
const PATH_HALF_WIDTH: f32 = 1.5;
const CAMERA_HALF_WIDTH: f32 = 0.7;
const OUTLINE_WIDTH: f32 = 0.9;
const CAMERA_LENGTH: f32 = 26.0;
/// Poses nearer than this to the last one drawn are skipped: many strokes on one spot harden its edge.
const LEAST_STEP: f32 = 2.0;

struct Stroke {
    ends: [Vector2<f32>; 2],
    half_width: f32,
    colour: Colour,
}

/// The path shades from yellow to red as time passes, with a camera at each end.
pub fn draw(canvas: &mut Canvas, viewpoint: &Viewpoint, cameras: &[Isometry3<f32>]) {
    let (Some(first), Some(last)) = (cameras.first(), cameras.last()) else { return };
    let centre = |camera: &Isometry3<f32>| viewpoint.project(&camera.translation.vector.into()).xy();
    let (mut strokes, mut from) = (Vec::new(), centre(first));
    for (index, to) in cameras.iter().map(centre).enumerate() {
        if (to - from).norm() >= LEAST_STEP {
            let colour = START.lerp(&END, index as f32 / cameras.len() as f32);
            strokes.push(Stroke { ends: [from, to], half_width: PATH_HALF_WIDTH, colour });
            from = to;
        }
    }
    strokes.extend(pyramid(viewpoint, last, END).chain(pyramid(viewpoint, first, START)));
    for stroke in &strokes {
        canvas.stroke(stroke.ends, stroke.half_width + OUTLINE_WIDTH, OUTLINE);
    }
    for stroke in &strokes {
        canvas.stroke(stroke.ends, stroke.half_width, stroke.colour);
    }
}

fn pyramid(viewpoint: &Viewpoint, camera: &Isometry3<f32>, colour: Colour) -> impl Iterator<Item = Stroke> {
    let place = |point: Point3<f32>| {
        viewpoint.project(&(camera * (point * CAMERA_LENGTH / viewpoint.pixels_per_m))).xy()
    };
    let apex = place(Point3::origin());
    let base =
        [[-0.6, -0.45], [0.6, -0.45], [0.6, 0.45], [-0.6, 0.45]].map(|[x, y]| place(Point3::new(x, y, 1.0)));
    let edges = (0..4).flat_map(move |corner| [[apex, base[corner]], [base[corner], base[(corner + 1) % 4]]]);
    edges.map(move |ends| Stroke { ends, half_width: CAMERA_HALF_WIDTH, colour })
}
