//! A slanted plane for each 2×2 pixels of one view. A sweep of coarse windows starts them (Zienkiewicz, 2017). On ever
//! finer grids, each window then tries its neighbours' planes and varies its own, as in PatchMatch (Bleyer et al., 2011).

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Camera, Point, Pose};
use smalti_sparse::surface::Surface;
use smalti_vision::Pixel;

use super::window::{Image, Neighbour, Plane, UNSEEN, Window};

/// For each grid: whether it is of the halved images, its spacing in their pixels, its passes, and its random tilts in each.
const GRIDS: [(bool, usize, usize, usize); 3] = [(true, 4, 2, 3), (true, 2, 2, 1), (false, 2, 1, 0)];
/// The sweep has this many planes of each slant, from this share of the far landmarks' inverse depth to this multiple of
/// the near ones'. It uses only the first views.
const PLANES: usize = 28;
const RANGE: [f32; 2] = [0.4, 2.5];
const SWEPT_VIEWS: usize = 4;
/// The largest random change of a plane's slope, and the least cosine at which one may be seen.
const TILT: f32 = 0.7;
const LEAST_FACING: f32 = 0.1;
/// Depth is varied by this parallax, and at most by this share. Planes within this part of that are the same.
const PROBE_PX: f32 = 0.4;
const MOST_PROBE: f32 = 0.1;
const SAME_PLANE: f32 = 0.5;
/// A window counts as this many independent pixels.
const INDEPENDENT: f32 = 16.0;
/// A match must cost less than this share of what chance does.
const MOST_COST: f32 = 0.92;

/// An image, and the same halved.
pub type Levels = [Image; 2];

#[derive(Clone, Copy)]
struct Cell {
    plane: Plane,
    cost: f32,
    /// Of the inverse depth. It is infinite where nothing matches.
    sigma: f32,
}

struct Grid {
    /// It has a pixel for each cell.
    camera: Camera,
    cells: Vec<Cell>,
}

struct Search<'a> {
    reference: &'a Image,
    neighbours: Vec<Neighbour<'a>>,
    spacing: usize,
    tilts: usize,
    random: Pcg32,
}

/// The inverse depth and its standard deviation for each pixel of the halved reference. Each of the `others` has its
/// `own_from_reference`, and the `landmarks` are in the reference's frame.
pub fn inverse_depths(reference: &Levels, others: &[(&Levels, Pose)], landmarks: &[Point]) -> Vec<[f32; 2]> {
    let mut coarser: Option<Grid> = None;
    for (is_halved, spacing, passes, tilts) in GRIDS {
        let level = usize::from(is_halved);
        let neighbours = others.iter().map(|(levels, pose)| Neighbour::new(&levels[level], pose)).collect();
        let mut search = Search {
            reference: &reference[level],
            neighbours,
            spacing,
            tilts,
            random: Pcg32::seed_from_u64(0),
        };
        let camera = search.reference.camera.binned(spacing as u32);
        coarser = Some(pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let inherited = coarser.as_ref().map(|coarser| coarser.refined(camera));
                let mut grid = Grid { camera, cells: inherited.clone().unwrap_or_default() };
                if inherited.is_none() {
                    search.sweep(&mut grid, landmarks);
                }
                grid.cells.iter_mut().for_each(|cell| cell.cost = f32::INFINITY);
                for pass in 0..passes {
                    search.pass(&mut grid, pass % 2 == 1);
                }
                // Faint texture shows only in larger windows.
                for (cell, coarse) in
                    grid.cells.iter_mut().zip(inherited.iter().flatten()).filter(|_| !is_halved)
                {
                    *cell = if cell.sigma > 2.0 * coarse.sigma { *coarse } else { *cell };
                }
                grid
            },
        ));
    }
    let found =
        |grid: Grid| (0..grid.cells.len()).map(|at| [grid.inverse_depth(at), grid.cells[at].sigma]).collect();
    coarser.map_or(Vec::new(), found)
}

impl Grid {
    #[inline(always)]
    fn ray(&self, at: usize) -> Vector3<f32> {
        let width = self.camera.width as usize;
        self.camera.unproject(Pixel::new((at % width) as f64, (at / width) as f64), 1.0).coords.cast()
    }

    #[inline(always)]
    fn inverse_depth(&self, at: usize) -> f32 {
        self.cells[at].plane.dot(&self.ray(at))
    }

    #[inline(always)]
    fn beside(&self, at: usize, [right, down]: [isize; 2]) -> Option<usize> {
        let (width, height) = (self.camera.width as usize, self.camera.height as usize);
        let (x, y) = ((at % width).checked_add_signed(right)?, (at / width).checked_add_signed(down)?);
        (x < width && y < height).then_some(y * width + x)
    }

    /// The cells of a grid that is twice as fine.
    fn refined(&self, finer: Camera) -> Vec<Cell> {
        let Camera { width, height, .. } = self.camera;
        let parent =
            |at: u32| (at / finer.width / 2).min(height - 1) * width + (at % finer.width / 2).min(width - 1);
        (0..finer.pixels() as u32).map(|at| self.cells[parent(at) as usize]).collect()
    }

    /// The plane through the depths around a cell, whose slant they tell better than one window does.
    #[inline(always)]
    fn fitted(&self, at: usize) -> Option<Plane> {
        const REACH: isize = 2;
        let (ray, own) = (self.ray(at), self.inverse_depth(at));
        let slope = |axis: [isize; 2], focal: f64| {
            let [before, after] = [-REACH, REACH]
                .map(|steps| Some(self.inverse_depth(self.beside(at, axis.map(|it| it * steps))?)));
            Some((after? - before?) * focal as f32 / (2 * REACH) as f32)
        };
        let (across, down) = (slope([1, 0], self.camera.fx)?, slope([0, 1], self.camera.fy)?);
        Some(Plane::new(across, down, own - across * ray.x - down * ray.y))
    }
}

impl Search<'_> {
    #[inline(always)]
    fn window(&self, grid: &Grid, at: usize) -> Window {
        let width = grid.camera.width as usize;
        Window::new(
            self.reference,
            [at % width, at / width].map(|cell| cell * self.spacing + self.spacing / 2 - 1),
        )
    }

    /// The mean over the first `views`. It gives up once it is over `most`.
    #[inline(always)]
    fn cost(&self, window: &Window, plane: &Plane, views: usize, most: f32) -> f32 {
        let neighbours = &self.neighbours[..views.min(self.neighbours.len())];
        let is_plausible = plane.dot(&window.ray) > LEAST_FACING * plane.norm() * window.ray.norm();
        let mut mean = if is_plausible { 0.0 } else { f32::INFINITY };
        for (done, neighbour) in neighbours.iter().enumerate() {
            // The views that are left will hardly do twice as well as the best plane.
            if mean + 0.5 * most.min(1.0) * (1.0 - done as f32 / neighbours.len() as f32) > most {
                return f32::INFINITY;
            }
            mean += window.cost(neighbour, plane) / neighbours.len() as f32;
        }
        mean
    }

    /// Planes that face the camera, and planes at the slant of the landmarks around each window.
    #[inline(always)]
    fn sweep(&self, grid: &mut Grid, landmarks: &[Point]) {
        let mut inverses =
            Vec::from_iter(landmarks.iter().filter(|it| it.z > 0.0).map(|it| it.z.recip() as f32));
        inverses.sort_by(f32::total_cmp);
        let rank = |twentieths: usize| inverses.get(inverses.len() * twentieths / 20).copied().unwrap_or(1.0);
        let [far, near] = [RANGE[0] * rank(1), RANGE[1] * rank(19)].map(f32::sqrt);
        let surface = Surface::new(grid.camera, landmarks.iter().copied());
        for at in 0..grid.camera.pixels() {
            let window = self.window(grid, at);
            let facet = surface.at(grid.camera.project(&window.ray.cast().into()));
            let guess = facet.map_or(Plane::z(), |it| (it.normal / it.normal.dot(&it.point.coords)).cast());
            let mut best = Cell {
                plane: guess,
                cost: self.cost(&window, &guess, SWEPT_VIEWS, f32::INFINITY),
                sigma: f32::INFINITY,
            };
            for step in 0..2 * PLANES {
                let (slant, share) =
                    (if step % 2 == 0 { guess } else { Plane::z() }, step as f32 / (2 * PLANES) as f32);
                let plane = slant * ((far + (near - far) * share).powi(2) / slant.dot(&window.ray));
                let cost = self.cost(&window, &plane, SWEPT_VIEWS, best.cost);
                best = if cost < best.cost { Cell { plane, cost, ..best } } else { best };
            }
            grid.cells.push(best);
        }
    }

    #[inline(always)]
    fn pass(&mut self, grid: &mut Grid, is_backwards: bool) {
        let back = if is_backwards { 1 } else { -1 };
        for step in 0..grid.cells.len() {
            let at = if is_backwards { grid.cells.len() - 1 - step } else { step };
            let (window, mut best) = (self.window(grid, at), grid.cells[at]);
            if best.cost.is_infinite() {
                best.cost = self.cost(&window, &best.plane, usize::MAX, f32::INFINITY);
            }
            let probe = self.probe(&window, &best.plane);
            let beside = [[back, 0], [0, back], [-3 * back, 0], [0, -3 * back]]
                .map(|by| Some(grid.cells[grid.beside(at, by)?].plane));
            for trial in 0..beside.len() + 1 + self.tilts {
                let plane = match trial.checked_sub(beside.len()) {
                    None => beside[trial].filter(|it| {
                        (it - best.plane).dot(&window.ray).abs()
                            > SAME_PLANE * probe * (1 + trial / 2 * 5) as f32
                    }),
                    Some(0) => grid.fitted(at).map(|it| it + Plane::z() * (best.plane - it).dot(&window.ray)),
                    Some(tilt) => Some(self.tilted(&best.plane, &window.ray, TILT / tilt as f32)),
                };
                let Some(plane) = plane else { continue };
                let cost = self.cost(&window, &plane, usize::MAX, best.cost);
                best = if cost < best.cost { Cell { plane, cost, ..best } } else { best };
            }
            grid.cells[at] = self.polished(&window, best);
        }
    }

    /// The change of inverse depth that is just visible.
    #[inline(always)]
    fn probe(&self, window: &Window, plane: &Plane) -> f32 {
        let inverse_depth = plane.dot(&window.ray);
        let parallax =
            self.neighbours.iter().map(|it| it.parallax(&window.ray, inverse_depth)).fold(0.0, f32::max);
        (PROBE_PX / parallax).min(MOST_PROBE * inverse_depth.abs())
    }

    /// Turned about the point on a ray.
    #[inline(always)]
    fn tilted(&mut self, plane: &Plane, ray: &Vector3<f32>, most: f32) -> Plane {
        let [across, down] = [(); 2].map(|()| self.random.random_range(-most..most) * plane.norm());
        plane + Plane::new(across, down, -across * ray.x - down * ray.y)
    }

    /// Moved to the bottom of a parabola through the costs, whose width is the error.
    #[inline(always)]
    fn polished(&self, window: &Window, Cell { plane, cost, .. }: Cell) -> Cell {
        let probe = self.probe(window, &plane);
        let farther = self.cost(window, &(plane - Plane::z() * probe), usize::MAX, f32::INFINITY);
        let nearer = self.cost(window, &(plane + Plane::z() * probe), usize::MAX, f32::INFINITY);
        let (slope, curvature) = ((nearer - farther) / 2.0, nearer + farther - 2.0 * cost);
        if !curvature.is_finite() {
            return Cell { plane, cost, sigma: f32::INFINITY };
        }
        let steps = if curvature > slope.abs() { -slope / curvature } else { -slope.signum() };
        let cost = (cost + steps * (slope + steps * curvature / 2.0)).max(0.0);
        let sigma = probe * (2.0 * cost / (INDEPENDENT * curvature.max(slope.abs()))).sqrt();
        let is_match = cost < MOST_COST * UNSEEN && sigma > 0.0;
        Cell {
            plane: plane + Plane::z() * probe * steps,
            cost,
            sigma: if is_match { sigma } else { f32::INFINITY },
        }
    }
}
