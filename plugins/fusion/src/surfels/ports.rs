//! The node's inputs and outputs.

use smalti_mapfile::Resumed;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Correction, Edges, Gravity, Keyframes, MapSamples, Place, Prediction,
    SurfelMap, View,
};
use smalti_sdk::prelude::*;

pub const FRAME: Wired<View> = Wired::new("frame", "The prepared frame.");
pub const POSE: Wired<CameraPose> = Wired::new("pose", "Its pose. A lost frame is not fused.");
pub const EDGES: Optional<Edges> =
    Optional::new("edges", "The tracker's `edges`. A frame whose pose was only extrapolated is not fused.");
pub const GRAVITY: Optional<Gravity> = Optional::new(
    "gravity",
    "Which way is up in the frame. Surfels store it, so that the map can be levelled.",
);
pub const CORRECTION: Optional<Correction> =
    Optional::new("correction", "A change to apply before the frame.");
pub const PLACE: List<Place> = List::new("place", "Known places at which the tracker may resume.");
pub const SAVED: Optional<Resumed> =
    Optional::new("saved", "A saved map to go on from, or only to localise in.");
pub const JOIN: Optional<Correction> = Optional::new(
    "join",
    "The join of a segment to the saved map. It is carried through a `correction` of the same tick.",
);
pub const FREE: Optional<Keyframes> = Optional::new(
    "free",
    "Depth images of earlier frames. The surfels in front of them are dropped. If this is wired, so are inactive \
         surfels that a frame sees far through.",
);
pub const OWN_PENDING: Optional<AppliedCorrections> = Optional::new(
    "own_pending",
    "This node's `pending`, a tick later. If it is wired, a large map follows a correction over several ticks.",
);
pub const FUSED_POSE: Output<CameraPose> = Output::new("pose", "The frame's pose in the map as it is now.");
pub const ANCHORED: Output<CameraPose> = Output::new(
    "anchored",
    "The same pose, sent only if the frame was tracked against a saved map, and so has no drift.",
);
pub const APPLIED: Output<AppliedCorrections> = Output::new("applied", "The corrections that took effect.");
pub const PENDING: Output<AppliedCorrections> = Output::new(
    "pending",
    "The corrections that some of the surfels in this tick's `map` have yet to follow.",
);
pub const ACTIVE: Output<Prediction> = Output::new(
    "prediction",
    "If the frame was fused: the active surfels from its pose, and the frame in their gaps.",
);
pub const INACTIVE: Output<Prediction> =
    Output::new("inactive", "At intervals, the inactive surfels, if enough are in view.");
pub const SAMPLES: Output<MapSamples> =
    Output::new("samples", "Whenever the map changes: surfels spread over it, for a deformer.");
pub const SNAPSHOT: Output<SurfelMap> =
    Output::new("map", "The whole map: at intervals, after a correction and at the end.");

pub const PORTS: &[Port] = ports![
    FRAME,
    POSE,
    EDGES,
    GRAVITY,
    CORRECTION,
    PLACE,
    SAVED,
    JOIN,
    FREE,
    OWN_PENDING,
    FUSED_POSE,
    ANCHORED,
    APPLIED,
    ACTIVE,
    INACTIVE,
    SAMPLES,
    SNAPSHOT,
    PENDING,
];
