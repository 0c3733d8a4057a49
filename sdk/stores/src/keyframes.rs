//! Keyframes with their full images, within a budget of memory.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;
use smalti_sdk::messages::Keyframe;
use smalti_sdk::{Array, Result, anyhow};

/// Keyframes by their tick. Once their images exceed the budget, the oldest go to a file without a name, which
/// is gone when the store is dropped or the process is killed.
///
/// A clone shares the images and the file, so another thread can read it while the original grows.
#[derive(Clone)]
pub struct KeyframeStore {
    entries: BTreeMap<u64, Entry>,
    /// The ticks of those whose images are in memory, the oldest first.
    resident: VecDeque<u64>,
    resident_bytes: usize,
    budget_bytes: usize,
    folder: PathBuf,
    /// The file, and its length.
    spill: Option<Arc<(File, AtomicU64)>>,
}

#[derive(Clone)]
struct Entry {
    keyframe: Keyframe,
    /// Where its images begin in the file, and the bytes of each, if they are there.
    spilled: Option<(u64, [usize; 4])>,
}

impl KeyframeStore {
    /// An empty store. What exceeds `budget_bytes` goes into `folder`, for which the run's output folder suits.
    pub fn new(budget_bytes: usize, folder: PathBuf) -> Self {
        let (entries, resident, resident_bytes, spill) = Default::default();
        Self { entries, resident, resident_bytes, budget_bytes, folder, spill }
    }

    /// Adds a keyframe, unless there is one of its tick. If the file cannot be written it fails, but loses nothing.
    pub fn insert(&mut self, keyframe: Keyframe) -> Result<()> {
        let tick = keyframe.stamp.tick;
        if self.entries.contains_key(&tick) {
            return Ok(());
        }
        self.resident_bytes += images(&keyframe).map(<[u8]>::len).iter().sum::<usize>();
        self.resident.push_back(tick);
        self.entries.insert(tick, Entry { keyframe, spilled: None });
        while self.resident_bytes > self.budget_bytes
            && let Some(oldest) = self.resident.pop_front()
        {
            self.spill(oldest).map_err(|error| self.explain(&error))?;
        }
        Ok(())
    }

    /// A keyframe with its images.
    pub fn get(&self, tick: u64) -> Result<Option<Keyframe>> {
        let Some(Entry { keyframe, spilled }) = self.entries.get(&tick) else { return Ok(None) };
        let mut keyframe = keyframe.clone();
        if let (&Some((mut at, [grey, colour, depth, sigma])), Some((file, _))) =
            (spilled, self.spill.as_deref())
        {
            let mut load = || -> io::Result<()> {
                keyframe.grey = read(file, &mut at, grey)?.unwrap_or(Array::from(&[][..]));
                keyframe.colour = read(file, &mut at, colour)?;
                keyframe.depth = read(file, &mut at, depth)?;
                keyframe.sigma = read(file, &mut at, sigma)?;
                Ok(())
            };
            load().map_err(|error| self.explain(&error))?;
        }
        Ok(Some(keyframe))
    }

    /// A keyframe, at no cost. Its images may be missing.
    pub fn peek(&self, tick: u64) -> Option<&Keyframe> {
        self.entries.get(&tick).map(|entry| &entry.keyframe)
    }

    /// The ticks of all keyframes, in order.
    pub fn ticks(&self) -> impl DoubleEndedIterator<Item = u64> {
        self.entries.keys().copied()
    }

    /// The bytes of the images that are in memory.
    pub fn resident_bytes(&self) -> usize {
        self.resident_bytes
    }

    fn spill(&mut self, tick: u64) -> io::Result<()> {
        let Some(Entry { keyframe, spilled }) = self.entries.get_mut(&tick) else { return Ok(()) };
        let (file, end) = &**match &mut self.spill {
            Some(spill) => spill,
            none => none.insert(Arc::new((tempfile::tempfile_in(&self.folder)?, AtomicU64::new(0)))),
        };
        let lengths = images(keyframe).map(<[u8]>::len);
        let start = end.fetch_add(lengths.iter().sum::<usize>() as u64, Ordering::Relaxed);
        let mut at = start;
        for image in images(keyframe) {
            smalti_os::file::write_at(file, at, image)?;
            at += image.len() as u64;
        }
        *spilled = Some((start, lengths));
        self.resident_bytes -= lengths.iter().sum::<usize>();
        (keyframe.grey, keyframe.colour, keyframe.depth, keyframe.sigma) =
            (Array::from(&[][..]), None, None, None);
        Ok(())
    }

    fn explain(&self, error: &io::Error) -> smalti_sdk::Error {
        let remedy = "choose an output folder on a disk with room, or allow the keyframes more memory";
        anyhow!("{}: cannot keep keyframes there: {error}; {remedy}", self.folder.display())
    }
}

fn images(keyframe: &Keyframe) -> [&[u8]; 4] {
    fn bytes<T: Pod>(image: &Option<Array<T>>) -> &[u8] {
        bytemuck::cast_slice(image.as_deref().unwrap_or_default())
    }
    [&keyframe.grey, bytes(&keyframe.colour), bytes(&keyframe.depth), bytes(&keyframe.sigma)]
}

fn read<T: Pod>(file: &File, at: &mut u64, bytes: usize) -> io::Result<Option<Array<T>>> {
    let mut outcome = Ok(());
    let image = Array::build(bytes / size_of::<T>(), |image| {
        outcome = smalti_os::file::read_at(file, *at, bytemuck::cast_slice_mut(image));
    });
    *at += bytes as u64;
    outcome.map(|()| (bytes > 0).then_some(image))
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;
    use smalti_sdk::messages::{Frame, Stamp};

    use super::*;

    fn keyframe(tick: u64) -> Keyframe {
        let depth = Some((0..15).map(|at| (at + tick) as f32).collect());
        let colour = tick.is_multiple_of(2).then(|| (0..15).map(|at| [at + tick as u8; 4]).collect());
        Keyframe::of(&Frame {
            depth,
            colour,
            ..Frame::blank(Stamp::new(tick, 0.0), Camera::centred(5, 3, 4.0))
        })
    }

    #[test]
    fn images_beyond_the_budget_come_back_whole_and_leave_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = KeyframeStore::new(300, folder.path().into());
        (0..9).for_each(|tick| store.insert(keyframe(tick)).unwrap());
        assert!(store.resident_bytes() <= 300 && store.peek(0).unwrap().depth.is_none());
        for tick in store.ticks() {
            assert_eq!(images(&store.get(tick).unwrap().unwrap()), images(&keyframe(tick)));
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_clone_and_its_original_grow_apart_in_one_file() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = KeyframeStore::new(0, folder.path().into());
        store.insert(keyframe(0)).unwrap();
        let mut stores = [(store.clone(), 2), (store, 4)];
        stores.iter_mut().for_each(|(store, tick)| store.insert(keyframe(*tick)).unwrap());
        for (store, last) in stores {
            assert_eq!(Vec::from_iter(store.ticks()), [0, last]);
            assert_eq!(images(&store.get(last).unwrap().unwrap()), images(&keyframe(last)));
        }
    }

    #[test]
    fn a_folder_that_cannot_be_written_is_named() {
        let error = KeyframeStore::new(0, "/no/such".into()).insert(keyframe(0)).unwrap_err();
        assert!(error.to_string().starts_with("/no/such: cannot keep keyframes"), "{error}");
    }
}
