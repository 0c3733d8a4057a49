//! The errors of an estimated trajectory, after Sturm et al. (2012).

use nalgebra::Matrix3;

use crate::{Point, Pose, Vector, alignment};

/// Two poses count as an interval apart if they are within this share of it.
const INTERVAL_TOLERANCE: f64 = 0.1;

/// The estimated and the true `world_from_camera` at one moment. Their worlds may differ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PosePair {
    /// Seconds.
    pub time: f64,
    /// The pose under test.
    pub estimate: Pose,
    /// The reference.
    pub truth: Pose,
}

/// Figures of a set of errors, in the errors' unit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// How many errors there are.
    pub count: usize,
    /// The root of their mean square.
    pub rmse: f64,
    /// Their mean.
    pub mean: f64,
    /// Their median.
    pub median: f64,
    /// The largest.
    pub max: f64,
}

impl Summary {
    fn of(errors: impl Iterator<Item = f64>) -> Option<Self> {
        let mut errors = Vec::from_iter(errors);
        errors.sort_by(f64::total_cmp);
        let (max, count) = (*errors.last()?, errors.len());
        let rmse = (errors.iter().map(|error| error * error).sum::<f64>() / count as f64).sqrt();
        let mean = errors.iter().sum::<f64>() / count as f64;
        let median = (errors[(count - 1) / 2] + errors[count / 2]) / 2.0;
        rmse.is_finite().then_some(Self { count, rmse, mean, median, max })
    }
}

/// The two parts of a set of pose errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PoseErrors {
    /// Distances, in metres.
    pub translation_m: Summary,
    /// Angles, in radians.
    pub rotation_rad: Summary,
}

/// The factor on the estimate's positions that fits them best to the truth's, unless either stands still.
pub fn best_scale(pairs: &[PosePair]) -> Option<f64> {
    alignment::similarity(&positions(pairs)).map(|fit| fit.scaling())
}

/// The absolute trajectory error (ATE): what remains after the best rigid alignment of the positions.
///
/// Orientations get the one rotation that fits them best, because the positions of a straight or short
/// path say little about it. There is no result without pairs, or with numbers that are not finite.
pub fn absolute(pairs: &[PosePair]) -> Option<PoseErrors> {
    let positions = positions(pairs);
    let truth_from_estimate = alignment::rigid(&positions)?;
    let distances = positions.iter().map(|(estimate, truth)| (truth_from_estimate * estimate - truth).norm());
    let offsets = || pairs.iter().map(|pair| pair.truth.rotation / pair.estimate.rotation);
    let sum: Matrix3<f64> = offsets().map(|offset| offset.to_rotation_matrix().into_inner()).sum();
    let mean_offset = alignment::nearest_rotation(&sum)?;
    Some(PoseErrors {
        translation_m: Summary::of(distances)?,
        rotation_rad: Summary::of(offsets().map(|offset| offset.angle_to(&mean_offset)))?,
    })
}

/// The relative pose error (RPE): that of the motion from each pose to the one `interval_s` later.
///
/// `pairs` are in order of time. There is no result unless two are that far apart, to within a tenth.
pub fn relative(pairs: &[PosePair], interval_s: f64) -> Option<PoseErrors> {
    let error_from = |from: &PosePair| {
        let miss = |to: &PosePair| (to.time - from.time - interval_s).abs();
        let next = pairs.partition_point(|to| to.time < from.time + interval_s);
        let to = pairs[next.saturating_sub(1)..].iter().take(2).min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
        (miss(to) <= INTERVAL_TOLERANCE * interval_s)
            .then(|| from.truth.inv_mul(&to.truth).inv_mul(&from.estimate.inv_mul(&to.estimate)))
    };
    let errors: Vec<Pose> = pairs.iter().filter_map(error_from).collect();
    Some(PoseErrors {
        translation_m: Summary::of(errors.iter().map(|error| error.translation.vector.norm()))?,
        rotation_rad: Summary::of(errors.iter().map(|error| error.rotation.angle()))?,
    })
}

/// The largest angle between the two worlds' z axes, in radians, as each pair of poses relates them.
///
/// Where z is up in both, this is the worst error in the direction of gravity.
pub fn worst_tilt_rad(pairs: &[PosePair]) -> Option<f64> {
    let up = |world_from_camera: Pose| world_from_camera.inverse_transform_vector(&Vector::z());
    Summary::of(pairs.iter().map(|pair| up(pair.estimate).angle(&up(pair.truth)))).map(|tilts| tilts.max)
}

/// The transform that carries a map from the estimate's world into the truth's.
///
/// It fits the tips of each camera's axes, a metre long: positions alone leave a straight path free to roll.
pub fn truth_from_estimate(pairs: &[PosePair]) -> Option<Pose> {
    let tips = [Vector::x(), Vector::y(), Vector::z()].map(Point::from);
    let tips = pairs.iter().flat_map(|pair| tips.map(|tip| (pair.estimate * tip, pair.truth * tip)));
    alignment::rigid(&Vec::from_iter(tips))
}

fn positions(pairs: &[PosePair]) -> Vec<(Point, Point)> {
    pairs
        .iter()
        .map(|pair| (pair.estimate.translation.vector.into(), pair.truth.translation.vector.into()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four seconds at 10 Hz, with the estimate in a world of its own.
    fn walk(truth: impl Fn(f64) -> Pose, estimate: impl Fn(f64) -> Pose) -> Vec<PosePair> {
        let elsewhere = Pose::new(Vector::new(5.0, 1.0, -2.0), Vector::new(1.0, -0.5, 2.0));
        let pair = |time| PosePair { time, estimate: elsewhere * estimate(time), truth: truth(time) };
        (0..=40).map(|step| pair(f64::from(step) / 10.0)).collect()
    }

    fn straight(speed: f64) -> impl Fn(f64) -> Pose {
        move |time| Pose::translation(speed * time, 0.0, 0.0)
    }

    #[test]
    fn a_change_of_world_is_no_error() {
        let helix = |time: f64| Pose::new(Vector::new(time.cos(), time.sin(), time), Vector::z() * time);
        let pairs = walk(helix, helix);
        for errors in [absolute(&pairs).unwrap(), relative(&pairs, 1.0).unwrap()] {
            assert!(errors.translation_m.max < 1e-9 && errors.rotation_rad.max < 1e-7, "{errors:?}");
        }
    }

    #[test]
    fn a_stretched_walk_has_the_errors_worked_out_by_hand() {
        let pairs = walk(straight(1.0), straight(1.1));
        let (ate, rpe) =
            (absolute(&pairs).unwrap().translation_m, relative(&pairs, 2.0).unwrap().translation_m);
        // The errors are |k| cm for k from -20 to 20, whose mean square is 140.
        assert!((ate.rmse - 0.01 * 140_f64.sqrt()).abs() < 1e-9 && (ate.mean - 4.2 / 41.0).abs() < 1e-9);
        assert!((ate.median - 0.1).abs() < 1e-9 && (ate.max - 0.2).abs() < 1e-9);
        assert!((rpe.median - 0.2).abs() < 1e-9);
        assert!((best_scale(&pairs).unwrap() - 1.0 / 1.1).abs() < 1e-9);
    }

    #[test]
    fn a_steady_turn_shows_in_both_rotation_errors() {
        let pairs = walk(straight(0.0), |time| Pose::rotation(Vector::y() * 0.01 * time));
        assert!((relative(&pairs, 1.0).unwrap().rotation_rad.median - 0.01).abs() < 1e-9);
        assert!((absolute(&pairs).unwrap().rotation_rad.max - 0.02).abs() < 1e-9);
    }

    #[test]
    fn a_straight_walk_fixes_the_roll_of_its_map() {
        let pairs = walk(straight(1.0), straight(1.0));
        let left = pairs[7].truth.inv_mul(&(truth_from_estimate(&pairs).unwrap() * pairs[7].estimate));
        assert!(left.translation.vector.norm() < 1e-9 && left.rotation.angle() < 1e-7);
    }

    #[test]
    fn a_turn_about_the_vertical_is_no_tilt() {
        let truth = Pose::rotation(Vector::new(0.3, -1.0, 0.5));
        let turned = |turn: Vector| PosePair { time: 0.0, estimate: Pose::rotation(turn) * truth, truth };
        let pairs = [turned(Vector::z()), turned(Vector::x() * 0.2), turned(Vector::y() * 0.1)];
        assert!(worst_tilt_rad(&pairs[..1]).unwrap() < 1e-7);
        assert!((worst_tilt_rad(&pairs).unwrap() - 0.2).abs() < 1e-9);
    }

    #[test]
    fn an_interval_that_no_poses_span_has_no_error() {
        let pairs = walk(straight(1.0), straight(1.0));
        assert_eq!([relative(&pairs, 5.0), relative(&pairs, 0.01), absolute(&[])], [None; 3]);
    }
}
