//! The calibration in a Luxonis OAK, as DepthAI saves it in JSON.

use smalti_geometry::{Pose, Vector};

use super::device::Device;
use super::model::{self, Model};
use super::node::Node;
use super::{Calibration, Fault, Parsed, ROUNDING, pinhole, size};
use crate::rigid;

/// The sockets of the colour camera, and the usual ones of the pair.
const COLOUR: f64 = 0.0;
const PAIR: [f64; 2] = [1.0, 2.0];
/// DepthAI's `LengthUnit`, by its numbers. Files without one are in centimetres.
const UNITS_PER_METRE: [f64; 5] = [1.0, 100.0, 1000.0, 1.0 / 0.0254, 1.0 / 0.3048];
/// No board has more cameras.
const MAX_CAMERAS: usize = 16;
const SAVE_AGAIN: &str = "save it again with DepthAI's `eepromToJsonFile`";

/// The cameras, each with the number of its socket.
struct Board<'a>(Vec<(f64, &'a Node)>);

/// Nothing if the file is of another kind.
pub(super) fn device(root: &Node) -> Option<Parsed<Device>> {
    let entry = root.entries().iter().find(|entry| &*entry.key == "cameraData")?;
    let cameras = entry.value.items().iter().take(MAX_CAMERAS).map(|pair| match pair.items() {
        [socket, camera] if camera.is_section() => Some((*socket.numbers()?.first()?, camera)),
        _ => None,
    });
    Some(read(root, &Board(cameras.collect::<Option<_>>()?)))
}

fn read(root: &Node, board: &Board) -> Parsed<Device> {
    let stated = |name| root.get(&["stereoRectificationData"])?.scalar(&[name]).ok()?.filter(|it| *it >= 0.0);
    let (left, right) = stated("leftCameraSocket").zip(stated("rightCameraSocket")).unwrap_or(PAIR.into());
    let imu = root.get(&["imuExtrinsics"]).map(link).transpose()?.flatten();
    let camera = |socket: f64| -> Parsed<Vec<Calibration>> {
        let Some(node) = board.get(socket) else { return Ok(Vec::new()) };
        let camera_from_imu = match imu {
            Some((other, other_from_imu)) => board.between(socket, other)?.map(|pose| pose * other_from_imu),
            None => None,
        };
        Ok(vec![Calibration {
            rig_from_camera: board.between(left, socket)?,
            camera_from_imu: camera_from_imu.map(|pose| pose.rotation),
            imu_position: camera_from_imu.map(|pose| pose.translation.vector),
            ..lens(node).map_err(|fault| fault.within(&format!("camera {socket}")))?
        }])
    };
    let (colour, left, right) = (camera(COLOUR)?, camera(left)?, camera(right)?);
    if colour.is_empty() && left.is_empty() {
        return Err(Fault::new("it has neither a colour camera nor a left one", SAVE_AGAIN));
    }
    Ok(Device { colour, left, right, is_scalable: true, ..Device::default() })
}

fn lens(camera: &Node) -> Parsed<Calibration> {
    let numbers = |name| camera.get(&[name]).and_then(Node::numbers);
    let size = size([camera.scalar(&["width"])?, camera.scalar(&["height"])?]).flatten();
    let Some((pinhole, size)) = numbers("intrinsicMatrix").and_then(|rows| pinhole(&rows)).zip(size) else {
        return Err(Fault::new("the `intrinsicMatrix` or the size is not sound", SAVE_AGAIN));
    };
    let model = match camera.scalar(&["cameraType"])? {
        None | Some(0.0) => Model::Rational,
        Some(1.0) => Model::Equidistant,
        Some(other) => return Err(model::unknown(&format!("cameraType {other}"))),
    };
    model::with_lens(Calibration::new(pinhole, Some(size)), model, numbers("distortionCoeff").as_deref())
}

/// The socket that some extrinsics lead to, and the pose that takes points there. Those of zeros lead nowhere.
fn link(extrinsics: &Node) -> Parsed<Option<(f64, Pose)>> {
    let rows = extrinsics.get(&["rotationMatrix"]).and_then(Node::numbers).unwrap_or_default();
    let socket = extrinsics.scalar(&["toCameraSocket"])?.filter(|&socket| socket >= 0.0);
    let Some(socket) = socket.filter(|_| rows.iter().any(|&value| value != 0.0)) else { return Ok(None) };
    let pose = || {
        let unit = extrinsics.scalar(&["lengthUnit"]).ok()?.unwrap_or(1.0);
        let [x, y, z] = ["x", "y", "z"].map(|axis| extrinsics.get(&["translation"])?.scalar(&[axis]).ok()?);
        let shift = Vector::new(x?, y?, z?) / *UNITS_PER_METRE.get(unit as usize)?;
        Some(Pose::from_parts(shift.into(), rigid::rotation(&rows, ROUNDING)?))
    };
    let fault = Fault::new("some extrinsics are not a rotation and a translation", SAVE_AGAIN);
    Ok(Some((socket, pose().ok_or(fault)?)))
}

impl Board<'_> {
    fn get(&self, socket: f64) -> Option<&Node> {
        self.0.iter().find(|camera| camera.0 == socket).map(|camera| camera.1)
    }

    /// Each camera is placed by the next. This gives the last one's socket, and `last_from_camera`.
    fn follow(&self, mut socket: f64) -> Parsed<(f64, Pose)> {
        let mut last_from_camera = Pose::identity();
        for _ in 0..=MAX_CAMERAS {
            let extrinsics = self.get(socket).and_then(|camera| camera.get(&["extrinsics"]));
            let Some((next, pose)) = extrinsics.map(link).transpose()?.flatten() else {
                return Ok((socket, last_from_camera));
            };
            (socket, last_from_camera) = (next, pose * last_from_camera);
        }
        Err(Fault::new("its cameras' extrinsics lead round in a circle", SAVE_AGAIN))
    }

    /// `to_from_source`, if extrinsics join them.
    fn between(&self, to: f64, source: f64) -> Parsed<Option<Pose>> {
        let ((end, end_from_to), (other_end, end_from_source)) = (self.follow(to)?, self.follow(source)?);
        Ok((end == other_end).then(|| end_from_to.inv_mul(&end_from_source)))
    }
}
