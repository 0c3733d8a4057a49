//! Chooses where the picture is seen from.

use std::f32::consts::FRAC_PI_2;

use smalti_sdk::geometry::nalgebra::{Isometry3, Matrix3, Point3, Vector2, Vector3};
use smalti_sdk::messages::Surfel;

/// A panel's width, its least and greatest height, and the space round the map, in pixels.
const WIDTH: usize = 960;
const HEIGHTS: [usize; 2] = [360, 880];
const MARGIN: f32 = 36.0;
/// How far the view looks down, and how far it is turned from facing a wall squarely.
const ELEVATION_RAD: f32 = 0.62;
const OBLIQUITY_RAD: f32 = 0.62;
/// How far a camera is taken to look down, until level surfaces say otherwise.
const USUAL_DIP_RAD: f32 = 0.4;
/// A view's coverage counts this much more if it looks the way the first camera did: a scan starts on its subject.
const FIRST_VIEW_BONUS: f32 = 0.25;
/// The share of the surfels that may fall off each side, so that a few strays do not shrink the rest.
const STRAY_SHARE: f32 = 0.0005;
/// A smaller map is not magnified further.
const LEAST_EXTENT_M: f32 = 0.05;
/// A surfel seen at a lower cosine counts as facing away. Above zero, it also hides the noisy normals of
/// a near wall.
pub const LEAST_FACING: f32 = 0.08;

/// An orthographic view.
pub struct Viewpoint {
    /// Its rows are right, down and forward.
    pub view_from_world: Matrix3<f32>,
    /// Its rows are along the walls and up, with the viewer on the positive side of each.
    pub room_from_world: Matrix3<f32>,
    pub pixels_per_m: f32,
    /// Where the world's origin appears.
    origin: Vector2<f32>,
    /// Width and height.
    pub size: [usize; 2],
}

impl Viewpoint {
    /// Of the three-quarter views, the one that the most surfels face.
    pub fn choose(sample: &[Surfel], cameras: &[Isometry3<f32>], upside_down: bool) -> Option<Self> {
        let (sin, cos) = USUAL_DIP_RAD.sin_cos();
        let up_in_camera = Vector3::new(0.0, if upside_down { cos } else { -cos }, -sin);
        let up = up(sample, cameras.iter().map(|camera| camera * up_in_camera).sum());
        let wall = wall_normal(sample, &up);
        let turns =
            (0..4).flat_map(|side| [-OBLIQUITY_RAD, OBLIQUITY_RAD].map(|by| side as f32 * FRAC_PI_2 + by));
        let views =
            turns.filter_map(|turn| Self::framing(sample, cameras, [wall, up.cross(&wall), up], turn));
        let first_gaze = cameras.first().map_or(Vector3::zeros(), |camera| camera * Vector3::z());
        let merit = |view: &Self| {
            view.coverage(sample) * (1.0 + FIRST_VIEW_BONUS * (view.view_from_world * first_gaze).z)
        };
        views.map(|view| (merit(&view), view)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }

    /// The picture's up, in the world.
    pub fn up(&self) -> Vector3<f32> {
        self.room_from_world.row(2).transpose()
    }

    /// Column and row, then depth in the same unit.
    pub fn project(&self, point: &Point3<f32>) -> Vector3<f32> {
        self.view_from_world * point.coords * self.pixels_per_m + self.origin.push(0.0)
    }

    fn framing(
        sample: &[Surfel],
        cameras: &[Isometry3<f32>],
        room: [Vector3<f32>; 3],
        turn: f32,
    ) -> Option<Self> {
        let [x, y, up] = room;
        let forward = -((x * turn.cos() + y * turn.sin()) * ELEVATION_RAD.cos() + up * ELEVATION_RAD.sin());
        let right = forward.cross(&up).normalize();
        let axes = [right, forward.cross(&right), forward];
        let span = |axis: Vector3<f32>| {
            let facing = sample.iter().filter(|surfel| -forward.dot(&surfel.normal) >= LEAST_FACING);
            let bulk = bulk(facing.map(|surfel| axis.dot(&surfel.position.coords)).collect())?;
            let route = cameras.iter().map(|camera| axis.dot(&camera.translation.vector));
            Some(route.fold(bulk, |[low, high], at| [low.min(at), high.max(at)]))
        };
        let spans = [span(axes[0])?, span(axes[1])?];
        let [width_m, height_m] = spans.map(|[low, high]| (high - low).max(LEAST_EXTENT_M));
        let pixels_per_m =
            f32::min((WIDTH as f32 - 2.0 * MARGIN) / width_m, (HEIGHTS[1] as f32 - 2.0 * MARGIN) / height_m);
        let size = [WIDTH, ((height_m * pixels_per_m + 2.0 * MARGIN) as usize).clamp(HEIGHTS[0], HEIGHTS[1])];
        let origin =
            |axis: usize| (size[axis] as f32 - (spans[axis][0] + spans[axis][1]) * pixels_per_m) / 2.0;
        let facing_viewer = |axis: Vector3<f32>| (axis * -forward.dot(&axis).signum()).transpose();
        let walls = if (right.dot(&x) > 0.0) == (forward.dot(&x) < 0.0) { [x, y] } else { [y, x] };
        Some(Self {
            view_from_world: Matrix3::from_rows(&axes.map(|axis| axis.transpose())),
            room_from_world: Matrix3::from_rows(&[walls[0], walls[1], up].map(facing_viewer)),
            pixels_per_m,
            origin: Vector2::new(origin(0), origin(1)),
            size,
        })
    }

    fn coverage(&self, sample: &[Surfel]) -> f32 {
        let facing = |surfel: &Surfel| (-(self.view_from_world * surfel.normal).z).max(0.0);
        sample.iter().map(facing).sum()
    }
}

/// The range of the values, without the strays.
pub fn bulk(mut values: Vec<f32>) -> Option<[f32; 2]> {
    let (last, strays) = (values.len().checked_sub(1)?, (values.len() as f32 * STRAY_SHARE) as usize);
    Some([strays, last - strays].map(|rank| *values.select_nth_unstable_by(rank, f32::total_cmp).1))
}

/// The sum of the cameras' up directions, drawn towards the normal of the floors and table tops near it: a
/// camera that always looks down would tilt the picture. Without cameras, the search starts at z.
fn up(sample: &[Surfel], held: Vector3<f32>) -> Vector3<f32> {
    /// The cosines of ever narrower cones in which a normal counts as level.
    const CONES: [f32; 4] = [0.72, 0.85, 0.95, 0.98];
    /// With a smaller share of level surfels, the cameras know better.
    const LEAST_LEVEL_SHARE: f32 = 0.03;
    CONES.iter().fold(held.try_normalize(f32::EPSILON).unwrap_or(Vector3::z()), |up, &cone| {
        let level = sample.iter().map(|surfel| surfel.normal).filter(|normal| normal.dot(&up).abs() > cone);
        let sum: Vector3<f32> = level.map(|normal| normal * normal.dot(&up).signum()).sum();
        sum.try_normalize(LEAST_LEVEL_SHARE * sample.len() as f32).unwrap_or(up)
    })
}

/// A level direction to which most upright surfaces are square. Four times a normal's bearing is the same
/// for all four walls of a room, so those angles can be averaged.
fn wall_normal(sample: &[Surfel], up: &Vector3<f32>) -> Vector3<f32> {
    let x = up.cross(&Vector3::ith(up.iamin(), 1.0)).normalize();
    let y = up.cross(&x);
    let quadrupled = |surfel: &Surfel| {
        let level = Vector2::new(surfel.normal.dot(&x), surfel.normal.dot(&y));
        let (sin, cos) = (4.0 * level.y.atan2(level.x)).sin_cos();
        Vector2::new(cos, sin) * level.norm_squared()
    };
    let sum: Vector2<f32> = sample.iter().map(quadrupled).sum();
    let (sin, cos) = (sum.y.atan2(sum.x) / 4.0).sin_cos();
    x * cos + y * sin
}
