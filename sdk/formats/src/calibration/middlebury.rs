//! The `calib.txt` of a Middlebury pair: lines of `name=value`.

use std::collections::BTreeMap;

use smalti_geometry::Pose;

use super::{Calibration, Parsed, pinhole, size};

/// `doffs` and the principal points are each rounded, but by far less than this many pixels.
const ROUNDING_PX: f64 = 0.1;

pub(super) fn recognises(text: &str) -> bool {
    lines(text).any(|(name, _)| name == "cam0" || name == "cam1")
}

/// The left camera and the right one.
pub(super) fn cameras(text: &str) -> Parsed<Vec<Calibration>> {
    let mut values = BTreeMap::new();
    for (name, value) in lines(text) {
        if values.insert(name.clone(), value).is_some() {
            return Err((format!("`{}` is given twice", name.escape_debug()), "remove one of them"));
        }
    }
    let scalar =
        |name: &str| match values.get(name).map(|value| numbers(value).unwrap_or_default()).as_deref() {
            None => Ok(None),
            Some(&[number]) => Ok(Some(number)),
            Some(_) => {
                Err((format!("`{name}` is not a number"), "write it with a decimal point and no unit"))
            }
        };
    let matrix = |name: &str| {
        let fault = (
            format!("`{name}` is missing, or is not a camera matrix"),
            "write it as [F 0 CX; 0 F CY; 0 0 1]",
        );
        values.get(name).and_then(|value| pinhole(&numbers(value)?)).ok_or(fault)
    };
    let (left, right) = (matrix("cam0")?, matrix("cam1")?);
    if scalar("doffs")?.is_some_and(|offset| (right[2] - left[2] - offset).abs() > ROUNDING_PX) {
        return Err(("`doffs` is not cam1's CX minus cam0's".into(), "correct one of the three"));
    }
    let baseline_mm =
        scalar("baseline")?.ok_or(("`baseline` is missing".into(), "give it in millimetres"))?;
    let size = size([scalar("width")?, scalar("height")?])
        .ok_or(("the image's size is incomplete".into(), "give `width` and `height` in pixels"))?;
    let disparities = scalar("ndisp")?;
    if disparities.is_some_and(|count| count < 2.0) {
        return Err((
            "`ndisp` is under 2".into(),
            "give the number of disparities to search, or leave it out",
        ));
    }
    let camera = |pinhole, x| Calibration {
        rig_from_camera: Some(Pose::translation(x, 0.0, 0.0)),
        disparity_range: disparities.map(|count| [0.0, count - 1.0]),
        ..Calibration::new(pinhole, size)
    };
    Ok(vec![camera(left, 0.0), camera(right, baseline_mm / 1000.0)])
}

fn lines(text: &str) -> impl Iterator<Item = (String, &str)> {
    let pairs = text.lines().filter_map(|line| line.split('#').next()?.split_once('='));
    pairs.map(|(name, value)| (name.trim().to_lowercase(), value))
}

fn numbers(value: &str) -> Option<Vec<f64>> {
    let words =
        value.split(|c: char| c.is_whitespace() || "[];,\"".contains(c)).filter(|word| !word.is_empty());
    words.map(|word| word.parse().ok().filter(|number: &f64| number.is_finite())).collect()
}
