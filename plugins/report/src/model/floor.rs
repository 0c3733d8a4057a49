//! The floor of a height map, against which the page shows what is free and what is occupied.

use serde::Serialize;

use crate::settings::Settings;

/// What counts as free space.
#[derive(Clone, Copy, Serialize)]
pub struct Floor {
    pub height_m: f32,
    pub threshold_m: f32,
}

impl Floor {
    /// That of the graph's `output.free_space`, if it has one.
    pub(super) fn or_as_set(self, settings: &Settings) -> Self {
        let set = |name| settings.param("output.free_space", name)?.as_f64().map(|it| it as f32);
        Self {
            height_m: set("floor_m").unwrap_or(self.height_m),
            threshold_m: set("threshold_m").unwrap_or(self.threshold_m),
        }
    }
}

/// What the page needs to explain its colours.
#[derive(Serialize)]
pub(super) struct Legend {
    pub up: [f64; 3],
    /// The distance between the vertices of each level.
    pub spacings_m: Vec<f64>,
    pub floor: Floor,
}
