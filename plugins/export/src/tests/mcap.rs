//! The bag, read back.

use smalti_harness::gpu;
use smalti_ros::msg::{CameraInfo, Image, OccupancyGrid, Path, PointCloud2, PoseStamped, TfMessage};
use smalti_ros::{Bag, Message, Time};
use smalti_sdk::geometry::nalgebra::{Point3, Vector3};

use super::*;
use crate::McapFile;

fn read<M: Message>(node: &Harness, topic: &str) -> Vec<M> {
    let bag = Bag::open(&node.output_dir().join("run.mcap")).unwrap();
    bag.messages(&[topic]).map(|record| record.unwrap().decode().unwrap()).collect()
}

#[test]
fn poses_are_the_corrected_ones_and_images_come_with_their_camera() -> Result<()> {
    let mut node = Harness::new::<McapFile>(json!({ "every": 4 }))?;
    fly(&mut node, |tick| Some(Frame { colour_delay_s: -0.01, ..frame(tick) }))?;
    assert!(!node.output_dir().join("run.mcap").exists());
    node.finish()?;

    let (poses, edges) = (read::<PoseStamped>(&node, "/camera/pose"), read::<TfMessage>(&node, "/tf"));
    assert_eq!((poses.len(), edges.len(), &read::<Path>(&node, "/camera/path")[0].poses), (9, 9, &poses));
    for ((pose, edge), tick) in poses.iter().zip(edges.iter().map(|it| &it.transforms[0])).zip(TRACKED) {
        assert_eq!((pose.header.stamp, &edge.header), (Time::from_seconds(stamp(tick).time), &pose.header));
        assert_near(&pose.pose.isometry().unwrap(), &true_pose(tick));
        assert_near(&edge.transform.isometry().unwrap(), &true_pose(tick));
    }

    let [colour, depth] =
        ["color", "depth"].map(|name| read::<Image>(&node, &format!("/camera/{name}/image_raw")));
    assert_eq!(
        (colour.len(), &colour[2].data[3..6], &depth[2].data[..4]),
        (3, &[1, 0, 8][..], &[0, 0, 226, 4][..])
    );
    assert_eq!(depth[0].header.stamp.nanoseconds() - colour[0].header.stamp.nanoseconds(), 10_000_000);
    assert_eq!(colour[0].header.frame_id, edges[0].transforms[0].child_frame_id);
    let info = read::<CameraInfo>(&node, "/camera/color/camera_info");
    assert_eq!(info[1], CameraInfo::pinhole(colour[1].header.clone(), &CAMERA));
    Ok(())
}

#[test]
fn a_height_map_gives_coloured_points_and_a_grid_whose_rows_rise_with_y() -> Result<()> {
    let mut node = Harness::new::<McapFile>(json!({ "max_points": 100, "grid": { "resolution_m": 0.05 } }))?;
    fly(node.feed("heights", &heights())?, |_| None)?;
    let cloud = read::<PointCloud2>(node.finish()?, "/map_points").remove(0);
    assert_eq!((cloud.width, cloud.data.len(), &cloud.data[12..16]), (100, 1600, &[0, 128, 255, 0][..]));

    let OccupancyGrid { info, data, .. } = read(&node, "/map").remove(0);
    assert_near(&info.origin.isometry().unwrap(), &Pose::identity());
    let cell = |x: usize, y: usize| data[y * info.width as usize + x];
    assert_eq!((info.resolution, cell(25, 5), cell(5, 25), cell(30, 5)), (0.05, 0, 100, -1));
    Ok(())
}

#[test]
fn a_surfel_map_gives_its_stable_points_and_a_world_that_is_a_camera_is_stood_upright() -> Result<()> {
    let surfel = |confidence: f32| {
        let (position, normal, colour) = (Point3::new(confidence, 2.0, 3.0), Vector3::z(), [0.0; 3]);
        let surfel = Surfel {
            position,
            normal,
            colour,
            radius: 0.01,
            confidence,
            sigma: 0.0,
            created: 0,
            last_seen: 0,
        };
        PackedSurfel::new(&surfel)
    };
    let page = SurfelPage { slots: gpu()?.upload(&[1.0, 20.0, 30.0].map(surfel))?.freeze(), len: 3 };
    let map = SurfelMap {
        segments: vec![SurfelSegment { segment: 0, pages: vec![page] }],
        stable_confidence: 10.0,
    };
    let pose = CameraPose { stamp: stamp(0), estimate: Some(Estimate::given(Pose::identity())) };
    let mut node = Harness::new::<McapFile>(json!({}))?;
    node.feed("map", &map)?.feed("pose", &pose)?.tick()?.finish()?;

    let cloud = read::<PointCloud2>(&node, "/map_points").remove(0);
    assert_eq!((cloud.width, &cloud.data[..12]), (2, [20.0, 2.0, 3.0].map(f32::to_le_bytes).as_flattened()));
    let root = read::<TfMessage>(&node, "/tf_static").remove(0).transforms.remove(0);
    assert_eq!(root.child_frame_id, cloud.header.frame_id);
    assert!((root.transform.isometry().unwrap() * -Vector::y() - Vector::z()).norm() < 1e-9);
    Ok(())
}

#[test]
fn a_time_that_ros_cannot_hold_is_refused_and_leaves_no_bag() -> Result<()> {
    for time in [-1.0, 3e9] {
        let mut node = Harness::new::<McapFile>(json!({}))?;
        node.feed("frame", &frame(0))?.tick()?;
        let late = Frame { stamp: Stamp::new(1, time), ..frame(1) };
        assert!(
            node.feed("frame", &late)?.tick().err().unwrap().to_string().contains("cannot hold the time")
        );
        assert!(!node.output_dir().join("run.mcap").exists());
    }
    Ok(())
}
