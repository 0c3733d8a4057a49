//! Finds the cameras in a tree of named values: one, a stereo pair, or a depth and a colour camera.

use smalti_geometry::{Pose, Rotation, Vector};

use super::node::Node;
use super::sensor::{DEPTH_DISTORTION, with_corrections, with_imu};
use super::{Calibration, Cameras, Fault, Parsed, ROUNDING, Rgbd, kalibr, kitti, lens, middlebury, model};
use crate::rigid;
use crate::text::shown;

pub(super) const DEPTH: &[&str] = &["depth", "ir"];
const COLOUR: &[&str] = &["color", "colour", "rgb"];
const LEFT: &[&str] = &["left", "1"];
const RIGHT: &[&str] = &["right", "2"];

const COLOUR_FROM_DEPTH: [&str; 9] = [
    "colour_from_depth",
    "color_from_depth",
    "depth_to_color",
    "depth_to_colour",
    "depth_to_rgb",
    "depth_to_color_extrinsics",
    "T_color_depth",
    "T_rgb_depth",
    "m_calibrationDepthExtrinsic",
];
const DEPTH_FROM_COLOUR: [&str; 8] = [
    "depth_from_colour",
    "depth_from_color",
    "color_to_depth",
    "colour_to_depth",
    "rgb_to_depth",
    "color_to_depth_extrinsics",
    "T_depth_color",
    "T_depth_rgb",
];
const DEPTH_UNIT: [&str; 7] = [
    "depth_scale",
    "png_depth_scale",
    "depth_factor",
    "DepthMapFactor",
    "RGBD.DepthMapFactor",
    "m_depthShift",
    "depth_scale_factor",
];

/// Two cameras of one device are not this many metres apart, so such a length is in another unit.
const MAX_BASELINE_M: f64 = 3.0;
/// No depth is stored in coarser units than centimetres, except as floats in metres.
const MIN_UNITS_PER_METRE: f64 = 100.0;

pub(super) fn cameras(root: &Node) -> Parsed<Cameras> {
    match root.get(&["cam0"]).or(root.get(&["cam1"]).filter(|first| !first.is_section())) {
        Some(first) if first.is_section() => {
            let cameras = kalibr::chain(root)?.into_iter().map(|camera| with_corrections(camera, root));
            return cameras.collect::<Parsed<_>>().map(Cameras::Rig);
        }
        Some(_) => return middlebury::cameras(root).map(Cameras::Rig),
        None if kitti::recognises(root) => return kitti::cameras(root).map(Cameras::Rig),
        None => {}
    }
    let map = &section(root)?.ok_or_else(|| {
        Fault::new(
            "it has no camera: no `camera_matrix`, `intrinsics`, `intrinsic_matrix`, `K` or `fx`",
            "write `FX FY CX CY` in pixels, or name the file that a calibration tool wrote",
        )
    })?;
    let units_per_metre = depth_unit(map)?;
    let (map, sensor) = &lenses_and_sensor(map);
    let camera =
        |part: &Node| with_corrections(Calibration { units_per_metre, ..lens::camera(part, map)? }, sensor);
    let [depth, colour, left, right] =
        [DEPTH, COLOUR, LEFT, RIGHT].map(|labels| Some(map.about(labels)).filter(lens::is_in));
    match (depth, colour.or(lens::is_in(map).then(|| map.clone())), left, right) {
        (Some(depth), Some(colour), ..) => Ok(Cameras::Rgbd(Box::new(Rgbd {
            depth: with_imu(camera(&depth)?, sensor)?,
            colour: Some(camera(&colour)?),
            colour_from_depth: colour_from_depth(map)?,
        }))),
        (None, None, Some(left), Some(right)) => {
            pair(map, with_imu(camera(&left)?, sensor)?, camera(&right)?).map(Cameras::Rig)
        }
        (depth, colour, left, right) => {
            let only = depth.or(colour).or(left).or(right);
            Ok(Cameras::Rig(vec![with_imu(camera(only.as_ref().unwrap_or(map))?, sensor)?]))
        }
    }
}

/// What a map says of the lenses, and of the sensor. `depth_distortion` is the sensor's, except beside keys such as
/// `depth_intrinsics` or `depth_fx`, where it is that lens's.
fn lenses_and_sensor(map: &Node) -> (Node, Node) {
    let is_flat = lens::is_in(&map.about(DEPTH)) && !map.all(DEPTH).any(Node::is_section);
    let rest = map.without(DEPTH_DISTORTION);
    if is_flat { (map.clone(), rest) } else { (rest, map.clone()) }
}

/// The one map with cameras, at any depth, together with what the maps around it say.
fn section(node: &Node) -> Parsed<Option<Node>> {
    if let Node::List(items) = node {
        return if let [only] = &**items { section(only) } else { Ok(None) };
    } else if node.entries().is_empty() {
        return Ok(None);
    } else if lens::is_in(node)
        || [DEPTH, COLOUR, LEFT, RIGHT].iter().any(|labels| lens::is_in(&node.about(labels)))
    {
        return Ok(Some(node.clone()));
    }
    let mut found = None;
    for entry in node.entries() {
        let Some(inner) = section(&entry.value)? else { continue };
        if let Some((first, _)) = found.replace((&entry.key, inner)) {
            let cause = format!("both `{}` and `{}` describe a camera", shown(first), shown(&entry.key));
            return Err(Fault::new(
                cause,
                "keep one, or call them `depth` and `color`, or `left` and `right`",
            ));
        }
    }
    Ok(found.map(|(_, inner)| inner.or([&model::without_other_kinds(node)])))
}

/// Units in a metre. The RealSense SDK gives the same name to the metres in a unit.
pub(super) fn depth_unit(map: &Node) -> Parsed<Option<f64>> {
    // Replica calls it just `scale`, which in other files is that of the scene.
    let plain = [&map.about(DEPTH), map].into_iter().find_map(|map| map.scalar(&["scale"]).ok().flatten());
    let plain = plain.filter(|&scale| scale >= MIN_UNITS_PER_METRE || scale > 0.0 && scale <= 1e-3);
    match map.scalar(&DEPTH_UNIT)?.or(plain) {
        Some(metres) if (1e-9..=1.0 / MIN_UNITS_PER_METRE).contains(&metres) => {
            Ok(Some((100.0 / metres).round() / 100.0))
        }
        Some(units) if units != 1.0 && units < MIN_UNITS_PER_METRE => Err(Fault::new(
            format!("a depth scale of {units} is neither the units in a metre nor the metres in a unit"),
            "write `depth_scale: 1000` for millimetres",
        )),
        units => Ok(units),
    }
}

fn colour_from_depth(map: &Node) -> Parsed<Option<Pose>> {
    let backwards = lens::pose(map, &DEPTH_FROM_COLOUR)?.map(|pose| pose.inverse());
    in_metres(lens::pose(map, &COLOUR_FROM_DEPTH)?.or(backwards).or(second_from_first(map)?))
}

/// Places the cameras of OpenCV's stereo calibration.
fn pair(map: &Node, mut left: Calibration, mut right: Calibration) -> Parsed<Vec<Calibration>> {
    let left_from_right = second_from_first(map)?.map(|pose| pose.inverse());
    if let Some(left_from_right) = in_metres(left_from_right)? {
        right.rig_from_camera = Some(*left.rig_from_camera.get_or_insert_default() * left_from_right);
    }
    Ok(vec![left, right])
}

/// The `R` and `T` of OpenCV's stereo calibration. `R` is three rows, or a rotation vector.
pub(super) fn second_from_first(map: &Node) -> Parsed<Option<Pose>> {
    let (Some(turn), Some(shift)) = (map.get(&["R"]), map.get(&["T"])) else { return Ok(None) };
    let rotation = turn.numbers().and_then(|numbers| match *numbers {
        [x, y, z] if x.abs() + y.abs() + z.abs() < 10.0 => Some(Rotation::new(Vector::new(x, y, z))),
        _ => rigid::rotation(&numbers, ROUNDING),
    });
    match (rotation, shift.numbers().as_deref()) {
        (Some(rotation), Some(&[x, y, z])) => {
            Ok(Some(Pose::from_parts(Vector::new(x, y, z).into(), rotation)))
        }
        _ => {
            Err(Fault::new("`R` and `T` are not a rotation and a translation", "give nine numbers and three"))
        }
    }
}

pub(super) fn in_metres(between_cameras: Option<Pose>) -> Parsed<Option<Pose>> {
    match between_cameras.map(|pose| pose.translation.vector.norm()) {
        Some(length) if length > MAX_BASELINE_M || length.is_nan() => Err(Fault::new(
            format!("its two cameras are {length:.1} apart"),
            "give the translation in metres",
        )),
        _ => Ok(between_cameras),
    }
}
