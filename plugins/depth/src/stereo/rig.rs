//! The geometry of rectification: two ideal cameras to stand in for the real ones.

use smalti_sdk::geometry::nalgebra::{Matrix3, Point2, Rotation3};
use smalti_sdk::geometry::{Camera, Lens, Point, Rotation, Vector};
use smalti_sdk::messages::StereoFrame;
use smalti_sdk::{Context, Result, ensure};

use super::RectifiedRig;

/// No two lenses fit closer together than this.
const LEAST_BASELINE_M: f64 = 1e-4;
/// The view is narrowed in steps of this factor until both cameras fill it, and by at most about three.
const ZOOM_STEP: f64 = 1.005;
const MAX_ZOOM_STEPS: i32 = 220;
/// The number of places at which each edge of the view is tested.
const EDGE_SAMPLES: u32 = 16;

/// The rig whose x is along the baseline, and whose every pixel both cameras see.
pub(super) fn rectified_rig(frame: &StereoFrame) -> Result<RectifiedRig> {
    let left_from_right = frame.right_from_left.inverse();
    let baseline = checked(left_from_right.translation.vector)?;
    let (left, right, baseline_m) = (frame.left.lens.camera, frame.right.lens.camera, baseline.norm());
    if frame.is_rectified {
        ensure!(
            (left.width, left.height) == (right.width, right.height),
            "the two images of a rectified pair differ in size; crop them alike"
        );
        let (at_infinity, left_from_rectified) = (left.cx - right.cx, Rotation::identity());
        return Ok(RectifiedRig { camera: left, at_infinity, baseline_m, left_from_rectified });
    }

    // Looking between the two optical axes turns each image least.
    let x = baseline.normalize();
    let y = (Vector::z() + left_from_right.rotation * Vector::z()).cross(&x).normalize();
    let axes = Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[x, y, x.cross(&y)]));
    let left_from_rectified = Rotation::from(axes);
    let right_from_rectified = frame.right_from_left.rotation * left_from_rectified;
    let eyes = [(frame.left.lens, left_from_rectified), (frame.right.lens, right_from_rectified)];
    let camera = shared_view(&eyes).context(
            "the two cameras share too little of their view; check the rotation between them, and their distortion",
        )?;
    Ok(RectifiedRig { camera, at_infinity: 0.0, baseline_m, left_from_rectified })
}

/// The rig's camera in the axes of the real left one, its centre moved to keep the same view.
pub(super) fn unturned_camera(rig: &RectifiedRig) -> Camera {
    let middle = middle(&rig.camera);
    aimed(rig.camera, &(rig.left_from_rectified * rig.camera.unproject(middle, 1.0)))
}

/// Refuses a right camera that is not to the right of the left one.
fn checked(baseline: Vector) -> Result<Vector> {
    let (x, y, z) = (baseline.x, baseline.y, baseline.z);
    ensure!(
        baseline.norm() >= LEAST_BASELINE_M,
        "the baseline is zero: the calibration puts both cameras in one place; give each camera its own \
         calibration, with the translation between them in metres"
    );
    ensure!(
        x.abs() > y.hypot(z),
        "the cameras are not side by side: the right one is at ({x:.3}, {y:.3}, {z:.3}) m from the left one; \
         turn the images and the calibration so that the baseline runs along the rows"
    );
    ensure!(
        x > 0.0,
        "the left and right cameras are swapped: the calibration puts the right one {:.3} m to the left; \
         exchange the two, each with its calibration",
        -x
    );
    Ok(baseline)
}

fn middle(camera: &Camera) -> Point2<f64> {
    Point2::new(camera.width, camera.height).map(|side| (f64::from(side) - 1.0) / 2.0)
}

/// The camera with its principal point moved so that `point` appears in the middle.
fn aimed(camera: Camera, point: &Point) -> Camera {
    let shift = middle(&camera) - camera.project(point);
    Camera { cx: camera.cx + shift.x, cy: camera.cy + shift.y, ..camera }
}

/// The widest view that each lens fills, turned by its `lens_from_view`, at no less than the left one's detail.
fn shared_view(eyes: &[(Lens, Rotation); 2]) -> Option<Camera> {
    let [left, right] =
        eyes.map(|(lens, turn)| Some(turn.inverse() * lens.unproject(middle(&lens.camera), 1.0)?));
    let (between, Camera { width, height, fx, fy, .. }) = (left? + right?.coords, eyes[0].0.camera);
    let view = |step| aimed(Camera::centred(width, height, fx.min(fy) * ZOOM_STEP.powi(step)), &between);
    (0..MAX_ZOOM_STEPS).map(view).find(|view| {
        outline(view).all(|ray| eyes.iter().all(|(lens, lens_from_view)| sees(lens, &(lens_from_view * ray))))
    })
}

/// Rays through the edges of an image.
fn outline(camera: &Camera) -> impl Iterator<Item = Point> {
    let shares = (0..=EDGE_SAMPLES).map(|step| f64::from(step) / f64::from(EDGE_SAMPLES));
    let places = shares.flat_map(|share| [[share, 0.0], [share, 1.0], [0.0, share], [1.0, share]]);
    let corner = middle(camera) * 2.0;
    places.map(move |[across, down]| camera.unproject(Point2::new(across * corner.x, down * corner.y), 1.0))
}

fn sees(lens: &Lens, point: &Point) -> bool {
    let pixel = lens.project(point);
    // A polynomial that has folded back brings rays from outside into the image.
    let is_unfolded = || lens.unproject(pixel, point.z).is_some_and(|back| (back - point).norm() < 1e-3);
    let last = middle(&lens.camera) * 2.0;
    point.z > 0.0
        && (-0.5..=last.x + 0.5).contains(&pixel.x)
        && (-0.5..=last.y + 0.5).contains(&pixel.y)
        && is_unfolded()
}
