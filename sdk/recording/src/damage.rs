//! The damage to a recording: what is done about it, and how it is reported.

use smalti_formats::Error;
use smalti_sdk::prelude::*;

/// Warnings of one kind beyond these are only counted.
const WARNINGS_SHOWN: usize = 5;
/// Up to this many faults are put down to chance.
pub(crate) const FEW: usize = 3;
/// In search of a readable file, this many are tried at the start, and as many again from all over.
const MOST_TRIED: usize = 30;

/// What is wrong with one image or message.
pub(crate) struct Damage(pub Kind, pub Error);

impl Damage {
    pub fn of_record(error: Error) -> Self {
        Self(Kind::UnreadableRecord, error)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    UnreadableDepth,
    UnreadableColour,
    /// Of a single camera or a pair.
    UnreadableImage,
    /// A depth image without any reading, as from a covered lens.
    BlankDepth,
    /// A part of a bag, a log or a video, which may have held anything.
    UnreadableRecord,
    OutOfOrder,
    Unpaired,
    /// The program that decodes a video was killed. The recording itself may be whole.
    Killed,
}

impl Kind {
    const ALL: [Self; 8] = [
        Self::UnreadableDepth,
        Self::UnreadableColour,
        Self::UnreadableImage,
        Self::BlankDepth,
        Self::UnreadableRecord,
        Self::OutOfOrder,
        Self::Unpaired,
        Self::Killed,
    ];

    /// Its counter in `stats.json`, its name in the plural, and what is done about it.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::UnreadableDepth => ["unreadable_depth", "unreadable depth images", "skipping a frame"],
            Self::UnreadableColour => {
                ["unreadable_colour", "unreadable colour images", "using a frame without colour"]
            }
            Self::UnreadableImage => ["unreadable_image", "unreadable images", "skipping a frame"],
            Self::BlankDepth => ["blank_depth", "blank depth images", "a frame shows nothing"],
            Self::UnreadableRecord => ["unreadable_record", "unreadable records", "using what is whole"],
            Self::OutOfOrder => ["out_of_order", "images out of order", "skipping a frame"],
            Self::Unpaired => ["unpaired", "left images without a right one", "skipping a frame"],
            Self::Killed => ["decoder_killed", "decoders that were killed", "ending a video early"],
        }
    }
}

/// Whether `count` of some `frames` are worth a warning of their own: all, or over a tenth and over a few.
pub(crate) fn are_many(count: usize, frames: usize) -> bool {
    count == frames || count > (frames / 10).max(FEW)
}

/// The first thing that two readable files agree on, so that an odd file does not speak for the recording; else
/// what the first readable one gives. If none is found, the first failure speaks for them all.
pub(crate) fn first_agreed<F, T: PartialEq>(
    files: impl Iterator<Item = F> + Clone,
    read: impl Fn(F) -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    let spread = files.clone().skip(MOST_TRIED).step_by(files.clone().count() / MOST_TRIED + 1);
    let (mut given, mut failure) = (Vec::new(), None);
    for attempt in files.take(MOST_TRIED).chain(spread).map(read) {
        match attempt {
            Ok(value) if given.contains(&value) => return Ok(Some(value)),
            Ok(value) => given.push(value),
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    given.into_iter().next().map(Ok).or(failure.map(Err)).transpose()
}

/// The damage so far.
#[derive(Default)]
pub(crate) struct Tally {
    /// The frames whose turn has come.
    pub frames: usize,
    /// Those of them that showed something.
    pub useful: usize,
    counts: [usize; Kind::ALL.len()],
    /// The counter of each damage that nobody has collected yet.
    pub news: Vec<&'static str>,
    killed: Option<Error>,
}

impl Tally {
    pub fn record(&mut self, Damage(kind, error): Damage) {
        let [counter, _, outcome] = kind.words();
        self.news.push(counter);
        self.counts[kind as usize] += 1;
        if self.counts[kind as usize] <= WARNINGS_SHOWN {
            warn!("{outcome}: {error}");
        }
        self.killed = self.killed.take().or((kind == Kind::Killed).then_some(error));
    }

    /// Sums up at the end of the input, and fails if it was not read to its end, or no frame showed anything.
    pub fn conclude(&self) -> Result<()> {
        let counts = Kind::ALL.into_iter().zip(self.counts);
        for (kind, count) in counts.filter(|&(_, count)| count > WARNINGS_SHOWN) {
            warn!("there were {count} {} in {} frames", kind.words()[1], self.frames);
        }
        self.killed.clone().map_or(Ok(()), Err)?;
        ensure!(self.useful > 0, NO_DEPTH);
        Ok(())
    }
}

pub(crate) const NO_DEPTH: &str = "no depth image holds any depth; check how the recording was exported";
