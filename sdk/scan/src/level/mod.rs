//! Which way is up, and where the floor is, from the surfaces of a map.

mod direction;
mod floor;
#[cfg(test)]
mod tests;

use smalti_formats::ply::Surfel;
use smalti_formats::trajectory::TimedPose;
use smalti_mesh::presumed_up;
use smalti_sdk::geometry::{Vector, median};
use smalti_sdk::prelude::*;

use crate::{Keep, Scan, sieve};

/// This many surfels fix a plane far better than the map is flat.
const MOST_SURFELS: usize = 100_000;
/// How far a camera is taken to look down.
const USUAL_DIP_RAD: f64 = 0.4;
/// A world that is not the first camera's, and whose z is this near the surfaces' up, is level already.
const SAME_AXIS_DEG: f64 = 10.0;

/// What is known of up before the surfaces are looked at.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum UpHint {
    /// Nothing: the camera is taken to have been held the right way up.
    #[default]
    Unknown,
    /// It is roughly this direction in the camera's axes.
    InCamera(Vector),
    /// It is exactly this direction in the world, as from an IMU.
    InWorld(Vector),
}

/// The vertical and the floor of a map.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Level {
    /// The unit vector against gravity, in the world.
    pub up: Vector,
    /// The floor's height along `up`, unless none was seen.
    pub floor_m: Option<f64>,
}

/// A surfel, with its share of the map's area.
#[derive(Clone, Copy)]
struct Patch {
    position: Vector,
    normal: Vector,
    share: f64,
}

impl Level {
    /// Finds it from floors and walls. The error says why they do not show which way is up.
    pub fn find(surfels: &[Surfel], trajectory: &[TimedPose], hint: UpHint) -> Result<Self> {
        let patches = patches(surfels);
        let cameras = Vec::from_iter(trajectory.iter().map(|it| it.world_from_camera.translation.vector));
        let range_m = usual_range_m(&patches, &cameras).context("there is no map, or no pose")?;
        let in_camera = match hint {
            UpHint::InWorld(up) => {
                let up = up.try_normalize(0.0).context("up has no direction")?;
                return Ok(Self { up, floor_m: floor::height(&patches, &cameras, &up, range_m) });
            }
            UpHint::InCamera(up) => up.try_normalize(0.0).context("up has no direction")?,
            UpHint::Unknown => Vector::new(0.0, -USUAL_DIP_RAD.cos(), -USUAL_DIP_RAD.sin()),
        };
        let expected = trajectory.iter().map(|it| it.world_from_camera * in_camera).sum::<Vector>();
        let up = direction::find(&patches, &(expected / trajectory.len() as f64))?;
        ensure!(
            !(matches!(hint, UpHint::Unknown) && floor::seems_inverted(&patches, &cameras, &up, range_m)),
            "the furniture seems to hang from the ceiling, as if the camera was upside down"
        );
        let Some(floor_m) = floor::height(&patches, &cameras, &up, range_m) else {
            return Ok(Self { up, floor_m: None });
        };
        let (up, floor_m) = floor::fit(&patches, &cameras, &up, floor_m, range_m).unwrap_or((up, floor_m));
        Ok(Self { up, floor_m: Some(floor_m) })
    }

    /// Up alone, for a world that an IMU, given poses or `--upright` may have levelled. Then it is exactly z.
    pub fn find_up(surfels: &[Surfel], trajectory: &[TimedPose]) -> Result<Vector> {
        let up = Self::find(surfels, trajectory, UpHint::Unknown)?.up;
        // A camera turns mostly about the vertical. That tells a level world seen by a camera on its side.
        let steadiness = |axis: &Vector| {
            let in_camera = trajectory.iter().map(|it| it.world_from_camera.inverse_transform_vector(axis));
            in_camera.sum::<Vector>().norm() / trajectory.len() as f64
        };
        let is_level = presumed_up(trajectory.first().map(|it| it.world_from_camera)) == Vector::z()
            && (up.z.abs() > SAME_AXIS_DEG.to_radians().cos()
                || steadiness(&Vector::z()) > steadiness(&up) + 0.01);
        Ok(if is_level { Vector::z() } else { up })
    }
}

impl Scan {
    /// Which way is up, by floors and walls. If they do not show it, this warns and gives [`up`](Self::up).
    pub fn find_up(&self, host: &Host) -> Result<Vector> {
        let (surfels, presumed) = (self.surfels(host, Keep::Stable, MOST_SURFELS)?, self.up());
        let trajectory = self.trajectory();
        if surfels.is_empty() || trajectory.is_empty() {
            return Ok(presumed);
        }
        Ok(Level::find_up(&surfels, &trajectory).unwrap_or_else(|error| {
            let axis = if presumed == Vector::z() { "z" } else { "-y" };
            warn!("the map does not show which way is up, so {axis} is taken for it: {error}");
            presumed
        }))
    }
}

fn patches(surfels: &[Surfel]) -> Vec<Patch> {
    let mut sieve = sieve(surfels.len(), MOST_SURFELS);
    let patch = |surfel: &Surfel| {
        let position = Vector::from(surfel.position.map(f64::from));
        let normal = Vector::from(surfel.normal.map(f64::from)).try_normalize(0.0)?;
        let share = f64::from(surfel.radius).powi(2);
        (share > 0.0 && (position.sum() + normal.sum() + share).is_finite()).then_some(Patch {
            position,
            normal,
            share,
        })
    };
    let mut patches = Vec::from_iter(surfels.iter().filter(|_| sieve()).filter_map(patch));
    let area: f64 = patches.iter().map(|patch| patch.share).sum();
    patches.iter_mut().for_each(|patch| patch.share /= area);
    patches
}

/// About `most` of the items, evenly spread.
fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    items.iter().step_by(items.len().div_ceil(most).max(1))
}

/// The median distance from a surface to the nearest camera, by which every length here is scaled.
fn usual_range_m(patches: &[Patch], cameras: &[Vector]) -> Option<f64> {
    let nearest =
        |patch: &Patch| spread(cameras, 1000).map(|it| (it - patch.position).norm()).reduce(f64::min);
    median(spread(patches, 500).filter_map(nearest)).filter(|&range_m| range_m > 0.0)
}

fn share(patches: &[Patch], counts: impl Fn(&Patch) -> bool) -> f64 {
    patches.iter().filter(|patch| counts(patch)).map(|patch| patch.share).sum()
}
