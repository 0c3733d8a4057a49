//! What RealSense Viewer records as text in a `.db3`: calibrations, extrinsics, options and each frame's time.
//!
//! Each is a `std_msgs/String`, most of them of the form `name=value;name=value`.

use smalti_formats::calibration::{self, Calibration};
use smalti_geometry::nalgebra::Matrix3;
use smalti_geometry::{Pose, Rotation, Vector};

use crate::wire::{Decoder, Parsed};
use crate::{Malformed, Record, Time, Topic};

/// The Viewer's longest text is a frame's metadata, of a kilobyte or two.
const MAX_TEXT_BYTES: usize = 1 << 16;
/// It prints a rotation with six decimals.
const ROUNDING: f64 = 1e-3;

/// The start of a topic that names one of the Viewer's streams, such as `/device_0/sensor_1/Color_0`.
pub fn stream(topic: &str) -> Option<&str> {
    let (end, _) = topic.match_indices('/').nth(3)?;
    (topic.starts_with("/device_") && topic[..end].contains("/sensor_")).then(|| &topic[..end])
}

/// Whether a topic is one of the Viewer's, and holds text.
pub fn is_text(topic: &Topic) -> bool {
    topic.kind == "std_msgs/String" && stream(&topic.name).is_some()
}

fn text(record: &Record) -> Parsed<String> {
    if record.data.len() > MAX_TEXT_BYTES {
        return Err(Malformed(format!("its text is past the limit of {} KiB", MAX_TEXT_BYTES >> 10)));
    }
    Decoder::new(record.wire, &record.data)?.read()
}

fn value<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split(';').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn numbers<const N: usize>(list: &str) -> Option<[f64; N]> {
    let finite = |item: &str| item.parse().ok().filter(|number: &f64| number.is_finite());
    list.split(',').map(finite).collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// The camera in a stream's `camera_info`.
pub fn camera(record: &Record) -> Result<Calibration, Malformed> {
    let text = text(record)?;
    let list = |name| value(&text, name).ok_or_else(|| Malformed(format!("its text has no `{name}`")));
    let broken = |name| Malformed(format!("its `{name}` is not as RealSense Viewer writes it"));
    let one = |name| numbers(list(name)?).map(|[number]| number).ok_or_else(|| broken(name));
    let coefficients: [f64; 5] = numbers(list("coeffs")?).ok_or_else(|| broken("coeffs"))?;
    let k = [one("fx")?, 0.0, one("ppx")?, 0.0, one("fy")?, one("ppy")?, 0.0, 0.0, 1.0];
    let (size, model) = ([one("width")? as u32, one("height")? as u32], list("model")?);
    Ok(calibration::from_camera_info(
        "camera_info".as_ref(),
        size,
        model,
        &coefficients,
        &k,
        &[0.0; 9],
        &[0.0; 12],
    )?)
}

/// `stream_from_reference`, in a stream's `tf/ref_N`.
pub fn extrinsics(record: &Record) -> Option<Pose> {
    let text = text(record).ok()?;
    let matrix = Matrix3::from_column_slice(&numbers::<9>(value(&text, "rotation")?)?);
    let shift = Vector::from(numbers::<3>(value(&text, "translation")?)?);
    (matrix.is_orthogonal(ROUNDING) && matrix.determinant() > 0.0).then(|| {
        let rounded = Rotation::from_basis_unchecked(&[0, 1, 2].map(|axis| matrix.column(axis).into()));
        Pose::from_parts(shift.into(), Rotation::new_normalize(rounded.into_inner()))
    })
}

/// The number in an option's `value`, which a `.bag` holds as a float.
pub fn option(topic: &Topic, record: &Record) -> Option<f64> {
    match &*topic.kind {
        "std_msgs/String" => numbers(&text(record).ok()?).map(|[number]| number),
        "std_msgs/Float32" => Decoder::new(record.wire, &record.data).ok()?.read::<f32>().ok().map(f64::from),
        _ => None,
    }
}

/// The time in a frame's `metadata`, and whether that is on the device's own clock and not on the host's.
pub(crate) fn sensor_time(record: &Record) -> Option<(Time, bool)> {
    let text = text(record).ok()?;
    let [milliseconds] = numbers(value(&text, "timestamp")?)?;
    let is_on_device = value(&text, "timestamp_domain")? == "Hardware Clock";
    // A header holds no other.
    let seconds = Some(milliseconds / 1e3).filter(|seconds| (0.0..f64::from(i32::MAX)).contains(seconds))?;
    Some((Time::from_seconds(seconds), is_on_device))
}
