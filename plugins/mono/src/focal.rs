//! `structure.focal_length`: a rough focal length from pairs of views, before anything is tracked in 3D.

use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Pose, Rotation, Vector};
use smalti_sdk::messages::{Frame, Mask, SensorCalibration};
use smalti_sdk::prelude::*;
use smalti_vision::{PixelPair, relative_poses, relative_rotation};

use crate::features::{MAX_PIXELS, picture};
use crate::start::tracks::{Tracks, shared};

/// Corners are followed in this many cells.
const CELLS: usize = 200;
/// Pairs of views are gathered until there are this many in which the camera has turned by this much.
const ENOUGH_PAIRS: usize = 12;
const TELLING_TURN_RAD: f64 = 0.1;
/// The focal lengths that are tried: this many to each side of the guess, a step apart in their logarithm.
const STEPS: i32 = 9;
const STEP: f64 = 0.12;
/// A pure turn fits only near the right one, so it is tried at this many for each step.
const TURN_STEPS: i32 = 5;
/// A larger error counts no more than this one.
const MAX_ERROR_PX: f64 = 1.5;
/// A turn explains a pair as well as a general motion that leaves this share of its squared error.
const OVERFITTING: f64 = 0.5;
/// No pair says more against a focal length than this, and leaving the guess by a step costs this.
const MOST_COST: f64 = 1.5;
const STEP_COST: f64 = 0.03;

const FRAME: Wired<Frame> = Wired::new("frame", "Colour or grey.");
const MASK: List<Mask> =
    List::new("mask", "No corner is followed in pixels that are untrusted or colourless.");
const SENSOR: Optional<SensorCalibration> = Optional::new(
    "sensor",
    "The source's `calibration`. The node does nothing unless that says that the lens is a guess.",
);
const CALIBRATION: Output<SensorCalibration> =
    Output::new("calibration", "The estimated focal length, when the input has ended.");

/// Corrects a guess of the focal length until it is good enough to track with.
#[derive(Default)]
pub struct FocalLength {
    is_guess: bool,
    /// The frames' own camera, and that of their pictures.
    cameras: Option<[Camera; 2]>,
    tracks: Option<Tracks>,
    /// Between the tracks' reference and the latest picture.
    latest: Vec<PixelPair>,
    pairs: Vec<Vec<PixelPair>>,
}

impl Node for FocalLength {
    const TYPE: &str = "structure.focal_length";
    const ABOUT: &str = "Finds an uncalibrated camera's focal length to about a tenth, for a later stage to start from.\n\n\
        It takes the one with which a rigid motion best explains pairs of views in which the camera has turned.";
    const PORTS: &[Port] = ports![FRAME, MASK, SENSOR, CALIBRATION];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.is_guess |= tick.read(SENSOR)?.is_some_and(|it| it.focal_sigma.is_some());
        if let Some(frame) = tick.read(FRAME)?.filter(|_| self.is_guess && self.pairs.len() < ENOUGH_PAIRS) {
            self.follow(&frame, &tick.read(MASK)?);
        }
        let Some([stated, small]) = self.cameras.take_if(|_| tick.is_closing()) else { return Ok(()) };
        self.keep_latest(&small);
        let costs = tick.host().parallel_map(self.pairs.len(), |at| costs(&small, &self.pairs[at]));
        let total = |step: i32| {
            costs.iter().map(|it| it[(step + STEPS) as usize]).sum::<f64>()
                + STEP_COST * f64::from(step * step)
        };
        let best = (-STEPS..=STEPS).min_by(|&a, &b| total(a).total_cmp(&total(b))).unwrap_or(0);
        let mut found = SensorCalibration::default();
        found.lens = Some(zoomed(&stated, best.into()).into());
        tick.host().count("pairs", costs.len() as f64);
        tick.write(CALIBRATION, &found)
    }
}

impl FocalLength {
    fn follow(&mut self, frame: &Frame, masks: &[Mask]) {
        let Some(picture) = picture(frame, masks, MAX_PIXELS) else { return };
        let cameras = [frame.camera, picture.camera];
        if *self.cameras.get_or_insert(cameras) != cameras {
            return;
        }
        let followed = self.tracks.as_mut().and_then(|tracks| {
            self.latest = shared(&tracks.origins(), &tracks.follow(&picture)?);
            Some(tracks.are_running_out())
        });
        if followed != Some(false) {
            self.keep_latest(&picture.camera);
            let earlier = std::mem::replace(&mut self.tracks, Tracks::new(picture, CELLS));
            if let (Some(tracks), Some(earlier), Some(_)) = (&mut self.tracks, earlier, followed) {
                tracks.carry_on(&earlier);
            }
        }
    }

    fn keep_latest(&mut self, camera: &Camera) {
        let pairs = std::mem::take(&mut self.latest);
        let has_turned = relative_rotation(camera, &pairs).is_some_and(|it| it.0.angle() >= TELLING_TURN_RAD);
        self.pairs.extend(has_turned.then_some(pairs));
    }
}

fn zoomed(camera: &Camera, steps: f64) -> Camera {
    let factor = (steps * STEP).exp();
    Camera { fx: camera.fx * factor, fy: camera.fy * factor, ..*camera }
}

/// For each focal length: the logarithm of the squared error that the best motion leaves, less the least of those.
fn costs(camera: &Camera, pairs: &[PixelPair]) -> Vec<f64> {
    let squares = |step: i32| {
        let own = zoomed(camera, step.into());
        let motions = relative_poses(&own, pairs, MAX_ERROR_PX);
        let moved =
            motions.iter().map(|it| epipolar_squares(&own, &it.first_from_second, pairs) / OVERFITTING);
        let turned = (0..TURN_STEPS).filter_map(|part| {
            let own =
                zoomed(camera, f64::from(step) + f64::from(part - TURN_STEPS / 2) / f64::from(TURN_STEPS));
            Some(turn_squares(&own, &relative_rotation(&own, pairs)?.0, pairs))
        });
        moved.chain(turned).fold(MAX_ERROR_PX.powi(2) / OVERFITTING, f64::min).max(f64::MIN_POSITIVE).ln()
    };
    let all = Vec::from_iter((-STEPS..=STEPS).map(squares));
    let least = all.iter().copied().fold(f64::INFINITY, f64::min);
    all.iter().map(|it| (it - least).min(MOST_COST)).collect()
}

/// The mean of Sampson's squared distance, in pixels.
fn epipolar_squares(camera: &Camera, first_from_second: &Pose, pairs: &[PixelPair]) -> f64 {
    let essential: Matrix3<f64> =
        first_from_second.translation.vector.cross_matrix() * first_from_second.rotation.to_rotation_matrix();
    mean_squares(camera, pairs, MAX_ERROR_PX.powi(2), |[first, second]| {
        let lines = [essential * second, essential.tr_mul(&first)];
        first.dot(&lines[0]).powi(2) / (lines[0].xy().norm_squared() + lines[1].xy().norm_squared())
    })
}

/// The same for each coordinate of a camera that only turned, with the error shared between the two views.
fn turn_squares(camera: &Camera, first_from_second: &Rotation, pairs: &[PixelPair]) -> f64 {
    mean_squares(camera, pairs, MAX_ERROR_PX.powi(2) / OVERFITTING, |[first, second]| {
        let turned = first_from_second * second;
        (turned / turned.z - first).norm_squared() / 4.0
    })
}

fn mean_squares(
    camera: &Camera,
    pairs: &[PixelPair],
    most: f64,
    of_rays: impl Fn([Vector; 2]) -> f64,
) -> f64 {
    let rays = pairs.iter().map(|pair| pair.map(|pixel| camera.unproject(pixel, 1.0).coords));
    rays.map(|rays| (of_rays(rays) * camera.fx * camera.fy).min(most)).sum::<f64>() / pairs.len() as f64
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Point;

    use super::*;

    #[test]
    fn a_motion_or_a_pure_turn_costs_least_at_the_true_focal_length() {
        let guess = Camera::centred(640, 480, 500.0);
        for (steps, shift_m) in [(-5, 0.4), (4, 0.4), (0, 0.4), (-5, 0.0), (4, 0.0)] {
            let truth = zoomed(&guess, steps.into());
            let second_from_first =
                Pose::new(Vector::new(1.0, 0.4, 0.2) * shift_m, Vector::new(0.15, -0.2, 0.05));
            let pair = |index: u32| {
                let wave = |rate: f64| (rate * f64::from(index)).sin();
                let pixel = [320.0 + 300.0 * wave(1.3), 240.0 + 220.0 * wave(2.9)].into();
                let point: Point = truth.unproject(pixel, 3.0 + 1.5 * wave(0.7));
                let noise = smalti_sdk::geometry::nalgebra::Vector2::new(wave(17.0), wave(23.0)) * 0.2;
                [pixel, truth.project(&(second_from_first * point)) + noise]
            };
            let costs = costs(&guess, &Vec::from_iter((0..150).map(pair)));
            let best = (-STEPS..=STEPS).zip(&costs).min_by(|a, b| a.1.total_cmp(b.1)).unwrap().0;
            assert_eq!(best, steps, "{shift_m} m: {costs:.2?}");
        }
    }
}
