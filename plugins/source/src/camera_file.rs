//! `output.camera`, which writes the calibration for the next run's `--camera`.

use std::io::Write;

use smalti_recording::RecordedCamera;
use smalti_sdk::messages::SensorCalibration;
use smalti_sdk::prelude::*;

const CAMERA: Optional<RecordedCamera> =
    Optional::new("camera", "The source's camera. Without it, as from the simulator, nothing is written.");
const CALIBRATION: Optional<SensorCalibration> = Optional::new(
    "calibration",
    "What remains to be corrected in the source's frames. The last message counts.",
);

const FILE: &str = "camera.yaml";

/// Writes the recording's lenses, with the source's corrections and those that were found.
#[derive(Default)]
pub struct CameraFile {
    camera: Option<RecordedCamera>,
    found: SensorCalibration,
}

impl Node for CameraFile {
    const TYPE: &str = "output.camera";
    const ABOUT: &str = "Writes camera.yaml: the lenses, and the sensor's timing, depth distortion and noise.\n\
        `--camera` reads it. If the folder has a file of that name, that one stays, and this is camera-2.yaml.";
    const PORTS: &[Port] = ports![CAMERA, CALIBRATION];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.camera = tick.read(CAMERA)?.or(self.camera.take());
        self.found = tick.read(CALIBRATION)?.unwrap_or(self.found);
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let Some(camera) = &self.camera else { return Ok(()) };
        let text = camera.to_yaml(&self.found).or_else(|fault| {
            warn!("the calibration that was found is not saved, as {fault}");
            camera.to_yaml(&SensorCalibration::default())
        });
        let Ok(text) = text else { return Ok(()) };
        // An earlier run's file has been moved away by now, so one that is here is the user's, or this run's input.
        let folder = host.output_dir();
        let mut names =
            [FILE.into()].into_iter().chain((2..u32::MAX).map(|number| format!("camera-{number}.yaml")));
        let name: String =
            names.find(|name| folder.join(name).symlink_metadata().is_err()).context("no name is free")?;
        if name != FILE {
            info!("`{}` stays as it is, so this run's calibration is {name}", folder.join(FILE).display());
        }
        host.write_file(&name, "the calibration, for --camera", |file| file.write_all(text.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use smalti_formats::{calibration, image};
    use smalti_harness::{Harness, json};

    use super::*;
    use crate::Recording;

    /// A source at its first frame, whose calibration has all four keys.
    fn source() -> Harness {
        let folder = tempfile::tempdir().unwrap();
        image::write_depth(&folder.path().join("depth/0.png"), [8, 6], &[1.0; 48], 1000.0).unwrap();
        let text = "K: [7, 7, 3.5, 2.5]\ncolour_delay_s: 0.01\nreadout_s: 0.02\n\
                    depth_distortion: [0.01, 0, 0, 0, 0]\ndepth_noise_at_1m: 0.003\n";
        fs::write(folder.path().join(FILE), text).unwrap();
        let mut source = Harness::new::<Recording>(json!({ "input": folder.path() })).unwrap();
        source.tick().unwrap();
        source
    }

    fn written(found: &[SensorCalibration]) -> calibration::Calibration {
        let camera: RecordedCamera = source().output("camera").unwrap().unwrap();
        let mut node = Harness::new::<CameraFile>(json!({})).unwrap();
        node.feed("camera", &camera).unwrap().tick().unwrap();
        for found in found {
            node.feed("calibration", found).unwrap().tick().unwrap();
        }
        calibration::read(&node.tick().unwrap().finish().unwrap().output_dir().join(FILE)).unwrap()
    }

    #[test]
    fn the_source_sends_only_the_noise_as_its_calibration() {
        let mut expected = SensorCalibration::default();
        expected.noise_at_1m = Some(0.003);
        assert_eq!(source().output("calibration").unwrap(), Some(expected));
    }

    #[test]
    fn the_last_finding_is_added_to_what_was_applied_unless_it_is_absurd() {
        let [mut found, mut absurd] = [SensorCalibration::default(); 2];
        (found.colour_delay_s, found.readout_s, found.noise_at_1m) = (-0.004, 0.009, Some(0.002));
        (found.depth_distortion, absurd.readout_s) = ([0.02, 0.0, 0.0, 0.0, -0.001], 0.09);
        let values = |it: calibration::Calibration| {
            (it.colour_delay_s, it.readout_s, it.depth_distortion, it.depth_noise_at_1m)
        };
        assert_eq!(
            values(written(&[absurd, found])),
            (0.006, Some(0.029), [0.03, 0.0, 0.0, 0.0, -0.001], Some(0.002))
        );
        for found in [&[][..], &[absurd]] {
            assert_eq!(values(written(found)), (0.01, Some(0.02), [0.01, 0.0, 0.0, 0.0, 0.0], Some(0.003)));
        }
    }

    #[test]
    fn nothing_is_written_without_a_camera() {
        let mut node = Harness::new::<CameraFile>(json!({})).unwrap();
        node.feed("calibration", &SensorCalibration::default()).unwrap().tick().unwrap().finish().unwrap();
        assert!(!node.output_dir().join(FILE).exists());
    }
}
