use std::f64::consts::{FRAC_PI_2, PI};

use smalti_sdk::geometry::{Point, Pose};

use super::*;

/// A rectangle that faces along the cross product of its sides, with noisy normals.
fn rectangle(corner: [f64; 3], sides: [[f64; 3]; 2]) -> Vec<(Point, Vector)> {
    let [a, b] = sides.map(Vector::from);
    let [columns, rows] = [a, b].map(|side| (side.norm() / 0.05) as usize);
    let at = |index: usize| {
        let along =
            a * (index % columns) as f64 / columns as f64 + b * (index / columns) as f64 / rows as f64;
        let noise = Vector::new(1.7, 2.9, 4.3).map(|rate| 0.05 * (rate * index as f64).sin());
        (Point::from(corner) + along, a.cross(&b).normalize() + noise)
    };
    (0..columns * rows).map(at).collect()
}

fn floor() -> Vec<(Point, Vector)> {
    rectangle([0.0; 3], [[1.0, 0.0, 0.0], [0.0, 2.0, 0.0]])
}

/// It is three times as wide as the floor.
fn bed() -> Vec<(Point, Vector)> {
    rectangle([1.0, 0.0, 0.5], [[3.0, 0.0, 0.0], [0.0, 2.0, 0.0]])
}

fn wall() -> Vec<(Point, Vector)> {
    rectangle([0.0, 2.0, 0.0], [[4.0, 0.0, 0.0], [0.0, 0.0, 2.5]])
}

fn side_wall() -> Vec<(Point, Vector)> {
    rectangle([0.0; 3], [[0.0, 2.0, 0.0], [0.0, 0.0, 2.5]])
}

/// A camera pans along the wall, dipped and rolled. The world is its first pose; `world_from_room` comes last.
fn scan(parts: &[Vec<(Point, Vector)>], dip_rad: f64, roll_rad: f64) -> (Vec<Surfel>, Vec<TimedPose>, Pose) {
    let room_from_camera = |step: u32| {
        Pose::new(Vector::new(2.0, 0.0, 1.4), Vector::z() * 0.1 * f64::from(step))
            * Pose::rotation(Vector::x() * (-FRAC_PI_2 - dip_rad))
            * Pose::rotation(Vector::z() * roll_rad)
    };
    let world_from_room = room_from_camera(0).inverse();
    let surfel = |&(point, normal): &(Point, Vector)| Surfel {
        position: (world_from_room * point).cast().into(),
        normal: (world_from_room * normal).cast().into(),
        colour: [0; 3],
        radius: 0.04,
        confidence: 10.0,
    };
    let pose = |step| TimedPose {
        time: f64::from(step),
        world_from_camera: world_from_room * room_from_camera(step),
    };
    (parts.iter().flatten().map(surfel).collect(), (0..10).map(pose).collect(), world_from_room)
}

#[track_caller]
fn assert_level(level: &Level, world_from_room: &Pose, has_floor: bool) {
    assert!(level.up.angle(&(world_from_room * Vector::z())) < 0.003, "{level:?}");
    assert_eq!(level.floor_m.is_some(), has_floor, "{level:?}");
    let floor_m = world_from_room.translation.vector.dot(&level.up);
    assert!(level.floor_m.is_none_or(|found_m| (found_m - floor_m).abs() < 0.005), "{level:?}");
}

#[test]
fn the_floor_is_found_under_a_wider_bed_however_the_camera_dips() -> Result<()> {
    for dip_rad in [-0.2, 0.0, 0.5, 1.0] {
        let (surfels, poses, world_from_room) = scan(&[floor(), bed(), wall(), side_wall()], dip_rad, 0.2);
        assert_level(&Level::find(&surfels, &poses, UpHint::Unknown)?, &world_from_room, true);
    }
    Ok(())
}

#[test]
fn a_bed_or_two_walls_show_up_but_no_floor() -> Result<()> {
    for parts in [[bed(), wall()], [side_wall(), wall()]] {
        let (surfels, poses, world_from_room) = scan(&parts, 0.3, 0.1);
        assert_level(&Level::find(&surfels, &poses, UpHint::Unknown)?, &world_from_room, false);
    }
    Ok(())
}

#[test]
fn one_wall_or_nothing_shows_neither() {
    for parts in [vec![wall()], vec![]] {
        let (surfels, poses, _) = scan(&parts, 0.0, 0.0);
        assert!(Level::find(&surfels, &poses, UpHint::Unknown).is_err());
    }
}

#[test]
fn a_camera_upside_down_is_refused_until_it_is_declared() -> Result<()> {
    let (surfels, poses, world_from_room) = scan(&[floor(), bed(), wall(), side_wall()], 0.1, PI);
    assert!(Level::find(&surfels, &poses, UpHint::Unknown).is_err());
    for hint in [UpHint::InCamera(Vector::y()), UpHint::InWorld(world_from_room * Vector::z())] {
        assert_level(&Level::find(&surfels, &poses, hint)?, &world_from_room, true);
    }
    Ok(())
}
