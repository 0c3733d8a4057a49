//! A page of surfels, with what the host knows of its chunks.

use std::sync::Arc;

use smalti_kernels::surfels::{self as kernels, CHUNK, Deformation, Sight, Summary};
use smalti_sdk::gpu::{Batch, Buffer, Gpu};
use smalti_sdk::messages::SurfelPage;
use smalti_sdk::{Result, ensure};

/// 4 MiB of surfels: large enough for few dispatches, small enough to copy for a snapshot.
const CHUNKS: usize = if cfg!(test) { 64 } else { 2048 };
pub const SLOTS: usize = CHUNKS * CHUNK;
/// The confidence that every surfel has.
const ANY: f32 = f32::MIN;

pub struct Page {
    pub device: kernels::Page,
    /// The slots in use, dropped surfels included, and all that may be.
    len: usize,
    capacity: usize,
    /// One for each chunk in use.
    pub chunks: Vec<Summary>,
    /// All of them as one, so that a page out of sight costs a single test.
    pub whole: Summary,
    /// Whether its surfels are a saved map's. Then it never bends, and takes no new ones.
    pub is_saved: bool,
    /// The last tick at which any of them may have been seen.
    pub last_fused: u32,
    /// What that was when it was last [retired](Self::retire).
    retired: Option<u32>,
    /// The corrections that its surfels have yet to follow, oldest first. Until they have, its summaries are stale too.
    pending: Vec<Arc<Deformation>>,
}

impl Page {
    pub fn new(gpu: &Gpu) -> Result<Self> {
        Self::with_room(gpu, SLOTS)
    }

    fn with_room(gpu: &Gpu, slots: usize) -> Result<Self> {
        let chunks = slots.div_ceil(CHUNK).max(1);
        Ok(Self::on(kernels::Page::new(gpu, chunks)?, chunks * CHUNK))
    }

    fn on(device: kernels::Page, capacity: usize) -> Self {
        let (len, chunks, whole, is_saved, last_fused, retired, pending) = Default::default();
        Self { device, len, capacity, chunks, whole, is_saved, last_fused, retired, pending }
    }

    pub fn saved(gpu: &Gpu, SurfelPage { slots, len }: SurfelPage) -> Result<Self> {
        ensure!(len <= SLOTS.min(slots.len()), "a saved page cannot have {len} surfels");
        let mut page = Self { len, is_saved: true, ..Self::on(kernels::Page::sharing(gpu, slots)?, len) };
        page.summarise_from(gpu, 0)?;
        Ok(page)
    }

    /// The surfels of some pages in one, without gaps. They must fit, be all saved or all new, and be up to date.
    pub fn packed(gpu: &Gpu, pages: &[Self]) -> Result<Self> {
        let mut packed = Self::new(gpu)?;
        for page in pages {
            packed.take_in(gpu, page, &page.summaries(gpu, ANY)?, ANY)?;
        }
        Ok(packed)
    }

    /// Shrinks a page that the camera has left to its stable surfels. If most are unstable, the scan was too quick to
    /// confirm them, and they all stay.
    pub fn retire(&mut self, gpu: &Gpu, stable_confidence: f32) -> Result<()> {
        if self.is_saved || self.pending() > 0 || self.retired == Some(self.last_fused) {
            return Ok(());
        }
        let stable = self.summaries(gpu, stable_confidence)?;
        let count = stable.iter().map(|chunk| chunk.alive as usize).sum::<usize>();
        if 2 * count >= self.alive() {
            let mut shrunk = Self::with_room(gpu, count)?;
            shrunk.take_in(gpu, self, &stable, stable_confidence)?;
            *self = shrunk;
        }
        self.retired = Some(self.last_fused);
        Ok(())
    }

    /// Fresh summaries of all the chunks in use.
    fn summaries(&self, gpu: &Gpu, least_confidence: f32) -> Result<Vec<Summary>> {
        self.fetch_summaries(gpu, &self.chunks_from(0), least_confidence)
    }

    fn fetch_summaries(&self, gpu: &Gpu, chunks: &[u32], least_confidence: f32) -> Result<Vec<Summary>> {
        if chunks.is_empty() {
            return Ok(Vec::new());
        }
        let mut batch = gpu.batch();
        let summaries = kernels::summarise(&mut batch, &self.device, chunks, least_confidence)?;
        batch.run()?;
        gpu.download(&summaries)
    }

    /// The numbers of the chunks in use, from that of `slot` on.
    fn chunks_from(&self, slot: usize) -> Vec<u32> {
        Vec::from_iter((slot / CHUNK) as u32..self.len.div_ceil(CHUNK) as u32)
    }

    fn take_in(&mut self, gpu: &Gpu, other: &Self, chunks: &[Summary], least_confidence: f32) -> Result<()> {
        let first = self.len;
        self.len = kernels::compact(gpu, &other.device, chunks, least_confidence, &mut self.device, first)?;
        (self.is_saved, self.last_fused) = (other.is_saved, self.last_fused.max(other.last_fused));
        self.summarise_from(gpu, first)
    }

    /// At least as many as it holds: surfels may have been dropped since it was last summarised.
    pub fn alive(&self) -> usize {
        self.whole.alive as usize
    }

    /// Whether so many surfels were dropped that frames would go faster without their gaps.
    pub fn is_sparse(&self) -> bool {
        self.len - self.alive() > SLOTS / 8
    }

    pub fn room(&self) -> usize {
        if self.is_saved { 0 } else { self.capacity - self.len }
    }

    /// Makes surfels of some pixels, for which there must be [`room`](Self::room).
    pub fn append(&mut self, gpu: &Gpu, sight: &Sight, pixels: &[u32]) -> Result<()> {
        self.catch_up(gpu)?;
        let first = self.len;
        kernels::append(gpu, sight, pixels, &mut self.device, first)?;
        (self.len, self.last_fused) = (self.len + pixels.len(), sight.tick);
        self.summarise_from(gpu, first)
    }

    /// Notes a correction, which [`catch_up`](Self::catch_up) applies.
    pub fn defer(&mut self, deformation: &Arc<Deformation>) {
        self.pending.push(deformation.clone());
    }

    /// How many corrections it is behind.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    pub fn catch_up(&mut self, gpu: &Gpu) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        for deformation in std::mem::take(&mut self.pending) {
            deformation.apply(gpu, &mut self.device, self.len)?;
        }
        self.summarise_from(gpu, 0)
    }

    /// A chunk as it will be after every correction.
    pub fn corrected(&self, chunk: &Summary) -> Summary {
        self.pending.iter().fold(*chunk, |chunk, deformation| deformation.apply_to_summary(chunk))
    }

    pub fn snapshot(&mut self) -> SurfelPage {
        SurfelPage { slots: self.device.share(), len: self.len }
    }

    /// Summarises some chunks, for [`set_summaries`](Self::set_summaries) once the batch has run.
    pub fn summarise(&self, batch: &mut Batch, chunks: &[u32]) -> Result<Buffer<Summary>> {
        kernels::summarise(batch, &self.device, chunks, ANY)
    }

    pub fn set_summaries(&mut self, chunks: &[u32], summaries: Vec<Summary>) {
        self.chunks.resize(self.len.div_ceil(CHUNK), Summary::default());
        for (&chunk, summary) in chunks.iter().zip(summaries) {
            self.chunks[chunk as usize] = summary;
        }
        self.whole = self
            .chunks
            .iter()
            .copied()
            .filter(|chunk| chunk.alive > 0)
            .reduce(Summary::with)
            .unwrap_or_default();
    }

    fn summarise_from(&mut self, gpu: &Gpu, slot: usize) -> Result<()> {
        let chunks = self.chunks_from(slot);
        self.set_summaries(&chunks, self.fetch_summaries(gpu, &chunks, ANY)?);
        Ok(())
    }
}
