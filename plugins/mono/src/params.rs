//! The parameters of `tracker.mono`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The median depth of the first view, in metres. One camera cannot measure it, so it sets the scale of all.
    #[schemars(range(min = 0.01, max = 10_000.0))]
    pub scene_depth_m: f64,
    /// Initialisation waits until the parallax of a typical corner is this many degrees.
    #[schemars(range(min = 0.5, max = 20.0))]
    pub start_parallax_deg: f64,
    /// About how many landmarks are followed in a frame.
    #[schemars(range(min = 100, max = 1000))]
    pub landmarks: usize,
    /// The most keyframes that are kept. Each takes about two bytes a pixel.
    // Twice the window of local adjustment: with fewer, too little holds it in place.
    #[schemars(range(min = 16, max = 1000))]
    pub max_keyframes: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self { scene_depth_m: 1.0, start_parallax_deg: 3.0, landmarks: 500, max_keyframes: 150 }
    }
}
