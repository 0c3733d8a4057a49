//! `smalti eval`: the errors of a trajectory and of a map.

mod drift;
mod pairing;
pub mod plot;
mod surface;
mod trajectory;

use std::path::{Path, PathBuf};

use miette::{Result, bail, ensure, miette};
use serde_json::{Value, json};
use smalti_runner::exit::{Error, Exit, OrExit};

use crate::map::{self, PLY_FILE, SAVED_FILE, TRAJECTORY_FILE};
use crate::stdout;
use surface::SurfaceScore;
pub use trajectory::TrajectoryScore;

const CM_PER_M: f64 = 100.0;
/// Where a folder of ground truth may hold the true surface.
const REFERENCE_FILES: [&str; 2] = ["surface.ply", "truth/surface.ply"];

#[derive(clap::Args)]
pub struct Args {
    /// A run's folder, a trajectory (TUM, EuRoC or KITTI), or a map or mesh
    estimate: PathBuf,
    /// A folder with groundtruth.txt (failing that, trajectory.txt), a trajectory, or a mesh or cloud in the map's frame
    truth: PathBuf,
    /// The map to score, in the estimate's frame [default: the run's map.ply]
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Write the map as PLY, aligned, and coloured by its distance from the reference
    #[arg(long, value_name = "FILE.ply", value_parser = |name: &str| ending_in(name, "ply"))]
    errors: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// What `smalti compare` takes too.
#[derive(clap::Args)]
pub struct Options {
    /// The true surface, a PLY, OBJ or STL file in the truth's frame [default: the truth's surface.ply, if any]
    #[arg(long, value_name = "FILE", requires = "truth")]
    reference: Option<PathBuf>,
    /// Count a point as right if it is this near the other surface
    #[arg(long, value_name = "METRES", default_value_t = 0.03, value_parser = positive, requires = "truth")]
    within: f64,
    /// Fit a scale too, for an estimate from one camera
    #[arg(long, requires = "truth")]
    scale: bool,
    /// Measure the relative error over this time; in frames, for poses without timestamps
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0, value_parser = positive, requires = "truth")]
    interval: f64,
    /// Interpolate the truth only between poses at most this far apart
    #[arg(long, value_name = "SECONDS", default_value_t = 0.15, value_parser = positive, requires = "truth")]
    max_gap: f64,
    /// Draw the trajectories, and their errors over time
    #[arg(long, value_name = "FILE.svg", value_parser = |name: &str| ending_in(name, "svg"), requires = "truth")]
    pub plot: Option<PathBuf>,
    /// Print the figures as JSON
    #[arg(long)]
    pub json: bool,
}

pub fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0);
    number.ok_or("expected a number above zero")
}

fn ending_in(name: &str, extension: &str) -> Result<PathBuf, String> {
    let path = Some(PathBuf::from(name)).filter(|path| map::has_extension(path, &[extension]));
    path.ok_or_else(|| format!("expected a name that ends in .{extension}"))
}

pub fn run(args: Args) -> Result<(), Error> {
    let files = args.files().or_exit(Exit::Refused)?;
    let evaluation = files.evaluate(&args.options).or_exit(Exit::Refused)?;
    let text = if args.options.json { format!("{:#}", evaluation.json()) } else { evaluation.table() };
    stdout::print(&(text + "\n")).or_exit(Exit::Failed)?;
    if let (Some(path), Some(score)) = (&args.options.plot, &evaluation.trajectory) {
        plot::write(path, &args.truth, &[(&args.estimate, score)]).or_exit(Exit::Failed)?;
    }
    if let (Some(path), Some(score)) = (&args.errors, evaluation.surface) {
        score.write_errors(path).or_exit(Exit::Failed)?;
    }
    Ok(())
}

impl Args {
    fn files(&self) -> Result<Files> {
        let files = Files::find(&self.estimate, &self.truth, self.map.as_deref(), &self.options)?;
        if let Some(errors) = &self.errors {
            let help = "name the true surface with --reference, and if need be the map with --map";
            let surfaces = files.surfaces.as_ref();
            let surfaces =
                surfaces.ok_or_else(|| miette!(help = help, "--errors needs a map and a reference"))?;
            map::spare_inputs(errors, surfaces.iter().map(PathBuf::as_path))?;
        }
        Ok(files)
    }
}

/// What there is to compare: the estimate's file and then the truth's. There is at least one pair.
pub struct Files {
    trajectories: Option<[PathBuf; 2]>,
    surfaces: Option<[PathBuf; 2]>,
}

impl Files {
    pub fn find(estimate: &Path, truth: &Path, map: Option<&Path>, options: &Options) -> Result<Self> {
        let is_surface =
            |path: &Path| !path.is_dir() && map::has_extension(path, &["ply", "obj", "stl", "glb", "smalti"]);
        let [given_map, given_reference] =
            [(estimate, map), (truth, options.reference.as_deref())].map(|(operand, option)| {
                [is_surface(operand).then_some(operand), option].into_iter().flatten().collect::<Vec<_>>()
            });
        if let Some([first, second]) = [&given_map, &given_reference].iter().find_map(|it| it.first_chunk()) {
            bail!(
                help = "name only one",
                "{} and {} stand for the same surface",
                first.display(),
                second.display()
            );
        }
        let [given_map, given_reference] =
            [given_map, given_reference].map(|it| it.first().map(PathBuf::from));
        let is_asked_for = given_map.is_some() || given_reference.is_some();

        let trajectories = if is_surface(truth) {
            ensure!(
                !options.scale && options.plot.is_none(),
                help = "give the true trajectory as the truth, and the surface with --reference",
                "--scale and --plot need trajectories"
            );
            None
        } else {
            let beside = is_surface(estimate).then(|| estimate.with_file_name(TRAJECTORY_FILE));
            let estimate = map::locate(beside.as_deref().unwrap_or(estimate), &[TRAJECTORY_FILE])?;
            Some([estimate, map::locate(truth, &["groundtruth.txt", TRAJECTORY_FILE])?])
        };
        let map = given_map.or_else(|| map::find(estimate, &[PLY_FILE, SAVED_FILE]));
        let surfaces = match (map, given_reference.or_else(|| map::find(truth, &REFERENCE_FILES))) {
            (Some(map), Some(reference)) => Some([map, reference]),
            _ if !is_asked_for => None,
            (None, _) => bail!(
                help = "name a run's folder, or the map with --map",
                "{} has no map to score",
                estimate.display()
            ),
            (_, None) => bail!(help = "name it with --reference", "{} has no true surface", truth.display()),
        };
        Ok(Self { trajectories, surfaces })
    }

    pub fn evaluate(&self, options: &Options) -> Result<Evaluation> {
        let trajectory =
            self.trajectories.as_ref().map(|it| TrajectoryScore::measure(it, options)).transpose()?;
        let reference_from_map = trajectory.as_ref().map(|score| score.truth_from_map);
        let measure = |files| SurfaceScore::measure(files, reference_from_map, options.within);
        Ok(Evaluation { surface: self.surfaces.as_ref().map(measure).transpose()?, trajectory })
    }
}

pub struct Evaluation {
    pub trajectory: Option<TrajectoryScore>,
    surface: Option<SurfaceScore>,
}

impl Evaluation {
    pub fn json(&self) -> Value {
        let mut figures = self.trajectory.as_ref().map_or(json!({}), TrajectoryScore::json);
        if let Some(surface) = &self.surface {
            figures["map"] = surface.json();
        }
        figures
    }

    fn table(&self) -> String {
        let parts = self.trajectory.iter().map(TrajectoryScore::table);
        Vec::from_iter(parts.chain(self.surface.iter().map(SurfaceScore::table))).join("\n\n")
    }
}

/// The root mean square, mean, median and maximum of some errors.
#[derive(Clone, Copy)]
struct Figures([f64; 4]);

impl Figures {
    const NAMES: [&str; 4] = ["rmse", "mean", "median", "max"];

    fn heading() -> String {
        format!("{:24}{}", "", Self::NAMES.map(|name| format!("{name:>10}")).concat())
    }

    fn row(self, name: &str) -> String {
        format!("{name:24}{}", self.0.map(|figure| format!(" {figure:9.3}")).concat())
    }

    fn json(self) -> Value {
        Self::NAMES.into_iter().zip(self.0).collect()
    }
}
