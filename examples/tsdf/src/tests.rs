use smalti_harness::{Harness, gpu, json};
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::{CameraPose, Estimate, Level, Prediction, Sample, Stamp, SurfelMap, Texel, View};
use smalti_sdk::prelude::*;

use crate::{Fusion, Surface, Volume};

/// A wall straight ahead. Odd sizes find the faults that round ones hide.
fn wall(tick: u64, depth: f32) -> Result<View> {
    let camera = Camera::centred(41, 31, 60.0);
    let texel = Texel::new(&Sample { depth, sigma: 0.002, normal: -Vector3::z(), ..Sample::default() });
    let texels = gpu()?.upload(&vec![texel; camera.pixels()])?.freeze();
    Ok(View {
        stamp: Stamp::new(tick, tick as f64),
        levels: vec![Level { camera, texels }],
        has_colour: false,
    })
}

#[test]
fn two_views_of_a_wall_are_averaged_in_the_prediction_and_the_surfels() -> Result<()> {
    let mut fusion = Harness::new::<Fusion>(json!({ "predict_every": 1 }))?;
    for view in [wall(0, 1.004)?, wall(1, 1.014)?] {
        let pose = CameraPose { stamp: view.stamp, estimate: Some(Estimate::given(Pose::identity())) };
        fusion.feed("frame", &view)?.feed("pose", &pose)?.tick()?;
    }
    let prediction: Prediction = fusion.output("prediction")?.context("no prediction")?;
    let middle = gpu()?.download(&prediction.view.levels[0].texels)?[15 * 41 + 20].sample();
    assert!((middle.depth - 1.009).abs() < 1e-4 && middle.normal.z < -0.999, "{middle:?}");

    let volume: Volume = fusion.closing_tick()?.output("volume")?.context("no volume")?;
    let mut surface = Harness::new::<Surface>(json!({}))?;
    let map: SurfelMap = surface.feed("volume", &volume)?.tick()?.output("map")?.context("no map")?;
    let surfels = map.segments[0].pages[0].download(&gpu()?)?;
    assert!(surfels.len() > 500 && surfels.iter().all(|surfel| (surfel.position.z - 1.009).abs() < 1e-4));
    Ok(())
}
