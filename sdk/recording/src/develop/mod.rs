//! Turns a frame's encoded images into those that a graph reads.

mod depth_scale;
mod mono;
mod registration;
mod remap;
mod rgbd;
mod stereo;

use smalti_formats::calibration::Calibration;
use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;

use crate::damage::Damage;
use crate::footage::{Footage, Take};
use crate::{Fact, Options, Sensor, Shot, camera};
pub(crate) use remap::Remap;

/// Gives a frame, unless it is unreadable, and any damage to it.
pub(crate) type Develop = Box<dyn Fn(&Take) -> Developed + Send>;
type Developed = (Option<Shot>, Vec<Damage>);

/// What a look at the first frames has settled.
pub(crate) struct Studio {
    pub develop: Develop,
    /// Of the lead images.
    pub calibration: Calibration,
    /// The frames' camera is the lead images' own, unless depth is registered to another.
    pub camera_from_lead: Pose,
    pub median_depth_m: Option<f64>,
    /// To the frames' camera from the colour images, or without them from the depth. A stereo rig has none.
    pub remap: Option<Remap>,
}

impl Studio {
    fn new(calibration: Calibration, develop: impl Fn(&Take) -> Developed + Send + 'static) -> Self {
        Self {
            develop: Box::new(develop),
            calibration,
            camera_from_lead: Pose::identity(),
            median_depth_m: None,
            remap: None,
        }
    }
}

/// Checks the calibration and the units against a few images, and adds what it will use to `facts`.
pub(crate) fn prepare(footage: &Footage, options: &Options, facts: &mut Vec<Fact>) -> Result<Studio> {
    let readout_s = options.readout_s.or_else(|| camera::published_readout_s(footage)).unwrap_or(0.0);
    let studio = match options.kind {
        Sensor::Rgbd => rgbd::prepare(footage, options, readout_s, facts)?,
        Sensor::Mono => mono::prepare(footage, options, readout_s, facts)?,
        Sensor::Stereo => return stereo::prepare(footage, options, facts),
    };
    if readout_s != 0.0 {
        let origin = if options.readout_s.is_some() { "`readout_s`" } else { "the name of a TUM recording" };
        facts.push(("shutter", format!("rolling, with a readout of {readout_s} s, from {origin}")));
    }
    Ok(studio)
}
