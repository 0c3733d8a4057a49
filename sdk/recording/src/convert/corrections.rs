//! Applies what a calibration says of the sensor's timing and depth.

use smalti_formats::calibration::Calibration;
use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::SensorCalibration;

use super::Convert;
use crate::camera::{self};
use crate::optics::Described;
use crate::raw::RawRecording;
use crate::{Fact, Options, Sensor, Shot};

/// The corrections to apply, each of which is added to `facts`.
pub(super) fn find(
    Described { calibration, origin }: &Described,
    raw: &RawRecording,
    options: &Options,
    facts: &mut Vec<Fact>,
) -> SensorCalibration {
    let mut corrections = SensorCalibration::default();
    let readouts = [
        (options.readout_s, "`readout_s`"),
        (calibration.readout_s, origin),
        (camera::published_readout_s(raw), "the name of a TUM recording"),
    ];
    let readout = readouts.into_iter().find_map(|(readout_s, origin)| Some((readout_s?, origin)));
    if let Some((readout_s, origin)) = readout.filter(|it| it.0 != 0.0) {
        corrections.readout_s = readout_s;
        facts.push(("shutter", format!("rolling, with a readout of {readout_s} s, from {origin}")));
    }
    // The others are about depth.
    if options.kind != Sensor::Rgbd {
        return corrections;
    }
    let Calibration { colour_delay_s, depth_distortion, depth_noise_at_1m, .. } = *calibration;
    corrections.colour_delay_s = colour_delay_s;
    corrections.depth_distortion = depth_distortion;
    corrections.noise_at_1m = depth_noise_at_1m;
    corrections.is_depth_calibrated = raw.own.is_phone;
    if colour_delay_s != 0.0 {
        facts.push((
            "colour delay",
            format!("{colour_delay_s} s more than the timestamps say, from {origin}"),
        ));
    }
    if depth_distortion != [0.0; 5] {
        facts.push(("depth distortion", format!("{depth_distortion:?} is removed, from {origin}")));
    }
    facts.extend(depth_noise_at_1m.map(|noise| ("depth noise", format!("{noise} m at 1 m, from {origin}"))));
    corrections
}

/// Converts frames of `camera`, and then corrects them.
pub(super) fn apply(convert: Convert, corrections: SensorCalibration, camera: Camera) -> Convert {
    let pixels = (0..camera.height).flat_map(|row| (0..camera.width).map(move |column| [column, row]));
    let offset = |pixel: [u32; 2]| corrections.inverse_depth_offset(&camera, pixel.map(f64::from)) as f32;
    let offsets = (corrections.depth_distortion != [0.0; 5]).then(|| Vec::from_iter(pixels.map(offset)));
    Box::new(move |raw_frame| match convert(raw_frame) {
        (Some(Shot::Frame(mut frame)), damage) => {
            if let Some(offsets) = &offsets {
                frame.depth = frame.depth.map(|depth| undistorted(&depth, offsets));
            }
            (Some(Shot::Frame(corrections.timed(frame))), damage)
        }
        other => other,
    })
}

/// Takes each pixel's offset from its inverse depth. What that puts beyond infinity becomes a hole.
fn undistorted(depth: &[f32], offsets: &[f32]) -> Array<f32> {
    Array::build(depth.len(), |corrected| {
        for ((corrected, &measured), &offset) in corrected.iter_mut().zip(depth).zip(offsets) {
            let ratio = 1.0 - measured * offset;
            *corrected = if ratio > 0.0 { measured / ratio } else { 0.0 };
        }
    })
}
