//! `--export`, on every stock graph.

#![cfg(test)]

use std::fs;

use smalti_formats::{colmap, trajectory};
use smalti_tests::Sandbox;

const ALL: &str = "--export mcap,colmap,kitti,euroc,gltf";
const FILES: [&str; 5] =
    ["run.mcap", "colmap/sparse/0/images.bin", "kitti/poses.txt", "euroc/data.csv", "mesh.glb"];

#[test]
fn every_graph_that_maps_wires_its_own_frames_and_its_own_kind_of_map() {
    let sandbox = Sandbox::stock();
    for (graphs, frames, map) in [
        ("icp-fusion elastic gravity structure sfm-prior rgbd posed sweep", "source.frame", "map"),
        ("stereo", "depth.frame", "map"),
        ("video", "replay.frame", "map"),
        ("multiscale mono floor", "source.frame", "heights"),
    ] {
        for graph in graphs.split(' ') {
            let resolved = sandbox.call(&format!("check {graph} --resolved {ALL}"));
            let (_, node) = resolved.expect_status(0).stdout.split_once("use: output.mcap").unwrap();
            let node = node.split("use:").next().unwrap();
            for edge in [
                &format!("frame: {frames}"),
                "pose: fusion.pose",
                "applied: fusion.applied",
                &format!("{map}: fusion.map"),
            ] {
                assert!(node.contains(edge), "{graph} lacks {edge}: {node}");
            }
        }
    }
    let floor =
        sandbox.call("check floor --resolved --set mcap.every=7 --export mcap --set free_space.floor_m=0.25");
    assert_eq!(floor.expect_stdout(&["every: 7"]).stdout.matches("floor_m: 0.25").count(), 2);
}

#[test]
fn an_export_that_cannot_be_made_is_refused_before_the_run() {
    let sandbox = Sandbox::stock();
    sandbox.write("own.yaml", "extend: posed\nnodes:\n  kitti: { use: output.euroc }\n");
    for (words, complaint) in [
        ("disparity --export kitti", "no trajectory"),
        ("posed --export rosbag", "mcap"),
        ("own.yaml --export kitti", "another by that name"),
        ("posed --export mcap --set mcap.evry=2", "every"),
    ] {
        sandbox.call(&format!("run {words} --out out")).expect_status(2).expect_stderr(&[complaint]);
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn exports_agree_with_the_trajectory_are_repeatable_and_go_with_their_run() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --frames 12 --size 160x120").expect_status(0);
    sandbox.call(&format!("run elastic room --out out {ALL} --set colmap.shift_m=0")).expect_status(0);
    let [poses, euroc] = ["trajectory.txt", "euroc/data.csv"]
        .map(|it| trajectory::read(&sandbox.path("out").join(it)).unwrap());
    let images = colmap::read(&sandbox.path("out/colmap")).unwrap().remove(0).images;
    assert_eq!((poses.len(), euroc.len(), images.len()), (12, 12, 12));
    for ((pose, euroc), image) in poses.iter().zip(euroc).zip(images) {
        for other in [euroc.world_from_camera, image.model_from_camera] {
            assert!((pose.world_from_camera.to_matrix() - other.to_matrix()).norm() < 1e-5);
        }
    }

    sandbox.call("run out/graph.yaml --out again --export mcap").expect_status(0);
    for file in FILES {
        let [first, again] = ["out", "again"].map(|out| fs::read(sandbox.path(out).join(file)).unwrap());
        assert!(first == again, "{file}");
    }

    sandbox
        .call("run elastic room --out out --frames 3 --export colmap --set colmap.shift_m=0")
        .expect_status(0);
    assert_eq!(sandbox.path("out/colmap/images").read_dir().unwrap().count(), 3);
    assert_eq!(FILES.map(|file| sandbox.path("out").join(file).exists()), [false, true, false, false, false]);
}

#[test]
fn upright_turns_every_output_but_not_the_saved_map() {
    let sandbox = Sandbox::stock();
    sandbox.call("run elastic --frames 60 --out plain --export grid").expect_status(0);
    sandbox.call("run elastic --frames 60 --out upright --upright --export grid,euroc").expect_status(0);
    let bytes = |path: &str| fs::read(sandbox.path(path)).unwrap();
    assert!(bytes("plain/map.smalti") == bytes("upright/map.smalti"));

    let frame = |run: &str| {
        let text = String::from_utf8(bytes(&format!("{run}/occupancy.yaml"))).unwrap();
        let list = text.split_once("trajectory_from_map: [").unwrap().1.trim_end_matches([']', '\n']);
        Vec::from_iter(list.split(", ").map(|number| number.parse::<f64>().unwrap()))
    };
    assert_eq!(frame("upright"), [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
    // The plain world is the first camera, so the floor's frame is as far from it as that camera is high.
    let height_m = frame("plain")[..3].iter().map(|it| it * it).sum::<f64>().sqrt();
    for file in ["upright/trajectory.txt", "upright/euroc/data.csv"] {
        let first = trajectory::read(&sandbox.path(file)).unwrap()[0].world_from_camera;
        assert!(height_m > 0.5 && (first.translation.z - height_m).abs() < 0.01, "{file}: {first}");
    }
    let surfels = smalti_formats::ply::read_surfels(&sandbox.path("upright/map.ply")).unwrap();
    assert!(surfels.iter().filter(|it| it.position[2] < -0.03).count() < surfels.len() / 1000);
}

#[test]
fn every_graph_of_surfels_takes_upright_and_a_grid_and_others_are_refused() {
    let sandbox = Sandbox::stock();
    for graph in "icp-fusion elastic gravity structure sfm-prior rgbd posed stereo".split(' ') {
        let resolved = sandbox.call(&format!("check {graph} --resolved --upright --export mcap,grid"));
        resolved.expect_status(0).expect_stdout(&["upright.pose", "upright.floor", "grid.occupancy"]);
    }
    sandbox.call("check floor --upright").expect_status(2).expect_stderr(&["surfels"]);
    sandbox.call("check merge --export grid").expect_status(2).expect_stderr(&["depth"]);
}
