//! Tracking by shape alone.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_dense::registration::Standard;
use smalti_sdk::prelude::*;

use crate::alignment::Method;
use crate::tracking::{self, Reliance, Tracking};

/// Projective point-to-plane ICP against the map's prediction.
pub struct Icp(Tracking);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A frame is lost if a smaller share of the overlapping points agree with the map.
    #[schemars(range(min = 0.0, max = 1.0))]
    min_inlier_share: f64,
    /// After this many lost frames that have depth, tracking starts again in a new segment: a piece of the map with
    /// its own origin.
    #[schemars(range(min = 1))]
    restart_after: u32,
}

impl Default for Params {
    fn default() -> Self {
        Self { min_inlier_share: 0.6, restart_after: tracking::RESTART_AFTER }
    }
}

impl Node for Icp {
    const TYPE: &str = "tracker.icp";
    const ABOUT: &str = "Tracks the camera by projective point-to-plane ICP.\n\n\
        It needs no colour. Facing a flat wall, it holds still along the wall.";
    const PORTS: &[Port] = tracking::PORTS;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let standard = Standard {
            coverage: tracking::MIN_COVERAGE,
            inlier_share: params.min_inlier_share,
            correlation: 0.0,
        };
        Ok(Self(Tracking::new(
            Method { gpu: host.gpu()?, photometric_weight: 0.0, standard },
            params.restart_after,
            Reliance::Seeds,
        )))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.0.tick(tick)
    }
}
