//! Priors that the user already has.

use smalti_harness::json;

use super::*;
use crate::{ModelFolder, PoseFile, Uncertainty};

#[test]
fn partial_models_are_matched_by_timestamp_and_scaled_by_central_depth() -> Result<()> {
    let folder = tempfile::tempdir()?;
    write_model(&folder.path().join("0"), [1, 4, 9], |tick| format!("rgb/{}", timestamp_name(tick)));
    write_model(&folder.path().join("1"), [12, 15, 18], timestamp_name);
    let mut node = Harness::new::<ModelFolder>(json!({ "path": folder.path() }))?;
    let sets = close(walk(&mut node, 20)?).unwrap();
    assert_is_model(&sets[0], [1, 4, 9]);
    assert_is_model(&sets[1], [12, 15, 18]);
    assert!(node.report().warnings.is_empty());
    Ok(())
}

#[test]
fn the_recordings_list_gives_the_times_of_other_names() -> Result<()> {
    let recording = tempfile::tempdir()?;
    let model = recording.path().join("sparse");
    write_model(&model, [2, 5, 11, 30], |tick| format!("shot {tick}.jpg"));
    let rows =
        |row: fn(f64, u64) -> String| String::from_iter((0..20).map(|tick| row(stamp(tick).time, tick)));
    let pairs = recording.path().join("associations.txt");
    fs::write(&pairs, rows(|time, tick| format!("{time} depth/{tick}.png {time} rgb/shot {tick}.png\n")))?;
    fs::write(recording.path().join("rgb.txt"), rows(|time, tick| format!("{time} rgb/shot {tick}.png\n")))?;
    for params in [json!({ "path": model }), json!({ "path": model, "list": pairs })] {
        let mut node = Harness::new::<ModelFolder>(params)?;
        assert_is_model(&close(walk(&mut node, 20)?).unwrap()[0], [2, 5, 11]);
        assert_warned(&node, "1 of its 4 images, such as \"shot 30.jpg\"");
    }
    Ok(())
}

#[test]
fn a_model_without_depth_at_its_landmarks_has_no_scale() -> Result<()> {
    let folder = tempfile::tempdir()?;
    write_model(folder.path(), [1, 30, 40], timestamp_name);
    let mut node = Harness::new::<ModelFolder>(json!({ "path": folder.path() }))?;
    assert_eq!(close(walk(&mut node, 5)?).unwrap()[0].scale, Scale::Unknown);
    assert_warned(&node, "odometry sets its scale");
    Ok(())
}

#[test]
fn unusable_files_are_refused_before_the_first_frame() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    assert!(refusal::<ModelFolder>(json!({ "path": path })).contains("no COLMAP model"));
    write_model(path, [1], |_| "door.png".into());
    assert!(refusal::<ModelFolder>(json!({ "path": path })).contains("`list` parameter"));
    let missing = json!({ "path": path.join("poses.txt"), "sigma_m": 0.1, "sigma_rad": 0.1 });
    assert!(refusal::<PoseFile>(missing).contains("poses.txt: no such file"));
    assert!(refusal::<PoseFile>(json!({ "path": path })).contains("sigma_m"));
}

#[test]
fn a_pose_file_keeps_its_stated_uncertainty_and_scale() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, "100.5 1 2 3 0 0 0 1\n")?;
    for (metric, scale) in [(true, Scale::Metric), (false, Scale::Unknown)] {
        let params = json!({ "path": file.path(), "sigma_m": 0.2, "sigma_rad": 0.1, "metric": metric });
        let set = close(walk(&mut Harness::new::<PoseFile>(params)?, 2)?).unwrap().remove(0);
        assert_eq!(set.poses, [(100.5, Pose::translation(1.0, 2.0, 3.0))]);
        assert_eq!((set.scale, set.uncertainty), (scale, Uncertainty { sigma_m: 0.2, sigma_rad: 0.1 }));
    }
    Ok(())
}
