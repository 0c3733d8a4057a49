//! Depth in full 3D from one camera's video, once an earlier stage has solved its poses.

mod check;
mod pinhole;
mod plan;
mod planes;
mod prior;
mod replay;
mod search;
mod window;

use std::collections::BTreeMap;

use check::{Cells, NOTHING, Witness};
use plan::{Plan, Reference};
pub use replay::{Replay, Views};
use search::Levels;
use serde::{Deserialize, Serialize};
use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{Frame, Mask};
use smalti_sdk::prelude::*;
use smalti_sparse::solution::Solution;
use smalti_vision::brightness;
use window::Image;

const SOLUTION: Input<Solution> =
    Input::new("solution", "The lens, the poses and the landmarks, from an earlier stage.");
const VIEW: Optional<Frame> = Optional::new("view", "The frames that `depth.views` picks.");
const PRIOR: Optional<Frame> = Optional::new(
    "prior",
    "A guess of a view's depth, at any scale and size, as from a network. It fills what matching cannot.",
);
const MASK: List<Mask> = List::new("mask", "Pixels that get no depth.");
const MAPS: Output<DepthMaps> = Output::new("maps", "At the end: every depth map.");

/// Maps are matched once this many have all their views, so that every core has one.
const AT_ONCE: usize = 8;
/// A map is held against this many others, from among this many to each side.
const WITNESSES: usize = 6;
const WITNESS_REACH: usize = 24;
/// A view needs this many pixels along each side.
const LEAST_SIDE: u32 = 4 * window::SIDE as u32;
/// A map with depth in a smaller share of its cells holds little but chance. If the usual one has less than the second
/// share, the scene is hardly mapped.
const LEAST_DENSITY: f64 = 0.02;
const CONVINCING_DENSITY: f64 = 0.1;

/// The depth of a video's reference views.
#[derive(Clone, Serialize, Deserialize)]
pub struct DepthMaps {
    /// In order.
    ticks: Vec<u64>,
    /// The [`Cells`] of each, one after the other.
    cells: Array<[f32; 2]>,
}

impl DepthMaps {
    fn of(&self, tick: u64) -> Option<&[[f32; 2]]> {
        let (index, size) = (self.ticks.binary_search(&tick).ok()?, self.cells.len() / self.ticks.len());
        self.cells.get(index * size..)?.get(..size)
    }
}

impl Message for DepthMaps {
    const TYPE: &str = "smalti.depth.DepthMaps";
}

/// The solution with its plan, which are read once.
fn decoded<'a>(found: &'a mut Option<(Solution, Plan)>, tick: &Tick) -> Result<&'a (Solution, Plan)> {
    Ok(match found {
        Some(found) => found,
        none => {
            let solution = tick.read(SOLUTION)?;
            let plan = Plan::new(&solution);
            none.insert((solution, plan))
        }
    })
}

/// Finds depth by matching each reference view against others before and after it.
#[derive(Default)]
pub struct MultiView {
    found: Option<(Solution, Plan)>,
    /// That of the maps' cells.
    camera: Option<Camera>,
    /// By frame, while a map still needs them.
    views: BTreeMap<usize, View>,
    /// For the plan's first references.
    maps: Vec<Map>,
    has_closed: bool,
}

struct View {
    levels: Levels,
    /// For each cell. They may be empty.
    flags: Vec<u8>,
    prior: Vec<f32>,
}

#[derive(Default)]
struct Map {
    cells: Cells,
    grey: Vec<u8>,
    flags: Vec<u8>,
    prior: Vec<f32>,
}

impl Node for MultiView {
    const TYPE: &str = "depth.multiview";
    const ABOUT: &str = "Finds depth in a solved video, with slanted planes and views from both sides in time.\n\n\
        At the end each map is checked against the others, which also measures its standard deviation. Blank surfaces \
        are filled from a prior, or else from the planes that their outlines lie on.";
    const PORTS: &[Port] = ports![VIEW, SOLUTION, PRIOR, MASK, MAPS];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        decoded(&mut self.found, tick)?;
        let latest = tick.read(VIEW)?.map(|view| self.keep(&view, &tick.read(MASK)?)).transpose()?.flatten();
        tick.read(PRIOR)?.into_iter().for_each(|prior| self.keep_prior(&prior));
        if tick.is_closing() && !std::mem::replace(&mut self.has_closed, true) {
            self.match_views(usize::MAX, tick.host());
            return tick.write(MAPS, &self.checked(tick.host()));
        }
        latest.into_iter().for_each(|latest| self.match_views(latest, tick.host()));
        Ok(())
    }
}

/// For each map that had a prior, `fits` says whether that was used.
fn tell_of_priors(fits: &[Option<bool>], host: &Host) {
    let [used, unused] = [true, false].map(|wanted| fits.iter().filter(|it| **it == Some(wanted)).count());
    if used + unused > 0 {
        host.count("priors", used as f64);
        host.count("unfitted_priors", unused as f64);
    }
    if unused > used {
        warn!(
            "the prior did not fit the measured depth in {unused} of {} views, and was not used there; check that it is \
             depth, and not its inverse",
            used + unused
        );
    }
}

impl MultiView {
    /// It gives the view's frame.
    fn keep(&mut self, view: &Frame, masks: &[Mask]) -> Result<Option<usize>> {
        let index = self.found.as_ref().and_then(|(solution, _)| solution.index_of(view.stamp.tick));
        let Some((index, colour)) = index.zip(view.colour.as_ref()) else { return Ok(None) };
        let Camera { width, height, .. } = view.camera;
        ensure!(
            width.min(height) >= LEAST_SIDE,
            "images of {width}×{height} are too small to find depth in; give larger ones"
        );
        let camera = *self.camera.get_or_insert(view.camera.binned(2));
        ensure!(camera == view.camera.binned(2), "the views' cameras differ: wire `view` from `depth.views`");
        let image = Image::new(view.camera, &Vec::from_iter(colour.iter().map(brightness)));
        let (halved, flags) = (image.halved(), Mask::union(masks, view.stamp, &camera).unwrap_or_default());
        self.views.insert(index, View { levels: [image, halved], flags, prior: Vec::new() });
        Ok(Some(index))
    }

    fn keep_prior(&mut self, prior: &Frame) {
        let index = self.found.as_ref().and_then(|(solution, _)| solution.index_of(prior.stamp.tick));
        let (Some(view), Some(depth), Some(camera)) =
            (index.and_then(|it| self.views.get_mut(&it)), &prior.depth, self.camera)
        else {
            return;
        };
        let nearest = |at: u32, of: u32, among: u32| {
            (u64::from(2 * at + 1) * u64::from(among) / u64::from(2 * of)) as usize
        };
        let cell = |at: u32| {
            let (x, y) = (
                nearest(at % camera.width, camera.width, prior.camera.width),
                nearest(at / camera.width, camera.height, prior.camera.height),
            );
            Some(depth[y * prior.camera.width as usize + x].recip())
                .filter(|it| it.is_normal() && *it > 0.0)
                .unwrap_or(0.0)
        };
        view.prior = (0..camera.pixels() as u32).map(cell).collect();
    }

    /// Matches the references that have all their views by the frame `latest`.
    fn match_views(&mut self, latest: usize, host: &Host) {
        let Some((solution, Plan { references })) = &self.found else { return };
        let waiting = &references[self.maps.len()..];
        let due = waiting.iter().take_while(|it| it.frames().all(|frame| frame <= latest)).count();
        if due < AT_ONCE.min(waiting.len()) {
            return;
        }
        self.maps
            .extend(host.parallel_map(due, |at| self.matched(solution, &waiting[at]).unwrap_or_default()));
        let oldest = waiting[due..].iter().flat_map(Reference::frames).min().unwrap_or(usize::MAX);
        self.views = self.views.split_off(&oldest);
    }

    fn matched(&self, solution: &Solution, reference: &Reference) -> Option<Map> {
        let (View { levels, flags, prior }, own) =
            (self.views.get(&reference.frame)?, &solution.frames[reference.frame]);
        let other = |frame: &usize| {
            Some((&self.views.get(frame)?.levels, solution.frames[*frame].pose.inv_mul(&own.pose)))
        };
        let others = Some(Vec::from_iter(reference.neighbours.iter().filter_map(other)))
            .filter(|it| !it.is_empty())?;
        let cells = search::inverse_depths(levels, &others, &Vec::from_iter(solution.points_of(own)));
        Some(Map { cells, grey: levels[1].grey().collect(), flags: flags.clone(), prior: prior.clone() })
    }

    /// For each map, the others that show most of it.
    fn witnesses(&self, solution: &Solution, references: &[Reference], index: usize) -> Vec<usize> {
        let near = index.saturating_sub(WITNESS_REACH)..self.maps.len().min(index + WITNESS_REACH);
        let shared =
            |other: usize| Some((references[index].overlap(solution, references[other].frame)?.0, other));
        let mut ranking = Vec::from_iter(
            near.filter(|&other| other != index && !self.maps[other].cells.is_empty()).filter_map(shared),
        );
        ranking.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.abs_diff(index).cmp(&b.1.abs_diff(index))));
        ranking.into_iter().take(WITNESSES).map(|it| it.1).collect()
    }

    fn checked(&mut self, host: &Host) -> DepthMaps {
        let (Some((solution, Plan { references })), Some(camera)) = (&self.found, &self.camera) else {
            return DepthMaps { ticks: Vec::new(), cells: [][..].into() };
        };
        host.set_status("checking the depth maps");
        let witnesses =
            host.parallel_map(self.maps.len(), |index| self.witnesses(solution, references, index));
        let each = |maps: &[&[[f32; 2]]], work: &(dyn Fn(usize, &[Witness]) -> Cells + Sync)| {
            host.parallel_map(maps.len(), |index| {
                let pose = |at: usize| solution.frames[references[at].frame].pose;
                work(
                    index,
                    &Vec::from_iter(
                        witnesses[index].iter().map(|&at| (maps[at], pose(at).inv_mul(&pose(index)))),
                    ),
                )
            })
        };
        let raw = Vec::from_iter(self.maps.iter().map(|map| &map.cells[..]));
        let measured = each(&raw, &|index, witnesses| check::confirmed(camera, raw[index], witnesses));
        let filled = host.parallel_map(measured.len(), |index| {
            let (Map { grey, prior, .. }, mut cells) = (&self.maps[index], measured[index].clone());
            let landmark = |point| Some((camera.index_of(&point)?, point.z.recip() as f32));
            let landmarks = Vec::from_iter(
                solution.points_of(&solution.frames[references[index].frame]).filter_map(landmark),
            );
            let fits = prior::fill(&mut cells, prior, &landmarks, camera.width as usize);
            if !fits {
                planes::fill(&mut cells, grey, camera.width as usize);
            }
            (cells, (!prior.is_empty()).then_some(fits))
        });
        let (filled, fits): (Vec<_>, Vec<_>) = filled.into_iter().unzip();
        tell_of_priors(&fits, host);
        let mut maps = each(&Vec::from_iter(filled.iter().map(Vec::as_slice)), &|index, witnesses| {
            let cells = filled[index].iter().zip(&measured[index]).enumerate();
            let is_kept = |at: usize, cell: &[f32; 2]| {
                cell[1].is_finite() && check::is_confirmed(camera, at, cell[0], witnesses)
            };
            cells
                .map(|(at, (cell, own))| if own[1].is_infinite() && is_kept(at, cell) { *cell } else { *own })
                .collect()
        });
        for (cells, map) in maps.iter_mut().zip(&self.maps) {
            let masked =
                cells.iter_mut().zip(&map.flags).filter(|it| it.1 & (Mask::UNTRUSTED | Mask::UNMAPPED) != 0);
            masked.for_each(|(cell, _)| *cell = NOTHING);
        }
        dense_enough(&maps, references, solution, camera, host)
    }
}

/// The message with those of the `maps` that are dense enough to fuse. It reports how dense they are.
fn dense_enough(
    maps: &[Cells],
    references: &[Reference],
    solution: &Solution,
    camera: &Camera,
    host: &Host,
) -> DepthMaps {
    let density =
        |cells: &Cells| cells.iter().filter(|it| it[1].is_finite()).count() as f64 / camera.pixels() as f64;
    let usual = smalti_sdk::geometry::median(maps.iter().map(density)).unwrap_or(0.0);
    let kept = Vec::from_iter(references.iter().zip(maps).filter(|it| density(it.1) >= LEAST_DENSITY));
    host.count("maps", kept.len() as f64);
    host.count("density_percent", (100.0 * usual).round());
    if !kept.is_empty() && usual < CONVINCING_DENSITY {
        host.doubtful(&format!(
            "the usual depth map covers only {:.0}% of its view, so the poses or the lens may be wrong; check that the \
             scene is still and has texture, and move the camera sideways",
            100.0 * usual
        ));
    }
    let cells = Array::build(kept.len() * camera.pixels(), |all: &mut [[f32; 2]]| {
        all.chunks_mut(camera.pixels()).zip(&kept).for_each(|(cells, it)| cells.copy_from_slice(it.1));
    });
    DepthMaps { ticks: kept.iter().map(|it| solution.frames[it.0.frame].stamp.tick).collect(), cells }
}
