//! What goes into the pose graph: guesses that two keyframes show one place, and measured motions.

use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::Matrix6;
use smalti_geometry::{Pose, se3};

use super::Sighting;
use crate::{Message, Result, ensure};

/// One keyframe looks like another. It may be wrong: a verifier decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// The tick of the new keyframe.
    pub live: u64,
    /// The tick of the one that it looks like.
    pub known: u64,
}

/// The candidates of one tick, the likeliest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Candidates(pub Vec<Candidate>);

impl Message for Candidates {
    crate::standard_message!("smalti.Candidates");
}

/// Where an [`Edge`] comes from, which says how far it can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum EdgeKind {
    /// A sensor followed the camera from one frame to the other.
    Odometry,
    /// No sensor followed it, and the motion was extrapolated at constant velocity.
    Extrapolated,
    /// The two frames were found to show one place. That may be false, so a solver may leave it out.
    Loop,
    /// A person says that they show one place. A solver keeps it.
    Asserted,
}

/// The pose of one frame's camera relative to another's. Corrections of the map do not touch it.
///
/// Make one with [`Edge::new`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Edge {
    /// The tick of the frame measured from.
    pub reference: u64,
    /// The tick of the frame measured.
    pub camera: u64,
    /// The measurement.
    pub reference_from_camera: Pose,
    /// The inverse covariance of the twist in `reference_from_camera * exp(twist)`. It is zero along a
    /// direction that was not measured.
    pub information: Matrix6<f64>,
    /// Where scale is free, as with one camera: the length of `camera`'s unit in `reference`'s.
    pub scale: Option<f64>,
    /// Where it comes from.
    pub kind: EdgeKind,
    /// What measured it, in a word such as `wheels`. Odometries of different sensors count side by side.
    pub sensor: String,
    /// Landmarks of the keyframe `reference`, as the keyframe `camera` sees them.
    pub sightings: Vec<Sighting>,
}

/// The edges of one tick, or of a whole graph.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edges(pub Vec<Edge>);

impl Edge {
    /// An edge in metres from the first of two ticks to the second, without sightings.
    pub fn new(
        kind: EdgeKind,
        sensor: &str,
        [reference, camera]: [u64; 2],
        reference_from_camera: Pose,
        information: Matrix6<f64>,
    ) -> Self {
        let (sensor, scale, sightings) = (sensor.into(), None, Vec::new());
        Self { reference, camera, reference_from_camera, information, scale, kind, sensor, sightings }
    }

    fn check(&self) -> Result<()> {
        let Self { reference, camera, information, .. } = self;
        ensure!(reference != camera, "an edge joins frame {camera} to itself");
        ensure!(
            se3::is_finite(&self.reference_from_camera)
                && information.sum().is_finite()
                && information.diagonal().min() >= 0.0
                && self.scale.is_none_or(|scale| scale.is_normal() && scale > 0.0),
            "the edge from frame {reference} to frame {camera} is not finite, or its information or scale is negative"
        );
        self.sightings.iter().try_for_each(Sighting::check)
    }
}

impl Message for Edges {
    crate::standard_message!("smalti.Edges");

    fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(Edge::check)
    }
}
