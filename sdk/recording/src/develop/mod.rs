//! Turns a frame's encoded images into those that a graph reads.

mod corrections;
mod depth_scale;
mod mono;
mod photo;
mod registration;
mod remap;
mod rgbd;
mod stereo;

use smalti_formats::calibration::Calibration;
use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;

use crate::camera::{Described, RecordedCamera};
use crate::damage::Damage;
use crate::footage::{Footage, Take};
use crate::{Fact, Options, Sensor, Shot};
pub(crate) use photo::Photos;
pub(crate) use remap::Remap;

/// Gives a frame, unless it is unreadable, and any damage to it.
pub(crate) type Develop = Box<dyn Fn(&Take) -> Developed + Send>;
type Developed = (Option<Shot>, Vec<Damage>);
/// A studio that corrects nothing yet, with the camera of its lead images, and all its lenses.
type Uncorrected = (Studio, Described, RecordedCamera);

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
    /// What `camera.yaml` is written from. A stereo rig has none.
    pub recorded: Option<RecordedCamera>,
}

impl Studio {
    fn new(calibration: Calibration, develop: impl Fn(&Take) -> Developed + Send + 'static) -> Self {
        Self {
            develop: Box::new(develop),
            calibration,
            camera_from_lead: Pose::identity(),
            median_depth_m: None,
            remap: None,
            recorded: None,
        }
    }
}

/// Checks the calibration and the units against a few images, and adds what it will use to `facts`.
pub(crate) fn prepare(footage: &Footage, options: &Options, facts: &mut Vec<Fact>) -> Result<Studio> {
    let (mut studio, lead, mut recorded) = match options.kind {
        Sensor::Rgbd => rgbd::prepare(footage, options, facts)?,
        Sensor::Mono => mono::prepare(footage, options, facts)?,
        Sensor::Stereo => return stereo::prepare(footage, options, facts),
    };
    recorded.applied = corrections::find(&lead, footage, options, facts);
    if let Some(remap) = &studio.remap {
        studio.develop = corrections::apply(studio.develop, recorded.applied, remap.camera());
    }
    Ok(Studio { recorded: Some(recorded), ..studio })
}
