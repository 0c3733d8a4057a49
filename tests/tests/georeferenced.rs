//! Poses far from the origin, as UTM and ECEF have them, against the same poses near it.

#![cfg(test)]

use std::fs;

use serde_json::json;
use smalti_formats::trajectory;
use smalti_geometry::Vector;
use smalti_tests::Sandbox;

const UTM: Vector = Vector::new(500_123.25, 5_400_456.5, 412.125);
const ECEF: Vector = Vector::new(4_157_222.5, 671_171.25, 4_774_690.125);
/// The same frame, so near a multiple of the offset's step that a later start gets another offset.
const ON_THE_EDGE: Vector = Vector::new(500_150.05, 5_400_456.5, 412.125);

/// An installation with the recording `scan`, whose poses are also in `NAME.txt` with each shift added.
fn sandbox(scene: &str, shifts: &[(&str, Vector)]) -> Sandbox {
    let sandbox = Sandbox::stock();
    sandbox.call(&format!("simulate scan --scene {scene} --size 160x120 --frames 24")).expect_status(0);
    for (name, shift) in shifts {
        let mut poses = trajectory::read(&sandbox.path("scan/poses.txt")).unwrap();
        poses.iter_mut().for_each(|pose| pose.world_from_camera.translation.vector += shift);
        trajectory::write(&sandbox.path(format!("scan/{name}.txt")), poses).unwrap();
    }
    sandbox
}

fn run(sandbox: &Sandbox, words: &str) {
    sandbox.call(&format!("run {words}")).expect_status(0);
}

/// The positions of a binary PLY file, read as any program would.
fn points(sandbox: &Sandbox, file: &str) -> Vec<Vector> {
    let bytes = fs::read(sandbox.path(file)).unwrap();
    let end = bytes.windows(11).position(|it| it == b"end_header\n").unwrap() + 11;
    let header = String::from_utf8_lossy(&bytes[..end]);
    let mut lines = header.split_once("element vertex ").unwrap().1.lines();
    let count = lines.next().unwrap().parse().unwrap();
    let size =
        |line: &str| [("double", 8), ("float", 4), ("uchar", 1)].into_iter().find(|it| line.contains(it.0));
    let sizes = Vec::from_iter(lines.map_while(size).map(|it| it.1));
    let number = |record: &[u8], axis: usize| match sizes[0] {
        8 => f64::from_le_bytes(record.as_chunks().0[axis]),
        _ => f32::from_le_bytes(record.as_chunks().0[axis]).into(),
    };
    let records = bytes[end..].chunks(sizes.iter().sum()).take(count);
    records.map(|record| Vector::from_fn(|axis, _| number(record, axis))).collect()
}

/// Asserts that nine in ten points of `far`, less `shift`, are this close to one of `near`.
#[track_caller]
fn expect_same_points(sandbox: &Sandbox, [near, far]: [&str; 2], shift: Vector, within_m: f64) {
    let (near, far) = (points(sandbox, near), points(sandbox, far));
    let gap = |point: &Vector| near.iter().map(|it| (point - shift - it).norm()).fold(f64::MAX, f64::min);
    let mut gaps = Vec::from_iter(far.iter().step_by(far.len().div_ceil(1000)).map(gap));
    gaps.sort_by(f64::total_cmp);
    assert!(gaps[gaps.len() * 9 / 10] < within_m, "{gaps:?}");
}

#[track_caller]
fn expect_poses(sandbox: &Sandbox, file: &str, given: &str, within_m: f64) {
    let [found, given] = [file, given].map(|file| trajectory::read(&sandbox.path(file)).unwrap());
    for pose in found {
        let truth = trajectory::interpolate(&given, pose.time, 0.0).unwrap();
        let error = (pose.world_from_camera.translation.vector - truth.translation.vector).norm();
        assert!(error < within_m, "{file}: {error} m at {} s", pose.time);
    }
}

#[test]
fn every_output_of_posed_is_in_the_users_frame_or_names_the_offset() {
    let sandbox = sandbox("room", &[("utm", UTM), ("ecef", ECEF)]);
    run(&sandbox, "posed scan --out near");
    assert!(sandbox.stats("near").get("offset_m").is_none());
    run(&sandbox, "posed scan --set source.poses=ecef.txt --out ecef --record fusion");
    expect_same_points(&sandbox, ["near/map.ply", "ecef/map.ply"], ECEF, 1e-4);
    run(&sandbox, "posed --replay ecef/edges.mcap --out replayed");
    sandbox.expect_same_files("ecef", "replayed", &["trajectory.txt", "map.ply"]);

    run(
        &sandbox,
        "posed scan --set source.poses=utm.txt --out utm --export gltf,mcap,colmap,kitti,euroc,g2o",
    );
    assert_eq!(sandbox.stats("utm")["offset_m"], json!([500_100.0, 5_400_500.0, 400.0]));
    for file in ["utm/trajectory.txt", "utm/euroc/data.csv"] {
        expect_poses(&sandbox, file, "scan/utm.txt", 2e-6);
    }
    expect_same_points(&sandbox, ["near/map.ply", "utm/map.ply"], UTM, 1e-4);
    // Each surfel is within a voxel of a vertex. The reverse does not hold, since the mesh reaches beyond their centres.
    expect_same_points(&sandbox, ["utm/mesh.ply", "near/map.ply"], -UTM, 0.05);
    let north = sandbox.read("scan/utm.txt").lines().nth(1).unwrap().split(' ').nth(2).unwrap().to_owned();
    for (file, text) in [
        ("kitti/poses.txt", north.as_str()),
        ("pose_graph.g2o", &north),
        ("colmap/offset.txt", "500100 5400500 400"),
        ("colmap/sparse/0/points3D.ply", "relative to the offset 500100 5400500 400"),
        ("mesh.glb", r#""offset_m":[500100.0,5400500.0,400.0]"#),
    ] {
        assert!(
            String::from_utf8_lossy(&fs::read(sandbox.path("utm").join(file)).unwrap()).contains(text),
            "{file}"
        );
    }

    sandbox.call("mesh utm/map.ply --out again").expect_status(0);
    sandbox.expect_same_files("utm", "again", &["mesh.ply"]);
    sandbox.call("mesh utm/map.smalti --out again").expect_status(0);
    expect_same_points(&sandbox, ["utm/mesh.ply", "again/mesh.ply"], Vector::zeros(), 1e-4);
    let score = sandbox.call("eval ecef scan/utm.txt --reference utm/map.ply --within 0.001 --json");
    let score: serde_json::Value = serde_json::from_str(&score.expect_status(0).stdout).unwrap();
    assert!(score["map"]["f_score"].as_f64().unwrap() > 0.95, "{score}");
}

#[test]
fn a_georeferenced_map_is_resumed_and_merged_in_its_own_frame() {
    let sandbox = sandbox("room", &[("utm", ON_THE_EDGE), ("ecef", ECEF)]);
    run(&sandbox, "posed scan --set source.poses=utm.txt --frames 16 --out first");
    run(&sandbox, "posed scan --set source.poses=utm.txt --start 10 --out second");
    assert_ne!(sandbox.stats("first")["offset_m"], sandbox.stats("second")["offset_m"]);
    let both = "--map first/map.smalti --map second/map.smalti";
    run(&sandbox, &format!("posed scan --set source.poses=utm.txt --frames 1 {both} --out both"));
    expect_same_points(&sandbox, ["both/map.ply", "second/map.ply"], Vector::zeros(), 1e-4);

    run(&sandbox, "icp-fusion scan --start 10 --map first/map.smalti --out tracked");
    expect_poses(&sandbox, "tracked/trajectory.txt", "scan/utm.txt", 0.02);
    let elsewhere = "posed scan --set source.poses=ecef.txt --map first/map.smalti --out elsewhere";
    sandbox.call(&format!("run {elsewhere}")).expect_status(2).expect_stderr(&["saved.given_poses=false"]);
    run(&sandbox, &format!("{elsewhere} --set saved.given_poses=false"));
    expect_poses(&sandbox, "elsewhere/trajectory.txt", "scan/utm.txt", 0.02);

    sandbox.call("merge first second --out merged").expect_status(0);
    // A merge goes by what it recognises, which in such small images is 2 cm off near the origin too.
    expect_poses(&sandbox, "merged/trajectory.txt", "scan/utm.txt", 0.04);
    assert_eq!(sandbox.stats("merged")["offset_m"], sandbox.stats("first")["offset_m"]);
}

#[test]
fn priors_give_their_frame_and_odometry_does_not() {
    let sandbox = sandbox("room", &[("utm", UTM)]);
    let priors = "--set priors.use=sfm.poses --set priors.sigma_m=0.001 --set priors.sigma_rad=0.001";
    run(&sandbox, &format!("sfm-prior scan {priors} --set priors.path=scan/utm.txt --out prior"));
    for file in ["prior/trajectory.txt", "prior/survey/solved.txt"] {
        expect_poses(&sandbox, file, "scan/utm.txt", 0.01);
    }
    run(&sandbox, "rgbd scan --odometry utm.txt --frames 8 --out aided");
    assert!(sandbox.stats("aided").get("offset_m").is_none());
    assert!(points(&sandbox, "aided/map.ply").iter().all(|point| point.norm() < 20.0));
}

#[test]
fn a_height_map_keeps_its_detail_and_loads_again_however_far_it_is() {
    // A whole number of cells, so that both maps have the same vertices.
    let far = Vector::new(5e9, -2e9, 4000.0);
    let sandbox = sandbox("relief", &[("far", far)]);
    run(&sandbox, "multiscale scan --out near");
    run(&sandbox, "multiscale scan --set source.poses=far.txt --out far");
    expect_same_points(&sandbox, ["near/map.ply", "far/map.ply"], far, 1e-3);
    let text = sandbox.read("far/height.yaml");
    assert!(text.contains("origin: [4999999999.") && text.contains("offset: 3999.9"), "{text}");
    run(&sandbox, "multiscale scan --set source.poses=far.txt --map far/map.smalti --out far");
    expect_poses(&sandbox, "far/trajectory.txt", "scan/far.txt", 1e-5);
    expect_same_points(&sandbox, ["near/map.ply", "far/map.ply"], far, 0.01);
}
