//! The nodes, driven as a graph would drive them.

use std::fs;

use smalti_formats::image::ImageFile;
use smalti_formats::{imu, listing, trajectory};
use smalti_harness::{Harness, gpu, json};
use smalti_sdk::geometry::nalgebra::{Point3, Vector3};
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::*;
use smalti_sdk::{Node, Result};

use crate::{DepthImages, MapFile, MeshFile, Picture, RecordingFolder, TrajectoryFile};

const STABLE: f32 = 10.0;

/// Feeds one frame for each entry: a pose in that segment, a centimetre along x a tick, or a lost frame.
fn walk(node: &mut Harness, segments: &[Option<u32>], world_from_scene: Pose) -> Result<()> {
    for (tick, segment) in segments.iter().enumerate() {
        let pose = Estimate::given(world_from_scene * Pose::translation(0.01 * tick as f64, 0.0, 0.0));
        let estimate = segment.map(|segment| Estimate { basis: Basis { segment, epoch: 0 }, ..pose });
        node.feed("pose", &CameraPose { stamp: Stamp::new(tick as u64, tick as f64), estimate })?.tick()?;
    }
    Ok(())
}

fn surfel(confidence: f32) -> Surfel {
    let (position, normal) = (Point3::origin(), Vector3::z());
    Surfel {
        position,
        normal,
        colour: [0.5; 3],
        radius: 0.04,
        confidence,
        sigma: 0.0,
        created: 0,
        last_seen: 0,
    }
}

fn snapshot(segments: &[&[Surfel]]) -> SurfelMap {
    let page = |surfels: &[Surfel]| {
        let slots = gpu().unwrap().upload(&Vec::from_iter(surfels.iter().map(PackedSurfel::new))).unwrap();
        SurfelPage { slots: slots.freeze(), len: surfels.len() }
    };
    let segments = segments
        .iter()
        .zip(0..)
        .map(|(all, segment)| SurfelSegment { segment, pages: all.chunks(16).map(page).collect() });
    SurfelMap { segments: segments.collect(), stable_confidence: STABLE }
}

fn vertices(node: &Harness, path: &str) -> usize {
    let bytes = fs::read(node.output_dir().join(path)).unwrap();
    let text = String::from_utf8_lossy(&bytes);
    text.lines().find_map(|line| line.strip_prefix("element vertex ")).unwrap().parse().unwrap()
}

fn times(node: &Harness, path: &str) -> Vec<f64> {
    trajectory::read(&node.output_dir().join(path)).unwrap().iter().map(|pose| pose.time).collect()
}

#[test]
fn the_longest_segment_is_the_trajectory_and_the_rest_are_kept_with_a_warning() -> Result<()> {
    let mut node = Harness::new::<TrajectoryFile>(json!({}))?;
    walk(&mut node, &[Some(0), None, Some(1), Some(1)], Pose::identity())?;
    let report = node.finish()?.report();
    assert_eq!(
        (times(&node, "trajectory.txt"), times(&node, "segments/0/trajectory.txt")),
        (vec![2.0, 3.0], vec![0.0])
    );
    assert_eq!(report.figures["tracked"], 2.0);
    assert!(report.warnings[0].contains("2 of 4 frames"), "{:?}", report.warnings);
    Ok(())
}

#[test]
fn a_join_at_a_closing_tick_moves_past_poses() -> Result<()> {
    let mut node = Harness::new::<TrajectoryFile>(json!({}))?;
    walk(&mut node, &[Some(0), Some(1)], Pose::identity())?;
    let change = Change::Join { into: 0, new_from_old: Pose::translation(0.0, 5.0, 0.0) };
    let join = AppliedCorrections(vec![Correction::new(Basis { segment: 1, epoch: 0 }, change)]);
    node.feed("applied", &join)?.closing_tick()?.finish()?;
    let poses = trajectory::read(&node.output_dir().join("trajectory.txt"))?;
    assert_eq!(poses[1].world_from_camera.translation.vector, Vector::new(0.01, 5.0, 0.0));
    assert!(!node.output_dir().join("segments").exists());
    Ok(())
}

#[test]
fn lost_frames_leave_no_files() -> Result<()> {
    fn files<N: Node>() -> Result<usize> {
        let mut node = Harness::new::<N>(json!({}))?;
        walk(&mut node, &[None, None], Pose::identity())?;
        Ok(fs::read_dir(node.finish()?.output_dir())?.count())
    }
    assert_eq!(
        [files::<TrajectoryFile>()?, files::<MapFile>()?, files::<MeshFile>()?, files::<Picture>()?],
        [0; 4]
    );
    Ok(())
}

#[test]
fn the_mesh_is_of_the_stable_surfels_of_the_main_segment_and_outlives_a_bad_voxel() -> Result<()> {
    let floor = |z: f32, confidence: f32| {
        let at = |index: u16| Point3::new(f32::from(index % 20) * 0.05, f32::from(index / 20) * 0.05, z);
        Vec::from_iter((0..400).map(|index| Surfel { position: at(index), ..surfel(confidence) }))
    };
    let mut node = Harness::new::<MeshFile>(json!({ "gltf": true, "voxel_m": 1e-4 }))?;
    node.feed("map", &snapshot(&[&floor(5.0, STABLE), &[floor(1.0, STABLE), floor(3.0, 1.0)].concat()]))?
        .tick()?;
    walk(&mut node, &[Some(0), Some(1), Some(1)], Pose::identity())?;
    let report = node.finish()?.report();
    let mesh = smalti_mesh::read(&node.output_dir().join("mesh.ply"))?;
    assert!(mesh.positions.len() > 100 && mesh.positions.iter().all(|at| (at[2] - 1.0).abs() < 0.002));
    assert_eq!(report.figures["triangles"], mesh.triangles.len() as f64);
    assert!(report.warnings[0].contains("too small"), "{:?}", report.warnings);
    assert!(fs::read(node.output_dir().join("mesh.glb"))?.starts_with(b"glTF"));
    Ok(())
}

#[test]
fn the_map_is_the_last_snapshot_of_the_segment_with_most_poses() -> Result<()> {
    let mut node = Harness::new::<MapFile>(json!({}))?;
    node.feed("map", &snapshot(&[&[surfel(STABLE); 3]]))?.tick()?;
    node.feed("map", &snapshot(&[&[surfel(STABLE); 50], &[surfel(STABLE); 20]]))?.tick()?;
    walk(&mut node, &[Some(0), Some(1), Some(1)], Pose::identity())?;
    assert_eq!(node.finish()?.report().figures["surfels"], 20.0);
    assert_eq!((vertices(&node, "map.ply"), vertices(&node, "segments/0/map.ply")), (20, 50));
    Ok(())
}

#[test]
fn unstable_surfels_are_written_on_request_or_when_most_are_unstable() -> Result<()> {
    for (keep, stable, written) in [("stable", 60, 60), ("all", 60, 100), ("stable", 30, 100)] {
        let surfels =
            Vec::from_iter((0..100).rev().map(|rank| surfel(if rank < stable { STABLE } else { 1.0 })));
        let mut node = Harness::new::<MapFile>(json!({ "keep": keep }))?;
        node.feed("map", &snapshot(&[&surfels]))?.tick()?.finish()?;
        assert_eq!(vertices(&node, "map.ply"), written, "{keep}, {stable} stable");
    }
    Ok(())
}

/// The inside of a cube round a camera at the origin: a green floor, a blue ceiling and grey walls.
fn cube(world_from_scene: Pose) -> Vec<Surfel> {
    let cells =
        (0..6).flat_map(|face| (0..40).flat_map(move |row| (0..40).map(move |column| (face, row, column))));
    let on_face = |(face, row, column): (usize, u8, u8)| {
        let axis = |offset: usize| Vector3::<f32>::ith((face + offset) % 3, 1.0);
        let outwards = axis(0) * if face < 3 { 1.0 } else { -1.0 };
        let [across, along] = [row, column].map(|cell| (f32::from(cell) - 19.5) / 20.0);
        let colour = match face {
            1 => [0.0, 1.0, 0.0],
            4 => [0.0, 0.0, 1.0],
            _ => [0.5; 3],
        };
        let position = world_from_scene.cast() * Point3::from(outwards + axis(1) * across + axis(2) * along);
        Surfel { position, normal: world_from_scene.cast() * -outwards, colour, ..surfel(STABLE) }
    };
    cells.map(on_face).collect()
}

/// The upper and lower halves of the panel in colour.
fn draw(upside_down: bool, camera: Pose, surfels: &[Surfel]) -> Result<[Vec<[u8; 4]>; 2]> {
    let mut node = Harness::new::<Picture>(json!({ "upside_down": upside_down }))?;
    walk(&mut node, &[Some(0); 30], camera)?;
    node.feed("map", &snapshot(&[surfels]))?.tick()?.finish()?;
    let file = ImageFile::open(&node.output_dir().join("map.png"))?;
    let (width, mut pixels) = (file.size()[0] as usize, vec![[0; 4]; file.pixels()]);
    file.decode_colour(&mut pixels)?;
    let mut upper = Vec::from_iter(pixels.chunks(width).flat_map(|row| &row[..width / 2]).copied());
    let lower = upper.split_off(upper.len() / 2);
    Ok([upper, lower])
}

/// How many pixels are of one pure colour.
fn count(pixels: &[[u8; 4]], channel: usize) -> usize {
    pixels.iter().filter(|pixel| pixel[channel] > 150 && pixel[0] < 30).count()
}

const GREEN: usize = 1;
const BLUE: usize = 2;

#[test]
fn the_picture_looks_down_into_a_room_whichever_way_is_up() -> Result<()> {
    let askew = Pose::new(Vector::new(40.0, -7.0, 3.0), Vector::new(2.0, -0.6, 1.1));
    let (steeply_down, rolled_over) = (Vector::x() * -1.0, Vector::z() * std::f64::consts::PI);
    for (pose, turn) in [(Pose::identity(), Vector::zeros()), (askew, steeply_down), (askew, rolled_over)] {
        let [upper, lower] = draw(turn == rolled_over, pose * Pose::rotation(turn), &cube(pose))?;
        assert!(count(&lower, GREEN) > lower.len() / 5 && count(&upper, GREEN) == 0);
        assert_eq!(count(&upper, BLUE) + count(&lower, BLUE), 0, "the ceiling shows");
        let path = upper.iter().chain(&lower).filter(|pixel| pixel[0] > 240 && pixel[2] < 120);
        assert!(path.count() > 100, "the path is missing");
    }
    Ok(())
}

#[test]
fn a_ledge_goes_with_a_near_wall_and_stays_with_a_far_one() -> Result<()> {
    let mut surfels = cube(Pose::identity());
    // High on all four walls, so that the far ledges are in the upper half and the near ones reach the lower.
    let rim =
        surfels.iter().filter(|it| it.colour == [0.0, 1.0, 0.0] && it.position.xz().coords.amax() > 0.95);
    let lift =
        |it: &Surfel| Surfel { position: it.position - Vector3::y() * 1.2, colour: [0.0, 0.0, 1.0], ..*it };
    surfels.extend(Vec::from_iter(rim.map(lift)));
    let [upper, lower] = draw(false, Pose::identity(), &surfels)?;
    assert!(count(&upper, BLUE) > 2000 && count(&lower, BLUE) == 0);
    Ok(())
}

/// A frame of 3×2 pixels, of which the last is too far for a TUM image.
fn frame(tick: u64) -> Frame {
    Frame {
        depth: Some([0.0, 0.05, 1.0, 2.0, 13.0, 20.0][..].into()),
        colour: Some([[9; 4]; 6][..].into()),
        ..Frame::blank(Stamp::new(tick, 1.0 + tick as f64 / 3.0), Camera::centred(3, 2, 2.5))
    }
}

#[test]
fn depth_images_are_named_by_time_and_what_does_not_fit_is_one_warning() -> Result<()> {
    let mut node = Harness::new::<DepthImages>(json!({}))?;
    node.feed("frame", &frame(0))?.tick()?.feed("frame", &frame(1))?.tick()?;
    let mut units = [0.0; 6];
    ImageFile::open(&node.output_dir().join("depth/1.333333.png"))?.decode_depth(1.0, &mut units)?;
    assert_eq!(units, [0.0, 250.0, 5000.0, 10000.0, 65000.0, 0.0]);
    assert_eq!(node.report().warnings.len(), 1);
    let error = node.feed("frame", &Frame { depth: None, ..frame(2) })?.tick().err().unwrap();
    assert!(error.to_string().contains("no depth"), "{error}");
    Ok(())
}

#[test]
fn depth_images_that_are_all_out_of_reach_are_an_error() -> Result<()> {
    let (mut node, far) =
        (Harness::new::<DepthImages>(json!({}))?, Frame { depth: Some([30.0; 6][..].into()), ..frame(0) });
    let error = node.feed("frame", &far)?.tick()?.finish().err().unwrap();
    assert!(error.to_string().contains("units_per_metre"), "{error}");
    Ok(())
}

#[test]
fn a_tum_recording_keeps_the_poses_and_imu_of_ticks_without_a_frame() -> Result<()> {
    let (mut node, stamp) = (Harness::new::<RecordingFolder>(json!({}))?, frame(0).stamp);
    let sample = ImuSample {
        time: 1.0,
        turn_rate: Some(Vector::x()),
        force: Some(Vector::y()),
        level_from_camera: None,
    };
    node.feed("imu", &Imu { stamp, samples: vec![sample] })?;
    walk(&mut node, &[Some(0), None], Pose::identity())?;
    node.feed("frame", &frame(2))?.tick()?.feed("frame", &frame(3))?.tick()?.finish()?;
    let file = |name| node.output_dir().join("recording").join(name);
    for list in ["depth.txt", "rgb.txt"] {
        let rows = listing::read_images(&file(list))?.rows;
        assert!(rows.len() == 2 && rows[1].time == 2.0 && rows[1].path.exists(), "{rows:?}");
    }
    assert_eq!(imu::read(&file("imu.csv"))?[0].force, Some(Vector::y()));
    assert_eq!(trajectory::read(&file("poses.txt"))?.len(), 1);
    Ok(())
}

#[test]
fn a_log_keeps_the_frames_before_a_change_of_camera() -> Result<()> {
    let mut node = Harness::new::<RecordingFolder>(json!({ "format": "klg" }))?;
    let zoomed = Frame { camera: Camera::centred(3, 2, 5.0), ..frame(1) };
    assert!(node.feed("frame", &frame(0))?.tick()?.feed("frame", &zoomed)?.tick().is_err());
    let folder = node.finish()?.output_dir().join("recording");
    let log = fs::read(folder.join("3x2.klg"))?;
    assert_eq!((log[0], log.len()), (1, 4 + 16 + 6 * 5));
    assert_eq!(fs::read_to_string(folder.join("calibration.txt"))?, "2.5 2.5 1 0.5\n");
    Ok(())
}
