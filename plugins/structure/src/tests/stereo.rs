use smalti_harness::{Harness, json};
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Distortion, Lens, Point, Vector};
use smalti_sdk::messages::{Edges, Eye, Seed, StereoFrame};

use super::*;
use crate::{Features, Keyframe};

const HALF_ROOM_M: Vector = Vector::new(1.5, 1.2, 3.0);

fn pose(tick: u32) -> Pose {
    let time = f64::from(tick) / 20.0;
    Pose::new(Vector::new(0.3 * time.sin(), 0.1 * time, 0.5 * time), Vector::new(0.1, 0.3, -0.1) * time.sin())
}

/// Where a ray from inside a box meets its wall.
fn wall(world_from_camera: &Pose, ray: &Point) -> Point {
    let (origin, ray) = (world_from_camera.translation.vector, world_from_camera * ray.coords);
    let reach = (HALF_ROOM_M.component_mul(&ray.map(f64::signum)) - origin).component_div(&ray).min();
    (origin + ray * reach).into()
}

/// A view of that box, whose walls are blank within `blank_deg` of the axis.
fn eye(lens: Lens, world_from_camera: Pose, blank_deg: f64) -> Eye {
    let grey = |at: u32| {
        let pixel = Point2::new(at % lens.camera.width, at / lens.camera.width).cast();
        let ray =
            lens.unproject(pixel, 1.0).filter(|ray| ray.coords.angle(&Vector::z()) > blank_deg.to_radians());
        let wave = |point: Point, k: f64| {
            let along = Vector::new((2.4 * k).sin(), (1.7 * k).cos(), (3.9 * k).sin()).normalize();
            (point.coords.dot(&along) * (12.0 + 2.0 * k) + k).sin()
        };
        let point = ray.map(|ray| wall(&world_from_camera, &ray));
        [point.map_or(128.0, |point| 128.0 + 14.0 * (0..14).map(|k| wave(point, k.into())).sum::<f64>())
            as u8; 4]
    };
    Eye { lens, image: (0..lens.camera.pixels() as u32).map(grey).collect() }
}

fn pair(tick: u32, lens: Lens, blank_deg: f64) -> StereoFrame {
    let left_from_right = Pose::new(Vector::new(0.12, 0.004, -0.003), Vector::new(0.01, -0.02, 0.015));
    StereoFrame {
        stamp: Stamp::new(tick.into(), f64::from(tick) / 20.0),
        left: eye(lens, pose(tick), blank_deg),
        right: eye(lens, pose(tick) * left_from_right, 0.0),
        right_from_left: left_from_right.inverse(),
        is_rectified: false,
        disparity_range: None,
    }
}

#[test]
fn an_unrectified_rig_measures_its_landmarks_as_surely_as_it_says() {
    let distortion = Distortion::RadialTangential([-0.25, 0.06, 0.001, -0.001, 0.0]);
    let lens = Lens { camera: Camera::centred(401, 301, 260.0), distortion };
    let mut node = Harness::new::<Features>(json!({})).unwrap();
    node.feed("pair", &pair(0, lens, 0.0)).unwrap().tick().unwrap();
    let Keyframe { sightings, grey, .. } = node.output("keyframe").unwrap().unwrap();
    let misfits = Vec::from_iter(sightings.iter().filter_map(|seen| {
        let truth = wall(&pose(0), &lens.camera.unproject(seen.pixel, 1.0)).z.recip();
        Some((seen.surface?.inverse_depth - truth).abs() / seen.surface?.sigma?)
    }));
    let within = misfits.iter().filter(|misfit| **misfit < 3.0).count();
    assert!(grey.is_empty() && within > 100 && within as f64 > 0.9 * misfits.len() as f64, "{misfits:.1?}");
}

#[test]
fn a_fisheye_tracks_by_its_rim_and_needs_dense_depth_only_now_and_then() {
    let lens =
        Lens { camera: Camera::centred(441, 441, 150.0), distortion: Distortion::Equidistant([0.0; 4]) };
    let (mut node, mut found, mut sparse) = (Harness::new::<Features>(json!({})).unwrap(), pose(0), 0);
    for tick in 0..14 {
        // A pinhole of the same focal length and size would see no farther out.
        node.feed("pair", &pair(tick, lens, 56.0)).unwrap().tick().unwrap();
        let edges = node.output::<Edges>("odometry").unwrap();
        assert_eq!(edges.is_some(), tick > 0);
        edges.iter().flat_map(|edges| &edges.0).for_each(|edge| found *= edge.reference_from_camera);
        sparse += u32::from(node.output::<Seed>("sparse").unwrap().is_some());
    }
    let (metres, degrees) = apart(&found, &pose(13));
    assert!(metres < 0.01 && degrees < 0.3 && sparse == 10, "{metres} m, {degrees}°, {sparse}");
}
