//! The errors of one trajectory against another.

use std::path::PathBuf;

use miette::{Result, miette};
use serde_json::{Value, json};
use smalti_geometry::metrics::{self, PoseErrors, PosePair, Summary};
use smalti_geometry::nalgebra::Similarity3;
use smalti_geometry::{Point, alignment};
use tracing::warn;

use super::drift::Drift;
use super::pairing::{Clock, Pairing};
use super::{CM_PER_M, Figures, Options};

const DEG_PER_RAD: f64 = 180.0 / std::f64::consts::PI;

pub struct TrajectoryScore {
    /// The time, the aligned position and the true one of each pose that was matched.
    pub track: Vec<(f64, [Point; 2])>,
    /// Carries the estimate's map into the truth's world.
    pub truth_from_map: Similarity3<f64>,
    pub clock: Clock,
    poses: usize,
    scale: Option<f64>,
    absolute: PoseErrors,
    interval: f64,
    relative: Option<PoseErrors>,
    drift: Drift,
}

impl TrajectoryScore {
    pub fn measure([estimate, truth]: &[PathBuf; 2], options: &Options) -> Result<Self> {
        let mut pairing = Pairing::read([estimate, truth], options.max_gap)?;
        let files = format!("{} to {}", estimate.display(), truth.display());
        let no_scale =
            || miette!(help = "leave out --scale", "cannot scale {files}: one of them stands still");
        let scale =
            options.scale.then(|| metrics::best_scale(&pairing.pairs()).ok_or_else(no_scale)).transpose()?;
        for estimate in pairing.frames.iter_mut().flat_map(|frame| &mut frame.estimate) {
            estimate.translation.vector *= scale.unwrap_or(1.0);
        }
        let pairs = pairing.pairs();
        let overflow =
            || miette!(help = "give positions in metres", "cannot align {files}: the numbers overflow");
        let absolute = metrics::absolute(&pairs).ok_or_else(overflow)?;
        let track = track(&pairs).ok_or_else(overflow)?;
        let rigid = metrics::truth_from_estimate(&pairs).ok_or_else(overflow)?;
        let truth_from_map = Similarity3::from_isometry(rigid, scale.unwrap_or(1.0));
        let (Pairing { clock, frames, poses }, interval) = (pairing, options.interval);
        let (relative, drift) = (metrics::relative(&pairs, interval), Drift::measure(&frames));
        if relative.is_none() {
            warn!(
                "no two poses are {} apart, so there is no RPE; choose another --interval",
                clock.describe(interval)
            );
        }
        Ok(Self { track, truth_from_map, clock, poses, scale, absolute, interval, relative, drift })
    }

    pub fn ate_cm(&self) -> f64 {
        self.absolute.translation_m.rmse * CM_PER_M
    }

    pub fn json(&self) -> Value {
        let figures = |errors: Summary, unit: f64| in_unit(errors, unit).json();
        json!({
            "poses": self.poses,
            "matched": self.absolute.translation_m.count,
            "scale": self.scale.unwrap_or(1.0),
            "ate_cm": figures(self.absolute.translation_m, CM_PER_M),
            "ate_deg": figures(self.absolute.rotation_rad, DEG_PER_RAD),
            "rpe_interval_s": (self.clock == Clock::Seconds).then_some(self.interval),
            "rpe_interval_frames": (self.clock == Clock::Frames).then_some(self.interval),
            "rpe_pairs": self.relative.map_or(0, |errors| errors.translation_m.count),
            "rpe_cm": self.relative.map(|errors| figures(errors.translation_m, CM_PER_M)),
            "rpe_deg": self.relative.map(|errors| figures(errors.rotation_rad, DEG_PER_RAD)),
            "path_m": self.drift.path_m,
            "drift": self.drift.json(),
        })
    }

    pub fn table(&self) -> String {
        let matched = self.absolute.translation_m.count;
        let alignment = self.scale.map_or("rigidly".into(), |scale| format!("with a scale of {scale:.5}"));
        let by = if self.clock == Clock::Frames { " by frame" } else { "" };
        let mut lines = vec![
            format!("{matched} of {} poses matched{by}, aligned {alignment}\n", self.poses),
            Figures::heading(),
        ];
        let relative =
            self.relative.map(|errors| (format!("RPE over {}", self.clock.describe(self.interval)), errors));
        for (name, errors) in [("ATE".into(), self.absolute)].into_iter().chain(relative) {
            for (unit, figures) in [
                ("cm", in_unit(errors.translation_m, CM_PER_M)),
                ("deg", in_unit(errors.rotation_rad, DEG_PER_RAD)),
            ] {
                lines.push(figures.row(&format!("{name} ({unit})")));
            }
        }
        lines.join("\n") + "\n\n" + &self.drift.table()
    }
}

fn in_unit(errors: Summary, unit: f64) -> Figures {
    Figures([errors.rmse, errors.mean, errors.median, errors.max].map(|figure| figure * unit))
}

/// The positions, aligned as for the absolute error.
fn track(pairs: &[PosePair]) -> Option<Vec<(f64, [Point; 2])>> {
    let positions = |pair: &PosePair| (pair.estimate * Point::origin(), pair.truth * Point::origin());
    let truth_from_estimate = alignment::rigid(&Vec::from_iter(pairs.iter().map(positions)))?;
    let timed = pairs.iter().map(|pair| (pair.time, positions(pair)));
    Some(timed.map(|(time, (estimate, truth))| (time, [truth_from_estimate * estimate, truth])).collect())
}

#[cfg(test)]
mod tests {
    use smalti_formats::trajectory::{self, TimedPose};
    use smalti_geometry::Pose;

    use super::*;

    /// Scores a straight walk of 21 poses at 10 Hz against the truth, which is 1 m/s for 10 s.
    fn score(start_s: f64, speed: f64, truth_step_s: f64, scale: bool) -> Result<TrajectoryScore> {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, times: Vec<f64>, speed: f64| {
            let pose =
                |time| TimedPose { time, world_from_camera: Pose::translation(speed * time, 0.0, 0.0) };
            trajectory::write(&folder.path().join(name), times.into_iter().map(pose)).unwrap();
        };
        write("trajectory.txt", (0..=20).map(|step| start_s + 0.1 * f64::from(step)).collect(), speed);
        let steps = 0..=(10.0 / truth_step_s) as u32;
        write("groundtruth.txt", steps.map(|step| truth_step_s * f64::from(step)).collect(), 1.0);
        let options = Options {
            reference: None,
            within: 0.03,
            scale,
            interval: 1.0,
            max_gap: 0.15,
            plot: None,
            json: false,
        };
        TrajectoryScore::measure(
            &["trajectory.txt", "groundtruth.txt"].map(|name| folder.path().join(name)),
            &options,
        )
    }

    #[test]
    fn the_truth_is_interpolated_and_poses_beyond_it_are_left_out() {
        let figures = score(8.53, 1.0, 0.125, false).unwrap().json();
        assert_eq!((&figures["poses"], &figures["matched"]), (&json!(21), &json!(15)));
        assert!(figures["ate_cm"]["max"].as_f64().unwrap() < 1e-3);
    }

    #[test]
    fn a_wrong_scale_counts_unless_it_is_fitted() {
        let [rigid, scaled] = [false, true].map(|scale| score(1.0, 2.0, 0.125, scale).unwrap().json());
        assert!((rigid["rpe_cm"]["median"].as_f64().unwrap() - 100.0).abs() < 1e-3);
        assert!((scaled["scale"].as_f64().unwrap() - 0.5).abs() < 1e-6);
        assert!(scaled["rpe_cm"]["max"].as_f64().unwrap() < 1e-3);
    }

    #[test]
    fn each_failure_has_its_own_remedy() {
        for (failure, remedy) in [
            (score(500.0, 1.0, 0.125, false), "same clock"),
            (score(9.95, 1.0, 0.125, false), "longer stretch"),
            (score(1.05, 1.0, 5.0, false), "--max-gap"),
            (score(1.0, 0.0, 0.125, true), "--scale"),
        ] {
            let help = failure.err().unwrap().help().unwrap().to_string();
            assert!(help.contains(remedy), "{help}");
        }
    }
}
