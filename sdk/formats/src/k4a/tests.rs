use std::io::Read;

use proptest::prelude::*;
use smalti_geometry::Vector;

use super::*;
use crate::calibration::CalibrationFile;
use crate::testing::{damage, saved, seeded};

/// Written by libk4arecord 1.4.2: three frames from 0.5 s, each with infrared and ten of the IMU's samples.
fn recorded() -> Vec<u8> {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(&include_bytes!("../../fixtures/k4arecord.mkv.gz")[..])
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

/// The packets, and how many errors came among them.
fn read(bytes: &[u8]) -> (Vec<Packet>, usize) {
    let file = saved(bytes);
    let all = Vec::from_iter(K4aReader::open(file.path()).unwrap().unwrap().packets().unwrap());
    let errors = all.iter().filter(|packet| packet.is_err()).count();
    (all.into_iter().flatten().collect(), errors)
}

/// The time in microseconds and the first pixel of each.
fn depths(packets: &[Packet]) -> Vec<(f64, u16)> {
    let depth = |packet: &Packet| match packet {
        Packet::Depth(time, bytes) => Some(((time * 1e6).round(), u16::from_be_bytes([bytes[0], bytes[1]]))),
        _ => None,
    };
    packets.iter().filter_map(depth).collect()
}

#[test]
fn the_recorders_own_file_gives_its_tracks_times_and_readings() {
    let reader = K4aReader::open(saved(recorded()).path()).unwrap().unwrap();
    let (depth, colour) = (reader.depth.unwrap(), reader.colour.unwrap());
    assert_eq!((depth.size, colour.size, colour.encoding), ([320, 288], [1280, 720], Encoding::Jpeg));
    assert_eq!((depth.rate_hz.map(f64::round), reader.has_imu()), (Some(30.0), true));

    let (packets, errors) = read(&recorded());
    assert_eq!(
        (depths(&packets), errors),
        (vec![(500_000.0, 1000), (533_333.0, 1001), (566_666.0, 1002)], 0)
    );
    let readings =
        packets.iter().filter_map(|packet| if let Packet::Imu(it) = packet { Some(it) } else { None });
    let readings = Vec::from_iter(readings);
    assert_eq!((readings.len(), packets.len()), (30, 36));
    for (index, reading) in (0..).zip(readings) {
        let [frame, step] = [index / 10, index % 10].map(f64::from);
        assert!((reading.time - (0.497 + 0.033333 * frame + 0.000625 * step)).abs() < 1e-9, "{reading:?}");
        assert_eq!(
            (reading.force, reading.turn_rate),
            (Some(Vector::new(step, frame, -9.75)), Some(Vector::x() / 4.0))
        );
    }
}

#[test]
fn every_mode_projects_as_the_sdk_does() {
    let text = K4aReader::open(saved(recorded()).path()).unwrap().unwrap().calibration.unwrap();
    let file = CalibrationFile::parse("calibration.json".as_ref(), &text).unwrap();
    // From `k4a_calibration_3d_to_2d`, for the point below.
    for (depth_size, in_depth, colour_size, in_colour) in [
        ([320, 288], [236.242, 127.016], [1280, 720], [802.006, 421.224]),
        ([640, 576], [472.985, 254.532], [1920, 1080], [1203.259, 632.086]),
        ([512, 512], [332.242, 217.016], [2560, 1440], [1604.511, 842.948]),
        ([1024, 1024], [664.985, 434.532], [2048, 1536], [1283.509, 866.259]),
        ([1024, 1024], [664.985, 434.532], [3840, 2160], [2407.017, 1264.672]),
        ([1024, 1024], [664.985, 434.532], [4096, 3072], [2567.518, 1733.017]),
    ] {
        let sensor = file.rgbd(Some(depth_size), Some(colour_size)).unwrap();
        let moved = sensor.colour_from_depth.unwrap() * smalti_geometry::Point::new(0.3, -0.2, 1.0);
        let found = [
            sensor.depth.project(0.3, -0.2),
            sensor.colour.unwrap().project(moved.x / moved.z, moved.y / moved.z),
        ];
        let errors = found.as_flattened().iter().zip([in_depth, in_colour].as_flattened().to_vec());
        assert!(errors.into_iter().all(|(a, b)| (a - b).abs() < 2e-3), "{found:?}");
    }
    let colour = file.single(Some([1280, 720])).unwrap();
    assert!((colour.camera_from_imu.unwrap() * Vector::z() - Vector::new(0.0, 0.96, -0.28)).norm() < 1e-9);
    assert!((colour.imu_position.unwrap() - Vector::new(-0.029, -0.01696, -0.04372)).norm() < 1e-6);

    // Either image may have been moved into the other's camera.
    for size in [[1280, 720], [640, 576]].map(Some) {
        assert_eq!(file.rgbd(size, size), Ok(file.single(size).unwrap().into()));
    }
    assert!(file.rgbd(Some([640, 480]), None).unwrap_err().cause.contains("only for 320×288, 512×512"));
    assert!(file.rgbd(Some([640, 576]), Some([640, 360])).unwrap_err().cause.contains("no colour camera"));
}

#[test]
fn a_femtos_quirks_are_borne_and_another_lens_is_not() {
    let text = K4aReader::open(saved(recorded()).path()).unwrap().unwrap().calibration.unwrap();
    let colour = |text: &str| CalibrationFile::parse("c".as_ref(), text)?.single(Some([1280, 720]));
    let femto = text.replace("BrownConrady", "Rational6KT").replace("[1,0,0,0,0.96", "[0.9938,0,0,0,0.96");
    let femto = colour(&femto.replace("[-0.05,0.003,0.001]", "[-0.05,-0.05,-0.05]")).unwrap();
    assert_eq!((femto.distortion, femto.imu_position), (colour(&text).unwrap().distortion, None));
    assert!(colour(&text.replace("BrownConrady", "Theta")).unwrap_err().cause.contains("`theta`"));
}

#[test]
fn damage_costs_only_its_cluster() {
    let whole = recorded();
    let mut changed = whole.clone();
    changed[whole.len() / 2] ^= 1;
    let (packets, errors) = read(&changed);
    assert_eq!((depths(&packets), errors), (vec![(500_000.0, 1000), (566_666.0, 1002)], 1));
    let (packets, errors) = read(&whole[..whole.len() * 5 / 6]);
    assert_eq!((depths(&packets).len(), errors), (2, 1));
}

#[test]
fn a_file_whose_tracks_were_encoded_again_is_of_another_kind() {
    for bytes in [sample([(*b"H264", [2, 2]), (*b"b16g", [2, 2])], "", &[]), b"text".into()] {
        assert!(K4aReader::open(saved(bytes).path()).unwrap().is_none());
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_ends_and_gives_finite_times(damage in damage()) {
        let packets = [Packet::Imu(<_>::default()), Packet::Depth(1.0, vec![0; 8]), Packet::Colour(1.0, vec![0; 16])];
        let file = saved(damage.to(sample([(*b"BGRA", [2, 2]), (*b"b16g", [2, 2])], "{}", &packets)));
        for packet in K4aReader::open(file.path()).into_iter().flatten().flat_map(|it| it.packets().unwrap()).flatten() {
            let (Packet::Colour(time, _) | Packet::Depth(time, _) | Packet::Imu(crate::imu::Reading { time, .. })) = packet;
            prop_assert!(time.is_finite());
        }
    }
}
