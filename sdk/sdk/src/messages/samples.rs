//! A sparse sample of the map's surfels, from which deformers choose their nodes.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smalti_geometry::{Point, Vector};

use super::{Anchor, Basis};
use crate::{Array, Message};

/// One surfel, as a deformer needs it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub struct MapSample {
    /// Its centre in the world.
    pub position: [f32; 3],
    /// The tick at which it was first seen.
    pub created: u32,
    /// The way up in the world, according to the frames that saw it; zero if none knew. Its length is its
    /// inverse variance in rad⁻², which never passes that of one frame: their errors are too alike.
    pub up: [f32; 3],
    /// The tick at which it was last seen.
    pub last_seen: u32,
}

impl MapSample {
    /// Where it is, and when it was first seen.
    pub fn anchor(&self) -> Anchor {
        Anchor { position: Point::from(self.position.map(f64::from)), tick: self.created.into() }
    }

    /// The unit vector up and its standard deviation in radians, if known.
    pub fn gravity(&self) -> Option<(Vector, f64)> {
        let up = Vector::from(self.up.map(f64::from));
        up.try_normalize(0.0).map(|unit| (unit, up.norm().powf(-0.5)))
    }
}

/// A few thousand surfels at most, spread evenly over one segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentSamples {
    /// The segment, and the epoch that the positions refer to.
    pub basis: Basis,
    /// In the order in which they were first seen.
    pub samples: Array<MapSample>,
}

/// The samples of every segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MapSamples(pub Vec<SegmentSamples>);

impl Message for MapSamples {
    crate::standard_message!("smalti.MapSamples");
}
