//! Finds and reads what a run has left, for the commands that work on it afterwards.

use std::path::Path;

use miette::{IntoDiagnostic, Result, bail, ensure, miette};
use smalti_formats::ply::{self, Surfel};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::Vector;
use smalti_mapfile::Reader;
use smalti_mesh::{TriangleMesh, presumed_up};
pub use smalti_runner::files::{PLY_FILE, SAVED_FILE, TRAJECTORY_FILE, find, locate};
use smalti_runner::georeference;
use smalti_scan::Level;

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|it| own.eq_ignore_ascii_case(it)))
}

/// Refuses to write `out` if it is one of the command's own inputs.
pub fn spare_inputs<'a>(out: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let Ok(real) = out.canonicalize() else { return Ok(()) };
    let is_input = inputs.into_iter().any(|input| input.canonicalize().is_ok_and(|input| input == real));
    ensure!(!is_input, help = "write to another file", "{} is an input, and would be lost", out.display());
    Ok(())
}

/// A map, as any file has it.
pub struct Map {
    /// What was mapped.
    pub surface: Surface,
    /// The world's up, as far as the file or the trajectory beside it tells.
    pub up: Vector,
    /// The cameras that saw it, if they are known.
    pub trajectory: Vec<TimedPose>,
    /// What the surface and the cameras are relative to. It is zero unless the map is georeferenced.
    pub offset: Vector,
}

/// The two forms of a map.
pub enum Surface {
    /// Oriented discs.
    Surfels(Vec<Surfel>),
    /// A height map, or any other mesh or cloud.
    Mesh(TriangleMesh),
}

impl Map {
    /// Reads a saved map, a file of surfels, or any mesh or cloud.
    pub fn read(path: &Path) -> Result<Self> {
        if has_extension(path, &["smalti"]) || path.is_file() && smalti_mapfile::recognises(path) {
            return Self::saved(path);
        }
        let near_origin = || ply::read_surfels(path).ok().map(|surfels| (surfels, Vector::zeros()));
        let surfels = path.is_file().then(|| near_origin().or_else(|| georeference::read_surfels(path)));
        let (surface, offset) = match surfels.flatten() {
            Some((surfels, offset)) => (Surface::Surfels(surfels), offset),
            None => {
                let (mesh, offset) = smalti_mesh::read_relative(path).into_diagnostic()?;
                (Surface::Mesh(mesh), offset)
            }
        };
        let mut poses = trajectory::read(&path.with_file_name(TRAJECTORY_FILE)).unwrap_or_default();
        poses.iter_mut().for_each(|pose| pose.world_from_camera.translation.vector -= offset);
        let up = presumed_up(poses.first().map(|pose| pose.world_from_camera));
        Ok(Self { surface, up, trajectory: poses, offset })
    }

    /// Up by floors and walls, where there are surfels and cameras to find it from.
    pub fn find_up(&self) -> Result<Vector> {
        match &self.surface {
            Surface::Surfels(surfels) if !self.trajectory.is_empty() => {
                Level::find_up(surfels, &self.trajectory).map_err(|error| miette!("{error}"))
            }
            _ => Ok(self.up),
        }
    }

    /// The piece that is the map, as its run wrote it to `map.ply`.
    fn saved(path: &Path) -> Result<Self> {
        let mut reader = Reader::open(path).into_diagnostic()?;
        let mut surfels = Vec::new();
        while let Some(block) = reader.next_surfels().into_diagnostic()? {
            if block.piece == 0 {
                surfels.extend(
                    block.surfels.iter().filter_map(|packed| packed.surfel()).map(smalti_scan::record),
                );
            }
        }
        let (saved, offset) = reader.into_relative_map(smalti_mesh::offset_near);
        Ok(match saved.surface {
            smalti_mapfile::Surface::Surfels { stable_confidence } => {
                let is_stable = |surfel: &Surfel| surfel.confidence >= stable_confidence;
                // A scan with fewer stable surfels than this was too short for them to show what was seen.
                if 2 * surfels.iter().filter(|surfel| is_stable(surfel)).count() >= surfels.len() {
                    surfels.retain(is_stable);
                }
                let poses = saved.trajectory.iter().filter(|pose| pose.piece == 0);
                let trajectory = Vec::from_iter(
                    poses.map(|it| TimedPose { time: it.time, world_from_camera: it.world_from_camera }),
                );
                Self {
                    surface: Surface::Surfels(surfels),
                    up: presumed_up(trajectory.first().map(|it| it.world_from_camera)),
                    trajectory,
                    offset,
                }
            }
            smalti_mapfile::Surface::Heights(heights) => {
                let mesh = smalti_scan::triangles(&heights);
                if mesh.triangles.is_empty() {
                    bail!(
                        help = "map a longer recording",
                        "{}: no part of its height map is known",
                        path.display()
                    );
                }
                Self { surface: Surface::Mesh(mesh), up: heights.up, trajectory: Vec::new(), offset }
            }
        })
    }
}

impl From<Surface> for TriangleMesh {
    fn from(surface: Surface) -> Self {
        match surface {
            Surface::Mesh(mesh) => mesh,
            Surface::Surfels(surfels) => {
                Self { positions: surfels.iter().map(|surfel| surfel.position).collect(), ..Self::default() }
            }
        }
    }
}
