//! The model, read back.

use std::fs;

use smalti_formats::colmap;

use super::*;
use crate::ColmapModel;

fn model(node: &mut Harness) -> Result<Vec<colmap::Image>> {
    Ok(colmap::read(&node.finish()?.output_dir().join("colmap"))?.remove(0).images)
}

fn ticks(images: &[colmap::Image]) -> Vec<u64> {
    images.iter().map(|image| image.name.trim_end_matches(".png").parse().unwrap()).collect()
}

/// The width and the height, and then fx, fy, cx and cy, of the only camera.
fn camera(node: &Harness) -> ([u64; 2], [f64; 4]) {
    let bytes = fs::read(node.output_dir().join("colmap/sparse/0/cameras.bin")).unwrap();
    let Ok([count, _, width, height, pinhole @ ..]) = <[_; 8]>::try_from(bytes.as_chunks::<8>().0) else {
        panic!()
    };
    assert_eq!(u64::from_le_bytes(count), 1);
    ([width, height].map(u64::from_le_bytes), pinhole.map(f64::from_le_bytes))
}

#[test]
fn keyframes_are_spaced_have_corrected_poses_and_see_their_points() -> Result<()> {
    let mut node = Harness::new::<ColmapModel>(json!({}))?;
    fly(node.feed("heights", &heights())?, |tick| Some(frame(tick)))?;
    assert_eq!(node.output_dir().read_dir()?.count(), 0);
    let images = model(&mut node)?;
    assert_eq!((ticks(&images), camera(&node)), (vec![0, 2, 4, 6, 8], ([65, 47], [60.0, 61.0, 35.5, 22.0])));
    for (image, tick) in images.iter().zip(ticks(&images)) {
        assert_near(&image.model_from_camera, &true_pose(tick));
        let is_seen = |point| CAMERA.index_of(&true_pose(tick).inverse_transform_point(point)).is_some();
        assert!(
            image.landmarks.len() > 10 && image.landmarks.iter().all(is_seen),
            "{}",
            image.landmarks.len()
        );
    }
    // The run's list has every file, so that the next run clears them away.
    let listed = |folder: &str| node.output_dir().join(folder).read_dir().unwrap().count();
    assert_eq!((listed("colmap/images"), listed("colmap/sparse/0"), node.report().files.len()), (5, 4, 9));
    Ok(())
}

#[test]
fn a_late_colour_image_has_the_pose_of_its_own_time() -> Result<()> {
    let mut node = Harness::new::<ColmapModel>(json!({ "shift_m": 0 }))?;
    fly(&mut node, |tick| Some(Frame { colour_delay_s: 0.05, ..frame(tick) }))?;
    let images = model(&mut node)?;
    assert_eq!(ticks(&images), TRACKED);
    assert_near(&images[0].model_from_camera, &(Pose::translation(0.015, 0.0, 0.0) * true_pose(0)));
    Ok(())
}

#[test]
fn frames_whose_poses_come_late_become_keyframes_too() -> Result<()> {
    let mut node = Harness::new::<ColmapModel>(json!({ "shift_m": 0.2 }))?;
    (0..22).try_for_each(|tick| node.feed("frame", &frame(tick))?.tick().map(drop))?;
    let pose = |tick| CameraPose { stamp: stamp(tick), estimate: Some(Estimate::given(true_pose(tick))) };
    let still = Correction::new(Basis::default(), Change::Deform { moves: Moves::default(), warp: None });
    let correction = Correction { late: (0..22).map(pose).collect(), ..still };
    assert_eq!(
        ticks(&model(node.feed("applied", &AppliedCorrections(vec![correction]))?.tick()?)?),
        [0, 10, 20]
    );
    Ok(())
}

#[test]
fn centring_crops_the_side_away_from_the_principal_point() -> Result<()> {
    let mut node = Harness::new::<ColmapModel>(json!({ "centred": true }))?;
    fly(&mut node, |tick| Some(frame(tick)))?;
    assert_eq!(camera(node.finish()?), ([59, 44], [60.0, 61.0, 29.5, 22.0]));
    let expected = Vec::from_iter((0..44).flat_map(|y| (6..65).map(move |x| [x, y, 2, 0])));
    let path = node.output_dir().join("expected.png");
    smalti_formats::image::write_colour(&path, [59, 44], &expected)?;
    assert!(fs::read(path)? == fs::read(node.output_dir().join("colmap/images/000002.png"))?);
    Ok(())
}

#[test]
fn a_recording_without_colour_is_an_error() -> Result<()> {
    let mut node = Harness::new::<ColmapModel>(json!({}))?;
    fly(&mut node, |tick| Some(Frame { colour: None, ..frame(tick) }))?;
    assert!(node.finish().err().unwrap().to_string().contains("with colour"));
    Ok(())
}
