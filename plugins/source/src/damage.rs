//! How much damage to a recording is put up with, and how it is reported.

use smalti_formats::Error;
use smalti_sdk::prelude::*;

/// Warnings of one kind beyond these are only counted.
const WARNINGS_SHOWN: usize = 5;

/// What is wrong with one image.
pub(crate) struct Damage(pub Kind, pub Error);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    UnreadableDepth,
    UnreadableColour,
    /// Of a single camera or a pair.
    UnreadableImage,
    /// A covered lens does this, so any number of them is allowed.
    BlankDepth,
}

impl Kind {
    const ALL: [Self; 4] =
        [Self::UnreadableDepth, Self::UnreadableColour, Self::UnreadableImage, Self::BlankDepth];

    /// Its counter in `stats.json`, its name in the plural, and what is done about it.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::UnreadableDepth => ["unreadable_depth", "unreadable depth images", "skipping a frame"],
            Self::UnreadableColour => {
                ["unreadable_colour", "unreadable colour images", "using a frame without colour"]
            }
            Self::UnreadableImage => ["unreadable_image", "unreadable images", "skipping a frame"],
            Self::BlankDepth => ["blank_depth", "blank depth images", "a frame shows nothing"],
        }
    }
}

/// The most depth images, or colour images, that may be unreadable: a tenth, or three if that is more.
pub(crate) fn tolerated(frames: usize) -> usize {
    (frames / 10).max(3)
}

/// What the first readable file gives. If too many before it fail, the first failure speaks for them all.
pub(crate) fn first_readable<F, T>(
    files: impl Iterator<Item = F>,
    frames: usize,
    read: impl Fn(F) -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    let mut attempts = files.take(tolerated(frames) + 1).map(read);
    let first = attempts.next().transpose();
    first.or_else(|error| attempts.find_map(Result::ok).map(Some).ok_or(error))
}

/// The damage so far.
pub(crate) struct Tally {
    frames: usize,
    counts: [usize; Kind::ALL.len()],
}

impl Tally {
    pub fn new(frames: usize) -> Self {
        Self { frames, counts: Default::default() }
    }

    pub fn record(&mut self, Damage(kind, error): Damage, host: &Host) -> Result<()> {
        let [counter, plural, outcome] = kind.words();
        host.count(counter, 1.0);
        self.counts[kind as usize] += 1;
        let count = self.counts[kind as usize];
        ensure!(
            kind == Kind::BlankDepth || count <= tolerated(self.frames),
            "{count} {plural} in {} frames are too many; the last is {error}",
            self.frames
        );
        if count <= WARNINGS_SHOWN {
            warn!("{outcome}: {error}");
        }
        Ok(())
    }

    /// Sums up at the end of the input, and fails if no frame showed anything.
    pub fn conclude(&mut self) -> Result<()> {
        let counts = std::mem::take(&mut self.counts);
        for (kind, count) in Kind::ALL.into_iter().zip(counts).filter(|&(_, count)| count > WARNINGS_SHOWN) {
            warn!("there were {count} {} in {} frames", kind.words()[1], self.frames);
        }
        let useless = counts[Kind::UnreadableDepth as usize] + counts[Kind::BlankDepth as usize];
        ensure!(
            useless < self.frames,
            "no depth image holds any depth; check how the recording was exported"
        );
        Ok(())
    }
}
