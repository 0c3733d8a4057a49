//! The surfels that share one world.

use std::ops::Range;
use std::sync::Arc;

use smalti_dense::depth::pyramid;
use smalti_kernels::surfels::{Deformation, FillIn, FreeSpace, IndexMap, Picture, Sight, Summary};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Buffer, Gpu};
use smalti_sdk::messages::{Level, MapSample, SurfelPage};

use super::activity::Activity;
use super::frustum::Frustum;
use super::page::{Page, SLOTS};

/// Chunks in view are tidied and summarised at one fused frame in this many.
const UPKEEP_EVERY: u32 = 8;
/// The most pages that are rid of their gaps then.
const MOST_PACKED: usize = 2;
/// A page is left behind once its unstable surfels have been due to be forgotten for this many ticks.
const RETIRE_AFTER: u32 = 300;
/// Fewer inactive chunks than this cannot cover enough of the view to close a loop.
const MIN_INACTIVE_SHARE: f64 = 0.05;
/// The age of what is in view is judged by one pixel in this many. A prime does not fall into step with the rows.
const AGE_STRIDE: u32 = 37;

#[derive(Default)]
pub struct Segment {
    /// Oldest first. Only the last one grows.
    pages: Vec<Page>,
    frames: u32,
    /// Between a join and the next frame: the number of pages that were here before it.
    elder_pages: Option<usize>,
}

/// The surfels as a camera sees them.
pub struct Drawing {
    pub levels: Vec<Level>,
    /// When each of the finest pixels was created.
    pub created: Buffer<u32>,
    /// The same for an even spread of them.
    pub some_created: Buffer<u32>,
}

impl Drawing {
    fn of(batch: &mut Batch, picture: &Picture) -> Result<Self> {
        Ok(Self {
            levels: pyramid(batch, picture.level.clone())?,
            created: picture.created.clone(),
            some_created: picture.subsample_created(batch, AGE_STRIDE)?,
        })
    }
}

/// Some chunks of some pages.
#[derive(Default)]
struct Selection {
    chunks: Vec<u32>,
    /// Each page's index, with its part of `chunks`.
    runs: Vec<(usize, Range<usize>)>,
}

impl Segment {
    pub fn saved(gpu: &Gpu, pages: Vec<SurfelPage>) -> Result<Self> {
        Ok(Self {
            pages: pages.into_iter().map(|page| Page::saved(gpu, page)).collect::<Result<_>>()?,
            ..Self::default()
        })
    }

    /// Fuses a frame into the active surfels, and draws the result from the frame's pose.
    pub fn fuse(&mut self, gpu: &Gpu, sight: &Sight, activity: &Activity) -> Result<Drawing> {
        self.catch_up(gpu, sight, |chunk| activity.includes(chunk))?;
        let Selection { chunks, runs } = self.select(sight, |chunk| activity.includes(chunk));
        self.frames += 1;
        // A joined segment has mapped this place a second time.
        let elders = self.elder_pages.take().and_then(|elders| runs.iter().find(|(page, _)| *page >= elders));
        let due = if elders.is_some() || self.frames.is_multiple_of(UPKEEP_EVERY) { &runs[..] } else { &[] };
        let elders = elders.map_or(0, |(_, run)| run.start);

        let mut batch = gpu.batch();
        let mut index_map = IndexMap::new(&mut batch, *sight, &chunks)?;
        for (page, run) in &runs {
            self.pages[*page].last_fused = sight.tick;
            index_map.merge(&mut batch, &mut self.pages[*page].device, run.clone())?;
        }
        let picture = index_map.resolve(&mut batch, FillIn::Unmatched)?;
        let (drawing, mut summaries) = (Drawing::of(&mut batch, &picture)?, Vec::new());
        for (page, run) in due {
            index_map.tidy(&mut batch, &mut self.pages[*page].device, run.clone(), elders)?;
            summaries.push(self.pages[*page].summarise(&mut batch, &chunks[run.clone()])?);
        }
        batch.run()?;

        for ((page, run), summaries) in due.iter().zip(summaries) {
            self.pages[*page].set_summaries(&chunks[run.clone()], gpu.download(&summaries)?);
        }
        // A join thins many pages out at once. The others can wait for the next upkeep.
        let sparse = Vec::from_iter(due.iter().map(|run| run.0).filter(|&page| self.pages[page].is_sparse()));
        sparse.into_iter().take(MOST_PACKED).try_for_each(|page| self.pack(gpu, page..page + 1))?;
        self.append(gpu, sight, &picture.unexplained(gpu)?)?;
        Ok(drawing)
    }

    /// Brings up to date the pages that will then have a wanted chunk in view.
    fn catch_up(&mut self, gpu: &Gpu, sight: &Sight, wanted: impl Fn(&Summary) -> bool) -> Result<()> {
        let frustum = Frustum::new(&sight.frame.camera, &sight.world_from_camera);
        let is_wanted = |page: &&mut Page| {
            let will_show = |it: &Summary| it.alive > 0 && wanted(it) && frustum.meets(&page.corrected(it));
            page.pending() > 0 && page.chunks.iter().any(will_show)
        };
        self.pages.iter_mut().filter(is_wanted).try_for_each(|page| page.catch_up(gpu))
    }

    /// Drops the surfels of the wanted chunks that are in some space.
    pub fn erase(&mut self, gpu: &Gpu, free: &FreeSpace, wanted: impl Fn(&Summary) -> bool) -> Result<()> {
        let Selection { chunks, runs } =
            self.within(&Frustum::new(&free.camera, &free.world_from_camera), wanted);
        if runs.is_empty() {
            return Ok(());
        }
        let mut batch = gpu.batch();
        for (page, run) in runs {
            self.pages[page].device.erase(&mut batch, &chunks[run], free)?;
        }
        batch.run()
    }

    /// Draws the inactive surfels, unless too few are in view.
    pub fn draw_inactive(&self, gpu: &Gpu, sight: &Sight, activity: &Activity) -> Result<Option<Drawing>> {
        let selection = self.select(sight, |chunk| !activity.includes(chunk));
        if ((selection.chunks.len() * smalti_kernels::surfels::CHUNK) as f64)
            < MIN_INACTIVE_SHARE * sight.frame.camera.pixels() as f64
        {
            return Ok(None);
        }
        self.draw(gpu, sight, selection, FillIn::Nowhere).map(Some)
    }

    /// Draws all the surfels as they are, whether the frame agrees or not, so that tracking is pulled back to them.
    pub fn draw_all(&mut self, gpu: &Gpu, sight: &Sight) -> Result<Drawing> {
        self.catch_up(gpu, sight, |_| true)?;
        self.draw(gpu, sight, self.select(sight, |_| true), FillIn::Gaps)
    }

    fn draw(&self, gpu: &Gpu, sight: &Sight, selection: Selection, fill_in: FillIn) -> Result<Drawing> {
        let Selection { chunks, runs } = selection;
        let mut batch = gpu.batch();
        let mut index_map = IndexMap::new(&mut batch, *sight, &chunks)?;
        for (page, run) in runs {
            index_map.draw(&mut batch, &self.pages[page].device, run)?;
        }
        let picture = index_map.resolve(&mut batch, fill_in)?;
        let drawing = Drawing::of(&mut batch, &picture)?;
        batch.run()?;
        Ok(drawing)
    }

    fn select(&self, sight: &Sight, wanted: impl Fn(&Summary) -> bool) -> Selection {
        self.within(&Frustum::new(&sight.frame.camera, &sight.world_from_camera), wanted)
    }

    /// The wanted chunks in view. If there are more than an index map holds, the oldest pages are left out.
    /// So are pages that are behind a correction, since their place is not known.
    fn within(&self, frustum: &Frustum, wanted: impl Fn(&Summary) -> bool) -> Selection {
        let (mut lists, mut room) = (Vec::new(), IndexMap::MAX_CHUNKS);
        for (index, page) in self
            .pages
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, page)| page.pending() == 0 && frustum.meets(&page.whole))
        {
            let numbered = (0..).zip(&page.chunks).filter(|(_, chunk)| wanted(chunk) && frustum.meets(chunk));
            let list: Vec<u32> = numbered.map(|(number, _)| number).take(room).collect();
            room -= list.len();
            lists.push((index, list));
        }
        let mut selection = Selection::default();
        for (index, list) in lists.into_iter().rev().filter(|(_, list)| !list.is_empty()) {
            selection.runs.push((index, selection.chunks.len()..selection.chunks.len() + list.len()));
            selection.chunks.extend(list);
        }
        selection
    }

    fn append(&mut self, gpu: &Gpu, sight: &Sight, mut pixels: &[u32]) -> Result<()> {
        while !pixels.is_empty() {
            match self.pages.last_mut().filter(|page| page.room() > 0) {
                Some(page) => {
                    let (fitting, rest) = pixels.split_at(pixels.len().min(page.room()));
                    page.append(gpu, sight, fitting)?;
                    pixels = rest;
                }
                None => self.make_room(gpu, sight)?,
            }
        }
        Ok(())
    }

    /// Unites neighbouring pages that have thinned out, shrinks those left behind, and adds one if the last is still full.
    fn make_room(&mut self, gpu: &Gpu, sight: &Sight) -> Result<()> {
        let can_unite = |[a, b]: &[Page; 2]| {
            a.is_saved == b.is_saved && a.pending() + b.pending() == 0 && a.alive() + b.alive() <= SLOTS
        };
        while let Some(first) = self.pages.array_windows().position(can_unite) {
            self.pack(gpu, first..first + 2)?;
        }
        let left_before = sight.forget_before.saturating_sub(RETIRE_AFTER);
        for page in self.pages.iter_mut().filter(|page| page.last_fused < left_before) {
            page.retire(gpu, sight.stable_confidence)?;
        }
        if self.pages.last().is_none_or(|last| last.room() == 0) {
            self.pages.push(Page::new(gpu)?);
        }
        Ok(())
    }

    fn pack(&mut self, gpu: &Gpu, pages: Range<usize>) -> Result<()> {
        let packed = Page::packed(gpu, &self.pages[pages.clone()])?;
        self.pages.splice(pages, [packed]);
        Ok(())
    }

    /// Has the surfels that this run has made follow a correction. A page that stays is left alone.
    pub fn deform(&mut self, deformation: &Arc<Deformation>) {
        let moves = |page: &&mut Page| !page.is_saved && page.last_fused >= deformation.still_before();
        self.pages.iter_mut().filter(moves).for_each(|page| page.defer(deformation));
    }

    /// Has all the surfels follow one.
    pub fn carry(&mut self, rigid: &Arc<Deformation>) {
        self.pages.iter_mut().for_each(|page| page.defer(rigid));
    }

    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    pub fn pages_mut(&mut self) -> &mut [Page] {
        &mut self.pages
    }

    /// Takes over the surfels of a segment that is already in this world.
    pub fn absorb(&mut self, other: Self) {
        self.elder_pages = Some(self.pages.len());
        self.pages.extend(other.pages);
    }

    pub fn snapshot(&mut self) -> Vec<SurfelPage> {
        self.pages.iter_mut().map(Page::snapshot).collect()
    }

    /// At most `count` of the surfels that can be deformed, from evenly spaced chunks, in order of creation.
    pub fn samples(&self, count: usize) -> Vec<MapSample> {
        let pages = || self.pages.iter().filter(|page| !page.is_saved);
        let stride = pages().map(|page| page.chunks.len()).sum::<usize>().div_ceil(count).max(1);
        let chunks =
            pages().flat_map(|page| page.chunks.iter().map(move |chunk| (page, chunk))).step_by(stride);
        let mut samples: Vec<_> = chunks
            .filter(|(_, chunk)| chunk.alive > 0)
            .map(|(page, chunk)| page.corrected(chunk).sample)
            .collect();
        samples.sort_by_key(|sample| sample.created);
        samples
    }
}
