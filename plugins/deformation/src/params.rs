//! The parameters that all three nodes share.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The defaults of `max_misfit_m` and `satisfied_m` in a room.
const MAX_MISFIT_M: f64 = 0.05;
const SATISFIED_M: f64 = 0.001;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The most nodes in the deformation graph. The pose graph gets up to twice as many keyframes. More follow a long
    /// scan more closely, and take longer to solve.
    #[schemars(range(min = 16, max = 1024))]
    pub max_nodes: usize,
    /// The fastest steady drift that is believed, as a share of the path: 0.035 is 3.5 cm, or 2 degrees, in
    /// each metre. A loop that needs more is rejected.
    #[schemars(range(min = 0.0))]
    pub max_drift: f64,
    /// The largest median distance, in metres, by which the deformed map may miss a loop's points or a back end's
    /// landmarks. Past it, a loop is rejected, and a back end's solution is applied by moving each surfel with the
    /// frames that saw it. By default 0.05 in a room, and in proportion in a smaller or larger scene.
    #[schemars(range(min = 0.0))]
    max_misfit_m: Option<f64>,
    /// A loop whose points already agree to this distance, in metres, moves nothing. It only makes the old surfels
    /// there active again. By default 0.001 in a room, and in proportion in a smaller or larger scene.
    #[schemars(range(min = 0.0))]
    satisfied_m: Option<f64>,
    /// Whether to turn the world's z up and keep the map level, once gravity is known.
    pub level: bool,
    /// Whether levelling may bend the map, and not only turn it as a whole. Turn it off if the back end's pose graph
    /// uses gravity itself: its solutions are then taken to be level.
    pub bend_to_level: bool,
    /// The ticks between levellings. The map is also levelled at each loop and at the end.
    #[schemars(range(min = 1))]
    pub level_every: u64,
    /// A levelling that would turn no camera by this much is skipped.
    #[schemars(range(min = 0.0))]
    pub min_tilt_deg: f64,
}

impl Params {
    pub(crate) fn max_misfit_m(&self, scale: f64) -> f64 {
        self.max_misfit_m.unwrap_or(MAX_MISFIT_M * scale)
    }

    pub(crate) fn satisfied_m(&self, scale: f64) -> f64 {
        self.satisfied_m.unwrap_or(SATISFIED_M * scale)
    }
}

impl Default for Params {
    fn default() -> Self {
        Self {
            max_nodes: 128,
            max_drift: 0.035,
            max_misfit_m: None,
            satisfied_m: None,
            level: true,
            bend_to_level: true,
            level_every: 150,
            min_tilt_deg: 0.1,
        }
    }
}
