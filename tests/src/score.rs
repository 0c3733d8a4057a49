//! The figures of a finished run, against its ground truth.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::metrics::{self, PosePair};
use smalti_geometry::nalgebra::{Point2, Vector3};
use smalti_geometry::{Camera, Point};
use smalti_simulator::Simulation;

use crate::depth::DepthShares;
use crate::disparity::Shares;
use crate::mount::MountError;

const CM_PER_M: f64 = 100.0;
const MM_PER_M: f64 = 1000.0;
/// The truth is interpolated only between poses at most this far apart, as in `smalti eval`.
const MAX_GAP_S: f64 = 0.15;
/// About this many surfels are measured against the true surface.
const SAMPLE_SIZE: usize = 50_000;
/// A point of the true surface is mapped if a surfel is this near.
const MAPPED_WITHIN_M: f64 = 0.03;
/// A surfel this far from it is stray.
const STRAY_FROM_M: f64 = 0.1;
/// The surface that was clearly seen is sampled in one of this many frames, up to this depth.
const SEEN_EVERY: usize = 5;
const SEEN_DEPTH_M: f32 = 3.5;

/// What really happened.
pub struct Truth {
    poses: Vec<TimedPose>,
    simulation: Option<Simulation>,
    /// A recording's folder of true files.
    folder: Option<PathBuf>,
}

impl Truth {
    /// The `groundtruth.txt` of a recording, or the `disp0GT.pfm` of a Middlebury pair. EuRoC's, and a numbered folder, may have neither.
    /// The truth of a folder named `input` is in the folder `truth` beside it, which is empty if there is no reference.
    pub fn recorded(folder: &Path) -> Result<Self> {
        let is_apart = folder.ends_with("input");
        let folder = if is_apart { folder.with_file_name("truth") } else { folder.into() };
        let (poses, disparity) = (folder.join("groundtruth.txt"), folder.join("disp0GT.pfm"));
        let is_bare = (is_apart && folder.is_dir())
            || ["mav0", "color"].iter().any(|inner| folder.join(inner).is_dir());
        let has_poses = poses.exists() || !(disparity.exists() || is_bare);
        let poses = if has_poses { trajectory::read(&poses)? } else { Vec::new() };
        Ok(Self { poses, simulation: None, folder: Some(folder) })
    }

    /// The poses and surfaces of a simulation.
    pub fn simulated(simulation: Simulation) -> Self {
        let pose =
            |frame| TimedPose { time: simulation.time(frame), world_from_camera: simulation.pose(frame) };
        Self {
            poses: (0..simulation.frames()).map(pose).collect(),
            simulation: Some(simulation),
            folder: None,
        }
    }
}

/// A run's output folder beside the truth.
#[derive(Clone)]
pub struct Score<'a> {
    out: PathBuf,
    truth: &'a Truth,
    pairs: Vec<PosePair>,
    /// The factor on the run's lengths, which `pairs` have had already.
    scale: f64,
    stats: Value,
}

impl<'a> Score<'a> {
    /// Reads the trajectory and `stats.json`.
    pub fn new(out: &Path, truth: &'a Truth) -> Result<Self> {
        let pair = |&TimedPose { time, world_from_camera: estimate }| {
            Some(PosePair { time, estimate, truth: trajectory::interpolate(&truth.poses, time, MAX_GAP_S)? })
        };
        let poses =
            if truth.poses.is_empty() { Vec::new() } else { trajectory::read(&out.join("trajectory.txt"))? };
        let pairs: Vec<PosePair> = poses.iter().filter_map(pair).collect();
        let (known, all) = (pairs.len(), poses.len());
        ensure!(
            2 * known > all || truth.poses.is_empty(),
            "the truth is known for only {known} of {all} poses; is it this recording's?"
        );
        let path = out.join("stats.json");
        let stats = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { out: out.into(), truth, pairs, scale: 1.0, stats: serde_json::from_slice(&stats)? })
    }

    /// A figure by its name in `docs/accuracy.md`.
    pub fn figure(&self, name: &str) -> Result<f64> {
        if let Some(name) = name.strip_prefix("scaled_") {
            return self.scaled()?.figure(name);
        }
        let absolute = || metrics::absolute(&self.pairs).context("the poses cannot be aligned");
        Ok(match name {
            "ate_cm" => absolute()?.translation_m.rmse * CM_PER_M,
            "turn_deg" => absolute()?.rotation_rad.rmse.to_degrees(),
            "level_deg" => metrics::worst_tilt_rad(&self.pairs).context("there are no poses")?.to_degrees(),
            "tracked" => self.reported("tracked")? / self.reported("frames")?,
            "good" => f64::from(self.stats["verdict"]["grade"] == "good"),
            "surface_cm" => self.surface_m("map.ply")? * CM_PER_M,
            "stray" => self.stray()?,
            "complete" => self.complete("map.ply")?,
            "mesh_surface_cm" => self.surface_m("mesh.ply")? * CM_PER_M,
            "mesh_complete" => self.complete("mesh.ply")?,
            "wander_cm" => self.wander_m()? * CM_PER_M,
            "bad2" => 1.0 - self.disparity()?.good,
            "bad2_of_valid" => self.disparity().map(|shares| 1.0 - shares.good / shares.estimated)?,
            "disparity_density" => self.disparity()?.estimated,
            "depth_density" => self.depth()?.density,
            "depth_good" => self.depth()?.good,
            "mount_tilt_deg" => self.mount_error()?.turn.xy().norm().to_degrees(),
            "mount_yaw_deg" => self.mount_error()?.turn.z.abs().to_degrees(),
            "mount_xy_mm" => self.mount_error()?.shift.xy().norm() * MM_PER_M,
            "mount_height_mm" => self.mount_error()?.shift.z.abs() * MM_PER_M,
            _ => self.reported(name)?,
        })
    }

    fn mount_error(&self) -> Result<MountError> {
        let truth = self.truth.simulation.as_ref().and_then(Simulation::robot_from_camera);
        MountError::read(
            &self.out.join("calibration.yaml"),
            &truth.context("only a simulated robot has a true mounting")?,
        )
    }

    /// The same run at the size that fits the truth best, which one camera cannot know.
    fn scaled(&self) -> Result<Self> {
        let scale = metrics::best_scale(&self.pairs).context("the poses have no scale")?;
        let mut scaled = Self { scale: self.scale * scale, ..self.clone() };
        scaled.pairs.iter_mut().for_each(|pair| pair.estimate.translation.vector *= scale);
        Ok(scaled)
    }

    /// The camera's greatest distance from its first position.
    fn wander_m(&self) -> Result<f64> {
        let poses = trajectory::read(&self.out.join("trajectory.txt"))?;
        let start = poses.first().context("there are no poses")?.world_from_camera;
        let distance = |pose: &TimedPose| start.inv_mul(&pose.world_from_camera).translation.vector.norm();
        Ok(self.scale * poses.iter().map(distance).fold(0.0, f64::max))
    }

    fn disparity(&self) -> Result<Shares> {
        let truth = self.truth.folder.as_ref().context("only a Middlebury pair has a true disparity")?;
        Shares::read(&self.out.join("disparity.pfm"), &truth.join("disp0GT.pfm"))
    }

    fn depth(&self) -> Result<DepthShares> {
        let truth = self.truth.folder.as_ref().context("only a recording has true depth images")?;
        DepthShares::read(&self.out.join("depth"), &truth.join("depth"))
    }

    /// A number in `stats.json`: `NODE.COUNTER`, or one of the whole run.
    fn reported(&self, name: &str) -> Result<f64> {
        let value = match name.split_once('.') {
            Some((node, counter)) => &self.stats["nodes"][node]["counters"][counter],
            None => &self.stats[name],
        };
        value.as_f64().with_context(|| format!("stats.json has no number `{name}`"))
    }

    fn simulation(&self) -> Result<&Simulation> {
        self.truth.simulation.as_ref().context("only a simulated scene has a true surface")
    }

    /// The vertices of a PLY file in the true world.
    fn map(&self, file: &str) -> Result<Vec<Point>> {
        let truth_from_map =
            metrics::truth_from_estimate(&self.pairs).context("the poses cannot be aligned")?;
        let positions = smalti_mesh::read(&self.out.join(file))?.positions;
        Ok(positions
            .iter()
            .map(|at| truth_from_map * (Point::from(at.map(f64::from)) * self.scale))
            .collect())
    }

    fn surface_m(&self, file: &str) -> Result<f64> {
        let (simulation, map) = (self.simulation()?, self.map(file)?);
        let sample = map.iter().step_by(1 + map.len() / SAMPLE_SIZE);
        Ok(mean(sample.map(|point| simulation.distance_to_surface(point))))
    }

    fn stray(&self) -> Result<f64> {
        let (simulation, map) = (self.simulation()?, self.map("map.ply")?);
        let sample = map.iter().step_by(1 + map.len() / SAMPLE_SIZE);
        Ok(mean(sample.map(|point| f64::from(simulation.distance_to_surface(point) > STRAY_FROM_M))))
    }

    fn complete(&self, file: &str) -> Result<f64> {
        let cell = |point: &Point| point.map(|at| (at / MAPPED_WITHIN_M).floor() as i64);
        let mut cells: HashMap<_, Vec<Point>> = HashMap::new();
        for point in self.map(file)? {
            cells.entry(cell(&point)).or_default().push(point);
        }
        let is_mapped = |seen: &Point| {
            let steps = (0..27).map(|index| [index % 3 - 1, index / 3 % 3 - 1, index / 9 - 1]);
            let near = steps.filter_map(|step| cells.get(&(cell(seen).coords + Vector3::from(step)).into()));
            near.flatten().any(|point| (point - seen).norm() <= MAPPED_WITHIN_M)
        };
        Ok(mean(self.seen()?.iter().map(|point| f64::from(is_mapped(point)))))
    }

    /// Points of the true surface in the tracked frames, leaving out a tenth of each image on every side.
    fn seen(&self) -> Result<Vec<Point>> {
        const WIDTH: u32 = 40;
        let whole = self.simulation()?.camera();
        let focal = whole.fx * f64::from(WIDTH) / (0.8 * f64::from(whole.width));
        let camera = Camera::centred(WIDTH, WIDTH * whole.height / whole.width, focal);
        let simulation = self.simulation()?.clone().with_camera(camera).without_noise();
        let in_view = |pair: &PosePair| {
            let (pose, depths) = (pair.truth, (0..).zip(simulation.view(&pair.truth).depth));
            depths.filter(|&(_, depth)| 0.0 < depth && depth <= SEEN_DEPTH_M).map(move |(index, depth)| {
                pose * camera.unproject(Point2::new(index % WIDTH, index / WIDTH).cast(), depth.into())
            })
        };
        Ok(self.pairs.iter().step_by(SEEN_EVERY).flat_map(in_view).collect())
    }
}

/// NaN without values, which meets no limit.
fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

#[cfg(test)]
mod tests {
    use smalti_formats::ply;
    use smalti_geometry::{Pose, Vector};
    use smalti_simulator::Scene;

    use super::*;

    /// The figures of a perfect run in a tilted world of this `size`, whose map is `edit` of the surface that was seen.
    fn figures<const N: usize>(
        names: [&str; N],
        size: f64,
        edit: impl Fn(Vec<Point>) -> Vec<Point>,
    ) -> [Option<f64>; N] {
        let (out, truth) = (tempfile::tempdir().unwrap(), Truth::simulated(Simulation::new(Scene::Room, 1)));
        let map_from_truth = Pose::new(Vector::new(1.0, 2.0, 3.0), Vector::x() * 30_f64.to_radians());
        let moved = |pose: &TimedPose| {
            let mut world_from_camera = map_from_truth * pose.world_from_camera;
            world_from_camera.translation.vector *= size;
            TimedPose { world_from_camera, ..*pose }
        };
        trajectory::write(&out.path().join("trajectory.txt"), truth.poses[..6].iter().map(moved)).unwrap();
        let stats = r#"{"frames": 8, "tracked": 6, "nodes": {"loops": {"counters": {"closed": 2}}}}"#;
        fs::write(out.path().join("stats.json"), stats).unwrap();

        let score = Score::new(out.path(), &truth).unwrap();
        let surfel = |point: Point| {
            let position = (map_from_truth * point * size).cast().into();
            ply::Surfel { position, normal: [0.0; 3], colour: [0; 3], radius: 0.0, confidence: 0.0 }
        };
        let surfels = edit(score.seen().unwrap()).into_iter().map(surfel);
        ply::write_surfels(&out.path().join("map.ply"), surfels).unwrap();
        names.map(|name| score.figure(name).ok().map(|figure| (figure * 100.0).round() / 100.0))
    }

    #[test]
    fn a_perfect_run_is_only_out_of_level_and_an_unknown_name_is_no_figure() {
        let names = ["ate_cm", "turn_deg", "surface_cm", "complete", "level_deg", "tracked", "loops.closed"];
        assert_eq!(figures(names, 1.0, |seen| seen), [0.0, 0.0, 0.0, 1.0, 30.0, 0.75, 2.0].map(Some));
        assert_eq!(figures(["loops.clsed", "ate"], 1.0, |seen| seen), [None; 2]);
    }

    #[test]
    fn a_run_of_the_wrong_size_is_perfect_only_once_scaled() {
        let names = ["scaled_ate_cm", "scaled_surface_cm", "scaled_complete"];
        assert_eq!(figures(names, 3.0, |seen| seen), [0.0, 0.0, 1.0].map(Some));
        let unscaled = figures(["ate_cm", "surface_cm"], 3.0, |seen| seen);
        assert!(unscaled.iter().all(|figure| figure.unwrap() > 0.1), "{unscaled:?}");
    }

    #[test]
    fn a_map_under_the_floor_is_far_off_and_covers_nothing() {
        let sunk = |_| vec![Point::new(0.0, 0.0, -2.0)];
        let [surface_cm, complete] = figures(["surface_cm", "complete"], 1.0, sunk).map(Option::unwrap);
        assert!((170.0..=200.0).contains(&surface_cm) && complete == 0.0, "{surface_cm}");
    }
}
