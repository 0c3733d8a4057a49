//! The errors of a map against a reference surface, with the F-score of Knapitsch et al. (2017).

use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, ensure};
use rayon::prelude::*;
use serde_json::{Value, json};
use smalti_geometry::nalgebra::Similarity3;
use smalti_geometry::{Point, Vector};
use smalti_mesh::{Proximity, TriangleMesh};
use smalti_runner::{georeference, printable};
use tracing::warn;

use super::{CM_PER_M, Figures};
use crate::map::Map;

/// With this many points of the reference, chance moves a share by about a thousandth.
const REFERENCE_POINTS: usize = 200_000;
/// A map with less of it near the reference is likelier to be misplaced than wrong.
const SUSPECT_PRECISION: f64 = 0.1;
/// From no error up to the threshold, and then the colour of all beyond it.
const RAMP: [[f64; 3]; 3] = [[40.0, 70.0, 180.0], [60.0, 190.0, 170.0], [250.0, 230.0, 60.0]];
const BEYOND: [u8; 3] = [220, 30, 30];

pub struct SurfaceScore {
    /// The map's and the reference's.
    files: [String; 2],
    is_aligned: bool,
    within_m: f64,
    /// In the reference's world, and coloured by its errors.
    map: TriangleMesh,
    /// The reference's, to which both are relative.
    offset: Vector,
    accuracy: Distances,
    completeness: Distances,
}

/// From the points of one surface to the other.
struct Distances {
    count: usize,
    figures_cm: Figures,
    share_within: f64,
}

impl Distances {
    /// Of at least one distance.
    fn new(mut distances_m: Vec<f64>, within_m: f64) -> Self {
        distances_m.sort_unstable_by(f64::total_cmp);
        let count = distances_m.len();
        let mean_power = |power| distances_m.iter().map(|it| it.powi(power)).sum::<f64>() / count as f64;
        let figures = [mean_power(2).sqrt(), mean_power(1), distances_m[count / 2], distances_m[count - 1]];
        let share_within = distances_m.partition_point(|&it| it <= within_m) as f64 / count as f64;
        Self { count, figures_cm: Figures(figures.map(|figure| figure * CM_PER_M)), share_within }
    }
}

impl SurfaceScore {
    pub fn measure(
        files: &[PathBuf; 2],
        reference_from_map: Option<Similarity3<f64>>,
        within_m: f64,
    ) -> Result<Self> {
        let (map, reference) = (Map::read(&files[0])?, Map::read(&files[1])?);
        let offset = reference.offset;
        let mut map = placed(map, reference_from_map.unwrap_or(Similarity3::identity()), &offset, &files[0])?;
        let reference = placed(reference, Similarity3::identity(), &offset, &files[1])?;
        let (to_map, to_reference) = rayon::join(|| Proximity::new(&map), || Proximity::new(&reference));
        let errors: Vec<f64> =
            map.positions.par_iter().map(|&at| to_reference.distance(&point(at))).collect();
        let gaps = reference.sample(REFERENCE_POINTS).par_iter().map(|at| to_map.distance(at)).collect();
        map.colours = Some(errors.iter().map(|error| colour(error / within_m)).collect());

        let [accuracy, completeness] = [errors, gaps].map(|distances| Distances::new(distances, within_m));
        let files = files.each_ref().map(|file| file.to_string_lossy().into_owned());
        let is_aligned = reference_from_map.is_some();
        if accuracy.share_within < SUSPECT_PRECISION {
            let frame = match is_aligned {
                true => "in the true trajectory's frame",
                false => "in the map's frame, or else give the true trajectory and --reference",
            };
            warn!(
                "hardly any of {} is near the reference, which must be in metres and {frame}",
                printable(&files[0])
            );
        }
        Ok(Self { files, is_aligned, within_m, map, offset, accuracy, completeness })
    }

    /// Precision, recall, and their harmonic mean.
    fn shares(&self) -> [f64; 3] {
        let (precision, recall) = (self.accuracy.share_within, self.completeness.share_within);
        [precision, recall, 2.0 * precision * recall / (precision + recall).max(f64::MIN_POSITIVE)]
    }

    pub fn json(&self) -> Value {
        let [precision, recall, f_score] = self.shares();
        json!({
            "file": self.files[0],
            "reference": self.files[1],
            "aligned": self.is_aligned,
            "points": self.accuracy.count,
            "reference_points": self.completeness.count,
            "accuracy_cm": self.accuracy.figures_cm.json(),
            "completeness_cm": self.completeness.figures_cm.json(),
            "within_cm": self.within_m * CM_PER_M,
            "precision": precision,
            "recall": recall,
            "f_score": f_score,
        })
    }

    pub fn table(&self) -> String {
        let ([map, reference], [precision, recall, f_score]) =
            (self.files.each_ref().map(|it| printable(it)), self.shares());
        let placing = if self.is_aligned { "aligned by the trajectories" } else { "as they stand" };
        let within_cm = (self.within_m * CM_PER_M) as f32;
        [
            format!("{} points of {map} against {reference}, {placing}\n", self.accuracy.count),
            Figures::heading(),
            self.accuracy.figures_cm.row("accuracy (cm)"),
            self.completeness.figures_cm.row("completeness (cm)"),
            format!(
                "\nwithin {within_cm} cm: precision {precision:.4}, recall {recall:.4}, F-score {f_score:.4}"
            ),
        ]
        .join("\n")
    }

    pub fn write_errors(&self, path: &Path) -> Result<()> {
        self.map.write_ply(path).into_diagnostic()?;
        georeference::place_file(path, &self.offset)
    }
}

fn point(position: [f32; 3]) -> Point {
    position.map(f64::from).into()
}

/// A surface with at least one point, after `transform` and relative to `offset`.
fn placed(map: Map, transform: Similarity3<f64>, offset: &Vector, path: &Path) -> Result<TriangleMesh> {
    let mut mesh = TriangleMesh::from(map.surface);
    mesh.positions
        .iter_mut()
        .for_each(|at| *at = (transform * (point(*at) + map.offset) - offset).cast().into());
    let is_sound =
        !mesh.positions.is_empty() && mesh.positions.as_flattened().iter().all(|at| at.is_finite());
    ensure!(
        is_sound,
        help = "name another map",
        "{} has no points, or some that are not finite",
        path.display()
    );
    Ok(mesh)
}

/// The colour of an error, given as a share of the threshold.
fn colour(share: f64) -> [u8; 3] {
    if share > 1.0 {
        return BEYOND;
    }
    let (step, part) = if share < 0.5 { (0, 2.0 * share) } else { (1, 2.0 * share - 1.0) };
    std::array::from_fn(|channel| (RAMP[step][channel] * (1.0 - part) + RAMP[step + 1][channel] * part) as u8)
}
