//! Loads and stores. As on a device with robust access, a wrong index stays inside its buffer: a load gives the last
//! item, and a store is dropped. Places are counted in words.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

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

/// The lanes whose bits are set.
#[inline(always)]
fn lanes_in(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (bits != 0).then_some(bits.trailing_zeros() as usize % 16);
        bits &= bits.wrapping_sub(1);
        lane
    })
}

/// Keeps places in memory, from where the processor takes them faster than out of a vector.
#[inline(always)]
fn spilled<L: Lanes>(lanes: L, place: L::Word) -> [u32; 16] {
    lanes.unpack(place)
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
        let places = spilled(lanes, lanes.umin(place, lanes.splat(self.words.saturating_sub(4))));
        lanes.transpose([
            self.every_fourth(lanes, &places, 0),
            self.every_fourth(lanes, &places, 1),
            self.every_fourth(lanes, &places, 2),
            self.every_fourth(lanes, &places, 3),
        ])
    }

    #[inline(always)]
    fn every_fourth<L: Lanes>(self, lanes: L, clamped: &[u32; 16], first: usize) -> L::Word {
        let at = |lane: usize| self.start.wrapping_add(clamped[first + lane] as usize).cast_const();
        // SAFETY: each place is at least four words before the end, or zero.
        unsafe { lanes.read_quads([at(0), at(4), at(8), at(12)]) }
    }

    /// Those of the `active` lanes that have room for `count` words at their `place`.
    #[inline(always)]
    fn fitting<L: Lanes>(self, lanes: L, place: L::Word, count: u32, active: L::Mask) -> u32 {
        lanes.bits(lanes.both(active, lanes.ult(place, lanes.splat(self.words.saturating_sub(count - 1)))))
    }

    /// Writes a word for each `active` lane.
    #[inline(always)]
    pub fn store<L: Lanes>(self, lanes: L, place: L::Word, word: L::Word, active: L::Mask) {
        let (bits, first) = (self.fitting(lanes, place, 1, active), lanes.first(place));
        let in_a_row = lanes.bits(lanes.eq(place, lanes.add(lanes.splat(first), lanes.numbers())));
        // SAFETY: only the places that fit are written.
        unsafe {
            if bits & in_a_row == (1 << L::COUNT) - 1 {
                return lanes.write(self.start.add(first as usize), word);
            }
            let (places, words) = (lanes.unpack(place), lanes.unpack(word));
            for lane in lanes_in(bits) {
                self.start.add(places[lane] as usize).write(words[lane]);
            }
        }
    }

    /// Writes four words for each `active` lane.
    #[inline(always)]
    pub fn store_four<L: Lanes>(self, lanes: L, place: L::Word, words: [L::Word; 4], active: L::Mask) {
        let (bits, places) = (self.fitting(lanes, place, 4, active), lanes.unpack(place));
        let [a, b, c, d] = lanes.transpose(words);
        let rows = [lanes.unpack(a), lanes.unpack(b), lanes.unpack(c), lanes.unpack(d)];
        for lane in lanes_in(bits) {
            let from = rows[lane % 4][lane / 4 * 4..].as_ptr();
            // SAFETY: the place has room for four words, and the row has four from there on.
            unsafe { self.start.add(places[lane] as usize).copy_from_nonoverlapping(from, 4) };
        }
    }

    /// `atomicMin` of unsigned words.
    #[inline(always)]
    pub fn atomic_min<L: Lanes>(self, lanes: L, place: L::Word, word: L::Word, active: L::Mask) {
        // A word only ever falls, so an offer that loses now needs no lock.
        let wins = lanes.both(active, lanes.ult(word, self.load(lanes, place, active)));
        self.update(lanes, place, word, wins, AtomicU32::fetch_min);
    }

    /// `atomicOr`.
    #[inline(always)]
    pub fn atomic_or<L: Lanes>(self, lanes: L, place: L::Word, word: L::Word, active: L::Mask) {
        self.update(lanes, place, word, active, AtomicU32::fetch_or);
    }

    #[inline(always)]
    fn update<L: Lanes>(
        self,
        lanes: L,
        place: L::Word,
        word: L::Word,
        active: L::Mask,
        operation: impl Fn(&AtomicU32, u32, Ordering) -> u32,
    ) {
        let (places, words) = (lanes.unpack(place), lanes.unpack(word));
        for lane in lanes_in(self.fitting(lanes, place, 1, active)) {
            // SAFETY: the place fits, and WGSL lets nothing but atomics write an atomic.
            let target = unsafe { AtomicU32::from_ptr(self.start.add(places[lane] as usize)) };
            operation(target, words[lane], Ordering::Relaxed);
        }
    }
}
