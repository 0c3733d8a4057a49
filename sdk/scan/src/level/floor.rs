//! The floor: the lowest wide surface that faces up, with next to nothing beneath it.

use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Vector, median};

use super::{Patch, share};

/// A surface within this angle of level faces up.
const FACING_DEG: f64 = 20.0;
/// A floor's surfels lie this near its plane, as a share of the usual range.
const THICKNESS: f64 = 0.025;
/// What is this many thicknesses under a surface is beneath it, and no noise of its own.
const BENEATH: f64 = 4.0;
/// A floor has this share of the map's area, and this share of the widest level surface's.
const LEAST_SHARE: f64 = 0.003;
const LEAST_OF_WIDEST: f64 = 0.1;
/// With more of the map beneath it, a surface is a bed or a counter. Reflections in a floor stay under this.
const MOST_BENEATH: f64 = 0.02;
/// A floor sets the tilt itself if its narrower standard deviation is this share of the usual range,
const LEAST_WIDTH: f64 = 0.1;
/// unless that differs by more than this from the normals' tilt: then it is a slope.
const MOST_TILT_DEG: f64 = 3.0;
/// Its plane is fitted in slabs of these shares of the camera's height. The first holds all of a floor that the map has
/// bent, and the last sheds what lies about on it.
const SLABS: [f64; 6] = [0.06, 0.06, 0.06, 0.045, 0.03, 0.03];
/// A map seems inverted if this share of its surfels faces down in mid-air, and this many times less faces up there.
const LEAST_HANGING: f64 = 0.015;
const HANGING_RATIO: f64 = 5.0;
/// Mid-air begins at this share of the way to the camera, which is clear of beams.
const LOWEST_FURNITURE: f64 = 0.25;

fn faces(patch: &Patch, direction: &Vector) -> bool {
    patch.normal.dot(direction) > FACING_DEG.to_radians().cos()
}

/// The floor's height along `up`.
pub(super) fn height(patches: &[Patch], cameras: &[Vector], up: &Vector, range_m: f64) -> Option<f64> {
    let (thickness_m, camera_m) = (THICKNESS * range_m, median(cameras.iter().map(|it| it.dot(up)))?);
    let level = patches.iter().filter(|it| faces(it, up)).map(|it| (it.position.dot(up), it.share));
    let mut level = Vec::from_iter(level.filter(|&(height_m, _)| height_m < camera_m));
    level.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut below = vec![0.0];
    level.iter().for_each(|(_, share)| below.push(below[below.len() - 1] + share));
    let slab = |middle_m: f64| {
        [-thickness_m, thickness_m].map(|by| level.partition_point(|it| it.0 < middle_m + by))
    };
    let area = |middle_m: f64| {
        let [first, end] = slab(middle_m);
        below[end] - below[first]
    };
    let widest = level.iter().map(|it| area(it.0)).fold(0.0, f64::max);
    let least = LEAST_SHARE.max(LEAST_OF_WIDEST * widest);
    let mut floor_m = level.iter().find(|it| area(it.0) >= least)?.0;
    // That is the lower fringe. Median shift climbs to the middle.
    for _ in 0..20 {
        let [first, end] = slab(floor_m);
        let half = (below[first] + below[end]) / 2.0;
        floor_m = level.get(below.partition_point(|&it| it <= half).saturating_sub(1))?.0;
    }
    let beneath = share(patches, |it| it.position.dot(up) < floor_m - BENEATH * thickness_m);
    (beneath <= MOST_BENEATH).then_some(floor_m)
}

/// The normal and the height of the floor's own plane, if it is wide enough to tell them.
pub(super) fn fit(
    patches: &[Patch],
    cameras: &[Vector],
    up: &Vector,
    floor_m: f64,
    range_m: f64,
) -> Option<(Vector, f64)> {
    let (mut normal, mut height_m) = (*up, floor_m);
    // A robot's camera may be far lower than its view is long.
    let camera_m = (median(cameras.iter().map(|it| it.dot(up)))? - floor_m).max(range_m / 2.0);
    for slab in SLABS {
        let is_floor =
            |it: &&Patch| faces(it, up) && (it.position.dot(&normal) - height_m).abs() < slab * camera_m;
        let floor = Vec::from_iter(patches.iter().filter(is_floor).copied());
        let area = Some(share(&floor, |_| true)).filter(|&area| area > 0.0)?;
        let middle = floor.iter().map(|it| it.position * it.share).sum::<Vector>() / area;
        let moment = |it: &Patch| (it.position - middle) * (it.position - middle).transpose() * it.share;
        let eigen = (floor.iter().map(moment).sum::<Matrix3<f64>>() / area).symmetric_eigen();
        let narrower = eigen.eigenvalues.sum() - eigen.eigenvalues.max() - eigen.eigenvalues.min();
        if narrower < (LEAST_WIDTH * range_m).powi(2) {
            return None;
        }
        let least = eigen.eigenvectors.column(eigen.eigenvalues.imin());
        normal = least * least.dot(up).signum();
        height_m = middle.dot(&normal);
    }
    (normal.angle(up) <= MOST_TILT_DEG.to_radians()).then_some((normal, height_m))
}

/// Seats and table tops face up. Where they all face down, under a wide ceiling, that ceiling is the floor.
pub(super) fn seems_inverted(patches: &[Patch], cameras: &[Vector], up: &Vector, range_m: f64) -> bool {
    // Surfels are counted, since by area a far ceiling would outweigh the desk in front of the camera.
    let furniture = |up: &Vector, floor_m: Option<f64>| {
        let camera_m = median(cameras.iter().map(|it| it.dot(up))).unwrap_or_default();
        let lowest_m = floor_m.map_or(f64::MIN, |floor_m| floor_m + LOWEST_FURNITURE * (camera_m - floor_m));
        let is_furniture = |it: &&Patch| faces(it, up) && (lowest_m..camera_m).contains(&it.position.dot(up));
        patches.iter().filter(is_furniture).count() as f64 / patches.len() as f64
    };
    let Some(ceiling_m) = height(patches, cameras, &-up, range_m) else { return false };
    let standing = furniture(up, height(patches, cameras, up, range_m));
    furniture(&-up, Some(ceiling_m)) > LEAST_HANGING.max(HANGING_RATIO * standing)
}
