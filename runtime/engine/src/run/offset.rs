//! The figures by which nodes agree on the offset of georeferenced poses. `smalti-scan` gives them their meaning.
//!
//! Packets are relative to that offset, so these figures go wherever packets do: to other hosts, and into recordings.
//! Each is set once.

use std::collections::BTreeMap;

use super::shared::Shared;

pub(super) type Figures = BTreeMap<String, f64>;

const PREFIX: &str = "offset_";
/// The coordinates end so. The others say how one run's outputs use them.
const LENGTH_SUFFIX: &str = "_m";
/// No more than this are passed on.
const MOST_FIGURES: usize = 16;

impl Shared {
    /// All of them, for another host.
    pub fn offset_figures(&self) -> Figures {
        let figures = self.figures.lock();
        let own = figures.iter().filter(|(name, value)| name.starts_with(PREFIX) && value.is_finite());
        own.take(MOST_FIGURES).map(|(name, &value)| (name.clone(), value)).collect()
    }

    /// Those that a replay needs.
    pub fn offset_coordinates(&self) -> Figures {
        self.offset_figures().into_iter().filter(|(name, _)| name.ends_with(LENGTH_SUFFIX)).collect()
    }

    /// Takes over those of another host or of a recording, and says whether they agree with this process's.
    pub fn adopt_offset(&self, theirs: &Figures) -> bool {
        let mut figures = self.figures.lock();
        let mut theirs = theirs.iter().filter(|(name, _)| name.starts_with(PREFIX)).take(MOST_FIGURES);
        theirs.all(|(name, value)| figures.entry(name.clone()).or_insert(*value) == value)
    }
}
