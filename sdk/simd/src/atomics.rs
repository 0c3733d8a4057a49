//! Atomics whose result nobody reads. A locked instruction costs as much as twenty others, so they are collected, and
//! then all run under one lock.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Buffer, Lanes};

const ROOM: usize = 1024;
const SPINS: usize = 500;

/// Workgroups that run at once are of one kernel, and so of one library, which has one of these.
static ENTERING: Mutex<()> = Mutex::new(());

/// The operands of `atomicMin` on unsigned words, or of `atomicOr`. All have been entered once it is dropped.
pub struct Atomics<'a, const IS_MIN: bool> {
    buffer: Buffer<'a>,
    places: [u32; ROOM],
    words: [u32; ROOM],
    len: usize,
}

impl<'a, const IS_MIN: bool> Atomics<'a, IS_MIN> {
    /// None yet.
    #[inline(always)]
    pub fn new(buffer: Buffer<'a>) -> Self {
        Self { buffer, places: [0; ROOM], words: [0; ROOM], len: 0 }
    }

    /// Adds a word for each `active` lane.
    #[inline(always)]
    pub fn push<L: Lanes>(&mut self, lanes: L, place: L::Word, word: L::Word, active: L::Mask) {
        if self.len > ROOM - L::COUNT {
            self.enter();
        }
        let (place, word) = (lanes.compress(active, place), lanes.compress(active, word));
        self.places[self.len..][..L::COUNT].copy_from_slice(&lanes.unpack(place)[..L::COUNT]);
        self.words[self.len..][..L::COUNT].copy_from_slice(&lanes.unpack(word)[..L::COUNT]);
        self.len += lanes.bits(active).count_ones() as usize;
    }

    #[inline(never)]
    fn enter(&mut self) {
        let (len, buffer) = (std::mem::take(&mut self.len), self.buffer);
        // It is held for a microsecond, and sleeping would take far longer.
        let spun = (0..SPINS).find_map(|_| ENTERING.try_lock().inspect_err(|_| std::hint::spin_loop()).ok());
        let _held = spun.map_or_else(|| ENTERING.lock(), Ok);
        for (&place, &word) in self.places[..len].iter().zip(&self.words) {
            if let Some(target) = buffer.atomic(place) {
                let before = target.load(Relaxed);
                target.store(if IS_MIN { before.min(word) } else { before | word }, Relaxed);
            }
        }
    }
}

impl<const IS_MIN: bool> Drop for Atomics<'_, IS_MIN> {
    fn drop(&mut self) {
        if self.len > 0 {
            self.enter();
        }
    }
}
