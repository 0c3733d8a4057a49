//! `sfm.colmap`, with a script in COLMAP's place.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use smalti_harness::json;
use tempfile::TempDir;

use super::*;
use crate::Colmap;

/// The options that COLMAP 3.8 has, of those that are used. Its three commands have a part of them each.
const OLD_OPTIONS: &str = "database_path image_path output_path match_list_path match_type log_to_stderr
    ImageReader.single_camera ImageReader.camera_model ImageReader.camera_params SiftExtraction.first_octave
    SiftExtraction.max_num_features SiftExtraction.use_gpu SiftExtraction.num_threads SiftMatching.use_gpu
    SiftMatching.num_threads Mapper.num_threads Mapper.min_model_size Mapper.ba_refine_focal_length
    Mapper.ba_refine_principal_point Mapper.ba_refine_extra_params Mapper.init_min_tri_angle Mapper.init_max_error
    Mapper.init_max_forward_motion Mapper.ba_local_function_tolerance Mapper.ba_global_function_tolerance
    Mapper.ba_global_max_refinements Mapper.ba_global_images_ratio Mapper.ba_global_points_ratio";

/// A script that prints the help of a release which has renamed some of those.
fn help(version: &str, renamed: &[(&str, &str)]) -> String {
    let line = |name: &str| {
        let name = renamed.iter().find(|(old, _)| *old == name).map_or(name, |(_, new)| new);
        format!("echo '  --{name} arg (=1)'\n")
    };
    let options = String::from_iter(OLD_OPTIONS.split_whitespace().map(line));
    format!("echo 'I0102 option_manager.cc:937] COLMAP {version} (Commit Unknown)' >&2\n{options}")
}

/// A folder with a fake COLMAP.
struct Fake {
    folder: TempDir,
}

impl Fake {
    /// Each script is a command's name and what it does.
    fn new(scripts: &[(&str, &str)]) -> Self {
        let folder = TempDir::with_prefix("-a b;$(c) ").unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/fake-colmap");
        std::os::unix::fs::symlink(script, folder.path().join("colmap")).unwrap();
        for (command, script) in [("help", &*help("3.8", &[]))].iter().chain(scripts) {
            fs::write(folder.path().join(format!("{command}.sh")), script).unwrap();
        }
        Self { folder }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// It takes every fourth frame of the walk as a keyframe.
    fn params(&self) -> serde_json::Value {
        json!({ "program": self.path("colmap"), "keyframe_distance_m": 0.35, "neighbours": 2, "threads": 1 })
    }

    fn after_walk(&self, frames: u64) -> Harness {
        let mut node = Harness::new::<Colmap>(self.params()).unwrap();
        walk(&mut node, frames).unwrap();
        node
    }
}

fn work_file(node: &Harness, name: &str) -> String {
    fs::read_to_string(node.output_dir().join("colmap").join(name)).unwrap()
}

#[test]
fn keyframes_go_to_colmap_and_its_model_comes_back() {
    let fake = Fake::new(&[("feature_extractor", "ls images"), ("mapper", r#"cp -r "$here/0" sparse/"#)]);
    write_model(&fake.path("0"), [0, 4, 12, 16], timestamp_name);
    let mut node = fake.after_walk(18);
    assert_is_model(&close(&mut node).unwrap()[0], [0, 4, 12, 16]);
    assert_warned(&node, "did not register 1 of 5 keyframes, the first at 100.800 s");
    assert!(node.report().figures.contains_key("colmap_seconds"));

    let (log, pairs) = (work_file(&node, "colmap.log"), work_file(&node, "pairs.txt"));
    assert!(log.contains(&String::from_iter([0, 4, 8, 12, 16].map(|tick| timestamp_name(tick) + "\n"))));
    for option in ["camera_params 26,27,16,11.75 ", "SiftMatching.use_gpu 0", "ba_refine_focal_length 0"] {
        assert!(log.contains(option), "{log}");
    }
    assert_eq!((pairs.lines().count(), pairs.lines().next()), (7, Some("100.000000.png 100.400000.png")));
}

#[test]
fn each_release_gets_its_own_names_for_options() {
    let renamed = [
        ("Mapper.ba_global_images_ratio", "Mapper.ba_global_frames_ratio"),
        ("SiftExtraction.use_gpu", "FeatureExtraction.use_gpu"),
        ("SiftExtraction.num_threads", "FeatureExtraction.num_threads"),
        ("SiftMatching.use_gpu", "FeatureMatching.use_gpu"),
        ("SiftMatching.num_threads", "FeatureMatching.num_threads"),
        ("log_to_stderr", "log_target"),
    ];
    for (version, count, expected) in [
        ("3.8", 0, ["images_ratio 1.3", "SiftMatching.use_gpu 0", "log_to_stderr 1"]),
        ("3.12.0", 1, ["frames_ratio 1.3", "SiftMatching.use_gpu 0", "log_to_stderr 1"]),
        ("3.13.0", 5, ["frames_ratio 1.3", "FeatureMatching.use_gpu 0", "log_to_stderr 1"]),
        ("4.2.1", 6, ["frames_ratio 1.3", "FeatureExtraction.num_threads 1", "log_target stderr"]),
    ] {
        let fake = Fake::new(&[("help", &help(version, &renamed[..count]))]);
        let mut node = fake.after_walk(9);
        close(&mut node).unwrap();
        let log = work_file(&node, "colmap.log");
        assert!(expected.iter().all(|option| log.contains(option)), "{log}");
        for (index, (old, new)) in renamed.into_iter().enumerate() {
            assert_eq!([old, new].map(|name| log.contains(name)), [index >= count, index < count], "{log}");
        }
    }
}

#[test]
fn an_unknown_option_is_left_out_if_it_only_saves_time_and_refused_before_the_first_frame_if_not() {
    let fake = Fake::new(&[("help", &help("3.6", &[("Mapper.ba_local_function_tolerance", "other")]))]);
    let mut node = fake.after_walk(9);
    close(&mut node).unwrap();
    assert!(!work_file(&node, "colmap.log").contains("ba_local_function_tolerance"));

    let fake = Fake::new(&[("help", &help("5.0.1", &[("Mapper.ba_refine_focal_length", "other")]))]);
    let error = refusal::<Colmap>(fake.params());
    assert!(
        error.contains("COLMAP 5.0.1, and its mapper has no option --Mapper.ba_refine_focal_length"),
        "{error}"
    );
}

#[test]
fn a_missing_or_broken_colmap_is_refused_with_how_to_install_it() {
    let fake = Fake::new(&[("help", "echo no libceres >&2; exit 127")]);
    let cases = [(json!({ "program": "no-such-colmap" }), "not found"), (fake.params(), "no libceres")];
    for (params, cause) in cases {
        let error = refusal::<Colmap>(params);
        assert!(error.contains(cause) && error.contains("apt install colmap"), "{error}");
    }
}

#[test]
fn a_failure_points_to_the_log() {
    let fake = Fake::new(&[("matches_importer", "echo out of memory >&2; exit 3")]);
    let mut node = fake.after_walk(9);
    let failure = close(&mut node).unwrap_err();
    assert!(
        failure.contains("matches_importer failed") && failure.ends_with("colmap/colmap.log"),
        "{failure}"
    );
    assert!(work_file(&node, "colmap.log").ends_with("out of memory\n"));
}

#[test]
fn no_model_or_no_motion_is_a_warning() {
    for (message, frames, warning) in [
        ("ERROR: failed to create sparse model", 9, "did not register 3 of 3"),
        ("sfm.cc:288] Failed to create any sparse model", 9, "did not register 3 of 3"),
        ("", 2, "moved too little"),
    ] {
        let fake = Fake::new(&[("mapper", &format!("echo '{message}' >&2; exit 1"))]);
        let mut node = fake.after_walk(frames);
        assert!(close(&mut node).unwrap().is_empty());
        assert_warned(&node, warning);
    }
}

#[test]
fn frames_without_colour_are_an_error() -> Result<()> {
    let fake = Fake::new(&[]);
    let mut node = fake.after_walk(0);
    node.feed("frame", &Frame { colour: None, ..frame(0) })?.tick()?;
    assert!(node.closing_tick().err().unwrap().to_string().contains("needs colour"));
    Ok(())
}

#[test]
fn an_earlier_runs_work_is_cleared_and_a_users_folder_is_not() -> Result<()> {
    let fake = Fake::new(&[]);
    for is_ours in [true, false] {
        let mut node = fake.after_walk(0);
        let folder = node.output_dir().join("colmap");
        fs::create_dir(&folder)?;
        fs::write(folder.join("database.db"), "")?;
        if is_ours {
            fs::write(folder.join(".smalti"), "")?;
        }
        assert_eq!(walk(&mut node, 1).is_ok(), is_ours);
        assert_eq!(folder.join("database.db").exists(), !is_ours);
    }
    Ok(())
}

#[test]
fn after_ctrl_c_colmap_does_not_start() -> Result<()> {
    let fake = Fake::new(&[("feature_extractor", r#"touch "$here/started""#)]);
    let mut node = fake.after_walk(9);
    node.stopper()();
    assert!(node.closing_tick()?.output::<Priors>("priors")?.is_none());
    assert!(!fake.path("started").exists());
    assert_warned(&node, "the keyframes are kept");
    Ok(())
}

#[test]
fn ctrl_c_ends_colmap_and_its_children() -> Result<()> {
    let fake =
        Fake::new(&[("mapper", r#"(touch "$here/started"; sleep 20; touch "$here/survived") & wait"#)]);
    let (mut node, started) = (fake.after_walk(9), fake.path("started"));
    let stop = node.stopper();
    thread::spawn(move || {
        while !started.exists() {
            thread::sleep(Duration::from_millis(5));
        }
        stop();
    });
    // The tick lasts for as long as any process holds COLMAP's output open.
    assert!(node.closing_tick()?.output::<Priors>("priors")?.is_none());
    assert!(!fake.path("survived").exists());
    Ok(())
}
