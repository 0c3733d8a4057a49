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

use crate::camera::RecordedCamera;
use crate::damage::Damage;
use crate::optics::Described;
use crate::raw::{RawFrame, RawRecording};
use crate::{Fact, Options, Sensor, Shot};
pub(crate) use photo::Photos;
pub(crate) use remap::Remap;

/// Gives a frame, unless it is unreadable, and any damage to it.
pub(crate) type Convert = Box<dyn Fn(&RawFrame) -> Converted + Send>;
type Converted = (Option<Shot>, Vec<Damage>);
/// A converter that corrects nothing yet, with the camera of its lead images, and all its lenses.
type Uncorrected = (Converter, Described, RecordedCamera);

/// The conversion that was chosen from the first frames.
pub(crate) struct Converter {
    pub convert: Convert,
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

impl Converter {
    fn new(calibration: Calibration, convert: impl Fn(&RawFrame) -> Converted + Send + 'static) -> Self {
        Self {
            convert: Box::new(convert),
            calibration,
            camera_from_lead: Pose::identity(),
            median_depth_m: None,
            remap: None,
            recorded: None,
        }
    }
}

/// Checks the calibration and the units against a few images, and adds what it will use to `facts`.
pub(crate) fn prepare(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<Converter> {
    let (mut converter, lead, mut recorded) = match options.kind {
        Sensor::Rgbd => rgbd::prepare(raw, options, facts)?,
        Sensor::Mono => mono::prepare(raw, options, facts)?,
        Sensor::Stereo => return stereo::prepare(raw, options, facts),
    };
    recorded.applied = corrections::find(&lead, raw, options, facts);
    if let Some(remap) = &converter.remap {
        converter.convert = corrections::apply(converter.convert, recorded.applied, remap.camera());
    }
    Ok(Converter { recorded: Some(recorded), ..converter })
}
