//! `smalti eval`: the errors of one trajectory against another.

use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, miette};
use serde_json::{Value, json};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::metrics::{self, PoseErrors, PosePair, Summary};
use tracing::warn;

use crate::stdout;

/// Fewer poses fit almost anything.
const LEAST_POSES: usize = 3;
const CM_PER_M: f64 = 100.0;
const DEG_PER_RAD: f64 = 180.0 / std::f64::consts::PI;

#[derive(clap::Args)]
pub struct Args {
    /// A trajectory in the TUM format, or a run's folder
    estimate: PathBuf,
    /// The true trajectory, or a folder with groundtruth.txt (failing that, trajectory.txt)
    truth: PathBuf,
    /// Fit a scale too, for an estimate from one camera
    #[arg(long)]
    scale: bool,
    /// Measure the relative error over this time
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0, value_parser = positive)]
    interval: f64,
    /// Interpolate the truth only between poses at most this far apart
    #[arg(long, value_name = "SECONDS", default_value_t = 0.15, value_parser = positive)]
    max_gap: f64,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| seconds.is_finite() && *seconds > 0.0);
    seconds.ok_or("expected a number of seconds above zero")
}

pub fn run(args: Args) -> Result<()> {
    let score = Score::measure(&args)?;
    let text = if args.json { format!("{:#}", score.json()) } else { score.table() };
    stdout::print(&(text + "\n"))
}

/// At least one pose, in order of time.
struct Trajectory {
    path: PathBuf,
    poses: Vec<TimedPose>,
}

impl Trajectory {
    /// Reads a file, or the first of `names` that a folder holds.
    fn read(path: &Path, names: &[&str]) -> Result<Self> {
        let mut path = path.to_owned();
        if path.is_dir() {
            path = names.iter().map(|name| path.join(name)).find(|file| file.exists()).ok_or_else(|| {
                miette!(
                    help = "name the trajectory's file",
                    "{} holds no {}",
                    path.display(),
                    names.join(" or ")
                )
            })?;
        }
        Ok(Self { poses: trajectory::read(&path).into_diagnostic()?, path })
    }

    fn span(&self) -> [f64; 2] {
        [self.poses[0].time, self.poses[self.poses.len() - 1].time]
    }

    fn describe(&self) -> String {
        let [start, end] = self.span();
        format!("{} runs from {start:.3} to {end:.3} s", self.path.display())
    }
}

/// Each estimated pose for whose time the truth is known.
fn associate(estimate: &Trajectory, truth: &Trajectory, max_gap_s: f64) -> Result<Vec<PosePair>> {
    let pair = |&TimedPose { time, world_from_camera: estimate }| {
        Some(PosePair { time, estimate, truth: trajectory::interpolate(&truth.poses, time, max_gap_s)? })
    };
    let pairs: Vec<PosePair> = estimate.poses.iter().filter_map(pair).collect();
    if pairs.len() >= LEAST_POSES {
        return Ok(pairs);
    }
    let ([start, end], [true_start, true_end]) = (estimate.span(), truth.span());
    let spans = format!("{}, and {}", estimate.describe(), truth.describe());
    if end < true_start || true_end < start {
        let help = "both must be of the same recording, with timestamps in seconds on the same clock";
        return Err(miette!(help = help, "the trajectories do not overlap in time: {spans}"));
    }
    let within = estimate.poses.iter().filter(|pose| (true_start..=true_end).contains(&pose.time)).count();
    let help = if within < LEAST_POSES {
        "compare a longer stretch of the recording".into()
    } else {
        format!("the true poses are over {max_gap_s} s apart there; raise --max-gap to interpolate them")
    };
    let (found, all) = (pairs.len(), estimate.poses.len());
    Err(miette!(
        help = help,
        "the truth is known for {found} of {all} poses, and {LEAST_POSES} are needed: {spans}"
    ))
}

struct Score {
    poses: usize,
    scale: Option<f64>,
    absolute: PoseErrors,
    interval_s: f64,
    relative: Option<PoseErrors>,
}

impl Score {
    fn measure(args: &Args) -> Result<Self> {
        let estimate = Trajectory::read(&args.estimate, &["trajectory.txt"])?;
        let truth = Trajectory::read(&args.truth, &["groundtruth.txt", "trajectory.txt"])?;
        let mut pairs = associate(&estimate, &truth, args.max_gap)?;
        let files = format!("{} to {}", estimate.path.display(), truth.path.display());
        let no_scale =
            || miette!(help = "leave out --scale", "cannot scale {files}: one of them stands still");
        let scale = args.scale.then(|| metrics::best_scale(&pairs).ok_or_else(no_scale)).transpose()?;
        for pair in &mut pairs {
            pair.estimate.translation.vector *= scale.unwrap_or(1.0);
        }
        let absolute = metrics::absolute(&pairs).ok_or_else(|| {
            miette!(help = "give positions in metres", "cannot align {files}: the numbers overflow")
        })?;
        let (poses, relative) = (estimate.poses.len(), metrics::relative(&pairs, args.interval));
        if 2 * pairs.len() < poses {
            warn!("most poses were left out, as they lie outside the truth or in gaps longer than --max-gap");
        }
        if relative.is_none() {
            warn!(
                "no two poses are {} s apart, so there is no RPE; choose another --interval",
                args.interval
            );
        }
        Ok(Self { poses, scale, absolute, interval_s: args.interval, relative })
    }

    fn json(&self) -> Value {
        let figures = |errors: Summary, unit: f64| {
            let [rmse, mean, median, max] = in_unit(errors, unit);
            json!({ "rmse": rmse, "mean": mean, "median": median, "max": max })
        };
        json!({
            "poses": self.poses,
            "matched": self.absolute.translation_m.count,
            "scale": self.scale.unwrap_or(1.0),
            "ate_cm": figures(self.absolute.translation_m, CM_PER_M),
            "ate_deg": figures(self.absolute.rotation_rad, DEG_PER_RAD),
            "rpe_interval_s": self.interval_s,
            "rpe_pairs": self.relative.map_or(0, |errors| errors.translation_m.count),
            "rpe_cm": self.relative.map(|errors| figures(errors.translation_m, CM_PER_M)),
            "rpe_deg": self.relative.map(|errors| figures(errors.rotation_rad, DEG_PER_RAD)),
        })
    }

    fn table(&self) -> String {
        let matched = self.absolute.translation_m.count;
        let alignment = self.scale.map_or("rigidly".into(), |scale| format!("with a scale of {scale:.5}"));
        let mut lines = vec![
            format!("{matched} of {} poses matched, aligned {alignment}\n", self.poses),
            format!("{:24}{:>10}{:>10}{:>10}{:>10}", "", "rmse", "mean", "median", "max"),
        ];
        let relative = self.relative.map(|errors| (format!("RPE over {} s", self.interval_s), errors));
        for (name, errors) in [("ATE".into(), self.absolute)].into_iter().chain(relative) {
            for (unit, figures) in [
                ("cm", in_unit(errors.translation_m, CM_PER_M)),
                ("deg", in_unit(errors.rotation_rad, DEG_PER_RAD)),
            ] {
                let cells = figures.map(|figure| format!(" {figure:9.3}")).concat();
                lines.push(format!("{:24}{cells}", format!("{name} ({unit})")));
            }
        }
        lines.join("\n")
    }
}

fn in_unit(errors: Summary, unit: f64) -> [f64; 4] {
    [errors.rmse, errors.mean, errors.median, errors.max].map(|figure| figure * unit)
}

#[cfg(test)]
mod tests {
    use smalti_geometry::Pose;

    use super::*;

    /// Scores a straight walk of 21 poses at 10 Hz against the truth, which is 1 m/s for 10 s.
    fn score(start_s: f64, speed: f64, truth_step_s: f64, scale: bool) -> Result<Score> {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, times: Vec<f64>, speed: f64| {
            let pose =
                |time| TimedPose { time, world_from_camera: Pose::translation(speed * time, 0.0, 0.0) };
            trajectory::write(&folder.path().join(name), times.into_iter().map(pose)).unwrap();
        };
        write("trajectory.txt", (0..=20).map(|step| start_s + 0.1 * f64::from(step)).collect(), speed);
        let steps = 0..=(10.0 / truth_step_s) as u32;
        write("groundtruth.txt", steps.map(|step| truth_step_s * f64::from(step)).collect(), 1.0);
        let (estimate, truth) = (folder.path().into(), folder.path().into());
        Score::measure(&Args { estimate, truth, scale, interval: 1.0, max_gap: 0.15, json: false })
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
