//! The node that stands in for `fusion.surfels`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{CameraPose, Estimate, Prediction, View};
use smalti_sdk::prelude::*;

use crate::Volume;
use crate::field::Field;

const FRAME: Wired<View> = Wired::new("frame", "The prepared frame.");
const POSE: Wired<CameraPose> = Wired::new("pose", "Its pose. A lost frame is not fused.");
const FUSED_POSE: Output<CameraPose> = Output::new("pose", "The same pose: a TSDF corrects none.");
const PREDICTION: Output<Prediction> = Output::new("prediction", "The surface from that pose.");
const VOLUME: Output<Volume> = Output::new("volume", "The whole field, at intervals and at the end.");

/// Fuses frames into a truncated signed distance field.
pub struct Fusion {
    field: Field,
    params: Params,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The side of a voxel, in metres. The field reaches 512 voxels from the first camera.
    #[schemars(range(min = 0.002, max = 0.2))]
    voxel_m: f32,
    /// The surface is predicted at one tick in this many. The tracker aligns the frames between to the same one,
    /// and drifts with each new one.
    #[schemars(range(min = 1, max = 8))]
    predict_every: u64,
    /// The field is published at one tick in this many, so that a failure still leaves a map.
    #[schemars(range(min = 1))]
    snapshot_every: u64,
}

impl Default for Params {
    fn default() -> Self {
        Self { voxel_m: 0.02, predict_every: 8, snapshot_every: 100 }
    }
}

impl Node for Fusion {
    const TYPE: &str = "tsdf.fusion";
    const ABOUT: &str = "Fuses frames into a truncated signed distance field, and predicts its surface.";
    const PORTS: &[Port] = ports![FRAME, POSE, FUSED_POSE, PREDICTION, VOLUME];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        Ok(Self { field: Field::new(host.gpu()?, params.voxel_m)?, params })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let (Some(frame), Some(pose)) = (tick.read(FRAME)?, tick.read(POSE)?) {
            // After a long loss, the tracker starts a new segment in a world of its own. This field has one world.
            let estimate = pose.estimate.filter(|estimate| estimate.basis.segment == 0);
            if let Some(Estimate { world_from_camera, basis, .. }) = estimate {
                self.field.integrate(&frame, &world_from_camera)?;
                if tick.index().is_multiple_of(self.params.predict_every) {
                    let view = self.field.cast(&frame, &world_from_camera)?;
                    tick.write(PREDICTION, &Prediction { view, world_from_camera, basis, created: None })?;
                }
            }
            tick.write(FUSED_POSE, &CameraPose { estimate, ..pose })?;
        }
        if tick.is_closing() || (tick.index() + 1).is_multiple_of(self.params.snapshot_every) {
            tick.write(VOLUME, &self.field.snapshot()?)?;
        }
        Ok(())
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        if self.field.has_overflowed {
            warn!("some surfaces lay beyond the field's reach, and were left out; raise `voxel_m`");
        }
        Ok(())
    }
}
