//! Loads and stores. As on a device with robust access, a wrong index stays inside its buffer: a load gives the last
//! item, and a store is dropped. Places are counted in words.

use std::hint::{black_box, select_unpredictable};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;

use smalti_abi::{Mapped, Workgroup};

use crate::Lanes;

/// A workgroup whose buffers may be used.
#[derive(Clone, Copy)]
pub struct Group<'a>(&'a Workgroup<'a>);

impl<'a> Group<'a> {
    /// # Safety
    /// The buffers are as [`Mapped`] says, for as long as the workgroup is borrowed.
    pub unsafe fn new(workgroup: &'a Workgroup<'a>) -> Self {
        Self(workgroup)
    }

    /// Which workgroup of its dispatch it is.
    #[inline]
    pub fn index(self) -> u32 {
        self.0.index
    }

    /// A word of the constants.
    #[inline]
    pub fn constant(self, place: usize) -> u32 {
        self.0.constants.as_chunks().0.get(place).copied().map_or(0, u32::from_ne_bytes)
    }

    /// The buffer of a binding.
    #[inline]
    pub fn buffer(self, binding: usize) -> Buffer<'a> {
        let Mapped { start, words } = self.0.buffers[binding];
        Buffer { start, words, borrow: PhantomData }
    }
}

/// A kernel's buffer.
#[derive(Clone, Copy)]
pub struct Buffer<'a> {
    start: *mut u32,
    words: u32,
    borrow: PhantomData<&'a ()>,
}

/// How far ahead of a load or a store of four words the memory is fetched. Most kernels walk forwards.
const AHEAD_WORDS: usize = 256;

/// A lane of words that were written to memory. Left to itself, the compiler would take each out of the vector, which
/// costs more.
#[inline(always)]
fn lane_of(words: &[u32; 16], lane: usize) -> u32 {
    // SAFETY: it is a reference.
    unsafe { std::ptr::read_volatile(&words[lane]) }
}

impl Buffer<'_> {
    /// Its length.
    #[inline(always)]
    pub fn words(self) -> u32 {
        self.words
    }

    /// The word at each `place`. Those of the lanes that are not `active` may be others.
    #[inline(always)]
    pub fn load<L: Lanes>(self, lanes: L, place: L::Word, active: L::Mask) -> L::Word {
        // Neighbouring invocations mostly read neighbouring words, which two plain loads fetch far faster than a gather.
        let (first, span) = (lanes.first(place), 2 * L::COUNT as u32);
        let within = lanes.sub(place, lanes.splat(first));
        let is_beyond = lanes.both(active, lanes.ult(lanes.splat(span - 1), within));
        // SAFETY: the first reads end inside the buffer, and the gather's places are clamped to it.
        unsafe {
            if first < self.words.saturating_sub(span) && !lanes.any(is_beyond) {
                let from = self.start.add(first as usize);
                lanes.pick([lanes.read(from), lanes.read(from.add(L::COUNT))], within)
            } else {
                lanes.gather(self.start, lanes.umin(place, lanes.splat(self.words.saturating_sub(1))))
            }
        }
    }

    /// The four words from each `place` on.
    #[inline(always)]
    pub fn load_four<L: Lanes>(self, lanes: L, place: L::Word) -> [L::Word; 4] {
        let place = lanes.umin(place, lanes.splat(self.words.saturating_sub(4)));
        // Neighbouring invocations often look up the same row of a table.
        if !lanes.any(lanes.not(lanes.eq(place, lanes.splat(lanes.first(place))))) {
            // SAFETY: the place is at least four words before the end, or zero.
            let [a, b, c, d] =
                unsafe { self.start.add(lanes.first(place) as usize).cast::<[u32; 4]>().read() };
            return [lanes.splat(a), lanes.splat(b), lanes.splat(c), lanes.splat(d)];
        }
        let places = lanes.unpack(place);
        self.prefetch_ahead(lanes, &places);
        lanes.transpose([
            self.every_fourth(lanes, &places, 0),
            self.every_fourth(lanes, &places, 1),
            self.every_fourth(lanes, &places, 2),
            self.every_fourth(lanes, &places, 3),
        ])
    }

    #[inline(always)]
    fn every_fourth<L: Lanes>(self, lanes: L, clamped: &[u32; 16], first: usize) -> L::Word {
        let at = |lane: usize| {
            self.start.wrapping_add(lane_of(clamped, (first + lane) % L::COUNT) as usize).cast_const()
        };
        // SAFETY: each place is at least four words before the end, or zero.
        unsafe { lanes.read_quads([at(0), at(4), at(8), at(12)]) }
    }

    /// Those of the `active` lanes that have room for `count` words at their `place`.
    #[inline(always)]
    fn fitting<L: Lanes>(self, lanes: L, place: L::Word, count: u32, active: L::Mask) -> L::Mask {
        lanes.both(active, lanes.ult(place, lanes.splat(self.words.saturating_sub(count - 1))))
    }

    /// Starts to bring the word at each `place` into the cache.
    #[inline(always)]
    pub fn prefetch<L: Lanes>(self, lanes: L, place: L::Word) {
        let places = lanes.unpack(place);
        for lane in 0..L::COUNT {
            lanes.prefetch(self.start.wrapping_add(lane_of(&places, lane) as usize));
        }
    }

    #[inline(always)]
    fn prefetch_ahead<L: Lanes>(self, lanes: L, places: &[u32; 16]) {
        for quarter in 0..L::COUNT / 4 {
            lanes.prefetch(self.start.wrapping_add(lane_of(places, 4 * quarter) as usize + AHEAD_WORDS));
        }
    }

    /// Writes a word for each `active` lane.
    #[inline(always)]
    pub fn store<L: Lanes>(self, lanes: L, place: L::Word, word: L::Word, active: L::Mask) {
        let (fitting, first) = (self.fitting(lanes, place, 1, active), lanes.first(place));
        let in_a_row = lanes.eq(place, lanes.add(lanes.splat(first), lanes.numbers()));
        if lanes.bits(fitting) & !lanes.bits(in_a_row) == 0 && first < self.words {
            // SAFETY: only the places that fit are written.
            return unsafe { lanes.write_where(self.start.add(first as usize), word, fitting) };
        }
        let (places, words) = (lanes.unpack(place), lanes.unpack(word));
        // SAFETY: as above.
        unsafe { self.scatter(lanes, &places, fitting, |lane| lane_of(&words, lane)) };
    }

    /// Writes four words for each `active` lane.
    #[inline(always)]
    pub fn store_four<L: Lanes>(self, lanes: L, place: L::Word, words: [L::Word; 4], active: L::Mask) {
        let (fitting, places) = (self.fitting(lanes, place, 4, active), lanes.unpack(place));
        let [a, b, c, d] = lanes.transpose(words);
        let rows = [lanes.unpack(a), lanes.unpack(b), lanes.unpack(c), lanes.unpack(d)];
        self.prefetch_ahead(lanes, &places);
        // SAFETY: only the places that fit are written.
        unsafe { self.scatter(lanes, &places, fitting, |lane| rows[lane % 4].as_chunks::<4>().0[lane / 4]) };
    }

    /// # Safety
    /// For each lane of the mask, the value fits at its place.
    #[inline(always)]
    unsafe fn scatter<L: Lanes, T>(
        self,
        lanes: L,
        places: &[u32; 16],
        mask: L::Mask,
        value: impl Fn(usize) -> T,
    ) {
        // No branch could foresee the mask, so the other lanes write to the stack. The compiler must not know that.
        let (bits, mut spare) = (lanes.bits(mask), MaybeUninit::<T>::uninit());
        let spare = black_box(spare.as_mut_ptr());
        for lane in 0..L::COUNT {
            let own = self.start.wrapping_add(lane_of(places, lane) as usize).cast();
            // SAFETY: it is a place that fits, or the spare.
            unsafe { select_unpredictable(bits >> lane & 1 == 1, own, spare).write(value(lane)) };
        }
    }

    #[inline(always)]
    pub(crate) fn atomic(&self, place: u32) -> Option<&AtomicU32> {
        // SAFETY: the place is inside, and WGSL lets nothing but atomics touch an atomic.
        (place < self.words).then(|| unsafe { AtomicU32::from_ptr(self.start.add(place as usize)) })
    }
}
