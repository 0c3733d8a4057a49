//! `smalti inspect` and `smalti convert`, and what `smalti run` says of its input.

#![cfg(test)]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use smalti_formats::klg::KlgWriter;
use smalti_formats::{image, trajectory};
use smalti_geometry::{Pose, Rotation, Vector};
use smalti_tests::{Outcome, Sandbox};

const SIZE: [u32; 2] = [160, 120];
const PIXELS: usize = 160 * 120;
const CAMERA: &str = "130,130,79.5,59.5";
const ORANGE: [u8; 4] = [250, 120, 10, 255];

/// A room's corner, `far_m` away.
fn corner(far_m: f32) -> Vec<f32> {
    let depth = |pixel: usize| {
        let [x, y] = [(pixel % 160) as f32 - 79.5, (pixel / 160) as f32 - 59.5].map(|offset| offset / 130.0);
        let steepest = [x + 0.5 * y, -x + 0.5 * y, -y].into_iter().fold(0.0, f32::max);
        (1000.0 * far_m / (1.0 + 0.5 * steepest)).round() / 1000.0
    };
    (0..PIXELS).map(depth).collect()
}

/// With six frames at 10 Hz in `my scan.klg`, which has no calibration.
fn logged() -> Sandbox {
    let sandbox = Sandbox::stock();
    let mut log = KlgWriter::create(&sandbox.path("my scan.klg")).unwrap();
    for frame in 0..6 {
        log.add_frame(5.0 + f64::from(frame) / 10.0, &corner(2.0), Some(&[ORANGE; PIXELS])).unwrap();
    }
    log.finish().unwrap();
    sandbox
}

fn call(sandbox: &Sandbox, command: &str, words: &str) -> Outcome {
    sandbox.run(command.split(' ').chain(["my scan.klg"]).chain(words.split_whitespace()))
}

#[test]
fn inspect_says_what_is_there_what_is_lacking_and_what_to_run() {
    let sandbox = logged();
    call(&sandbox, "inspect", "").expect_status(2).expect_stdout(&[
        "depth, 160×120, 6 images at 10.0 Hz",
        "intrinsics are unknown",
        "smalti run rgbd 'my scan.klg' --camera FX,FY,CX,CY",
    ]);
    call(&sandbox, "inspect", &format!("--camera {CAMERA}")).expect_status(0).expect_stdout(&[
        "fx 130, fy 130, cx 79.5, cy 59.5",
        "millimetres (1000 to the metre), as is usual in a .klg log",
        "6, from 5.000 to 5.500 s, 6 with colour",
        "100% of pixels have depth",
        "Problems\n  none",
        &format!("smalti run rgbd 'my scan.klg' --camera {CAMERA}\n"),
    ]);
    call(&sandbox, "inspect", &format!("--camera {CAMERA} --depth-scale 100"))
        .expect_status(0)
        .expect_stdout(&["implausible", "--depth-scale 100"]);
    call(&sandbox, "inspect", "--set source.evry=2").expect_status(2).expect_stderr(&["evry"]);
    sandbox.call("inspect absent").expect_status(2).expect_stderr(&["absent: no such folder or file"]);
}

#[test]
fn a_converted_log_runs_without_options_as_the_log_does() {
    let sandbox = logged();
    call(&sandbox, "convert", "tum").expect_status(2).expect_stderr(&["--camera"]);
    assert!(!sandbox.path("tum").exists());
    call(&sandbox, "convert", &format!("tum --camera {CAMERA}"))
        .expect_status(0)
        .expect_stderr(&["Wrote 6 frames", "smalti run rgbd tum"]);
    call(&sandbox, "convert", &format!("tum --camera {CAMERA}")).expect_status(2).expect_stderr(&["in use"]);

    let mut colour = vec![[0; 4]; PIXELS];
    image::ImageFile::open(&sandbox.path("tum/rgb/5.200000.png"))
        .unwrap()
        .decode_colour(&mut colour)
        .unwrap();
    assert!(
        colour[0].iter().zip(ORANGE).all(|(found, true_one)| found.abs_diff(true_one) < 4),
        "{:?}",
        colour[0]
    );

    call(&sandbox, "run icp-fusion", &format!("--camera {CAMERA} --out a")).expect_status(0);
    sandbox
        .call("run icp-fusion tum --out b")
        .expect_status(0)
        .expect_stderr(&["no distortion, from tum/camera.yaml", "5000 to the metre, from tum/camera.yaml"]);
    assert_eq!(sandbox.stats("a")["tracked"], 6);
    assert_eq!(sandbox.read("a/trajectory.txt"), sandbox.read("b/trajectory.txt"));
}

#[test]
fn a_log_that_is_cut_short_is_a_problem_and_still_converts() {
    let sandbox = logged();
    let whole = fs::read(sandbox.path("my scan.klg")).unwrap();
    sandbox.write("my scan.klg", &whole[..whole.len() - 9]);
    sandbox.write("camera.txt", CAMERA);
    call(&sandbox, "inspect", "").expect_status(0).expect_stdout(&["frame 5 is cut short", "camera.txt"]);
    call(&sandbox, "convert", "tum").expect_status(0).expect_stderr(&["cut short", "Wrote 5 frames"]);
}

#[test]
fn a_scene_that_is_out_of_range_is_named_as_the_reason_why_nothing_was_tracked() {
    let sandbox = Sandbox::stock();
    for frame in 0..6 {
        image::write_depth(&sandbox.path(format!("far/depth/{frame}.png")), SIZE, &corner(40.0), 1000.0)
            .unwrap();
    }
    let run = format!("run icp-fusion far --camera {CAMERA}");
    sandbox.call(&run).expect_status(0).expect_stderr(&["implausible"]);
    sandbox.call(&format!("{run} --set prepare.far_m=6")).expect_status(1).expect_stderr(&[
        "implausible",
        "no frame was tracked",
        "that the graph keeps",
        "--depth-scale",
    ]);
}

#[test]
fn numbered_images_track_exactly_as_the_same_images_with_jittery_times_do() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 12").expect_status(0);
    let mut rows = String::new();
    for frame in 0..12 {
        let time = f64::from(frame) / 30.0;
        for stream in ["depth", "rgb"] {
            let image = fs::read(sandbox.path(format!("room/{stream}/{time:.6}.png"))).unwrap();
            sandbox.write(format!("numbered/{stream}/{frame}.png"), image);
        }
        let time = 7.0 + time + 0.003 * f64::from(frame % 3);
        rows += &format!("{time:.6} numbered/depth/{frame}.png {time:.6} numbered/rgb/{frame}.png\n");
    }
    sandbox.write("timed.txt", rows);
    let [numbered, timed] = ["numbered", "timed.txt"].map(|input| {
        let options = "--camera room/camera.yaml --depth-scale 5000 --set picture=null";
        sandbox.call(&format!("run rgbd {input} {options} --out out")).expect_status(0);
        let poses = trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap();
        Vec::from_iter(poses.iter().map(|pose| pose.world_from_camera))
    });
    assert!(numbered.len() == 12 && numbered == timed);
}

#[test]
fn poses_in_another_unit_or_convention_are_named() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 80x60 --frames 40").expect_status(0);
    let poses = trajectory::read(&sandbox.path("room/poses.txt")).unwrap();
    let problems = |spoil: &dyn Fn(Pose) -> Pose| {
        let row = |timed: &trajectory::TimedPose| {
            let pose = spoil(timed.world_from_camera);
            let numbers =
                pose.translation.vector.iter().chain(&pose.rotation.coords).map(|it| format!(" {it}"));
            format!("{:.6}{}\n", timed.time, String::from_iter(numbers))
        };
        sandbox.write("given.txt", String::from_iter(poses.iter().map(row)));
        sandbox.call("inspect room --set source.poses=given.txt")
    };
    problems(&|pose| pose).expect_stdout(&["Problems\n  none", "smalti run posed room"]);
    problems(&|pose| pose.inverse())
        .expect_stdout(&["given.txt: the poses do not fit", "world to the camera"]);
    problems(&|pose| Pose::from_parts((pose.translation.vector * 1e3).into(), pose.rotation))
        .expect_stdout(&["in millimetres"]);
    for (axes, name) in [
        ([Vector::x(), -Vector::y(), -Vector::z()], "OpenGL"),
        ([Vector::z(), -Vector::x(), -Vector::y()], "a robot's"),
    ] {
        problems(&|pose| pose * Rotation::from_basis_unchecked(&axes)).expect_stdout(&[name]);
    }
}

#[test]
fn a_mask_keeps_its_pixels_out_of_the_map_and_must_be_read() {
    let sandbox = logged();
    let left = Vec::from_iter((0..PIXELS).map(|pixel| [if pixel % 160 < 40 { 255 } else { 0 }; 4]));
    for name in ["left.png", "masks/0.png", "masks/2.png"] {
        image::write_colour(&sandbox.path(name), SIZE, &left).unwrap();
    }
    let run = |graph: &str, words: &str| {
        call(&sandbox, &format!("run {graph}"), &format!("--camera {CAMERA} {words}"))
    };
    run("icp-fusion", "-o whole").expect_status(0);
    run("icp-fusion", "-o masked --mask left.png").expect_status(0).expect_stderr(&["leaves out 25.0%"]);
    let [whole, masked] =
        ["whole/map.ply", "masked/map.ply"].map(|it| sandbox.path(it).metadata().unwrap().len());
    assert!((70..80).contains(&(100 * masked / whole)), "{masked} of {whole}");

    for graph in ["mono", "sweep", "stereo"] {
        run(graph, "--mask left.png").expect_status(2).expect_stderr(&["no node", "`source.mask`"]);
    }
    run("mono", "--set source.mask=left.png").expect_status(2).expect_stderr(&["`source.mask`"]);

    call(&sandbox, "convert", &format!("tum --camera {CAMERA} --mask masks"))
        .expect_status(0)
        .expect_stderr(&["4 of 6 frames have no mask", "smalti run rgbd tum --mask mask"]);
    sandbox
        .call("inspect tum --mask mask")
        .expect_stdout(&["leaves out 25.0%", "4 of 6 frames have no mask"]);
}

#[test]
fn a_rate_gives_numbered_frames_their_times() {
    let sandbox = Sandbox::stock();
    for frame in 0..4 {
        image::write_depth(&sandbox.path(format!("scan/depth/{frame}.png")), SIZE, &corner(2.0), 1000.0)
            .unwrap();
    }
    sandbox.write("scan/K.txt", CAMERA);
    sandbox.call("inspect scan").expect_stdout(&["30 Hz is assumed", "--rate HZ", "4, numbered from 0 to 3"]);
    sandbox.call("inspect scan --rate 8").expect_stdout(&["4, from 0.000 to 0.375 s", "scan --rate 8"]);
    sandbox.call("run icp-fusion scan --rate 8 --leave-out 0.25 -o out").expect_status(0);
    let poses = trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap();
    assert_eq!(Vec::from_iter(poses.iter().map(|pose| pose.time)), [0.0, 0.125, 0.375]);
    sandbox.call("convert scan tum --rate 8").expect_status(0);
    sandbox.call("inspect tum").expect_stdout(&["4 images at 8.0 Hz"]);
    sandbox.call("run icp-fusion tum --rate 8").expect_status(2).expect_stderr(&["times of their own"]);
}

#[test]
fn a_written_camera_repeats_the_run_and_replaces_no_input_and_nobodys_file() {
    let sandbox = logged();
    let graph = "version: 1\nextend: icp-fusion\nnodes:\n  \
                 camera: { use: output.camera, inputs: { camera: source.camera } }\n";
    sandbox.write("graph.yaml", graph);
    let run = |words: &str| call(&sandbox, "run graph.yaml", &format!("--frames 2 {words}"));
    run(&format!("--camera {CAMERA} --depth-scale 2000 --set source.readout_s=0.02 -o out")).expect_status(0);
    let (written, map) = (sandbox.read("out/camera.yaml"), fs::read(sandbox.path("out/map.ply")).unwrap());
    for _ in 0..2 {
        run("--camera out/camera.yaml -o out")
            .expect_status(0)
            .expect_stderr(&["0.02 s, from ./out/camera.yaml"]);
        assert_eq!(["out/camera.yaml", "out/camera-2.yaml"].map(|name| sandbox.read(name)), [&*written; 2]);
        assert!(fs::read(sandbox.path("out/map.ply")).unwrap() == map);
    }
    run(&format!("--camera {CAMERA} -o out")).expect_status(0);
    assert!(sandbox.read("out/camera.yaml") != written && !sandbox.path("out/camera-2.yaml").exists());

    sandbox.write("own/camera.yaml", "mine");
    run(&format!("--camera {CAMERA} -o own")).expect_status(0).expect_stdout(&["camera-2.yaml"]);
    assert_eq!(sandbox.read("own/camera.yaml"), "mine");
}

#[test]
fn an_ffmpeg_that_is_killed_fails_the_run_which_keeps_its_frames() {
    let sandbox = Sandbox::stock();
    (0..8).for_each(|frame| {
        image::write_depth(&sandbox.path(format!("{frame}.png")), SIZE, &corner(2.0), 1000.0).unwrap()
    });
    let mut encode = Command::new("ffmpeg");
    encode.current_dir(sandbox.path("")).args(["-v", "error", "-i", "%d.png", "-c:v", "ffv1", "depth.mkv"]);
    assert!(encode.status().unwrap().success());
    // It stands in front of the real program, and dies within the sixth frame.
    let script = "#!/bin/sh\nPATH=${PATH#*:}\ncase $* in *pipe:1) ffmpeg \"$@\" | head -c 200000; kill -9 $$;; esac\nexec ffmpeg \"$@\"\n";
    fs::create_dir(sandbox.path("bin")).unwrap();
    sandbox.write("bin/ffmpeg", script);
    fs::set_permissions(sandbox.path("bin/ffmpeg"), fs::Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:{}", sandbox.path("bin").display(), std::env::var("PATH").unwrap());
    let mut run = sandbox.command(["run", "icp-fusion", "depth.mkv", "--camera", CAMERA, "--out", "out"]);
    Outcome::of(run.env("PATH", path))
        .expect_status(1)
        .expect_stderr(&["depth.mkv", "ffmpeg was killed after 5 frames"]);
    assert_eq!(trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap().len(), 5);
}
