//! What stands in front of the scene at the start, before anything could have been seen to move.
//!
//! A pose that followed it would hide its motion. So it is left out until the background has had time to tell.

use super::coarse::Coarse;
use super::evidence::SAME_SHARE;
use super::growth;

/// For this long after the first frame, which is mapped whole.
const TRIAL_S: f64 = 0.3;
/// What travels with the camera keeps this share of its cells, at a depth within the second share. Furniture soon does not.
const STAYED_SHARE: f64 = 0.8;
const SWAY_SHARE: f32 = 0.15;
/// A smaller share of the picture cannot lead the pose, and a larger one of what has depth leaves too little to track.
const LEAST_SHARE: f64 = 0.1;
const MOST_SHARE: f64 = 0.6;
/// A body is in front if what is beside it, this many cells away, is farther in this share of the places.
const BESIDE_CELLS: u32 = 3;
const IN_FRONT_SHARE: f64 = 0.8;

/// The cells of the large bodies that are in front of their surroundings and still where the `first` frame showed them,
/// while those are on trial.
pub fn on_trial(first: &Coarse, frame: &Coarse) -> Vec<usize> {
    if frame.clock_s == 0.0 || frame.clock_s > TRIAL_S || first.camera != frame.camera {
        return Vec::new();
    }
    let known = Vec::from_iter((0..frame.depth.len()).filter(|&cell| frame.depth[cell] > 0.0));
    let mut bodies = growth::bodies(frame, known.iter().copied());
    bodies.retain(|body| {
        let stayed =
            body.iter().filter(|&&cell| (first.depth[cell] / frame.depth[cell] - 1.0).abs() < SWAY_SHARE);
        let stayed = stayed.count() as f64;
        stayed >= (LEAST_SHARE * frame.depth.len() as f64).max(STAYED_SHARE * body.len() as f64)
            && is_in_front(frame, body)
    });
    Some(bodies.concat()).filter(|it| it.len() as f64 <= MOST_SHARE * known.len() as f64).unwrap_or_default()
}

fn is_in_front(frame: &Coarse, body: &[usize]) -> bool {
    let mut is_own = vec![false; frame.depth.len()];
    body.iter().for_each(|&cell| is_own[cell] = true);
    let (mut beside, mut farther) = (0.0, 0.0);
    for &cell in body {
        for other in frame.around(cell, BESIDE_CELLS).filter(|&it| !is_own[it] && frame.depth[it] > 0.0) {
            let step_m = frame.depth[other] - frame.depth[cell];
            beside += 1.0;
            farther += f64::from(step_m > frame.tolerance_m(frame.depth[cell], SAME_SHARE));
        }
    }
    farther > IN_FRONT_SHARE * beside
}
