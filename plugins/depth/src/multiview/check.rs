//! Holds each depth map against others of the same place.

use smalti_sdk::geometry::{Camera, Pose, median};
use smalti_vision::Pixel;

/// Two inverse depths agree within this share. One that is farther by the second sees through the other.
const AGREEING: f32 = 0.02;
const THROUGH: f32 = 0.06;
/// This many maps must agree, or all that there are.
const LEAST_AGREEING: usize = 2;
/// A depth is no use if its standard deviation is a larger share of it.
const MAX_SIGMA_SHARE: f32 = 0.04;
/// Maps share their views and their poses, so their differences hide an error of this share.
const SHARED_SIGMA: f32 = 0.002;
/// The median size of a standard normal error, and the one cell in this many by which errors are measured.
const MEDIAN_ERROR: f64 = 0.675;
const MEASURED_EVERY: usize = 7;

/// For each cell: the inverse depth and its standard deviation, which is infinite where there is none.
pub type Cells = Vec<[f32; 2]>;
pub const NOTHING: [f32; 2] = [0.0, f32::INFINITY];

/// Another map, with its `own_from_reference`.
pub type Witness<'a> = (&'a [[f32; 2]], Pose);

/// The share by which a witness has a cell's point farther away, and the standard deviation that it states for that.
#[inline]
fn testimony(camera: &Camera, at: usize, inverse_depth: f32, (cells, pose): &Witness) -> Option<[f32; 2]> {
    let width = camera.width as usize;
    let point = pose
        * camera
            .unproject(Pixel::new((at % width) as f64, (at / width) as f64), inverse_depth.recip().into());
    let (index, pixel) = (camera.index_of(&point)?, camera.project(&point));
    let [nearest, sigma] = Some(cells[index]).filter(|it| it[1].is_finite())?;
    let rise = |offset: f64, stride: usize| {
        let other = cells.get(if offset > 0.0 { index + stride } else { index.wrapping_sub(stride) });
        other
            .map(|it| it[0] - nearest)
            .filter(|it| it.abs() < THROUGH * nearest)
            .map_or(0.0, |it| it * offset.abs() as f32)
    };
    let seen =
        nearest + rise(pixel.x - (index % width) as f64, 1) + rise(pixel.y - (index / width) as f64, width);
    Some([1.0 - seen * point.z as f32, sigma / nearest])
}

/// Whether the witnesses bear out a cell's inverse depth.
pub fn is_confirmed(camera: &Camera, at: usize, inverse_depth: f32, witnesses: &[Witness]) -> bool {
    let (mut agreeing, mut through) = (0, 0);
    for [farther, _] in witnesses.iter().filter_map(|witness| testimony(camera, at, inverse_depth, witness)) {
        (agreeing, through) =
            (agreeing + usize::from(farther.abs() < AGREEING), through + usize::from(farther > THROUGH));
    }
    agreeing >= LEAST_AGREEING.min(witnesses.len()) && agreeing > through
}

/// The cells that are confirmed, with their standard deviations scaled to what the differences between the maps show.
pub fn confirmed(camera: &Camera, cells: &[[f32; 2]], witnesses: &[Witness]) -> Cells {
    let known = |it: &(usize, &[f32; 2])| it.1[1].is_finite() && it.1[0] > 0.0;
    let errors = cells.iter().enumerate().step_by(MEASURED_EVERY).filter(known).flat_map(
        |(at, &[inverse_depth, sigma])| {
            let said =
                witnesses.iter().filter_map(move |witness| testimony(camera, at, inverse_depth, witness));
            said.filter(|it| it[0].abs() < THROUGH)
                .map(move |[farther, other]| f64::from(farther.abs() / other.hypot(sigma / inverse_depth)))
        },
    );
    let factor = median(errors).map_or(1.0, |it| it / MEDIAN_ERROR) as f32;
    let judged = |cell @ (at, &[inverse_depth, sigma]): (usize, &[f32; 2])| {
        let sigma = (factor * sigma).hypot(SHARED_SIGMA * inverse_depth);
        let is_kept = known(&cell)
            && sigma < MAX_SIGMA_SHARE * inverse_depth
            && is_confirmed(camera, at, inverse_depth, witnesses);
        if is_kept { [inverse_depth, sigma] } else { NOTHING }
    };
    cells.iter().enumerate().map(judged).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg32;

    use super::*;

    #[test]
    fn what_others_see_through_goes_and_sigma_becomes_the_real_error() {
        const SIGMA: f32 = 0.003;
        let (camera, mut random) = (Camera::centred(81, 61, 70.0), Pcg32::seed_from_u64(1));
        // A wall at two metres, whose maps state a fifth of their error.
        let mut map = || {
            let mut noise = || (0..12).map(|_| random.random_range(-0.5..0.5)).sum::<f32>() * SIGMA;
            Cells::from_iter((0..camera.pixels()).map(|_| [0.5 + noise(), SIGMA / 5.0]))
        };
        let (mut own, others, flake) = (map(), [map(), map(), map(), map()], 30 * 81 + 30..30 * 81 + 50);
        own[flake.clone()].fill([0.7, SIGMA / 5.0]);
        let shifts = [-2.0, -1.0, 1.0, 2.0].map(|pixels| Pose::translation(pixels * 2.0 / 70.0, 0.0, 0.0));
        let cells = confirmed(&camera, &own, &Vec::from_iter(others.iter().map(Vec::as_slice).zip(shifts)));
        assert!(cells[flake].iter().all(|it| *it == NOTHING));
        let sigmas = Vec::from_iter(cells.iter().map(|it| it[1]).filter(|it| it.is_finite()));
        assert!(sigmas.len() > camera.pixels() * 9 / 10, "{}", sigmas.len());
        assert!(sigmas.iter().all(|it| (it / SIGMA - 1.0).abs() < 0.2), "{}", sigmas[0]);
    }
}
