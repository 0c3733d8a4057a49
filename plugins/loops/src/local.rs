//! Local loops: the camera is back over a part of the map that had become inactive.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_dense::registration::{Prior, Registration, Standard};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Constraint, Demand, Loop, Prediction};
use smalti_sdk::prelude::*;

use crate::outline::{Outline, pairs};

const ACTIVE: Input<Prediction> = Input::new("active", "The active surfels, from the live pose.");
const INACTIVE: Input<Prediction> = Input::new("inactive", "The inactive surfels, from the same pose.");
const CONSTRAINT: Output<Constraint> = Output::new("constraint", "The loop that makes the two coincide.");

/// Registers the inactive surfels in view to the active ones.
pub struct Local {
    gpu: Gpu,
    params: Params,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The share of the view in which the two must agree.
    #[schemars(range(min = 0.01, max = 1.0))]
    min_coverage: f64,
    /// The share of their overlap in which they must agree.
    #[schemars(range(min = 0.0, max = 1.0))]
    min_inlier_share: f64,
    /// How well their intensities must correlate.
    #[schemars(range(min = -1.0, max = 1.0))]
    min_correlation: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { min_coverage: 0.3, min_inlier_share: 0.8, min_correlation: 0.8 }
    }
}

impl Node for Local {
    const TYPE: &str = "loops.local";
    const ABOUT: &str = "Closes a loop by registering the inactive surfels in view to the active ones.\n\n\
        It needs the drift to be small: up to a few decimetres and degrees.";
    const PORTS: &[Port] = ports![ACTIVE, INACTIVE, CONSTRAINT];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        host.count("loops", 0.0);
        Ok(Self { gpu: host.gpu()?, params })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (active, inactive) = (tick.read(ACTIVE)?, tick.read(INACTIVE)?);
        if let Some(found) = self.find(&active, &inactive)? {
            tick.host().count("loops", 1.0);
            tick.write(CONSTRAINT, &Constraint { basis: active.basis, demand: Demand::Loop(found) })?;
        }
        Ok(())
    }
}

impl Local {
    fn find(&self, active: &Prediction, inactive: &Prediction) -> Result<Option<Loop>> {
        let Params { min_coverage, min_inlier_share, min_correlation } = self.params;
        let standard =
            Standard { coverage: min_coverage, inlier_share: min_inlier_share, correlation: min_correlation };
        let (task, still) = (
            Registration::new(&self.gpu, &inactive.view, &active.view, crate::PHOTOMETRIC_WEIGHT)?,
            Pose::identity(),
        );
        if active.basis != inactive.basis || task.surface_shares()?[0] < min_coverage {
            return Ok(None);
        }
        let Some(fit) = task.verify(&[still], &Prior::holding(still), &standard)? else { return Ok(None) };
        debug!("tick {}: {fit}", active.view.stamp.tick);

        let (live, known) = (Outline::of(&self.gpu, active)?, Outline::of(&self.gpu, inactive)?);
        let pairs = pairs(
            (&live, active.world_from_camera),
            (&known, inactive.world_from_camera),
            &fit.frame_from_model,
        );
        let ticks = known.ticks();
        Ok(ticks.get(ticks.len() / 2).map(|&known_tick| Loop {
            stamp: active.view.stamp,
            known_segment: inactive.basis.segment,
            known_tick,
            tracked: active.world_from_camera,
            recognised: inactive.world_from_camera * fit.frame_from_model.inverse(),
            pairs,
        }))
    }
}
