//! Which frames get a depth map, and which others each is matched against.

use smalti_sdk::geometry::{Camera, Point, median};
use smalti_sparse::solution::{Solution, SolvedFrame};
use smalti_sparse::surface::Surface;
use smalti_vision::Pixel;

/// Two views are a step apart at this share of the depth, or this turn. The next is the steadiest frame within this many.
const VIEW_STEP: [f64; 2] = [0.018, 0.06];
const LATEST_STEPS: f64 = 1.5;
/// The same for views that get a depth map. A short or slow video gets more: about this many, or one for
/// this many frames, as far as it has views.
const MAP_STEP: [f64; 2] = [0.08, 0.2];
const LEAST_MAPS: usize = 12;
const FRAMES_PER_MAP: usize = 8;
/// A fast one gets fewer, up to this many steps apart.
const MOST_STEPS: f64 = 2.0;
/// Neighbours are sought among this many views to each side.
const REACH: usize = 48;
/// One before and one after are sought for each of these angles between the rays. Small ones rule out false matches,
/// and large ones give precision.
const PARALLAXES_RAD: [f64; 3] = [0.09, 0.035, 0.17];
/// A view is worth less by this factor on the wrong side in time, and is of no use below this worth or this angle.
const WRONG_SIDE: f64 = 0.4;
const LEAST_WORTH: f64 = 0.03;
const LEAST_PARALLAX_RAD: f64 = 0.008;
/// A patch that grows or shrinks more than this no longer matches.
const MAX_ZOOM: f64 = 1.7;
/// Overlap is judged on a grid of this many points each way.
const PROBES: u32 = 6;

/// All indices are of the solution's frames, and in order.
pub struct Plan {
    pub references: Vec<Reference>,
}

pub struct Reference {
    pub frame: usize,
    /// The most useful first.
    pub neighbours: Vec<usize>,
    /// Points of the scene, spread over its view.
    probes: Vec<Point>,
}

fn steps(from: &SolvedFrame, to: &SolvedFrame, [share, turn_rad]: [f64; 2]) -> f64 {
    let motion = from.pose.inv_mul(&to.pose);
    let steps =
        (motion.translation.vector.norm() / from.depth_m / share).hypot(motion.rotation.angle() / turn_rad);
    if from.piece == to.piece { steps } else { f64::INFINITY }
}

fn views(frames: &[SolvedFrame]) -> Vec<usize> {
    let blur = |at: usize| {
        (frames[at].velocity.xyz().norm() / frames[at].depth_m)
            .hypot(frames[at].velocity.fixed_rows::<3>(3).norm())
    };
    let usable = |first: usize| (first..frames.len()).filter(|&at| !frames[at].seen.is_empty());
    let next = |&last: &usize| {
        let apart = |at: usize| steps(&frames[last], &frames[at], VIEW_STEP);
        let first = usable(last + 1).find(|&at| apart(at) >= 1.0)?;
        let soon = usable(first).take_while(|&at| at == first || (1.0..LATEST_STEPS).contains(&apart(at)));
        soon.min_by(|&a, &b| blur(a).total_cmp(&blur(b)))
    };
    std::iter::successors(usable(0).next(), next).collect()
}

impl Plan {
    pub fn new(solution: &Solution) -> Self {
        let (frames, views) = (&solution.frames, views(&solution.frames));
        let length: f64 = views
            .array_windows()
            .map(|&[a, b]| steps(&frames[a], &frames[b], MAP_STEP).min(MOST_STEPS))
            .sum();
        let spacing = (length / LEAST_MAPS.max(frames.len() / FRAMES_PER_MAP) as f64).min(MOST_STEPS);
        let mut references = Vec::<Reference>::new();
        for (at, &frame) in views.iter().enumerate() {
            let wanted = spacing / if at + 1 == views.len() { 3.0 } else { 1.0 };
            if references
                .last()
                .is_none_or(|last| steps(&frames[last.frame], &frames[frame], MAP_STEP) >= wanted)
            {
                references.extend(Reference::new(
                    solution,
                    frame,
                    &views[at.saturating_sub(REACH)..views.len().min(at + REACH)],
                ));
            }
        }
        Self { references }
    }

    /// Whether a frame is matched against anything.
    pub fn uses(&self, frame: usize) -> bool {
        self.references.iter().any(|it| it.frames().any(|used| used == frame))
    }
}

impl Reference {
    fn new(solution: &Solution, frame: usize, near: &[usize]) -> Option<Self> {
        let (camera, own) = (solution.lens.camera, &solution.frames[frame]);
        let surface = Surface::new(camera, solution.points_of(own));
        let spread = |at: u32, size: u32| (f64::from(at) + 0.5) / f64::from(PROBES) * f64::from(size);
        let pixels = (0..PROBES * PROBES)
            .map(|at| Pixel::new(spread(at % PROBES, camera.width), spread(at / PROBES, camera.height)));
        let probes = pixels.filter_map(|pixel| Some(surface.at(pixel)?.point)).collect();
        let mut this = Self { frame, neighbours: Vec::new(), probes };
        let judged = |&other: &usize| {
            Some((other, this.overlap(solution, other).filter(|it| it.1 >= LEAST_PARALLAX_RAD)?))
        };
        let mut candidates = Vec::from_iter(near.iter().filter_map(judged));
        for (wanted_rad, is_later) in
            PARALLAXES_RAD.into_iter().flat_map(|wanted| [(wanted, false), (wanted, true)])
        {
            let worth = |&(other, (shared, parallax_rad)): &(usize, (f64, f64))| {
                let side = if (other > frame) == is_later { 1.0 } else { WRONG_SIDE };
                side * shared * shared / (1.0 + 2.0 * (parallax_rad / wanted_rad).ln().powi(2))
            };
            let best = (0..candidates.len())
                .max_by(|&a, &b| worth(&candidates[a]).total_cmp(&worth(&candidates[b])));
            if let Some(best) = best.filter(|&at| worth(&candidates[at]) >= LEAST_WORTH) {
                this.neighbours.push(candidates.remove(best).0);
            }
        }
        (this.neighbours.len() > 1).then_some(this)
    }

    /// Its own and its neighbours'.
    pub fn frames(&self) -> impl Iterator<Item = usize> {
        [self.frame].into_iter().chain(self.neighbours.iter().copied())
    }

    /// The share of its view that another frame shows, and the usual angle between their rays there.
    pub fn overlap(&self, solution: &Solution, other: usize) -> Option<(f64, f64)> {
        let (camera, own, other): (&Camera, _, _) =
            (&solution.lens.camera, &solution.frames[self.frame], &solution.frames[other]);
        let own_from_other = Some(own.pose.inv_mul(&other.pose)).filter(|_| own.piece == other.piece)?;
        let parallax = |point: &Point| {
            let there = own_from_other.inverse_transform_point(point);
            let is_alike = (MAX_ZOOM.recip()..MAX_ZOOM).contains(&(there.z / point.z));
            camera
                .index_of(&there)
                .filter(|_| is_alike)
                .map(|_| point.coords.angle(&(point.coords - own_from_other.translation.vector)))
        };
        let parallaxes = Vec::from_iter(self.probes.iter().filter_map(parallax));
        Some((parallaxes.len() as f64 / self.probes.len() as f64, median(parallaxes)?))
    }
}
