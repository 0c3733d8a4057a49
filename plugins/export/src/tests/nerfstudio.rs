//! `transforms.json`, read back.

use smalti_formats::image::ImageFile;
use smalti_formats::transforms;

use super::*;
use crate::NerfstudioFiles;

#[test]
fn keyframes_have_corrected_poses_in_opengls_axes_and_depth_in_millimetres() -> Result<()> {
    let mut node = Harness::new::<NerfstudioFiles>(json!({}))?;
    fly(node.feed("heights", &heights())?, |tick| Some(frame(tick)))?;
    let file = node.finish()?.output_dir().join("nerfstudio/transforms.json");
    let views = transforms::read(&file)?;
    let ticks = [0, 2, 4, 6, 8];
    assert_eq!(Vec::from_iter(views.iter().map(|view| view.time)), ticks.map(|tick| stamp(tick).time));
    for (view, tick) in views.iter().zip(ticks) {
        assert_near(&view.world_from_camera.unwrap(), &true_pose(tick));
        assert_eq!((view.lens.pinhole, view.lens.size), ([60.0, 61.0, 35.0, 21.5], Some([65, 47])));
        let mut depth = vec![0.0; CAMERA.pixels()];
        ImageFile::open(view.depth.as_ref().unwrap())?.decode_depth(1.0, &mut depth)?;
        assert_eq!(depth[..2], [0.0, 1250.0]);
    }
    // The camera looks down, so OpenGL's z points up.
    let document: serde_json::Value = serde_json::from_slice(&std::fs::read(&file)?)?;
    assert!(document["frames"][0]["transform_matrix"][2][2].as_f64().unwrap() > 0.999);
    assert!(document["cx"] == 35.5 && file.with_file_name("sparse_pc.ply").exists());
    Ok(())
}
