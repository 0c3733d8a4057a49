//! The map from above, lit from the north-west.

use smalti_heights::{Cell, Plan};
use smalti_sdk::geometry::nalgebra::Vector3;

use super::legend::{BACKGROUND, Colour, Figure};

/// From low to high and from coarse to fine. It grows lighter all the way, so it reads in grey too.
const RAMP: [[f32; 3]; 4] =
    [[52.0, 58.0, 150.0], [32.0, 135.0, 165.0], [95.0, 195.0, 110.0], [250.0, 228.0, 70.0]];
const HEIGHT_SWATCHES: u8 = 5;

fn ramp(share: f32) -> Colour {
    let at = share.clamp(0.0, 0.999) * (RAMP.len() - 1) as f32;
    let [low, high] = [0, 1].map(|step| Vector3::from(RAMP[at as usize + step]));
    low.lerp(&high, at.fract()).map(|channel| channel as u8).into()
}

pub fn level_colour(level: u8, finest: u8) -> Colour {
    ramp(f32::from(level + 1 - finest.min(1)) / f32::from(finest.max(1)))
}

/// The lowest and the highest height.
pub fn extremes(plan: &Plan) -> [f32; 2] {
    let heights = plan.cells.iter().flatten().map(|cell| [cell.height_m; 2]);
    heights.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default()
}

/// Each cell's colour, darkened as far as it faces away from the light.
fn panel(plan: &Plan, colour: impl Fn(&Cell) -> Colour) -> Vec<Colour> {
    let (width, light) = (plan.size[0] as usize, Vector3::new(-0.5, 0.5, 0.7));
    let shade = |index: usize, cell: &Cell| {
        let rise = |step: usize| {
            let next = plan.cells.get(index + step).copied().flatten();
            next.map_or(0.0, |next| (next.height_m - cell.height_m) / plan.resolution_m as f32)
        };
        let lit = Vector3::new(-rise(1), -rise(width), 1.0).normalize().dot(&light).max(0.0) / light.z;
        colour(cell).map(|channel| (f32::from(channel) * (0.25 + 0.7 * lit)) as u8)
    };
    plan.cells
        .iter()
        .enumerate()
        .map(|(index, cell)| cell.map_or(BACKGROUND, |it| shade(index, &it)))
        .collect()
}

/// In colour, and by height.
pub fn overview(plan: &Plan, is_metric: bool) -> Figure {
    let [lowest, highest] = extremes(plan);
    let span = (highest - lowest).max(f32::MIN_POSITIVE);
    let shares = (0..HEIGHT_SWATCHES).map(|step| f32::from(step) / f32::from(HEIGHT_SWATCHES - 1));
    let key = Vec::from_iter(shares.map(|share| (ramp(share), f64::from(lowest + share * span))));
    let panels = [panel(plan, |cell| cell.colour), panel(plan, |cell| ramp((cell.height_m - lowest) / span))];
    Figure::new(plan.size, &panels, &key, is_metric)
}

/// By level, given the spacing of each.
pub fn detail(plan: &Plan, spacings_m: &[f64], is_metric: bool) -> Figure {
    let finest = spacings_m.len().saturating_sub(1) as u8;
    let key = Vec::from_iter((0..).map(|level| level_colour(level, finest)).zip(spacings_m.iter().copied()));
    Figure::new(plan.size, &[panel(plan, |cell| level_colour(cell.level, finest))], &key, is_metric)
}
