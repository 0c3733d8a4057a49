//! The sections `HEAD`, `offs` and `POSE`: what the map is, and where its cameras were.

use smalti_sdk::geometry::Vector;

use crate::fields::{Fields, Parsed, Payload, require};
use crate::{SavedMap, SavedPose, Surface};

const SURFELS: u32 = 1;
const HEIGHTS: u32 = 2;
const GIVEN_POSES: u32 = 1;
const MAX_PIECES: u32 = 1 << 20;
/// Over a year at 30 frames a second.
const MAX_FRAMES: u32 = 1 << 30;
/// Beyond this, double precision no longer holds a tenth of a millimetre.
const MAX_OFFSET_M: f64 = 1e12;

pub(crate) fn put_head(map: &SavedMap) -> Payload {
    let (kind, stable_confidence) = match map.surface {
        Surface::Surfels { stable_confidence } => (SURFELS, stable_confidence),
        Surface::Heights(_) => (HEIGHTS, 0.0),
    };
    let mut payload = Payload::default();
    payload.u32s([kind, u32::from(map.has_given_poses) * GIVEN_POSES, map.pieces]).f32s([stable_confidence]);
    payload.u32s([map.runs.len() as u32]).u32s(map.runs.iter().copied());
    payload
}

/// A map with nothing in it yet, and whether it is to be of heights.
pub(crate) fn take_head(fields: &mut Fields) -> Parsed<(SavedMap, bool)> {
    let (kind, flags, pieces) = (fields.u32()?, fields.u32()?, fields.u32()?);
    let (stable_confidence, runs) = (fields.f32s(1)?[0], fields.u32()?);
    let map = SavedMap {
        runs: fields.records(runs as usize)?.iter().map(|&frames| u32::from_le_bytes(frames)).collect(),
        pieces,
        has_given_poses: flags & GIVEN_POSES != 0,
        trajectory: Vec::new(),
        keyframes: Vec::new(),
        surface: Surface::Surfels { stable_confidence },
    };
    require([SURFELS, HEIGHTS].contains(&kind), "the map is of neither surfels nor heights")?;
    require((1..=MAX_PIECES).contains(&pieces), "the number of pieces is out of range")?;
    require(map.frames() <= MAX_FRAMES, "there are too many frames")?;
    Ok((map, kind == HEIGHTS))
}

pub(crate) fn put_offset(offset: &Vector) -> Payload {
    let mut payload = Payload::default();
    payload.f64s(offset.iter().copied());
    payload
}

pub(crate) fn take_offset(fields: &mut Fields) -> Parsed<Vector> {
    let offset = Vector::from(fields.f64s::<3>()?);
    require(offset.amax() <= MAX_OFFSET_M, "the offset is out of range").map(|()| offset)
}

pub(crate) fn put_poses(poses: &[SavedPose]) -> Payload {
    let mut payload = Payload::default();
    for pose in poses {
        payload.u32s([pose.frame, pose.piece]).f64s([pose.time]).pose(&pose.world_from_camera);
    }
    payload
}

pub(crate) fn take_poses(fields: &mut Fields, map: &mut SavedMap) -> Parsed<()> {
    let frames = map.frames();
    while !fields.is_empty() {
        let (frame, piece, [time]) = (fields.u32()?, fields.u32()?, fields.f64s()?);
        require(frame < frames && piece < map.pieces, "a pose is of no frame or of no piece")?;
        require(map.trajectory.last().is_none_or(|last| last.frame < frame), "the poses are out of order")?;
        map.trajectory.push(SavedPose { frame, time, piece, world_from_camera: fields.pose()? });
    }
    Ok(())
}
