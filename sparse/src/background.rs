//! Picks the static background's motion where a picture shows two. A lorry ahead may have more corners than the
//! street.

use smalti_sdk::geometry::{Camera, median};
use smalti_vision::{Correspondence, Location, Pixel, PnpOptions, locate, refine_location};

/// The background is this many times as far as what moves in front of it.
pub const BEHIND: f64 = 1.2;
/// A point is of another motion if it is this many standard deviations off.
const FAR_OFF: f64 = 5.0;

/// The pose that most points agree on, unless the rest agree on another and are both farther away and wider spread.
pub fn locate_behind(camera: &Camera, pairs: &[Correspondence], options: &PnpOptions) -> Option<Location> {
    let first = locate(camera, pairs, options)?;
    let is_far_off = |pair: &Correspondence| {
        let point = first.world_from_camera.inverse_transform_point(&pair.point_in_world);
        (camera.project(&point) - pair.measurement.pixel).norm() > FAR_OFF * pair.measurement.sigma_px
    };
    let rest = Vec::from_iter(pairs.iter().copied().filter(is_far_off));
    let second = locate(camera, &rest, &PnpOptions::default())
        .and_then(|second| refine_location(camera, pairs, &second.world_from_camera, options));
    let Some(second) = second else { return Some(first) };
    let is_behind = extent(pairs, &first, &second).zip(extent(pairs, &second, &first)).is_some_and(
        |((near_m, narrow_px), (far_m, wide_px))| far_m > BEHIND * near_m && wide_px > narrow_px,
    );
    Some(if is_behind { second } else { first })
}

/// Of the points that only one of two poses explains: their usual depth, and their usual distance from their middle.
fn extent(pairs: &[Correspondence], own: &Location, other: &Location) -> Option<(f64, f64)> {
    let only =
        Vec::from_iter(own.inliers.iter().filter(|at| !other.inliers.contains(at)).map(|&at| pairs[at]));
    let depth_m =
        median(only.iter().map(|it| own.world_from_camera.inverse_transform_point(&it.point_in_world).z))?;
    let middle = |axis: usize| median(only.iter().map(|it| it.measurement.pixel[axis]));
    let middle = Pixel::new(middle(0)?, middle(1)?);
    Some((depth_m, median(only.iter().map(|it| (it.measurement.pixel - middle).norm()))?))
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Pose;
    use smalti_vision::Measurement;

    use super::*;

    #[test]
    fn a_street_outvotes_a_lorry_with_more_corners_but_a_far_bus_does_not() {
        let (camera, driven) = (Camera::centred(1200, 400, 700.0), Pose::translation(0.0, 0.0, 1.3));
        let points = |count: u32, width_px: f64, depth_m: f64, pose: Pose| {
            (0..count).map(f64::from).map(move |at| {
                let pixel = Pixel::new(600.0 + width_px * (at * 2.4).sin(), 200.0 + 150.0 * (at * 1.7).cos());
                let point_in_world = pose * camera.unproject(pixel, depth_m * (1.0 + 0.3 * at.sin()));
                Correspondence { point_in_world, measurement: Measurement::at(pixel, 0.3) }
            })
        };
        for (street, other, other_m) in [(40, 90, 7.0), (90, 40, 40.0)] {
            let pairs =
                points(street, 550.0, 20.0, driven).chain(points(other, 200.0, other_m, Pose::identity()));
            let found = locate_behind(&camera, &Vec::from_iter(pairs), &PnpOptions::default()).unwrap();
            assert!(
                (found.world_from_camera.translation.z - 1.3).abs() < 0.05,
                "{}",
                found.world_from_camera
            );
        }
    }
}
