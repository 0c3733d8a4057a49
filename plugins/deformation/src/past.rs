//! All that a deformer remembers, kept in step with fusion.

use std::collections::BTreeMap;

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{AppliedCorrections, Basis, CameraPose, MapSample, MapSamples, saved};
use smalti_stores::PoseGraphStore;

use crate::closed_loops::{ClosedLoop, ClosedLoops};

/// A sample seen within this many ticks of the last frame is in front of the live camera.
pub const LIVE_TICKS: u64 = 2;

/// What to remember of a correction, once fusion has applied it.
#[derive(Default)]
pub struct Effects {
    /// The loop that it closes.
    pub closed: Option<ClosedLoop>,
    /// The segment's new entry in [`Past::upright`], if it changes.
    pub fresh_from: Option<u64>,
}

#[derive(Default)]
pub struct Past {
    pub store: PoseGraphStore,
    samples: Option<MapSamples>,
    /// For each segment whose z is up, the first tick whose reading of gravity no levelling has used yet.
    pub upright: BTreeMap<u32, u64>,
    /// The correction that is on its way to fusion.
    pub awaited: Option<(Basis, Effects)>,
    pub closed_loops: ClosedLoops,
}

impl Past {
    /// A deformer does not know the poses of a saved map's frames. One fixed vertex of the pose graph stands for them
    /// all, at the origin of their segment. This is its tick.
    pub fn origin_of(saved_segment: u32) -> u64 {
        saved_segment.into()
    }

    /// Takes in one tick's corrections and pose.
    pub fn follow(&mut self, applied: Option<&AppliedCorrections>, fused: Option<&CameraPose>) {
        self.store.follow(applied, fused);
        for correction in applied.iter().flat_map(|applied| &applied.0) {
            // Any other correction makes the awaited one stale.
            if let Some((basis, effects)) =
                self.awaited.take().filter(|(basis, _)| *basis == correction.basis)
            {
                self.upright.extend(effects.fresh_from.map(|tick| (basis.segment, tick)));
                effects.closed.into_iter().for_each(|closed| self.closed_loops.add(closed));
            }
            self.closed_loops.carry(correction);
        }
        let live = fused.and_then(|pose| Some(pose.estimate?.basis.segment));
        if let Some(segment) = live.filter(|&segment| saved::is_saved(segment)) {
            self.store.fix(Self::origin_of(segment), segment, Pose::identity());
        }
    }

    /// Takes in fusion's samples. Those in front of the live camera tell the scene's size.
    pub fn take_samples(&mut self, samples: MapSamples) {
        self.samples = Some(samples);
        let Some(live) = self.store.history().iter().next_back() else { return };
        let is_live =
            |sample: &&MapSample| u64::from(sample.last_seen).abs_diff(live.stamp.tick) <= LIVE_TICKS;
        let depth_m =
            |sample: &MapSample| live.world_from_camera.inverse_transform_point(&sample.anchor().position).z;
        let depths_m = Vec::from_iter(self.samples(live.segment).iter().filter(is_live).map(depth_m));
        self.store
            .follow_depths(depths_m.into_iter().filter(|depth_m| depth_m.is_normal() && *depth_m > 0.0));
    }

    /// The present basis of a segment.
    pub fn basis(&self, segment: u32) -> Basis {
        Basis { segment, epoch: self.store.epoch() }
    }

    /// A segment's samples, unless they are stale.
    pub fn samples(&self, segment: u32) -> &[MapSample] {
        let mut all = self.samples.iter().flat_map(|samples| &samples.0);
        all.find(|some| some.basis == self.basis(segment)).map_or(&[], |some| &some.samples)
    }
}
