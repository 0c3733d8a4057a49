//! One segment's mosaic: a canvas of a fixed size, which slides and coarsens to hold all that was seen.

use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix3, Point2, Similarity2, Vector2};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::Correction;

use crate::homography::pixel_from_ray;
use crate::kernels::{Canvas, Projection, Rectangle};

/// The floor is painted up to this many camera heights from the camera.
const REACH: f64 = 3.0;
/// A frame is painted once the camera has moved by this many of its heights, or turned by as many radians.
const SPACING: f64 = 0.25;
/// The view's outline on the floor is found from a grid of this many rays a side.
const RAYS: u32 = 17;
/// Pixels are counted in `i32`. A pose that is farther away than this is wrong.
const FARTHEST_PX: f64 = 1e8;

pub struct SegmentMosaic {
    pub segment: u32,
    /// The number of frames painted.
    pub frames: u64,
    canvas: Canvas,
    /// From a pixel's centre.
    world_from_pixel: Similarity2<f64>,
    painted: Option<Rectangle>,
    /// The tick and the pose of the last frame painted.
    last: Option<(u64, Pose)>,
}

impl SegmentMosaic {
    pub fn new(gpu: &Gpu, segment: u32, side: u32, pixel_m: f64) -> Result<Self> {
        let world_from_pixel = Similarity2::from_scaling(pixel_m);
        Ok(Self {
            segment,
            frames: 0,
            canvas: Canvas::new(gpu, side)?,
            world_from_pixel,
            painted: None,
            last: None,
        })
    }

    /// Whether a view differs enough from the last one painted.
    pub fn wants(&self, world_from_camera: &Pose) -> bool {
        self.last.is_none_or(|(_, last)| {
            let step = last.inv_mul(world_from_camera);
            step.translation.vector.norm() / last.translation.z + step.rotation.angle() >= SPACING
        })
    }

    /// Moves and scales the picture as a whole, so that it stays true to the last frame painted.
    pub fn follow(&mut self, correction: &Correction) {
        let Some((tick, old)) = self.last.filter(|_| correction.basis.segment == self.segment) else {
            return;
        };
        let (segment, new) = correction.apply(tick, self.segment, &old);
        let [from, to] = [old, new].map(|pose| pose.translation.vector.xy());
        let turn = (new.rotation * old.rotation.inverse()).scaled_axis().z;
        let new_from_old = Similarity2::new(to, turn, correction.scale) * Similarity2::new(-from, 0.0, 1.0);
        (self.segment, self.last) = (segment, Some((tick, new)));
        self.world_from_pixel = new_from_old * self.world_from_pixel;
    }

    pub fn paint(
        &mut self,
        gpu: &Gpu,
        tick: u64,
        camera: &Camera,
        colour: &[[u8; 4]],
        pose: &Pose,
    ) -> Result<()> {
        let outline = outline(camera, pose);
        let (within, all) = loop {
            let Some(within) = self.bounds(&outline) else { return Ok(()) };
            let all = self.painted.map_or(within, |painted| painted.with(&within));
            if all.low.min() >= 0 && all.high.max() <= self.canvas.side as i32 {
                break (within, all);
            }
            self.make_room(gpu, &all)?;
        };
        let camera_from_world = pose.inverse().to_matrix();
        let column = |index| camera_from_world.column(index).xyz();
        let ray_from_floor = Matrix3::from_columns(&[0, 1, 3].map(column));
        let foot = self.world_from_pixel.inverse_transform_point(&pose.translation.vector.xy().into());
        let stroke = Projection {
            camera,
            colour,
            frame_from_canvas: pixel_from_ray(camera)
                * ray_from_floor
                * self.world_from_pixel.to_homogeneous(),
            eye: foot.coords.push(pose.translation.z / self.world_from_pixel.scaling()),
            least_dip: 1.0 / REACH,
            within,
        };
        self.canvas.paint(gpu, &stroke)?;
        (self.painted, self.last, self.frames) = (Some(all), Some((tick, *pose)), self.frames + 1);
        Ok(())
    }

    fn bounds(&self, points: &[Point2<f64>]) -> Option<Rectangle> {
        let pixels = points.iter().map(|point| self.world_from_pixel.inverse_transform_point(point).coords);
        let around = |pixel: Vector2<f64>| {
            let low = pixel.map(|at| at.floor() as i32);
            Rectangle { low, high: low.add_scalar(2) }
        };
        pixels.filter(|pixel| pixel.amax() < FARTHEST_PX).map(around).reduce(|all, one| all.with(&one))
    }

    /// Centres the canvas on `wanted`, and halves it if that is too large.
    fn make_room(&mut self, gpu: &Gpu, wanted: &Rectangle) -> Result<()> {
        let side = self.canvas.side as i32;
        // A canvas that is nearly full would slide at every frame.
        let factor = if (wanted.high - wanted.low).max() > side - side / 16 { 2 } else { 1 };
        // Until all fits, what was painted must stay on the canvas.
        let fits = (wanted.high - wanted.low).max() < factor * side - 2;
        let middle = self.painted.filter(|_| !fits).unwrap_or(*wanted);
        let corner = (middle.low + middle.high).add_scalar(-factor * side) / 2;
        if let Some(painted) = &mut self.painted {
            self.canvas.regrid(gpu, corner, factor)?;
            let high = (painted.high - corner).add_scalar(factor - 1) / factor;
            *painted = Rectangle { low: (painted.low - corner) / factor, high };
        }
        let (factor, corner) = (f64::from(factor), corner.cast::<f64>());
        self.world_from_pixel *= Similarity2::new(corner.add_scalar(0.5 * (factor - 1.0)), 0.0, factor);
        Ok(())
    }

    /// What was painted, with y up, and where its lower left corner is in the world.
    pub fn picture(&self, gpu: &Gpu) -> Result<Option<Crop>> {
        let cut = |painted: Rectangle| {
            let corner = Similarity2::new(painted.low.cast::<f64>().add_scalar(-0.5), 0.0, 1.0);
            let colour = self.canvas.read(gpu, &painted)?;
            Ok(Crop { size: painted.size(), colour, world_from_corner: self.world_from_pixel * corner })
        };
        self.painted.map(cut).transpose()
    }
}

pub struct Crop {
    pub size: [u32; 2],
    pub colour: Vec<[u8; 4]>,
    /// From pixels to the right of and above the corner.
    pub world_from_corner: Similarity2<f64>,
}

/// Points of the floor whose bounds hold all that a view paints. A ray that lands too far away is cut short.
fn outline(camera: &Camera, world_from_camera: &Pose) -> Vec<Point2<f64>> {
    let eye = world_from_camera.translation.vector;
    let place = |step: u32, pixels: u32| f64::from(step * (pixels - 1)) / f64::from(RAYS - 1);
    let landing = |at: u32| {
        let pixel = Point2::new(place(at % RAYS, camera.width), place(at / RAYS, camera.height));
        let ray = (world_from_camera * camera.unproject(pixel, 1.0).coords).normalize();
        (eye.z > 0.0 && ray.z < 0.0).then(|| (eye + ray * eye.z * REACH.min(-1.0 / ray.z)).xy().into())
    };
    (0..RAYS * RAYS).filter_map(landing).collect()
}
