//! One camera, in the names that ROS, OpenCV, Kalibr, Open3D, Replica and people give its numbers.

use smalti_geometry::{Pose, Rotation, Vector};

use super::model::{self, Model, Named};
use super::node::{Entry, Node};
use super::{Calibration, Fault, Parsed, ROUNDING, pinhole, size, unified};
use crate::rigid;

const MATRIX: [&str; 10] = [
    "camera_matrix",
    "cameramatrix",
    "K",
    "intrinsic_matrix",
    "intrinsics_matrix",
    "intrinsics",
    "intrinsic",
    "K_matrix",
    "mtx",
    "M",
];
const PINHOLE: [&[&str]; 4] =
    [&["fx", "mu"], &["fy", "mv"], &["cx", "ppx", "mx", "u0"], &["cy", "ppy", "my", "v0"]];
const COEFFICIENTS: [&str; 9] = [
    "distortion_coefficients",
    "distortion_coeffs",
    "dist_coeffs",
    "dist_coeff",
    "dist_coefs",
    "distortion",
    "dist",
    "coeffs",
    "D",
];
/// Groups whose values belong to the camera around them.
const GROUPS: [&str; 9] = [
    "mirror_parameters",
    "distortion_parameters",
    "intrinsics",
    "intrinsic",
    "projection_parameters",
    "distortion",
    "distortion_coefficients",
    "resolution",
    "image_size",
];
/// OpenCV's order.
const RADIAL_NAMES: [&str; 14] =
    ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "tau_x", "tau_y"];

/// Whether `map` has the pinhole of a camera, sound or not.
pub(super) fn is_in(map: &Node) -> bool {
    let map = ungrouped(map);
    matrix(&map).is_some() || map.get(&["fx", "gamma1"]).is_some() || map.all(&["mu", "mv"]).count() == 2
}

/// Whether an entry is a number of one lens, which another camera cannot share.
pub(super) fn is_own(entry: &Entry) -> bool {
    entry.is_under(&["fx", "fy", "cx", "cy"]) || entry.is_under(&RADIAL_NAMES) || entry.is_under(&MATRIX)
}

/// The camera of `map`. If that does not give the size, `outer` may; and the model too, unless it is a camera itself.
pub(super) fn camera(map: &Node, outer: &Node) -> Parsed<Calibration> {
    let map = &ungrouped(map);
    let named = model::named(map, Some(outer).filter(|outer| !is_in(outer)))?;
    let mirror = named.is_unified.then(|| unified::parameters(map)).transpose()?;
    if mirror.is_none() && map.scalar(&["xi"])?.is_some_and(|xi| xi != 0.0) {
        let cause = "it has a `xi`, but does not name the unified model";
        return Err(Fault::new(cause, "if that is its model, add `camera_model: omni`"));
    }
    let pinhole = mirror.map_or_else(|| named_pinhole(map), |(_, pinhole)| Ok(pinhole))?;
    let size = image_size(map)?.map_or_else(|| image_size(outer), |size| Ok(Some(size)))?;
    let numbers = |names| map.get(names).and_then(Node::numbers);
    let projection = numbers(&["projection_matrix", "P"]);
    let rectified =
        projection.and_then(|p| rectification(numbers(&["rectification_matrix", "R"]).as_deref(), &p));
    let (rectified_pinhole, rig_from_camera) = rectified.unzip();
    let camera = Calibration {
        rectified_pinhole,
        rig_from_camera: pose(map, &["T_BS"])?.or(rig_from_camera),
        ..Calibration::new(pinhole, size)
    };
    let camera =
        model::with_lens(camera, named.model.unwrap_or(Model::Radial), coefficients(map, named)?.as_deref())?;
    mirror.map_or(Ok(camera), |(xi, _)| unified::as_equidistant(xi, camera))
}

fn ungrouped(map: &Node) -> Node {
    map.or(map.all(&GROUPS).filter(|group| group.is_section()))
}

/// A single number under one of these names is something else, such as the `k` of `k1`.
fn matrix(map: &Node) -> Option<&Node> {
    map.all(&MATRIX).find(|value| !value.is_section() && value.numbers().is_none_or(|all| all.len() > 1))
}

pub(super) fn named_pinhole(map: &Node) -> Parsed<[f64; 4]> {
    if matrix(map).is_none() && map.get(PINHOLE[0]).is_some() {
        let mut pinhole = [0.0; 4];
        for (value, names) in pinhole.iter_mut().zip(PINHOLE) {
            let missing =
                || Fault::new(format!("`{}` is missing", names[0]), "give fx, fy, cx and cy in pixels");
            *value = map.scalar(names)?.ok_or_else(missing)?;
        }
        return Ok(pinhole);
    }
    // Open3D lists columns. Under OpenCV's name that is a mistake, or MATLAB's, whose pixels count from one.
    let may_be_columns = map.get(&MATRIX[..1]).is_none();
    let by_columns = |numbers: &[f64]| match *numbers {
        [fx, 0.0, 0.0, 0.0, fy, 0.0, cx, cy, 1.0] if may_be_columns => Some([fx, fy, cx, cy]),
        _ => None,
    };
    let numbers = matrix(map).and_then(Node::numbers).unwrap_or_default();
    pinhole(&numbers).or_else(|| by_columns(&numbers)).ok_or_else(|| {
        Fault::new(
            "`camera_matrix` or `intrinsics` is missing, or is not the numbers of a pinhole camera",
            "write it as `camera_matrix: [FX, 0, CX, 0, FY, CY, 0, 0, 1]`, with decimal points",
        )
    })
}

fn image_size(map: &Node) -> Parsed<Option<[u32; 2]>> {
    let pair = map.all(&["resolution", "image_size"]).find(|pair| !pair.is_section());
    let sides = [map.scalar(&["image_width", "w", "cols"])?, map.scalar(&["image_height", "h", "rows"])?];
    let size = match pair.and_then(Node::numbers).as_deref() {
        Some(&[width, height]) if sides == [None; 2] => size([Some(width), Some(height)]),
        Some([_, _, _, ..]) if sides == [None; 2] => None,
        _ => size(sides),
    };
    size.ok_or_else(|| {
        Fault::new("the image's size is incomplete", "give `image_width` and `image_height` in whole pixels")
    })
}

/// The rig's frame is the rectified left camera's. A single camera needs neither matrix, and its driver
/// often leaves them zero, so bad ones count as absent.
pub(super) fn rectification(rotation: Option<&[f64]>, projection: &[f64]) -> Option<([f64; 4], Pose)> {
    let [fx, 0.0, cx, tx, 0.0, fy, cy, ty, 0.0, 0.0, 1.0, 0.0] = *projection else { return None };
    let rig_from_camera =
        rotation.map_or(Some(Rotation::identity()), |rows| rigid::rotation(rows, ROUNDING))?;
    let centre = Vector::new(-tx / fx, -ty / fy, 0.0);
    (centre.sum() + fx + fy + cx + cy)
        .is_finite()
        .then(|| ([fx, fy, cx, cy], Pose::from_parts(centre.into(), rig_from_camera)))
}

/// The 4×4 or 3×4 matrix under `names`, if there is one.
pub(super) fn pose(map: &Node, names: &[&str]) -> Parsed<Option<Pose>> {
    let Some(name) = names.iter().find(|name| map.get(&[name]).is_some()) else { return Ok(None) };
    let pose = map.get(&[name]).and_then(Node::numbers).and_then(|rows| rigid::pose(&rows, ROUNDING));
    let remedy = "write its four rows: a rotation with a translation in metres, and then 0, 0, 0, 1";
    pose.map(Some)
        .ok_or_else(|| Fault::new(format!("`{name}` is not the 16 numbers of a rigid transform"), remedy))
}

/// In OpenCV's order. Nothing if some are missing, or are no numbers.
fn coefficients(map: &Node, named: Named) -> Parsed<Option<Vec<f64>>> {
    if let Some(list) = map.all(&COEFFICIENTS).find(|list| !list.is_section() && !model::is_name(list)) {
        return Ok(list.numbers());
    }
    let single: Vec<Option<f64>> =
        RADIAL_NAMES.iter().map(|name| map.scalar(&[name])).collect::<Parsed<_>>()?;
    let [k1, k2, p1, p2, k3, k4, k5, k6, ..] = single[..] else { return Ok(None) };
    let filled = |values: &[Option<f64>]| Some(values.iter().map(|it| it.unwrap_or_default()).collect());
    Ok(match named.model {
        _ if single.iter().all(Option::is_none) => {
            let has_other_form = map.entries_under(&COEFFICIENTS).any(|entry| !model::is_name(&entry.value));
            (!named.needs_coefficients && !has_other_form).then(Vec::new)
        }
        Some(Model::Equidistant) if k1.is_some() => filled(&[k1, k2, k3, k4, k5, k6, p1, p2]),
        // VINS counts them from two.
        Some(Model::Equidistant) if k5.is_some() => filled(&[k2, k3, k4, k5, k6, p1, p2]),
        _ if k1.is_none() => None,
        model if model != Some(Model::Rational) && k4.is_some_and(|k4| k4 != 0.0) && k5.or(k6).is_none() => {
            return Err(Fault::new(
                "it has `k4` but no `k5`, as a fisheye has, yet names no fisheye model",
                "add `distortion_model: equidistant`, or else `distortion_model: rational_polynomial`",
            ));
        }
        _ if single[8..].iter().all(Option::is_none) => filled(&single[..8]),
        _ => filled(&single),
    })
}
