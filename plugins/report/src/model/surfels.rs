//! One piece of a surfel map: the surfels of `map.ply`, read a page at a time.

use smalti_sdk::geometry::Point;
use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Surfel, SurfelPage, SurfelSegment};
use smalti_sdk::prelude::*;

use super::surface::{Surface, Vertex};
use super::thinning::Grid;
use crate::visits::Visits;

/// About this many surfels tell how the rest lie.
const SAMPLE_SIZE: usize = 20_000;
/// A surfel is left out if it is this many times further from the middle than all but a hundredth of them.
/// Positions have 16 bits, which one stray must not use up.
const STRAY_FACTOR: f32 = 8.0;
/// A disc of this radius, in cells, leaves no gap to its neighbours.
const COVERING_RADIUS: f32 = 0.85;

/// At most `most` of a segment's surfels. Each has its visit as its level.
pub(super) fn surface(
    segment: &SurfelSegment,
    stable_confidence: f32,
    visits: &Visits,
    gpu: &Gpu,
    most: usize,
) -> Result<Surface> {
    let (pages, stride) = (&segment.pages[..], smalti_scan::slots(segment).div_ceil(SAMPLE_SIZE).max(1));
    let selection = Selection::of(pages, gpu, stride, stable_confidence)?;
    let read = |page: &SurfelPage| -> Result<_> {
        Ok(page.surfels(gpu)?.filter(|it| selection.keeps(it)).map(|it| vertex(it, visits)))
    };

    let mut vertices = Vec::new();
    if selection.total <= most {
        vertices.reserve_exact(selection.total);
        pages.iter().try_for_each(|page| read(page).map(|page| vertices.extend(page)))?;
    } else {
        let mut grid =
            Grid::new(selection.radius_m * (selection.total as f32 / most as f32).sqrt(), most + 1);
        while let Some(done) = fill(&mut grid, pages, read, most)? {
            grid.coarsen(selection.total as f32 / done as f32);
        }
        vertices = grid.vertices;
        vertices.iter_mut().for_each(|it| it.radius_m = it.radius_m.max(COVERING_RADIUS * grid.cell_m));
    }
    let (segment, anchor) = (segment.segment, Point::origin());
    Ok(Surface { segment, anchor, vertices, triangles: Vec::new(), total: selection.total, heights: None })
}

/// If the grid overflows, gives how many surfels it had taken by then.
fn fill<I: Iterator<Item = Vertex>>(
    grid: &mut Grid,
    pages: &[SurfelPage],
    read: impl Fn(&SurfelPage) -> Result<I>,
    most: usize,
) -> Result<Option<usize>> {
    let mut done = 0;
    for page in pages {
        for vertex in read(page)? {
            // The two faces of a thin wall must not cancel, and visits stay apart.
            let face = i32::from(vertex.normal.dot(&Vector3::new(0.48, 0.6, 0.64)) > 0.0);
            grid.add(vertex, 2 * i32::from(vertex.level) + face);
            done += 1;
            if grid.vertices.len() > most {
                return Ok(Some(done));
            }
        }
    }
    Ok(None)
}

/// Which surfels are shown.
struct Selection {
    least_confidence: f32,
    /// How many have that confidence.
    total: usize,
    middle: Vector3<f32>,
    reach_m: f32,
    /// The median.
    radius_m: f32,
}

impl Selection {
    fn of(pages: &[SurfelPage], gpu: &Gpu, stride: usize, stable_confidence: f32) -> Result<Self> {
        let (mut sample, mut stable, mut all) = (Vec::new(), 0, 0);
        for page in pages {
            let slots = gpu.download_part(&page.slots, 0..page.len)?;
            for surfel in slots.iter().filter_map(|slot| slot.surfel()) {
                (stable, all) = (stable + usize::from(surfel.confidence >= stable_confidence), all + 1);
            }
            sample.extend(slots.iter().step_by(stride).filter_map(|slot| slot.surfel()));
        }
        let usual = |part: &dyn Fn(&Surfel) -> f32| {
            median(sample.iter().map(|surfel| f64::from(part(surfel)))).unwrap_or_default() as f32
        };
        let middle = Vector3::from_fn(|axis, _| usual(&|surfel| surfel.position[axis]));
        let mut distances = Vec::from_iter(sample.iter().map(|it| (it.position.coords - middle).norm()));
        distances.sort_unstable_by(f32::total_cmp);
        let reach_m = STRAY_FACTOR * distances.get(distances.len() * 99 / 100).unwrap_or(&0.0);
        // As in `map.ply`: a scan too short to confirm half of its surfels is shown whole.
        let (least_confidence, total) =
            if 2 * stable >= all { (stable_confidence, stable) } else { (f32::MIN, all) };
        Ok(Self { least_confidence, total, middle, reach_m, radius_m: usual(&|it| it.radius).max(1e-5) })
    }

    fn keeps(&self, surfel: &Surfel) -> bool {
        surfel.confidence >= self.least_confidence
            && (surfel.position.coords - self.middle).norm() <= self.reach_m
    }
}

fn vertex(surfel: Surfel, visits: &Visits) -> Vertex {
    Vertex {
        position: surfel.position.coords,
        normal: surfel.normal,
        colour: Vector3::from(surfel.colour) * 255.0,
        radius_m: surfel.radius,
        confidence: 8.0 * surfel.confidence,
        level: visits.of(surfel.created.into()),
        occupancy: 0,
    }
}
