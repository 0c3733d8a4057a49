//! The lens model that a file names. One that is not understood is an error, since its coefficients would mean
//! something else.

use smalti_geometry::Distortion;

use super::node::Node;
use super::{Calibration, Fault, Parsed};
use crate::text::shown;

/// The remedy of every error about a lens model that is not understood, by which such an error is known.
#[doc(hidden)]
pub const UNKNOWN_MODEL_REMEDY: &str = "calibrate with a radial-tangential, rational or equidistant model; \
                                        if that word names no lens, remove its line";

/// Keys that name the model of the distortion, and those that name the whole camera's.
const DISTORTION_KEYS: [&str; 4] = ["distortion_model", "distortion_type", "dist_model", "distortion"];
const CAMERA_KEYS: [&str; 7] = [
    "camera_model",
    "camera_type",
    "model_type",
    "lens_model",
    "lens_type",
    "projection_model",
    "projection_type",
];
const FISHEYE_SWITCHES: [&str; 4] = ["fisheye_model", "fisheye", "is_fisheye", "Camera.bFishEye"];

const UNDISTORTED: &[&str] = &["", "none", "rectified", "undistorted"];
const RADIAL: &[&str] = &[
    "pinhole",
    "simplepinhole",
    "perspective",
    "standard",
    "plumbbob",
    "radtan",
    "pinholeradtan",
    "radialtangential",
    "radial",
    "simpleradial",
    "opencv",
    "brown",
    "brownconrady",
    "modifiedbrownconrady",
    "inversebrownconrady",
];
const RATIONAL: &[&str] = &["rationalpolynomial", "rational", "fullopencv", "radtan8", "pinholeradtan8"];
const EQUIDISTANT: &[&str] = &[
    "equidistant",
    "equi",
    "pinholeequi",
    "fisheye",
    "opencvfisheye",
    "kannalabrandt",
    "kannalabrandt4",
    "kannalabrandt8",
    "kb4",
    "kb8",
];
const UNIFIED: &[&str] = &["mei", "omni", "ucm"];
/// Lenses that are refused even where their key may be about something else.
const UNSUPPORTED: &[&str] =
    &["ds", "doublesphere", "eucm", "fov", "ftheta", "scaramuzza", "ocam", "equirectangular", "division"];
/// `model` and `type` also name a kind of stream, or a product, whose name starts with one of these.
const STREAMS: &[&str] =
    &["rgb", "color", "colour", "depth", "rgbd", "ir", "mono", "monocular", "stereo", "camera"];
const PRODUCTS: &[&str] = &[
    "intel",
    "realsense",
    "d4",
    "l515",
    "azure",
    "kinect",
    "xtion",
    "orbbec",
    "astra",
    "femto",
    "gemini",
    "zed",
    "oak",
    "iphone",
    "ipad",
];
/// The RealSense SDK's models, by the numbers that its users save.
const REALSENSE_MODELS: [&str; 6] =
    ["none", "modified_brown_conrady", "inverse_brown_conrady", "ftheta", "brown_conrady", "kannala_brandt4"];
/// A sensor is tilted by a degree or two. OpenCV's model fails at a right angle.
const MAX_TILT_RAD: f64 = 0.5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Model {
    Undistorted,
    Radial,
    Rational,
    Equidistant,
    Unified,
}

/// What a camera's keys say of its lens.
#[derive(Clone, Copy, Default)]
pub(super) struct Named {
    /// The model of its coefficients.
    pub model: Option<Model>,
    /// Whether it is the unified (Mei) model, whose mirror parameter comes before the coefficients.
    pub is_unified: bool,
    /// Whether a file that lacks them is incomplete.
    pub needs_coefficients: bool,
}

impl Model {
    pub fn called(name: &str) -> Parsed<Self> {
        let lists = [
            (UNDISTORTED, Self::Undistorted),
            (RADIAL, Self::Radial),
            (RATIONAL, Self::Rational),
            (EQUIDISTANT, Self::Equidistant),
            (UNIFIED, Self::Unified),
        ];
        let known = lists.into_iter().find(|(names, _)| names.contains(&&*plain(name)));
        known.map(|(_, model)| model).ok_or_else(|| unknown(name))
    }
}

pub(super) fn unknown(name: &str) -> Fault {
    Fault::new(format!("the lens model `{}` is not supported", shown(name)), UNKNOWN_MODEL_REMEDY)
}

fn plain(name: &str) -> String {
    let name = name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    // The RealSense SDK prints `distortion.brown_conrady`.
    name.trim_start_matches("distortion").into()
}

/// A map that lies around a camera's, less a `type` or a `model` that is about something else, such as a data set.
pub(super) fn without_other_kinds(outer: &Node) -> Node {
    outer.filtered(|entry| match &entry.value {
        Node::Text(name) if ["type", "model"].contains(&&*entry.key.to_lowercase()) => {
            Model::called(name).is_ok() || UNSUPPORTED.contains(&&*plain(name))
        }
        _ => true,
    })
}

/// What `map` says, and where it is silent, the map that it shares with other cameras.
pub(super) fn named(map: &Node, shared: Option<&Node>) -> Parsed<Named> {
    let own = named_in(map)?;
    let Some(shared) = shared.map(named_in).transpose()? else { return Ok(own) };
    let model = own.model.or(shared.model);
    Ok(Named {
        model,
        is_unified: own.is_unified || shared.is_unified,
        needs_coefficients: own.needs_coefficients || model == Some(Model::Equidistant),
    })
}

fn named_in(map: &Node) -> Parsed<Named> {
    let [of_distortion, of_camera] = [models(map, &DISTORTION_KEYS)?, models(map, &CAMERA_KEYS)?];
    let is_on = |key: &&str| ["1", "true", "yes"].contains(&&*map.word(&[key]));
    let is_fisheye = of_camera.contains(&Model::Equidistant) || FISHEYE_SWITCHES.iter().any(is_on);
    let implied = if is_fisheye { Some(Model::Equidistant) } else { of_camera.first().copied() };
    let model = of_distortion.first().copied().or(implied);
    Ok(Named {
        model: model.filter(|&model| model != Model::Unified),
        is_unified: of_camera.iter().chain(&of_distortion).any(|&model| model == Model::Unified),
        needs_coefficients: model == Some(Model::Equidistant)
            || of_distortion.iter().any(|&model| model != Model::Undistorted),
    })
}

/// All that are named under `keys`.
fn models(map: &Node, keys: &[&str]) -> Parsed<Vec<Model>> {
    let mut models = Vec::new();
    for entry in map.entries_under(keys) {
        let (Node::Text(name), key) = (&entry.value, entry.key.to_lowercase()) else { continue };
        let (name, is_realsense) = (name.trim(), map.get(&["ppx"]).is_some());
        let is_list = key.ends_with("distortion") && !is_name(&entry.value);
        let is_other = key.contains("image") || key.contains("calibration");
        let is_product = PRODUCTS.iter().any(|product| plain(name).starts_with(product));
        if is_list
            || is_other && Model::called(name).is_err()
            || is_product
            || STREAMS.contains(&&*plain(name))
        {
            continue;
        }
        let numbered = name.parse().ok().and_then(|index: usize| REALSENSE_MODELS.get(index));
        models.push(Model::called(numbered.filter(|_| is_realsense).unwrap_or(&name))?);
    }
    Ok(models)
}

/// Whether a value is a word, where numbers might have stood.
pub(super) fn is_name(value: &Node) -> bool {
    matches!(value, Node::Text(text) if text.trim_start().starts_with(char::is_alphabetic))
}

/// The camera with the lens of a model and its coefficients, in OpenCV's order.
pub(super) fn with_lens(
    camera: Calibration,
    model: Model,
    coefficients: Option<&[f64]>,
) -> Parsed<Calibration> {
    let fault = |count, remedy| {
        Err(Fault::new(format!("`distortion_coefficients` is missing, or is not {count} numbers"), remedy))
    };
    // Drivers pad the list with zeros.
    let are_zero = |rest: &[f64]| rest.iter().all(|&coefficient| coefficient == 0.0);
    let mut prism_and_tilt = [0.0; 6];
    let distortion = match (model, coefficients.filter(|all| all.iter().all(|number| number.is_finite()))) {
        (Model::Unified, _) => return Err(unknown("unified")),
        (Model::Equidistant, Some(&[k1, k2, k3, k4, ref rest @ ..])) if are_zero(rest) => {
            Distortion::Equidistant([k1, k2, k3, k4])
        }
        (Model::Equidistant, _) => return fault("4", "list an equidistant lens's as [K1, K2, K3, K4]"),
        (_, Some(all)) if are_zero(all) => Distortion::None,
        (_, Some(&[k1, k2, p1, p2])) => Distortion::RadialTangential([k1, k2, p1, p2, 0.0]),
        (_, Some(&[k1, k2, p1, p2, k3] | &[k1, k2, p1, p2, k3, 0.0, 0.0, 0.0])) => {
            Distortion::RadialTangential([k1, k2, p1, p2, k3])
        }
        (_, Some(&[k1, k2, p1, p2, k3, k4, k5, k6, ref rest @ ..])) if [0, 4, 6].contains(&rest.len()) => {
            prism_and_tilt[..rest.len()].copy_from_slice(rest);
            Distortion::Rational([k1, k2, p1, p2, k3, k4, k5, k6])
        }
        _ => return fault("4, 5, 8, 12 or 14", "list them as [K1, K2, P1, P2, K3], with decimal points"),
    };
    if prism_and_tilt[4..].iter().any(|tilt| tilt.abs() > MAX_TILT_RAD) {
        let cause =
            format!("its last two distortion coefficients tilt the sensor by over {MAX_TILT_RAD} rad");
        return Err(Fault::new(cause, "give them in radians, and in OpenCV's order"));
    }
    Ok(Calibration { distortion, prism_and_tilt, ..camera })
}
