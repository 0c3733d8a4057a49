//! One piece of a surfel map: the surfels of `map.ply`, read a page at a time.

use smalti_sdk::geometry::Point;
use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Surfel, SurfelPage, SurfelSegment};
use smalti_sdk::prelude::*;

use super::surface::{Surface, Vertex};
use super::thinning::{Grid, coarser};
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
    host: &Host,
    most: usize,
) -> Result<Surface> {
    let (pages, stride) = (&segment.pages[..], smalti_scan::slots(segment).div_ceil(SAMPLE_SIZE).max(1));
    let gpu = host.gpu()?;
    let selection = Selection::of(pages, &gpu, stride, stable_confidence)?;
    let vertices = if selection.total <= most {
        let mut vertices = Vec::with_capacity(selection.total);
        for page in pages {
            vertices
                .extend(page.surfels(&gpu)?.filter(|it| selection.keeps(it)).map(|it| vertex(it, visits)));
        }
        vertices
    } else {
        Thinning { pages, gpu, selection: &selection, visits, most }.vertices(host)?
    };
    let (segment, anchor) = (segment.segment, Point::origin());
    Ok(Surface { segment, anchor, vertices, triangles: Vec::new(), total: selection.total, heights: None })
}

/// The task of merging a segment's surfels into at most `most`.
struct Thinning<'a> {
    pages: &'a [SurfelPage],
    gpu: Gpu,
    selection: &'a Selection,
    visits: &'a Visits,
    most: usize,
}

impl Thinning<'_> {
    /// The report is written last, when nothing else runs. So the two halves of the map take a thread each.
    fn vertices(&self, host: &Host) -> Result<Vec<Vertex>> {
        let Selection { total, radius_m, .. } = *self.selection;
        let mut cell_m = radius_m * (total as f32 / self.most as f32).sqrt();
        loop {
            let halves = host.parallel_map(2, |half| self.half(half == 0, cell_m));
            let halves = halves.into_iter().collect::<Result<Vec<_>>>()?;
            let cells: f32 = halves.iter().map(|(vertices, share)| vertices.len() as f32 / share).sum();
            if halves.iter().map(|half| half.0.len()).sum::<usize>() <= self.most {
                let covering =
                    |it: Vertex| Vertex { radius_m: it.radius_m.max(COVERING_RADIUS * cell_m), ..it };
                let mut halves = halves.into_iter().map(|half| half.0);
                let mut vertices = halves.next().unwrap_or_default();
                vertices.extend(halves.flatten());
                return Ok(vertices.into_iter().map(covering).collect());
            }
            cell_m = coarser(cell_m, cells / self.most as f32);
        }
    }

    /// The mean in each cell on one side of the middle, and the share of the pages that were read. It stops early if
    /// they are too many.
    fn half(&self, is_low: bool, cell_m: f32) -> Result<(Vec<Vertex>, f32)> {
        let border = (self.selection.middle.x / cell_m).round();
        let is_wanted = |it: &Surfel| (it.position.x / cell_m < border) == is_low && self.selection.keeps(it);
        let (mut grid, mut read) = (Grid::new(cell_m, self.most / 2), 0);
        while let Some(page) = self.pages.get(read).filter(|_| grid.vertices.len() <= self.most) {
            for vertex in page.surfels(&self.gpu)?.filter(is_wanted).map(|it| vertex(it, self.visits)) {
                // The two faces of a thin wall must not cancel, and visits stay apart.
                let face = i32::from(vertex.normal.dot(&Vector3::new(0.48, 0.6, 0.64)) > 0.0);
                grid.add(vertex, 2 * i32::from(vertex.level) + face);
            }
            read += 1;
        }
        Ok((grid.vertices, read as f32 / self.pages.len() as f32))
    }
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
