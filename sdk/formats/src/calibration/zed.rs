//! A ZED's factory calibration, `SN….conf`, which is for its images before they are rectified.

use smalti_geometry::{Pose, Vector};

use super::device::Device;
use super::model::{self, Model};
use super::node::Node;
use super::{Calibration, Fault, Parsed, Size, lens, syntax};

const MODES: [(&str, Size); 8] = [
    ("VGA", [672, 376]),
    ("SVGA", [960, 600]),
    ("HD", [1280, 720]),
    ("FHD", [1920, 1080]),
    ("FHD1200", [1920, 1200]),
    ("2K", [2208, 1242]),
    ("QHDPLUS", [3200, 1800]),
    ("4K", [3840, 2160]),
];
/// Every ZED's baseline is within this, in millimetres. One in metres is not.
const BASELINE_MM: std::ops::Range<f64> = 5.0..3000.0;
const COPY_AGAIN: &str = "copy the camera's SN….conf again, unchanged";
const DEPTH_CAVEAT: &str = "it describes the images before they are rectified, but the ZED SDK's depth is \
                            rectified; for that, give the left camera's FX,FY,CX,CY as the SDK states them";

/// Nothing if the file is of another kind.
pub(super) fn device(text: &str) -> Option<Parsed<Device>> {
    let is_mode = |heading: &str| {
        let heading = heading.to_uppercase();
        let mode = heading.trim_start_matches("LEFT_").strip_prefix("CAM_");
        MODES.iter().any(|known| Some(known.0) == mode)
    };
    syntax::lines(text).filter_map(syntax::heading).any(is_mode).then(|| read(&syntax::sections(text)?))
}

fn read(root: &Node) -> Parsed<Device> {
    let mut device = Device { depth_caveat: Some(DEPTH_CAVEAT), ..Device::default() };
    for (mode, size) in MODES {
        // A ZED X One has one camera, and no side.
        let Some(left) = camera(root, "LEFT", mode, size)?.or(camera(root, "", mode, size)?) else {
            continue;
        };
        device.left.push(Calibration { rig_from_camera: Some(Pose::identity()), ..left });
        if let Some(right) = camera(root, "RIGHT", mode, size)? {
            let rig_from_camera = root.get(&["STEREO"]).map(|stereo| left_from_right(stereo, mode));
            device.right.push(Calibration { rig_from_camera: rig_from_camera.transpose()?, ..right });
        }
    }
    if device.left.is_empty() {
        return Err(Fault::new("it has no left camera", COPY_AGAIN));
    }
    Ok(device)
}

fn camera(root: &Node, side: &str, mode: &str, size: Size) -> Parsed<Option<Calibration>> {
    let name = format!("{side}_CAM_{mode}");
    let Some(section) = root.get(&[&name]) else { return Ok(None) };
    let read = || {
        // Newer files have a finer model, for all modes, which is the one that the SDK uses.
        let is_filled = |lens: &&Node| lens.get(&["k1"]).is_some_and(|k1| k1.numbers() != Some(vec![0.0]));
        let lens = root.get(&[&format!("{side}_DISTO")]).filter(is_filled).unwrap_or(section);
        let mut all = [0.0; 8];
        for (value, name) in all.iter_mut().zip(["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"]) {
            *value = lens.scalar(&[name])?.unwrap_or_default();
        }
        let camera = Calibration::new(lens::named_pinhole(section)?, Some(size));
        match all {
            // The file names no model. A fisheye has these four, and no others.
            [k1, k2, 0.0, 0.0, k3, k4, 0.0, 0.0] if k4 != 0.0 => {
                model::with_lens(camera, Model::Equidistant, Some(&[k1, k2, k3, k4]))
            }
            _ => model::with_lens(camera, Model::Rational, Some(&all)),
        }
    };
    read().map(Some).map_err(|fault| fault.within(name.trim_start_matches('_')))
}

/// The numbers are those of OpenCV's `R` and `T`, but for the baseline's sign. `CV` is the turn about y.
fn left_from_right(stereo: &Node, mode: &str) -> Parsed<Pose> {
    let value = |name: &str| stereo.scalar(&[&format!("{name}_{mode}"), name]);
    let baseline_mm = value("Baseline")?.filter(|it| BASELINE_MM.contains(it));
    let baseline_mm =
        baseline_mm.ok_or(Fault::new("`Baseline` is missing, or is not in millimetres", COPY_AGAIN))?;
    let shift_mm = Vector::new(-baseline_mm, value("TY")?.unwrap_or(0.0), value("TZ")?.unwrap_or(0.0));
    let angle = |name| {
        let fault = || Fault::new(format!("`{name}_{mode}` is missing, or is no small angle"), COPY_AGAIN);
        value(name)?.filter(|angle| angle.abs() < 1.0).ok_or_else(fault)
    };
    Ok(Pose::new(shift_mm / 1000.0, Vector::new(angle("RX")?, angle("CV")?, angle("RZ")?)).inverse())
}
