//! The cameras of a recording, and what its container says of them.

use std::path::PathBuf;

use smalti_formats::calibration::Calibration;
use smalti_sdk::geometry::Pose;

use crate::folder::Style;

/// A camera, with where it came from.
#[derive(Clone)]
pub(crate) struct Described {
    pub calibration: Calibration,
    pub origin: String,
}

/// The cameras of the lead images and of their partners.
#[derive(Clone)]
pub(crate) struct Optics {
    pub lead: Described,
    /// Without it, one camera holds for both.
    pub partner: Option<Described>,
    pub partner_from_lead: Option<Pose>,
}

/// What a container says, or implies, about its cameras.
#[derive(Default)]
pub(crate) struct CameraHints {
    pub optics: Option<Optics>,
    /// Whether `optics` is what the parameter `camera` names.
    pub is_chosen: bool,
    /// Why there is no `optics`, where there might have been.
    pub lack: Option<String>,
    /// The files that lie with the lead images and with their partners.
    pub files: [Option<PathBuf>; 2],
    /// A file such as `scan.klg`, whose calibration may be `scan.yaml`.
    pub namesake: Option<PathBuf>,
    /// Which of a calibration file's cameras took the lead images.
    pub first_camera: usize,
    pub style: Option<Style>,
    /// The focal length that a video's metadata states, for film that is 36 mm wide.
    pub focal_mm: Option<f64>,
}

impl From<Described> for Optics {
    fn from(lead: Described) -> Self {
        Self { lead, partner: None, partner_from_lead: None }
    }
}
