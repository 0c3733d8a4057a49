//! Cameras, rigs and mountings, in YAML, JSON, XML and plain numbers.

use std::fs;

use smalti_formats::TumWriter;
use smalti_formats::calibration::mounting::{self, Certainty, Mounting};
use smalti_formats::calibration::{CalibrationFile, read_body_from_sensor};
use smalti_geometry::{Camera, Pose, Vector};

use crate::{Seeds, samples, saved, scratch, utf16, written};

/// A file with several modes is asked for these, of which each maker has one.
const SIZES: [Option<[u32; 2]>; 4] = [None, Some([640, 480]), Some([640, 576]), Some([1280, 720])];

/// What smalti writes, and a sample of each other tool's file.
pub fn seeds() -> Seeds {
    TumWriter::create(&scratch("tum"), &Camera::centred(640, 480, 525.0))?;
    let camera = fs::read(scratch("tum/camera.yaml"))?;
    let mut certainties = [Certainty::Sigma(0.01); 6];
    certainties[4..].copy_from_slice(&[Certainty::Unobservable, Certainty::Given]);
    let robot = Mounting { robot_from_camera: Pose::new(Vector::x(), Vector::y()), certainties };
    let ours = [utf16(&camera), camera, written(|path| mounting::write(path, Some(&robot), "a robot"))?];
    Ok(samples(include_str!("../samples/calibrations.txt")).chain(ours).collect())
}

/// Every camera that is read must be finite.
pub fn read(bytes: &[u8]) -> bool {
    let path = saved("calibration", bytes);
    // VINS's settings name such a file.
    saved("left.yaml", b"{fx: 500, fy: 500, cx: 320, cy: 240}");
    let mut cameras = Vec::new();
    if let Ok(file) = CalibrationFile::open(&path) {
        for size in SIZES {
            cameras.extend(file.rig(size).into_iter().flatten().chain(file.single(size)));
            let sensors = SIZES.into_iter().flat_map(|colour_size| file.rgbd(size, colour_size));
            cameras.extend(sensors.flat_map(|sensor| sensor.colour.into_iter().chain([sensor.depth])));
        }
    }
    for camera in &cameras {
        let place = camera.rig_from_camera.unwrap_or_default().rotation;
        assert!(camera.pinhole.iter().chain(&place.coords).all(|value| value.is_finite()), "{camera:?}");
        std::hint::black_box(camera.unproject(camera.project(0.1, 0.2)));
    }
    let is_on_body = matches!(read_body_from_sensor(&path), Ok(Some(_)));
    mounting::read(&path).is_ok() || is_on_body || !cameras.is_empty()
}
