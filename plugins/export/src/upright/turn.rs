//! Fusion's messages, restated in a world that has been turned.

use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Moves, PackedSurfel, Surfel, SurfelMap,
};
use smalti_sdk::prelude::*;

/// A rigid motion of one segment.
#[derive(Clone, Copy, PartialEq)]
pub struct Turn {
    pub segment: u32,
    pub new_from_old: Pose,
}

impl Turn {
    pub fn pose(&self, mut pose: CameraPose) -> CameraPose {
        if let Some(estimate) = pose.estimate.as_mut().filter(|it| it.basis.segment == self.segment) {
            estimate.world_from_camera = self.new_from_old * estimate.world_from_camera;
        }
        pose
    }

    /// Copies the segment's pages, since fusion and the saved map share them.
    pub fn map(&self, map: &SurfelMap, gpu: &Gpu) -> Result<SurfelMap> {
        let (mut map, new_from_old) = (map.clone(), self.new_from_old.cast::<f32>());
        let segments = map.segments.iter_mut().filter(|it| it.segment == self.segment);
        for page in segments.flat_map(|segment| &mut segment.pages).filter(|page| page.len > 0) {
            let mut slots = gpu.download_part(&page.slots, 0..page.len)?;
            for slot in &mut slots {
                let Some(surfel) = slot.surfel() else { continue };
                let (position, normal) = (new_from_old * surfel.position, new_from_old * surfel.normal);
                *slot = PackedSurfel::new(&Surfel { position, normal, ..surfel });
            }
            page.slots = gpu.upload(&slots).context("cannot hold the upright copy of the map")?.freeze();
        }
        Ok(map)
    }

    fn correction(&self) -> Correction {
        let change = Change::Deform { moves: Moves::rigid(self.new_from_old), warp: None };
        Correction::new(Basis { segment: self.segment, epoch: 0 }, change)
    }
}

/// Fusion's corrections hold in fusion's world. So the old turn is undone before them, and the new one follows.
pub fn corrections(
    before: Option<Turn>,
    applied: Option<AppliedCorrections>,
    after: Option<Turn>,
) -> AppliedCorrections {
    let undo = before.map(|turn| Turn { new_from_old: turn.new_from_old.inverse(), ..turn }.correction());
    let applied = applied.into_iter().flat_map(|applied| applied.0);
    AppliedCorrections(undo.into_iter().chain(applied).chain(after.map(|turn| turn.correction())).collect())
}
