//! The section `edge`: the measurements of the pose graph.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::messages::{Edge, EdgeKind};

use crate::SavedMap;
use crate::fields::{Fields, Parsed, Payload, require};

/// A kind's number is its index.
const KINDS: [EdgeKind; 4] = [EdgeKind::Odometry, EdgeKind::Extrapolated, EdgeKind::Loop, EdgeKind::Asserted];

/// The rows and columns of an information matrix's upper triangle, row by row.
fn upper_triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..6).flat_map(|row| (row..6).map(move |column| (row, column)))
}

/// Whether an edge is between two frames that have a pose.
pub(crate) fn is_within(edge: &Edge, map: &SavedMap) -> bool {
    let has_pose = |frame: u64| u32::try_from(frame).is_ok_and(|frame| map.pose(frame).is_some());
    edge.reference != edge.camera && has_pose(edge.reference) && has_pose(edge.camera)
}

pub(crate) fn put(edges: &[&Edge]) -> Payload {
    let mut payload = Payload::default();
    for edge in edges {
        let kind = KINDS.iter().position(|&kind| kind == edge.kind).unwrap_or(KINDS.len());
        payload.u32s([edge.reference as u32, edge.camera as u32, kind as u32]);
        payload.pose(&edge.reference_from_camera).f64s([edge.scale.unwrap_or(0.0)]);
        payload.f64s(upper_triangle().map(|at| edge.information[at]));
        payload.u32s([edge.sensor.len() as u32]).0.extend_from_slice(edge.sensor.as_bytes());
    }
    payload
}

/// An edge of a kind that a later version added is passed over.
pub(crate) fn take(fields: &mut Fields, map: &SavedMap, edges: &mut Vec<Edge>) -> Parsed<()> {
    while !fields.is_empty() {
        let (frames, kind) = ([fields.u32()?.into(), fields.u32()?.into()], fields.u32()?);
        let (reference_from_camera, [scale]) = (fields.pose()?, fields.f64s()?);
        let mut information = Matrix6::zeros();
        for ((row, column), value) in upper_triangle().zip(fields.f64s::<21>()?) {
            (information[(row, column)], information[(column, row)]) = (value, value);
        }
        let length = fields.u32()? as usize;
        let sensor = str::from_utf8(fields.records::<1>(length)?.as_flattened());
        let sensor = sensor.map_err(|_| "a sensor's name is not UTF-8")?;
        let Some(&kind) = KINDS.get(kind as usize) else { continue };
        let mut edge = Edge::new(kind, sensor, frames, reference_from_camera, information);
        edge.scale = (scale != 0.0).then_some(scale);
        require(is_within(&edge, map), "an edge is not between two frames that have a pose")?;
        require(
            scale >= 0.0 && information.diagonal().min() >= 0.0,
            "a scale or an information is negative",
        )?;
        edges.push(edge);
    }
    Ok(())
}
