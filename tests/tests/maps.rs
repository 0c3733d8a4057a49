//! Saving a map, going on from it, localising in it, and merging maps.

#![cfg(test)]

use std::fs;
use std::process::Command;

use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{TumWriter, ply};
use smalti_geometry::{Camera, Point, Pose, Rotation, Vector, se3};
use smalti_mapfile::{Reader, SavedMap};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::{Outcome, Running, Sandbox};

const FOCAL: f64 = 130.0;
/// Outputs that take longer than the rest of these runs.
const BARE: &str = "--set picture=null";

fn room() -> Simulation {
    Simulation::new(Scene::Room, 1).with_camera(Camera::centred(160, 120, FOCAL))
}

/// A camera that stands near the middle of the room, with this heading.
fn facing(degrees: f64) -> Pose {
    let turn = Rotation::from_scaled_axis(Vector::z() * degrees.to_radians());
    Pose::from_parts(Vector::new(0.0, 0.0, 1.35).into(), turn * room().pose(0).rotation)
}

/// A turn on the spot, whose timestamps in seconds are its headings in hundreds of degrees.
fn record(sandbox: &Sandbox, name: &str, degrees: impl IntoIterator<Item = i32>, written_focal: f64) {
    let (room, camera) = (room(), Camera::centred(160, 120, written_focal));
    let mut writer = TumWriter::create(&sandbox.path(name), &camera).unwrap();
    for degrees in degrees.into_iter().map(f64::from) {
        let image = room.view(&facing(degrees));
        writer.add_frame(degrees / 100.0, &image.depth, Some(&image.colour)).unwrap();
    }
    writer.finish().unwrap();
}

/// An installation in which `first` holds a map of the headings from 360° to 420°.
fn mapped() -> Sandbox {
    let sandbox = Sandbox::stock();
    record(&sandbox, "east", (360..=420).step_by(4), FOCAL);
    run(&sandbox, "elastic east --out first").expect_status(0);
    sandbox
}

fn run(sandbox: &Sandbox, words: &str) -> Outcome {
    sandbox.call(&format!("run {words} {BARE}"))
}

fn bytes(sandbox: &Sandbox, file: &str) -> Vec<u8> {
    fs::read(sandbox.path(file)).unwrap()
}

/// The map in a folder, which must be whole, and its number of surfels.
fn saved(sandbox: &Sandbox, out: &str) -> (SavedMap, usize) {
    let mut reader = Reader::open(&sandbox.path(out).join("map.smalti")).unwrap();
    let surfels = std::iter::from_fn(|| reader.next_surfels().unwrap()).map(|it| it.surfels.len()).sum();
    (reader.into_map(), surfels)
}

/// The error of a pose in the first run's frame, in metres and radians together.
fn error(time: f64, pose: &Pose) -> f64 {
    se3::log(&facing(100.0 * time).inv_mul(&(facing(360.0) * pose))).norm()
}

#[track_caller]
fn expect_in_first_frame(sandbox: &Sandbox, out: &str, frames: usize) {
    let poses = trajectory::read(&sandbox.path(out).join("trajectory.txt")).unwrap();
    let worst = poses.iter().map(|it| error(it.time, &it.world_from_camera)).fold(0.0, f64::max);
    assert!(poses.len() == frames && worst < 0.04, "{} poses, off by up to {worst}", poses.len());
}

#[test]
fn a_run_that_walks_into_a_saved_map_joins_it_and_can_be_resumed_in_place() {
    let sandbox = mapped();
    let (first, surfels) = saved(&sandbox, "first");
    record(&sandbox, "south", (280..=380).step_by(4), FOCAL);
    run(&sandbox, "rgbd south --map first/map.smalti --out second").expect_status(0);
    expect_in_first_frame(&sandbox, "second", 26);
    let (second, more) = saved(&sandbox, "second");
    assert_eq!((&second.runs[..], second.pieces), (&[16, 26][..], 1));
    assert!(second.trajectory[..16] == first.trajectory && more > surfels * 5 / 4);

    // Seeing it all again doubles nothing.
    run(&sandbox, "elastic east --map second/map.smalti --out second").expect_status(0);
    expect_in_first_frame(&sandbox, "second", 16);
    let (third, again) = saved(&sandbox, "second");
    assert!(third.runs.len() == 3 && again < more * 11 / 10, "{more} surfels, then {again}");
}

#[test]
fn localising_finds_a_view_off_the_path_and_leaves_the_map_as_it_is() {
    let sandbox = mapped();
    let before = ["first/map.smalti", "first/map.ply"].map(|file| bytes(&sandbox, file));
    let aside = facing(395.0) * Pose::new(Vector::new(0.3, 0.15, -0.2), Vector::new(0.05, 0.0, 0.3));
    let (image, mut writer) =
        (room().view(&aside), TumWriter::create(&sandbox.path("aside"), &room().camera()).unwrap());
    (0..4).for_each(|frame| writer.add_frame(f64::from(frame), &image.depth, Some(&image.colour)).unwrap());
    writer.finish().unwrap();
    run(&sandbox, "elastic aside --map first/map.smalti --localise --out first").expect_status(0);
    assert!(before == ["first/map.smalti", "first/map.ply"].map(|file| bytes(&sandbox, file)));
    let poses = trajectory::read(&sandbox.path("first/trajectory.txt")).unwrap();
    let errors = Vec::from_iter(
        poses.iter().map(|it| se3::log(&aside.inv_mul(&(facing(360.0) * it.world_from_camera))).norm()),
    );
    assert!(errors.len() == 4 && errors.iter().all(|&error| error < 0.03), "{errors:?}");
}

#[test]
fn a_run_that_never_meets_the_map_keeps_its_work_and_a_later_one_joins_the_two() {
    let sandbox = mapped();
    record(&sandbox, "north", (500..=520).step_by(4), FOCAL);
    run(&sandbox, "icp-fusion north --map first/map.smalti --out apart")
        .expect_status(1)
        .expect_stderr(&["never met"]);
    assert!(saved(&sandbox, "apart").0.pieces == 2 && sandbox.path("apart/trajectory.txt").exists());

    record(&sandbox, "between", (412..=512).step_by(4), FOCAL);
    run(&sandbox, "elastic between --map apart/map.smalti --out joined").expect_status(0);
    let (joined, _) = saved(&sandbox, "joined");
    assert_eq!((joined.pieces, joined.trajectory.len()), (1, 16 + 6 + 26));
    assert!(joined.trajectory.iter().all(|it| error(it.time, &it.world_from_camera) < 0.05));
}

#[test]
fn resuming_in_a_known_place_adds_no_keyframes_and_keeps_the_edges() {
    let sandbox = Sandbox::stock();
    record(&sandbox, "east", (360..=420).step_by(4), FOCAL);
    let edges = || Reader::open(&sandbox.path("out/map.smalti")).unwrap().edges().to_vec();
    run(&sandbox, "rgbd east --out out").expect_status(0);
    let (keyframes, first) = (saved(&sandbox, "out").0.keyframes.len(), edges());
    for graph in ["rgbd", "elastic"] {
        run(&sandbox, &format!("{graph} east --map out/map.smalti --out out")).expect_status(0);
        assert_eq!(saved(&sandbox, "out").0.keyframes.len(), keyframes);
    }
    assert!(!first.is_empty() && edges().starts_with(&first) && edges().iter().any(|edge| edge.camera >= 16));
}

#[test]
fn a_run_links_two_maps_in_the_frame_of_the_first() {
    const BOTH: &str = "--map first/map.smalti --map second/map.smalti";
    let sandbox = mapped();
    record(&sandbox, "north", (500..=520).step_by(4), FOCAL);
    run(&sandbox, "elastic north --out second").expect_status(0);
    run(&sandbox, &format!("elastic east --frames 4 {BOTH} --out apart")).expect_status(0);
    assert_eq!(saved(&sandbox, "apart").0.pieces, 2);
    assert_eq!(sandbox.stats("apart")["verdict"]["grade"], "doubtful");

    record(&sandbox, "between", (412..=512).rev().step_by(4), FOCAL);
    run(&sandbox, &format!("elastic between {BOTH} --out joined")).expect_status(0);
    let (joined, _) = saved(&sandbox, "joined");
    assert_eq!((joined.pieces, &joined.runs[..]), (1, &[16, 6, 26][..]));
    assert!(joined.trajectory[..16] == saved(&sandbox, "first").0.trajectory);
    assert!(joined.trajectory.iter().all(|it| error(it.time, &it.world_from_camera) < 0.05));
}

#[test]
fn maps_that_overlap_merge_in_any_order_and_one_that_does_not_is_kept_apart() {
    let sandbox = mapped();
    for (name, degrees) in [("north", 500..=520), ("between", 410..=510)] {
        record(&sandbox, name, degrees.step_by(4), FOCAL);
        run(&sandbox, &format!("rgbd {name} --out {name}-map")).expect_status(0);
    }
    let (first, surfels) = saved(&sandbox, "first");
    let [north, between] = ["north-map", "between-map"].map(|out| saved(&sandbox, out).1);
    sandbox.call(&format!("merge first north-map --out apart --strict {BARE}")).expect_status(1);
    let verdict = &sandbox.stats("apart")["verdict"];
    assert!(verdict["grade"] == "broken" && verdict["reasons"].to_string().contains("shares no place"));
    let (apart, kept) = saved(&sandbox, "apart");
    assert_eq!((apart.pieces, apart.trajectory.len(), kept), (2, 16 + 6, surfels + north));
    assert!(sandbox.path("apart/segments/1/map.ply").exists());

    // The second map meets the first only through the third, and the result replaces one of the inputs.
    sandbox
        .call("merge first north-map between-map/map.smalti --out north-map --strict --export g2o")
        .expect_status(0);
    expect_in_first_frame(&sandbox, "north-map", 16 + 6 + 26);
    let (merged, all) = saved(&sandbox, "north-map");
    assert_eq!((merged.pieces, all), (1, surfels + north + between));
    assert!(merged.trajectory[..16] == first.trajectory);
    let (room, surfels) = (room(), ply::read_surfels(&sandbox.path("north-map/map.ply")).unwrap());
    let distance = |surfel: &ply::Surfel| {
        room.distance_to_surface(&(facing(360.0) * Point::from(surfel.position.map(f64::from))))
    };
    let mean_m = surfels.iter().step_by(20).map(distance).sum::<f64>() / (surfels.len() / 20) as f64;
    assert!(mean_m < 0.02, "{mean_m}");
    let graph = sandbox.read("north-map/pose_graph.g2o");
    let ends = |line: &str| {
        Some(Vec::from_iter(
            line.strip_prefix("EDGE_SE3:QUAT ")?.split(' ').take(2).flat_map(str::parse::<u32>),
        ))
    };
    assert!(graph.lines().filter_map(ends).any(|ends| ends[0] < 16 && ends[1] >= 22));
    assert!(
        ["mesh.ply", "map.png", "report.html"]
            .iter()
            .all(|file| sandbox.path("north-map").join(file).exists())
    );
}

#[test]
fn what_two_maps_share_is_merged_once_and_maps_that_cannot_merge_are_refused() {
    let sandbox = mapped();
    for (name, degrees) in [("left", 338..=366), ("right", 410..=438)] {
        record(&sandbox, name, degrees.step_by(4), FOCAL);
        run(&sandbox, &format!("elastic {name} --map first/map.smalti --out {name}-map")).expect_status(0);
    }
    sandbox.call(&format!("merge left-map right-map --out both {BARE}")).expect_status(0);
    expect_in_first_frame(&sandbox, "both", 16 + 8 + 8);
    let [first, left, right, both] =
        ["first", "left-map", "right-map", "both"].map(|out| saved(&sandbox, out).1);
    assert!(both.abs_diff(left + right - first) < first / 10, "{both} of {first}, {left} and {right}");

    sandbox.write("heights.smalti", include_bytes!("../../sdk/mapfile/fixtures/heights-v1.smalti"));
    for (maps, causes) in [
        ("left-map first", &["first/map.smalti", "already"][..]),
        ("first heights.smalti", &["heights.smalti", "height map"]),
        ("first east", &["east holds no map.smalti"]),
        ("first", &["2 values"]),
    ] {
        sandbox.call(&format!("merge {maps} --out refused")).expect_status(2).expect_stderr(causes);
    }
    assert!(!sandbox.path("refused").exists());
}

#[test]
fn a_loop_closes_against_the_saved_part() {
    // The focal length is written 1% wrong, so a lap drifts by degrees.
    let sandbox = Sandbox::stock();
    record(&sandbox, "start", (360..=400).step_by(2), 1.01 * FOCAL);
    record(&sandbox, "lap", (390..=720).step_by(2), 1.01 * FOCAL);
    run(&sandbox, "elastic start --out first").expect_status(0);
    let [open, closed] = ["--set deformation=null", ""].map(|options| {
        let words = format!(
            "elastic lap --map first/map.smalti --set fusion.inactive_after=30 --out lap-out {options}"
        );
        run(&sandbox, &words).expect_status(0);
        let last = trajectory::read(&sandbox.path("lap-out/trajectory.txt")).unwrap().pop().unwrap();
        error(last.time, &last.world_from_camera)
    });
    assert!(closed < open / 3.0, "{closed} against {open}");
}

#[test]
fn a_merged_map_bends_to_meet_the_first_at_both_ends() {
    // The rest of the lap is mapped from poses that turn 1.5% too far, which is over four degrees at its end.
    let (sandbox, degrees) = (mapped(), (423..=711).step_by(4));
    record(&sandbox, "rest", degrees.clone(), FOCAL);
    let drifted = |degrees| TimedPose { time: degrees / 100.0, world_from_camera: facing(1.015 * degrees) };
    trajectory::write(&sandbox.path("rest/poses.txt"), degrees.map(f64::from).map(drifted)).unwrap();
    run(&sandbox, "posed rest --set mesh=null --out rest-map").expect_status(0);
    sandbox.call(&format!("merge first rest-map --out lap --set mesh=null {BARE}")).expect_status(0);
    expect_in_first_frame(&sandbox, "lap", 16 + 73);
}

#[test]
fn a_file_or_a_graph_that_does_not_suit_is_refused_by_name() {
    let (sandbox, fixtures) =
        (Sandbox::stock(), concat!(env!("CARGO_MANIFEST_DIR"), "/../sdk/mapfile/fixtures"));
    let [surfels, heights] =
        ["surfels", "heights"].map(|kind| fs::read(format!("{fixtures}/{kind}-v1.smalti")).unwrap());
    let changed = |at: usize| [&surfels[..at], &[surfels[at] + 1], &surfels[at + 1..]].concat();
    for (content, cause) in [
        (changed(surfels.len() - 30), "checksum"),
        (surfels[..surfels.len() - 12].to_vec(), "cut"),
        (changed(8), "newer"),
        (heights, "height"),
    ] {
        sandbox.write("old.smalti", content);
        run(&sandbox, "elastic --frames 2 --map old.smalti")
            .expect_status(2)
            .expect_stderr(&["old.smalti", cause]);
    }
    sandbox.call("run disparity --map old.smalti").expect_status(2).expect_stderr(&["--map needs a node"]);
    sandbox.call("run elastic --localise").expect_status(2).expect_stderr(&["--map"]);
}

#[test]
fn checkpoints_change_nothing_and_outlast_a_kill_and_a_full_disk() {
    const OFTEN: &str = "--set save.checkpoint_every=4 --set fusion.snapshot_every=4";
    let sandbox = mapped();
    run(&sandbox, &format!("elastic east --out often {OFTEN}")).expect_status(0);
    assert!(sandbox.stats("often")["nodes"]["save"]["counters"]["checkpoints"].as_f64() >= Some(1.0));
    let before = bytes(&sandbox, "first/map.smalti");
    assert!(before == bytes(&sandbox, "often/map.smalti"));

    // A limit on the size of files stands in for the disk. Its unit is 512 or 1024 bytes.
    let words = format!("run elastic east --map first/map.smalti --out first --set map=null {OFTEN} {BARE}");
    let smalti = sandbox.command(words.split_whitespace());
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 500; exec \"$@\"", "sh"]).current_dir(sandbox.path(""));
    limited.arg(smalti.get_program()).args(smalti.get_args());
    for (name, value) in smalti.get_envs() {
        match value {
            Some(value) => limited.env(name, value),
            None => limited.env_remove(name),
        };
    }
    Outcome::of(&mut limited)
        .expect_status(1)
        .expect_stderr(&["a checkpoint was not saved", "the map was not saved"]);
    assert!(before == bytes(&sandbox, "first/map.smalti"));

    let words = format!("run elastic -v --out killed {OFTEN} {BARE}");
    let mut running = Running::until(&mut sandbox.command(words.split_whitespace()), "saved a checkpoint");
    running.signal("KILL");
    assert_eq!(running.status(), None);
    let (map, surfels) = saved(&sandbox, "killed");
    assert!(map.trajectory.len() >= 4 && !map.keyframes.is_empty() && surfels > 10_000);
}
