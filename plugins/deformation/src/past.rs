//! All that a deformer remembers, kept in step with fusion.

use std::collections::{BTreeMap, BTreeSet};

use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Gravity, MapSample, MapSamples, PastPose, PoseHistory, saved,
};

use crate::gravity::{self, Reading};
use crate::params::Params;
use crate::path::Path;
use crate::seams::{Seam, Seams};

/// New readings of gravity say nothing of the path this far behind them.
const SETTLED_M: f64 = 25.0;

/// What to remember of a correction, once fusion has applied it.
#[derive(Default)]
pub struct Lesson {
    /// The loop that it closes.
    pub seam: Option<Seam>,
    /// The segment's new [`Survey::fresh_from`], if it changes.
    pub fresh_from: Option<u64>,
}

#[derive(Default)]
pub struct Past {
    pub epoch: u32,
    pub history: PoseHistory,
    pub gravity: BTreeMap<u64, Gravity>,
    pub samples: Option<MapSamples>,
    /// The ticks of the frames that rest on a saved map.
    pub anchored: BTreeSet<u64>,
    /// The [`Survey::fresh_from`] of each segment whose z is up.
    pub upright: BTreeMap<u32, u64>,
    /// The correction that is on its way to fusion.
    pub awaited: Option<(Basis, Lesson)>,
    seams: Seams,
}

/// One segment, as a solver needs it.
pub struct Survey<'a> {
    pub params: &'a Params,
    pub frames: Vec<PastPose>,
    pub path: Path,
    pub readings: Vec<Reading>,
    /// Empty if fusion's are stale.
    pub samples: &'a [MapSample],
    pub seams: Vec<&'a Seam>,
    /// The first tick whose gravity has not yet bent the map. Absent unless the segment's z is up.
    pub fresh_from: Option<u64>,
    /// The keyframes that must stay: in a saved map's segment those that rest on the saved part, and any that
    /// have [settled](Self::settle).
    pub anchored: Option<Vec<usize>>,
}

impl Survey<'_> {
    /// Anchors the path that was levelled long ago, so that levelling costs the same however long the scan is.
    pub fn settle(&mut self) {
        let (Some(fresh_from), path) = (self.fresh_from, &self.path) else { return };
        let fresh = path.at(fresh_from);
        let settled = (0..fresh).take_while(|&index| path.between_m(index, fresh) > SETTLED_M).count();
        if settled > 0 {
            let anchored = self.anchored.take().into_iter().flatten().filter(|&index| index >= settled);
            self.anchored = Some((0..settled).chain(anchored).collect());
        }
    }
}

impl Past {
    /// Takes in one tick's corrections and pose.
    pub fn follow(&mut self, applied: Option<&AppliedCorrections>, settled: Option<&CameraPose>) {
        self.history.update(applied, settled);
        for correction in applied.iter().flat_map(|applied| &applied.0) {
            // Any other correction makes the awaited one stale.
            if let Some((basis, lesson)) = self.awaited.take().filter(|(basis, _)| *basis == correction.basis)
            {
                self.upright.extend(lesson.fresh_from.map(|tick| (basis.segment, tick)));
                lesson.seam.into_iter().for_each(|seam| self.seams.add(seam));
            }
            self.seams.carry(correction);
            self.epoch += 1;
        }
    }

    /// The present basis of a segment.
    pub fn basis(&self, segment: u32) -> Basis {
        Basis { segment, epoch: self.epoch }
    }

    /// A segment's samples, unless they are stale.
    pub fn samples(&self, segment: u32) -> &[MapSample] {
        let mut all = self.samples.iter().flat_map(|samples| &samples.0);
        all.find(|some| some.basis == self.basis(segment)).map_or(&[], |some| &some.samples)
    }

    /// Absent if the segment has no pose.
    pub fn survey<'a>(&'a self, segment: u32, params: &'a Params) -> Option<Survey<'a>> {
        let frames = Vec::from_iter(self.history.iter().filter(|past| past.segment == segment).copied());
        let (path, samples) = (Path::new(&frames, 2 * params.max_nodes)?, self.samples(segment));
        let mut readings = gravity::readings(&frames, &self.gravity);
        if readings.is_empty() {
            readings = gravity::readings_of_map(&path, samples);
        }
        let (seams, fresh_from) = (self.seams.of(segment).collect(), self.upright.get(&segment).copied());
        let anchored = saved::is_saved(segment).then(|| {
            let ticks =
                frames.iter().map(|frame| frame.stamp.tick).filter(|tick| self.anchored.contains(tick));
            BTreeSet::from_iter(ticks.map(|tick| path.at(tick))).into_iter().collect()
        });
        Some(Survey { params, frames, path, readings, samples, seams, fresh_from, anchored })
    }
}
