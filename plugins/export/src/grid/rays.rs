//! Casts the keyframes' rays over the floor.

use smalti_heights::Occupancy;
use smalti_scan::OccupancyGrid;
use smalti_sdk::geometry::{Point, Pose, Vector};

use super::Params;
use super::columns::{Columns, LAYERS, Vote};
use super::keyframes::{DepthKeyframe, Reading};

/// Beyond this, which is 200 m square at 5 cm, the cells grow.
const MOST_CELLS: f64 = (16 << 20) as f64;
/// A reading is within this many standard deviations of its surface.
const SIGMAS: f64 = 2.5;
/// A surface whose normal has more z than this is level.
const LEVEL_COSINE: f64 = 0.8;
/// A level surface is floor up to this many steps from z = 0, since a map is never quite flat. A real step of that
/// height is still found by its riser.
const LEVEL_STEPS: f64 = 2.0;

/// A reading in the floor's frame.
struct Ray {
    from: Point,
    along: Vector,
    is_level: bool,
    /// As a share of `along`.
    sigma: f64,
}

impl Ray {
    fn new(floor_from_camera: &Pose, Reading { point, normal, sigma }: Reading) -> Self {
        let (from, along) = (floor_from_camera.translation.vector.into(), floor_from_camera * point.coords);
        Self { from, along, is_level: (floor_from_camera * normal).z > LEVEL_COSINE, sigma }
    }

    fn at(&self, share: f64) -> Point {
        self.from + self.along * share
    }
}

/// The cells, and the layers over them.
struct Lattice<'a> {
    params: &'a Params,
    origin: [f64; 2],
    resolution_m: f64,
    size: [usize; 2],
}

/// The grid of these keyframes, each with its pose in the world; or none if they show nothing near the floor.
pub fn grid(
    keyframes: &[(&DepthKeyframe, Pose)],
    world_from_floor: Pose,
    params: &Params,
) -> Option<OccupancyGrid> {
    let rays = |index: usize, is_coarse: bool| {
        let (keyframe, world_from_camera) = keyframes[index];
        let floor_from_camera = world_from_floor.inv_mul(&world_from_camera);
        let stride = if is_coarse { keyframe.coarse_stride() } else { 1 };
        keyframe.readings(stride).map(move |reading| Ray::new(&floor_from_camera, reading))
    };
    let lattice = Lattice::around((0..keyframes.len()).flat_map(|index| rays(index, true)), params)?;
    let mut columns = Columns::new(lattice.size);
    for index in 0..keyframes.len() {
        let mut vote = |point: Point, vote| columns.vote(index as u32, lattice.cell(&point), vote);
        rays(index, false).for_each(|ray| lattice.mark(&ray, &mut vote));
        rays(index, true).for_each(|ray| lattice.clear(&ray, &mut vote));
    }
    let Lattice { origin, resolution_m, size: [width, height], .. } = lattice;
    let cells = Vec::from_iter((0..width * height).map(|at| columns.occupancy([at % width, at / width])));
    let size = [width as u32, height as u32];
    let is_known = cells.iter().any(|&cell| cell != Occupancy::Unknown);
    is_known.then(|| OccupancyGrid::new(world_from_floor, origin, resolution_m, size, &cells))
}

impl<'a> Lattice<'a> {
    /// It holds the cameras and their sure readings. Its cells start at a multiple of their side, so that they stay put
    /// as a live grid grows.
    fn around(rays: impl Iterator<Item = Ray>, params: &'a Params) -> Option<Self> {
        let sure = rays.filter(|ray| ray.sigma * ray.along.norm() <= params.resolution_m * SIGMAS);
        let ends = sure.flat_map(|ray| [ray.from, ray.at(1.0)]).filter(|it| it.coords.sum().is_finite());
        let [low, high] = ends.map(|it| [it.xy(); 2]).reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])])?;
        let mut resolution_m = params.resolution_m;
        // A margin of two cells holds the readings between the coarse ones.
        let cells = |resolution_m: f64| ((high - low) / resolution_m).map(|cells| cells.ceil() + 5.0);
        while cells(resolution_m).product() > MOST_CELLS {
            resolution_m *= 2.0;
        }
        let origin = low.map(|it| ((it / resolution_m).floor() - 2.0) * resolution_m).into();
        Some(Self { params, origin, resolution_m, size: cells(resolution_m).map(|it| it as usize).into() })
    }

    fn cell(&self, point: &Point) -> [f64; 2] {
        [0, 1].map(|axis| (point[axis] - self.origin[axis]) / self.resolution_m)
    }

    fn layer_m(&self) -> f64 {
        (self.params.robot_height_m - self.params.step_m) / LAYERS as f64
    }

    fn layer(&self, point: &Point) -> usize {
        (((point.z - self.params.step_m) / self.layer_m()) as usize).min(LAYERS - 1)
    }

    /// Votes for what the ray ends on.
    fn mark(&self, ray: &Ray, vote: &mut impl FnMut(Point, Vote)) {
        let (end, Params { step_m, robot_height_m, .. }) = (ray.at(1.0), *self.params);
        if ray.sigma * ray.along.norm() > self.resolution_m * SIGMAS {
            return;
        }
        let noise_m = SIGMAS * ray.sigma * ray.along.z.abs();
        let floor_m = step_m * if ray.is_level { LEVEL_STEPS } else { 1.0 };
        if end.z < -(LEVEL_STEPS * step_m + noise_m) && ray.from.z > 0.0 {
            vote(ray.at(-ray.from.z / ray.along.z), Vote::Drop);
        } else if end.z.abs() <= floor_m {
            vote(end, Vote::Floor);
        } else if (floor_m + noise_m..=robot_height_m).contains(&end.z) {
            vote(end, Vote::Hit(self.layer(&end)));
        }
    }

    /// Votes against the layers that the ray passes through, as far as it surely does.
    fn clear(&self, ray: &Ray, vote: &mut impl FnMut(Point, Vote)) {
        let Params { step_m, robot_height_m, .. } = *self.params;
        let [low, high] = [step_m, robot_height_m].map(|height_m| (height_m - ray.from.z) / ray.along.z);
        let sure = 1.0 - SIGMAS * ray.sigma - self.resolution_m / ray.along.norm();
        let (start, end) = (low.min(high).max(0.0), low.max(high).min(sure));
        let crossings =
            f64::max(ray.along.xy().norm() / self.resolution_m, ray.along.z.abs() / self.layer_m());
        let most = self.size[0] + self.size[1] + LAYERS;
        for step in 0..(((end - start) * crossings).ceil() as usize).min(most) {
            let point = ray.at(start + step as f64 / crossings);
            vote(point, Vote::Miss(self.layer(&point)));
        }
    }
}
