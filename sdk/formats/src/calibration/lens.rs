//! One camera, in the names that ROS, OpenCV, Kalibr, Open3D, Replica and people give its numbers.

use smalti_geometry::{Distortion, Pose, Rotation, Vector};

use super::node::Node;
use super::{Calibration, Fault, Parsed, ROUNDING, pinhole, size, unified};
use crate::rigid;
use crate::text::shown;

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
const PINHOLE: [&[&str]; 4] = [&["fx"], &["fy"], &["cx", "ppx", "mx", "u0"], &["cy", "ppy", "my", "v0"]];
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
const UNSUPPORTED_MODELS: [&str; 5] = ["ds", "eucm", "fov", "scaramuzza", "equirectangular"];
const RADIAL_MODELS: [&str; 12] = [
    "",
    "none",
    "plumbbob",
    "rationalpolynomial",
    "radtan",
    "radialtangential",
    "opencv",
    "perspective",
    "brownconrady",
    "modifiedbrownconrady",
    "inversebrownconrady",
    "pinhole",
];
const FISHEYE_MODELS: [&str; 7] =
    ["equidistant", "equi", "fisheye", "opencvfisheye", "kannalabrandt", "kannalabrandt4", "kannalabrandt8"];

/// Whether `map` has the pinhole of a camera, sound or not.
pub(super) fn is_in(map: &Node) -> bool {
    let map = ungrouped(map);
    matrix(&map).is_some() || map.get(PINHOLE[0]).is_some() || map.get(&["gamma1"]).is_some()
}

/// The camera of `map`. If that does not give the size, `outer` may.
pub(super) fn camera(map: &Node, outer: &Node) -> Parsed<Calibration> {
    let map = &ungrouped(map);
    let model = map.word(&["camera_model", "model_type"]);
    if UNSUPPORTED_MODELS.contains(&model.as_str()) {
        let remedy = "calibrate with `pinhole-radtan` or `pinhole-equi`";
        return Err(Fault::new(format!("the camera model `{model}` is not supported"), remedy));
    }
    let mirror = unified::MODELS.contains(&model.as_str()).then(|| unified::parameters(map)).transpose()?;
    let pinhole = mirror.map_or_else(|| named_pinhole(map), |(_, pinhole)| Ok(pinhole))?;
    let size = image_size(map)?.map_or_else(|| image_size(outer), |size| Ok(Some(size)))?;
    let numbers = |names| map.get(names).and_then(Node::numbers);
    let projection = numbers(&["projection_matrix", "P"]);
    let rectified =
        projection.and_then(|p| rectification(numbers(&["rectification_matrix", "R"]).as_deref(), &p));
    let (rectified_pinhole, rig_from_camera) = rectified.unzip();
    let camera = Calibration {
        distortion: named_distortion(map)?,
        rectified_pinhole,
        rig_from_camera: pose(map, &["T_BS"])?.or(rig_from_camera),
        ..Calibration::new(pinhole, size)
    };
    mirror.map_or(Ok(camera), |(xi, _)| unified::as_equidistant(xi, camera))
}

fn ungrouped(map: &Node) -> Node {
    map.or(map.all(&GROUPS).filter(|group| group.is_section()))
}

/// A single number under one of these names is something else, such as the `k` of `k1`.
fn matrix(map: &Node) -> Option<&Node> {
    map.all(&MATRIX).find(|value| !value.is_section() && value.numbers().is_none_or(|all| all.len() > 1))
}

fn named_pinhole(map: &Node) -> Parsed<[f64; 4]> {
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

fn named_distortion(map: &Node) -> Parsed<Distortion> {
    let mut kinds = ["camera_model", "model_type", "camera_type"].into_iter().map(|name| map.word(&[name]));
    let is_fisheye = kinds.any(|kind| is_one_of(&kind, &FISHEYE_MODELS))
        || ["1", "true"].contains(&&*map.word(&["fisheye_model"]));
    let model = Some(map.word(&["distortion_model"])).filter(|model| !model.is_empty());
    let model = model.unwrap_or(if is_fisheye { "fisheye" } else { "" }.into());
    let names: &[&str] = match is_one_of(&model, &FISHEYE_MODELS) {
        true => &["k1", "k2", "k3", "k4", "k5"],
        false => &["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"],
    };
    let single: Vec<Option<f64>> = names.iter().map(|name| map.scalar(&[name])).collect::<Parsed<_>>()?;
    let coefficients = match map.all(&COEFFICIENTS).find(|list| !list.is_section()) {
        Some(list) => list.numbers(),
        None if single[0].is_some() => Some(single.iter().map(|value| value.unwrap_or_default()).collect()),
        None if map.get(&COEFFICIENTS).is_some() || single.iter().any(Option::is_some) => None,
        None => matches!(&*model, "" | "none").then(Vec::new),
    };
    distortion(&model, coefficients.as_deref())
}

fn is_one_of(model: &str, models: &[&str]) -> bool {
    let name = model.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    // The RealSense SDK prints `distortion.brown_conrady`.
    models.contains(&name.trim_start_matches("distortion"))
}

/// The lens of a model with its coefficients, in OpenCV's order.
pub(super) fn distortion(model: &str, coefficients: Option<&[f64]>) -> Parsed<Distortion> {
    let is_fisheye = is_one_of(model, &FISHEYE_MODELS);
    if !is_fisheye && !is_one_of(model, &RADIAL_MODELS) {
        let remedy = "calibrate with a radial-tangential, rational or equidistant model, or undistort the images first";
        return Err(Fault::new(format!("the distortion model `{}` is not supported", shown(model)), remedy));
    }
    let fault = |count, remedy| {
        Err(Fault::new(format!("`distortion_coefficients` is missing, or is not {count} numbers"), remedy))
    };
    // Drivers pad the list with zeros.
    let are_zero = |rest: &[f64]| rest.iter().all(|&coefficient| coefficient == 0.0);
    Ok(match (is_fisheye, coefficients.filter(|all| all.iter().all(|number| number.is_finite()))) {
        (true, Some(&[k1, k2, k3, k4, ref rest @ ..])) if are_zero(rest) => {
            Distortion::Equidistant([k1, k2, k3, k4])
        }
        (true, _) => return fault("4", "list an equidistant lens's as [K1, K2, K3, K4]"),
        (_, Some(all)) if are_zero(all) => Distortion::None,
        (_, Some(&[k1, k2, p1, p2])) => Distortion::RadialTangential([k1, k2, p1, p2, 0.0]),
        (_, Some(&[k1, k2, p1, p2, k3] | &[k1, k2, p1, p2, k3, 0.0, 0.0, 0.0])) => {
            Distortion::RadialTangential([k1, k2, p1, p2, k3])
        }
        (_, Some(&[k1, k2, p1, p2, k3, k4, k5, k6, ref rest @ ..]))
            if [0, 4, 6].contains(&rest.len()) && are_zero(rest) =>
        {
            Distortion::Rational([k1, k2, p1, p2, k3, k4, k5, k6])
        }
        _ => return fault("4, 5 or 8", "list them as [K1, K2, P1, P2, K3], with decimal points"),
    })
}
