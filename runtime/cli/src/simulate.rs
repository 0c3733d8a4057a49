//! `smalti simulate`: a synthetic recording with its ground truth.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result, WrapErr, miette};
use rayon::prelude::*;
use serde_json::{Value, json};
use smalti_formats::calibration::mounting::{self, Certainty, Mounting};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{TumWriter, atomic, ply};
use smalti_geometry::Camera;
use smalti_runner::exit::{self, Exit, OrExit};
use smalti_simulator::{Scene, Simulation};
use tracing::info;

use crate::terminal::Terminal;

/// Says how a recording was made. It is written first, and marks the folder as one that may be replaced.
const RECIPE: &str = "truth/simulation.json";
const SURFACE: &str = "truth/surface.ply";
const TRAJECTORIES: [&str; 2] = ["groundtruth.txt", "poses.txt"];
const OTHER_FILES: [&str; 6] = [RECIPE, SURFACE, "camera.yaml", "imu.csv", "rgb.txt", "depth.txt"];
const ROBOT_FILES: [&str; 2] = ["odometry.txt", "truth/calibration.yaml"];
const FOLDERS: [&str; 3] = ["rgb", "depth", "truth"];
const SIDES: RangeInclusive<u32> = 16..=4096;
/// This many frames are rendered at once.
const BATCH: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write: a new one, an empty one, or an earlier simulation's
    out: PathBuf,
    /// `room` goes once round a living room; `hall` walks along a corridor; `floor` is a wheeled robot's view;
    /// `relief` closes in on uneven stone; `gallery` is a passage without an end
    #[arg(long, default_value_t)]
    scene: Scene,
    /// Varies the noise, the sway of the hand and a robot's mounting
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Stop after this many frames; `room` and `gallery` can also go on for longer than usual
    #[arg(long, value_name = "N")]
    frames: Option<NonZeroUsize>,
    /// The images' size; the field of view across stays the same
    #[arg(long, value_name = "WIDTHxHEIGHT", default_value = "640x480", value_parser = size)]
    size: [u32; 2],
}

fn size(text: &str) -> Result<[u32; 2], String> {
    let side = |text: &str| text.parse().ok().filter(|side| SIDES.contains(side));
    let sides = text.split_once(['x', 'X']).and_then(|(width, height)| Some([side(width)?, side(height)?]));
    sides.ok_or_else(|| {
        format!("expected a size like 320x240, each side from {} to {}", SIDES.start(), SIDES.end())
    })
}

pub fn run(args: Args, terminal: &Terminal) -> Result<(), exit::Error> {
    let simulation = simulation(&args);
    let frames = args.frames.map_or(simulation.frames(), NonZeroUsize::get).min(simulation.frames());
    if args.frames.is_some_and(|wanted| wanted.get() > frames) {
        tracing::warn!("the scene `{}` has only {frames} frames", args.scene);
    }
    claim(&args, frames).or_exit(Exit::Refused)?;
    let bar = terminal.frame_bar(Some(frames));
    let written = write_truth(&simulation, frames, &args.out)
        .and_then(|()| write_recording(&simulation, frames, &args.out, &bar));
    bar.finish_and_clear();
    written.and_then(|()| write_recipe(&args, frames)).into_diagnostic().or_exit(Exit::Failed)?;
    info!("Wrote {frames} frames of the {}, and their ground truth, to {}", args.scene, args.out.display());
    Ok(())
}

fn simulation(args: &Args) -> Simulation {
    let (simulation, [width, height]) = (Simulation::new(args.scene, args.seed), args.size);
    let laps = args.frames.map_or(1, |frames| frames.get().div_ceil(simulation.frames()));
    let focal = simulation.camera().fx * f64::from(width) / f64::from(simulation.camera().width);
    simulation.with_laps(laps).with_camera(Camera::centred(width, height, focal))
}

/// Clears an earlier simulation away, and marks the folder as this one's.
fn claim(args: &Args, frames: usize) -> Result<()> {
    let out = &args.out;
    let help = "name a new or empty folder";
    if out.exists() && !out.is_dir() {
        return Err(miette!(help = help, "{} is not a folder", out.display()));
    }
    let files = if out.exists() { files_in(out, Path::new(""))? } else { Vec::new() };
    let is_simulation = files.iter().any(|file| file == Path::new(RECIPE));
    if let Some(other) = files.iter().find(|file| !(is_simulation && is_simulated(file))) {
        let (out, other) = (out.display(), other.display());
        return Err(miette!(help = help, "{out} holds {other}, which is no part of a simulated recording"));
    }
    if let Some(changed) = changed_file(out) {
        return Err(miette!(
            help = help,
            "{} has been changed since it was simulated",
            out.join(changed).display()
        ));
    }
    for file in files.iter().filter(|file| *file != Path::new(RECIPE)).map(|file| out.join(file)) {
        fs::remove_file(&file)
            .into_diagnostic()
            .wrap_err_with(|| format!("cannot replace {}", file.display()))?;
    }
    write_recipe(args, frames).into_diagnostic()
}

/// With the checksums of those files that are there and that a person might edit.
fn write_recipe(args: &Args, frames: usize) -> smalti_formats::Result<()> {
    let sum = |name| Some((name, checksum(&args.out.join(name))?));
    let sums = BTreeMap::from_iter(named_files().filter(|&name| name != RECIPE).filter_map(sum));
    let (scene, Args { seed, size, .. }) = (args.scene.to_string(), args);
    let recipe = json!({ "scene": scene, "seed": seed, "frames": frames, "size": size, "crc32": sums });
    atomic::write(&args.out.join(RECIPE), |file| writeln!(file, "{recipe}"))
}

/// One that no longer has its checksum.
fn changed_file(out: &Path) -> Option<&'static str> {
    let recipe: Value = serde_json::from_slice(&fs::read(out.join(RECIPE)).ok()?).ok()?;
    named_files().find(|&name| {
        let sums = recipe["crc32"][name].as_u64().zip(checksum(&out.join(name)));
        sums.is_some_and(|(then, now)| then != u64::from(now))
    })
}

fn checksum(file: &Path) -> Option<u32> {
    file.is_file().then(|| fs::read(file).ok())?.map(|bytes| crc32fast::hash(&bytes))
}

/// All but the images.
fn named_files() -> impl Iterator<Item = &'static str> {
    TRAJECTORIES.into_iter().chain(OTHER_FILES).chain(ROBOT_FILES)
}

/// What `out` holds under `folder`, in order. Only a recording's own folders are opened, and no links.
fn files_in(out: &Path, folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(out.join(folder)).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut files = Vec::new();
    for entry in
        entries.into_diagnostic().wrap_err_with(|| format!("cannot list {}", out.join(folder).display()))?
    {
        let path = folder.join(entry.file_name());
        if FOLDERS.map(Path::new).contains(&&*path) && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(files_in(out, &path)?);
        } else {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

/// Whether this command, finished or interrupted, leaves such a file.
fn is_simulated(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let is_frame = name.strip_suffix(".png").is_some_and(|time| time.parse::<f64>().is_ok());
    (is_frame && (file.starts_with("rgb") || file.starts_with("depth")))
        || name.starts_with(smalti_os::partial::PREFIX)
        || named_files().any(|known| file == Path::new(known))
}

fn write_truth(simulation: &Simulation, frames: usize, out: &Path) -> smalti_formats::Result<()> {
    const GREY: [u8; 3] = [200; 3];
    let pose = |frame| TimedPose { time: simulation.time(frame), world_from_camera: simulation.pose(frame) };
    for name in TRAJECTORIES {
        trajectory::write(&out.join(name), (0..frames).map(pose))?;
    }
    if let Some((wheels, robot_from_camera)) = simulation.odometry().zip(simulation.robot_from_camera()) {
        let [odometry, truth] = ROBOT_FILES.map(|name| out.join(name));
        let wheels = (0..frames).map(|frame| TimedPose { world_from_camera: wheels[frame], ..pose(frame) });
        trajectory::write(&odometry, wheels)?;
        let mounting = Mounting { robot_from_camera, certainties: [Certainty::Given; 6] };
        mounting::write(&truth, Some(&mounting), "The simulated robot's true mounting.")?;
    }
    let mesh = simulation.mesh();
    let vertices =
        Vec::from_iter(mesh.vertices.iter().map(|&position| ply::Vertex { position, colour: GREY }));
    ply::write_mesh(&out.join(SURFACE), &vertices, &mesh.triangles)
}

fn write_recording(
    simulation: &Simulation,
    frames: usize,
    out: &Path,
    bar: &ProgressBar,
) -> smalti_formats::Result<()> {
    let mut writer = TumWriter::create(out, &simulation.camera())?;
    for first in (0..frames).step_by(BATCH) {
        let batch = first..frames.min(first + BATCH);
        let images: Vec<_> = batch.clone().into_par_iter().map(|frame| simulation.frame(frame)).collect();
        for (frame, image) in batch.zip(images) {
            writer.add_frame(simulation.time(frame), &image.depth, Some(&image.colour))?;
            bar.inc(1);
        }
    }
    // From the reading at the first frame to beyond the last, so that every frame lies within them.
    for reading in simulation.imu(-1e-4, simulation.time(frames)) {
        writer.add_imu(reading.time, reading.turn_rate, reading.force);
    }
    writer.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn simulate(out: &Path, frames: usize) -> bool {
        let args = Args {
            out: out.into(),
            scene: Scene::Room,
            seed: 1,
            frames: NonZeroUsize::new(frames),
            size: [32, 24],
        };
        run(args, &Terminal { bar: ProgressBar::hidden(), quiet: true }).is_ok()
    }

    #[test]
    fn a_second_simulation_leaves_nothing_of_the_first() {
        let folder = tempfile::tempdir().unwrap();
        assert!(simulate(folder.path(), 10) && simulate(folder.path(), 2));
        let files = files_in(folder.path(), Path::new("")).unwrap();
        assert_eq!(files.len(), TRAJECTORIES.len() + OTHER_FILES.len() + 2 * 2, "{files:?}");
        assert_eq!(trajectory::read(&folder.path().join("groundtruth.txt")).unwrap().len(), 2);
    }

    #[test]
    fn a_real_recording_or_a_file_of_the_users_is_left_alone() {
        for (is_simulation, theirs) in
            [(false, "groundtruth.txt"), (true, "rgb/notes.txt"), (true, "poses.txt")]
        {
            let folder = tempfile::tempdir().unwrap();
            assert!(!is_simulation || simulate(folder.path(), 2));
            fs::write(folder.path().join(theirs), "precious").unwrap();
            let before = files_in(folder.path(), Path::new("")).unwrap();
            assert!(!simulate(folder.path(), 1));
            assert_eq!(files_in(folder.path(), Path::new("")).unwrap(), before);
            assert_eq!(fs::read_to_string(folder.path().join(theirs)).unwrap(), "precious");
        }
    }
}
