//! Another odometry carries the camera where its own images fail.

#![cfg(test)]

use std::ops::Range;

use smalti_formats::TumWriter;
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::{Camera, Pose, Vector, se3};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::Sandbox;

const FRAMES: usize = 60;
/// The lens is covered for longer than the motion so far could bridge.
const COVERED: Range<usize> = 8..52;
const MOUNTING: &str = "robot_from_camera: [[1, 0, 0, 0.5], [0, 0, 1, 0], [0, -1, 0, 0.3], [0, 0, 0, 1]]";

#[test]
fn the_poses_of_a_phone_or_a_robot_bridge_a_covered_lens_and_their_reset_does_no_harm() {
    let (sandbox, room) =
        (Sandbox::stock(), Simulation::new(Scene::Room, 1).with_camera(Camera::centred(160, 120, 130.0)));
    let mut writer = TumWriter::create(&sandbox.path("scan"), &room.camera()).unwrap();
    for frame in 0..FRAMES {
        let mut image = room.view(&room.pose(2 * frame));
        if COVERED.contains(&frame) {
            image.depth.fill(0.0);
            image.colour.fill([0, 0, 0, 255]);
        }
        writer.add_frame(room.time(2 * frame), &image.depth, Some(&image.colour)).unwrap();
    }
    writer.finish().unwrap();
    sandbox.write("robot.yaml", MOUNTING);
    let robot_from_camera = Pose::new(Vector::new(0.5, 0.0, 0.3), Vector::x() * -90_f64.to_radians());

    for (body_from_camera, flags) in [(Pose::identity(), ""), (robot_from_camera, "--mounting robot.yaml")] {
        let measured = |frame: usize| {
            let odometry_from_world = Pose::translation(if frame < 4 { 7.0 } else { -2.0 }, 1.0, 0.0);
            let world_from_camera = odometry_from_world * room.pose(2 * frame) * body_from_camera.inverse();
            TimedPose { time: room.time(2 * frame), world_from_camera }
        };
        trajectory::write(&sandbox.path("other.txt"), (0..FRAMES).map(measured)).unwrap();
        sandbox
            .call(&format!("run rgbd scan --odometry other.txt {flags} --out out --set picture=null"))
            .expect_status(0);
        let poses = trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap();
        let error = |(frame, pose): (usize, &TimedPose)| {
            se3::log(&room.pose(2 * frame).inv_mul(&(room.pose(0) * pose.world_from_camera))).norm()
        };
        let worst = poses.iter().enumerate().map(error).fold(0.0, f64::max);
        assert!(poses.len() == FRAMES && worst < 0.03, "{} poses, off by up to {worst}", poses.len());
        assert_eq!(sandbox.stats("out")["nodes"]["odometry"]["counters"]["jumps"], 1);
    }
    sandbox
        .call("run elastic scan --odometry other.txt")
        .expect_status(2)
        .expect_stderr(&["--odometry needs a node"]);
    sandbox.call("run rgbd scan --odometry absent.txt").expect_status(2).expect_stderr(&["absent.txt"]);
}
