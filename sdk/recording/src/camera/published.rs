//! The cameras of data sets that come without a calibration file.

use smalti_formats::calibration::Calibration;
use smalti_sdk::geometry::{Pose, Vector};

use crate::folder::Style;
use crate::optics::{Described, Optics};
use crate::raw::RawRecording;
use crate::{Sensor, paths};

/// The colour cameras of the TUM RGB-D benchmark, to which its depth is registered. Its authors advise
/// against undistorting that depth, so their distortion is left out.
const TUM_CAMERAS: [(&str, [f64; 4]); 3] = [
    ("freiburg1", [517.3, 516.5, 318.6, 255.3]),
    ("freiburg2", [520.9, 521.0, 325.1, 249.7]),
    ("freiburg3", [535.4, 539.2, 320.1, 247.6]),
];
/// Their rolling shutters take most of a frame's 33 ms.
const TUM_READOUT_S: f64 = 0.028;
const KINECT_SIZE: [u32; 2] = [640, 480];
const SEVEN_SCENES: [&str; 7] = ["chess", "fire", "heads", "office", "pumpkin", "redkitchen", "stairs"];
/// Its authors give the depth camera alone, and did not register the images. Work on it takes the colour camera as
/// here, and places that as LIRIS measured it on another Kinect: a shift in metres, and a rotation vector.
const SEVEN_SCENES_DEPTH: [f64; 4] = [585.0, 585.0, 320.0, 240.0];
const SEVEN_SCENES_COLOUR: [f64; 4] = [525.0, 525.0, 320.0, 240.0];
const KINECT_COLOUR_FROM_DEPTH: [[f64; 3]; 2] = [[-0.02556, 0.0001, 0.00203], [0.00816, -0.00789, -0.00271]];
const REPLICA_CAMERA: [f64; 4] = [600.0, 600.0, 599.5, 339.5];
const REPLICA_SIZE: [u32; 2] = [1200, 680];

pub(super) fn optics(raw: &RawRecording, sensor: Sensor) -> Option<Optics> {
    let size = || raw.raw_frames().find_map(|raw_frame| Some(raw_frame.lead.open().ok()?.size()));
    let (name, pinhole, size) = match (tum(raw), raw.hints.style) {
        (Some((name, pinhole)), _) => (name, pinhole, KINECT_SIZE),
        (_, Some(Style::Replica)) if size()? == REPLICA_SIZE => ("Replica", REPLICA_CAMERA, REPLICA_SIZE),
        _ if is_seven_scenes(raw) => ("7-Scenes", SEVEN_SCENES_DEPTH, KINECT_SIZE),
        _ => return None,
    };
    Some(completed(described(name, pinhole, size).into(), raw, sensor))
}

/// The cameras with the colour camera of 7-Scenes, if they are no more than its depth camera, as 3DMatch's file is.
pub(super) fn completed(optics: Optics, raw: &RawRecording, sensor: Sensor) -> Optics {
    if optics.partner.is_some()
        || optics.lead.calibration.pinhole != SEVEN_SCENES_DEPTH
        || !is_seven_scenes(raw)
    {
        return optics;
    }
    let colour = described("7-Scenes", SEVEN_SCENES_COLOUR, KINECT_SIZE);
    let [shift, turn] = KINECT_COLOUR_FROM_DEPTH.map(Vector::from);
    match sensor {
        Sensor::Rgbd => {
            Optics { partner: Some(colour), partner_from_lead: Some(Pose::new(shift, turn)), ..optics }
        }
        _ => colour.into(),
    }
}

fn described(name: &str, pinhole: [f64; 4], size: [u32; 2]) -> Described {
    let origin = format!("the published {name} calibration");
    Described { calibration: Calibration::new(pinhole, Some(size)), origin }
}

/// Whether it is a sequence in a folder such as `chess`, or 3DMatch's `7-scenes-chess`.
fn is_seven_scenes(raw: &RawRecording) -> bool {
    let scene = || Some(paths::name(raw.folder.canonicalize().ok()?.parent()?));
    raw.hints.style == Some(Style::SevenScenes)
        && scene().is_some_and(|name| SEVEN_SCENES.contains(&name.trim_start_matches("7-scenes-")))
}

fn tum(raw: &RawRecording) -> Option<(&'static str, [f64; 4])> {
    // The name as typed, and then the one behind `.` or a link.
    let places = [Some(raw.input.clone()), raw.folder.canonicalize().ok()];
    let mut names = places.iter().flatten().map(|place| paths::name(place));
    names.find_map(|folder| TUM_CAMERAS.into_iter().find(|(name, _)| folder.contains(name)))
}

/// The readout time of a TUM recording's camera, in seconds.
pub(crate) fn readout_s(raw: &RawRecording) -> Option<f64> {
    tum(raw).map(|_| TUM_READOUT_S)
}

/// The cameras of the data sets that look like this one, for the end of a remedy.
pub(super) fn hint(raw: &RawRecording) -> &'static str {
    match raw.hints.style {
        Some(Style::Tum) => " (ICL-NUIM's is 481.2,-480,319.5,239.5)",
        Some(Style::SevenScenes) => {
            " (7-Scenes has two, of 585 and 525 px, which are known in a folder such as chess/seq-01)"
        }
        Some(Style::Plain) => " (Redwood's is 525,525,319.5,239.5)",
        _ => "",
    }
}
