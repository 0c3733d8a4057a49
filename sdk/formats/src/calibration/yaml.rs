//! The values that calibrations in YAML share: matrices, poses and lens models.

use std::path::Path;

use serde::Deserialize;
use serde_yaml::Value;
use smalti_geometry::nalgebra::Matrix3;
use smalti_geometry::{Distortion, Pose, Rotation, Vector};

use super::Parsed;
use crate::{Error, Result};

/// How far from a true rotation one that was typed with three decimals may be.
const ROUNDING: f64 = 3e-3;

/// The first document of a file.
pub(super) fn parse(path: &Path, text: &str) -> Result<Value> {
    // OpenCV's first line is not YAML. It becomes a comment, which keeps the line numbers.
    let text = text.replacen("%YAML:", "#", 1);
    let first = serde_yaml::Deserializer::from_str(&text).next().map_or(Ok(Value::Null), Value::deserialize);
    first.and_then(|mut value| value.apply_merge().map(|()| value)).map_err(|error| {
        let failure = Error::new(path, format!("this is not valid YAML: {error}"))
            .remedy("give each key once, and indent with plain spaces");
        Error { line: error.location().map(|location| location.line()), ..failure }
    })
}

/// The value under the first of `names` that is there.
pub(super) fn entry<'a>(map: &'a Value, names: &[&str]) -> Option<&'a Value> {
    names.iter().find_map(|name| map.get(name))
}

/// A word in lower case, or nothing if it is absent.
pub(super) fn word(map: &Value, name: &str) -> String {
    map.get(name).and_then(Value::as_str).unwrap_or_default().trim().to_lowercase()
}

/// A list, a list of rows, or a map with either under `data`.
pub(super) fn numbers(matrix: &Value) -> Option<Vec<f64>> {
    let items = matrix.get("data").unwrap_or(matrix).as_sequence()?;
    let cells =
        items.iter().flat_map(|item| item.as_sequence().map_or(std::slice::from_ref(item), Vec::as_slice));
    cells.map(number).collect()
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

pub(super) fn rotation(rows: &[f64]) -> Option<Rotation> {
    let matrix = (rows.len() == 9).then(|| Matrix3::from_row_slice(rows))?;
    let is_rotation = matrix.is_orthogonal(ROUNDING) && matrix.determinant() > 0.0;
    is_rotation
        .then(|| Rotation::from_basis_unchecked(&[0, 1, 2].map(|axis| matrix.column(axis).into())))
        .map(|rounded| Rotation::new_normalize(rounded.into_inner()))
}

/// The 4×4 matrix under `name`, if there is one.
pub(super) fn pose(map: &Value, name: &str) -> Parsed<Option<Pose>> {
    let rigid = |matrix| match numbers(matrix)?[..] {
        [a, b, c, x, d, e, f, y, g, h, i, z, 0.0, 0.0, 0.0, 1.0] => {
            Some(Pose::from_parts(Vector::new(x, y, z).into(), rotation(&[a, b, c, d, e, f, g, h, i])?))
        }
        _ => None,
    };
    let remedy = "write its four rows: a rotation with a translation in metres, and then 0, 0, 0, 1";
    let fault = || (format!("`{name}` is not the 16 numbers of a rigid transform"), remedy);
    map.get(name).map(|matrix| rigid(matrix).ok_or_else(fault)).transpose()
}

/// The `distortion_model` with its coefficients, which messages call by the first of `names`.
pub(super) fn distortion(map: &Value, names: &[&str]) -> Parsed<Distortion> {
    let model = word(map, "distortion_model");
    let is_fisheye = match model.as_str() {
        "equidistant" | "equi" | "fisheye" => true,
        "" | "none" | "plumb_bob" | "rational_polynomial" | "radtan" | "radial-tangential" => false,
        _ => {
            let remedy = "calibrate with a radial-tangential, rational or equidistant model, or undistort the images first";
            return Err((
                format!("the distortion model `{}` is not supported", model.escape_debug()),
                remedy,
            ));
        }
    };
    let given = entry(map, names).map_or(matches!(&*model, "" | "none").then(Vec::new), numbers);
    let fault =
        |count, remedy| Err((format!("`{}` is missing, or is not {count} numbers", names[0]), remedy));
    Ok(match (is_fisheye, given.as_deref()) {
        // Some ROS drivers pad the list to five.
        (true, Some(&[k1, k2, k3, k4] | &[k1, k2, k3, k4, 0.0])) => Distortion::Equidistant([k1, k2, k3, k4]),
        (true, _) => return fault("4", "list an equidistant lens's as [K1, K2, K3, K4]"),
        (_, Some(all)) if all.iter().all(|&coefficient| coefficient == 0.0) => Distortion::None,
        (_, Some(&[k1, k2, p1, p2])) => Distortion::RadialTangential([k1, k2, p1, p2, 0.0]),
        (_, Some(&[k1, k2, p1, p2, k3])) => Distortion::RadialTangential([k1, k2, p1, p2, k3]),
        (_, Some(&[k1, k2, p1, p2, k3, k4, k5, k6])) => {
            Distortion::Rational([k1, k2, p1, p2, k3, k4, k5, k6])
        }
        _ => return fault("4, 5 or 8", "list them as [K1, K2, P1, P2, K3]"),
    })
}
