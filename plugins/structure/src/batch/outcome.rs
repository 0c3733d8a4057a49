//! A solved scan as a message.

use smalti_sdk::geometry::{Twist, se3};
use smalti_sdk::messages::Stamp;
use smalti_sparse::solution::{Solution, SolvedFrame};

use super::scan::{Scan, View};

/// Lost frames get poses between those around them, if these are at most this far apart.
const MAX_GAP_S: f64 = 0.4;
/// A landmark's depth is known once its rays meet at this angle.
const LEAST_PARALLAX_RAD: f64 = 0.02;

/// `stamps` are those of all frames, the lost ones too.
pub fn solution(scan: &Scan, stamps: &[Stamp]) -> Solution {
    let mut is_known = vec![false; scan.landmarks.len()];
    for view in scan.views.iter().filter(|view| view.is_keyframe) {
        for (seen, landmark) in scan.firm(view) {
            let parallax = (view.pose * landmark.ray(&view.pose))
                .angle(&(landmark.anchor * landmark.place.xy().push(1.0)));
            is_known[seen.landmark as usize] |= landmark.place.z > 0.0 && parallax >= LEAST_PARALLAX_RAD;
        }
    }
    let (mut frames, mut seen) = (Vec::new(), Vec::new());
    for &stamp in stamps {
        let first = seen.len();
        let (before, after) =
            scan.views.split_at(scan.views.partition_point(|view| view.stamp.tick < stamp.tick));
        let Some(next @ &View { piece, mut pose, mut velocity, depth_m, .. }) = after.first() else { break };
        if next.stamp.tick == stamp.tick {
            seen.extend(next.seen.iter().map(|it| it.landmark).filter(|&it| is_known[it as usize]));
        } else {
            let is_near =
                |last: &&View| last.piece == piece && next.stamp.seconds_since(last.stamp.time) <= MAX_GAP_S;
            let Some(last) = before.last().filter(is_near) else { continue };
            let share = (stamp.tick - last.stamp.tick) as f64 / (next.stamp.tick - last.stamp.tick) as f64;
            (pose, velocity) = (se3::interpolate(&last.pose, &pose, share), Twist::zeros());
        }
        frames.push(SolvedFrame { stamp, piece, pose, velocity, depth_m, seen: first..seen.len() });
    }
    let points =
        scan.landmarks.iter().map(|it| it.point().unwrap_or_default().coords.cast::<f32>().into()).collect();
    Solution {
        lens: scan.intrinsics.lens(),
        readout_s: scan.intrinsics.readout_s(),
        frames,
        points,
        seen: seen[..].into(),
    }
}
