//! Tracking by shape and colour together.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_dense::registration::Standard;
use smalti_sdk::prelude::*;

use crate::alignment::Method;
use crate::tracking::{self, Reliance, Tracking};

/// Joint point-to-plane and photometric alignment to the map's prediction.
pub struct Dense(Tracking);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The weight of colour against shape, each residual being measured in its own spread. It is high because
    /// a depth camera's errors are alike across the image and do not average out. It falls in a fast turn.
    #[schemars(range(min = 0.0, max = 1000.0))]
    photometric_weight: f64,
    /// A frame is lost if a smaller share of the overlapping points agree with the map.
    #[schemars(range(min = 0.0, max = 1.0))]
    min_inlier_share: f64,
    /// A frame is lost if its intensities correlate less with the map's.
    #[schemars(range(min = -1.0, max = 1.0))]
    min_correlation: f64,
    /// After this many lost frames that have depth, tracking starts again in a new segment: a piece of the map with
    /// its own origin.
    #[schemars(range(min = 1))]
    restart_after: u32,
    /// Whether to use `odometry`, `inertial` and the camera's last velocity as a prior of the alignment. The prior
    /// holds any direction that the images do not fix, and gives the pose where they fail. The graph needs a
    /// pose-graph back end, to correct such poses later.
    bridge: bool,
    /// Whether the first of `odometry` gives the pose. Frames are then aligned only where it fails, or in a saved map.
    /// It suits stereo, whose features are surer than its dense depth, and implies `bridge`.
    odometry_leads: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            photometric_weight: 24.0,
            min_inlier_share: 0.4,
            min_correlation: 0.6,
            restart_after: tracking::RESTART_AFTER,
            bridge: false,
            odometry_leads: false,
        }
    }
}

impl Node for Dense {
    const TYPE: &str = "tracker.dense";
    const ABOUT: &str = "Tracks the camera by ICP and photometric alignment together.\n\n\
        It pre-aligns the rotation, works from coarse to fine with robust weights, and compensates for \
        exposure. On a frame without colour it is plain ICP.";
    const PORTS: &[Port] = tracking::PORTS;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let Params { photometric_weight, min_inlier_share, min_correlation, restart_after, bridge, .. } =
            params;
        let bridging = if bridge { Reliance::Bridge } else { Reliance::Seeds };
        let standard = Standard {
            coverage: tracking::MIN_COVERAGE,
            inlier_share: min_inlier_share,
            correlation: min_correlation,
        };
        Ok(Self(Tracking::new(
            Method { gpu: host.gpu()?, photometric_weight, standard },
            restart_after,
            if params.odometry_leads { Reliance::Odometry } else { bridging },
        )))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.0.tick(tick)
    }
}
