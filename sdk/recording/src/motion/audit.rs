//! Checks given poses against the depth images, since a wrong unit or convention would otherwise only give a wrong
//! map.

use std::f64::consts::PI;

use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Point, Pose, Vector, median};
use smalti_sdk::messages::Frame;

/// A frame is compared with an earlier one once the camera has turned by this many radians, or moved by this
/// share of the depth. Over less, any convention fits.
const APART: f64 = 0.1;
/// The number of pairs of frames that are compared.
const PAIRS: usize = 8;
/// About this many pixels are compared.
const SAMPLES: usize = 600;
/// Two depths agree within this share.
const TOLERANCE: f64 = 0.04;
/// A mistake is named if undoing it makes at least this share of the pixels agree, and this many times as many.
const CONVINCING_SHARE: f64 = 0.3;
const ADVANTAGE: f64 = 1.5;

/// A usual mistake, in words and as the function that undoes it.
type Mistake = (&'static str, fn(&Pose) -> Pose);

const MISTAKES: [Mistake; 5] = [
    ("are in millimetres", |pose| scaled(pose, 1e-3)),
    ("are in centimetres", |pose| scaled(pose, 1e-2)),
    ("take points from the world to the camera", Pose::inverse),
    ("have OpenGL's axes, with y up and z backward", |pose| pose * Pose::rotation(Vector::x() * PI)),
    ("have a robot's axes, with x forward and z up", |pose| {
        pose * Pose::rotation(Vector::new(-1.0, 1.0, -1.0).normalize() * (2.0 * PI / 3.0))
    }),
];

fn scaled(pose: &Pose, factor: f64) -> Pose {
    Pose::from_parts((pose.translation.vector * factor).into(), pose.rotation)
}

#[derive(Default)]
pub(super) struct Audit {
    /// An earlier frame's pose, and some of its points.
    earlier: Option<(Pose, Vec<Point>)>,
    pairs: usize,
    /// The points that were compared; then how they fared as given, and with each mistake undone.
    points: usize,
    given: Tally,
    undone: [Tally; MISTAKES.len()],
}

/// The points that met a depth in the later frame, and those that agreed with it.
#[derive(Clone, Copy, Default)]
struct Tally {
    met: usize,
    agreed: usize,
}

impl Tally {
    fn add(&mut self, points: &[Point], frame: &Frame, depth: &[f32], frame_from_points: &Pose) {
        for point in points.iter().map(|point| frame_from_points * point) {
            let seen = frame.camera.index_of(&point).map_or(0.0, |index| f64::from(depth[index]));
            self.met += usize::from(seen > 0.0);
            self.agreed += usize::from((seen - point.z).abs() < TOLERANCE * seen);
        }
    }
}

impl Audit {
    pub fn is_decided(&self) -> bool {
        self.pairs >= PAIRS
    }

    pub fn follow(&mut self, frame: &Frame, pose: &Pose) {
        let Some(depth) = frame.depth.as_deref() else { return };
        if let Some((then, points)) = &self.earlier {
            let (step, typical_m) = (pose.inv_mul(then), median(points.iter().map(|point| point.z)));
            let shift = step.translation.vector.norm() / typical_m.unwrap_or(f64::INFINITY);
            if shift.max(step.rotation.angle()) < APART {
                return;
            }
            (self.pairs, self.points) = (self.pairs + 1, self.points + points.len());
            self.given.add(points, frame, depth, &step);
            for (tally, (_, undo)) in self.undone.iter_mut().zip(MISTAKES) {
                tally.add(points, frame, depth, &undo(pose).inv_mul(&undo(then)));
            }
        }
        let (camera, stride) = (&frame.camera, (depth.len() / SAMPLES).isqrt().max(1));
        let row = |y| (0..camera.width).step_by(stride).map(move |x| Point2::new(x, y));
        let points = (0..camera.height).step_by(stride).flat_map(row).filter_map(|pixel| {
            let metres = f64::from(depth[(pixel.y * camera.width + pixel.x) as usize]);
            (metres > 0.0).then(|| camera.unproject(pixel.cast(), metres))
        });
        self.earlier = Some((*pose, Vec::from_iter(points))).filter(|(_, points)| !points.is_empty());
    }

    /// What is wrong with the poses, if anything is.
    pub fn complaint(&self) -> Option<String> {
        let (best, (mistake, _)) = self.undone.iter().zip(MISTAKES).rev().max_by_key(|(it, _)| it.agreed)?;
        let [points, met, agreed] =
            [self.points, self.given.met, self.given.agreed].map(|count| count as f64);
        let cause = if best.agreed as f64 > (CONVINCING_SHARE * points).max(ADVANTAGE * agreed) {
            format!(", and seem to be poses that {mistake}")
        } else if met > CONVINCING_SHARE * points && agreed < CONVINCING_SHARE * met {
            String::new()
        } else {
            return None;
        };
        Some(format!(
            "the poses do not fit the depth images{cause}; give the camera's pose in the world, in the depth's \
             metres, with x right, y down and z forward"
        ))
    }
}
