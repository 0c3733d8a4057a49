//! From a frame to a view.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_dense::depth::{Preparation, prepare};
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{CameraPose, Frame, Mask, SensorCalibration, View};
use smalti_sdk::prelude::*;

use crate::range::DepthRange;
use crate::velocity::Velocity;

const FRAME: Input<Frame> = Input::new("frame", "Depth, with colour or without.");
const POSE: Optional<CameraPose> = Optional::new(
    "pose",
    "Earlier poses, by whose motion colour and rolling rows are brought to one moment.",
);
const MASK: List<Mask> = List::new(
    "mask",
    "Pixels to leave out. One that is untrusted or unmapped loses its depth, so it is neither tracked nor fused.",
);
const COLOUR: Optional<Frame> =
    Optional::new("colour", "A cleaned colour image, in place of the frame's own.");
const CALIBRATION: List<SensorCalibration> =
    List::new("calibration", "What to correct. The last message counts until there is another.");
const VIEW: Output<View> = Output::new("frame", "Its pyramid of vertex, normal and colour maps.");

/// Binning stops short of this focal length in pixels, where a pixel is 1 cm wide at 2 m. Depth cameras
/// resolve no more: their neighbouring pixels share most of their error.
const LEAST_FOCAL: f64 = 200.0;
/// Stereo's pixels may grow further, to this share of the depth's error, which a shorter baseline makes larger.
const ERROR_SHARE: f64 = 0.5;
/// And short of this many pixels, so that a narrow lens keeps enough to track.
const LEAST_PIXELS: f64 = 50_000.0;

/// Clips, bins and filters depth, and builds the pyramid that trackers and fusion read.
pub struct Prepare {
    gpu: Gpu,
    params: Params,
    range: DepthRange,
    /// The first frame's [`DepthRange::usual_error`], which sets the size of every view.
    first_error: Option<f32>,
    velocity: Velocity,
    calibration: SensorCalibration,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The nearest depth kept, in metres. By default 0.1, or a tenth of the usual depth if that is less.
    #[schemars(range(min = 0.0001))]
    near_m: Option<f32>,
    /// The farthest depth kept, in metres. By default 6, or 2.5 times the usual depth if that is more. Stereo
    /// reaches instead as far as its depth is good to 1.2%.
    #[schemars(range(min = 0.0001))]
    far_m: Option<f32>,
    /// The standard deviation of depth at one metre. It grows with the square of the distance. By default it is the
    /// calibration's, or 0.0015. A frame that brings its own uncertainty, as from stereo, is weighed by that.
    #[schemars(range(min = 0.00001, max = 0.1))]
    noise_at_1m: Option<f32>,
    /// The side of the blocks of pixels that are averaged into one. By default, the most that leaves a
    /// focal length of 200 pixels: 2 for a Kinect. 1 gives a finer map at a quarter of the speed.
    #[schemars(range(min = 1, max = 16))]
    binning: Option<u32>,
}

impl Node for Prepare {
    const TYPE: &str = "depth.prepare";
    const ABOUT: &str = "Clips and filters depth, and builds a pyramid of vertex, normal and colour maps.";
    const PORTS: &[Port] = ports![FRAME, POSE, MASK, COLOUR, CALIBRATION, VIEW];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let range = DepthRange::new(params.near_m, params.far_m)?;
        Ok(Self {
            gpu: host.gpu()?,
            params,
            range,
            first_error: None,
            velocity: Velocity::default(),
            calibration: SensorCalibration::default(),
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (mut frame, Params { noise_at_1m, binning, .. }) = (tick.read(FRAME)?, &self.params);
        if let Some(cleaned) =
            tick.read(COLOUR)?.filter(|it| (it.stamp, it.camera) == (frame.stamp, frame.camera))
        {
            frame.colour = cleaned.colour;
        }
        self.calibration = tick.read(CALIBRATION)?.pop().unwrap_or(self.calibration);
        tick.read(POSE)?.into_iter().for_each(|pose| self.velocity.follow(&pose));
        let calibrated = self.calibration.noise_at_1m.map(|noise| noise as f32);
        let range_m = self.range.follow(&frame);
        let error = *self.first_error.get_or_insert(self.range.usual_error().unwrap_or(0.0));
        let how = Preparation {
            binning: binning.unwrap_or_else(|| usual_binning(&frame.camera, error.into())),
            range_m,
            noise_at_1m: noise_at_1m.or(calibrated).unwrap_or(Preparation::default().noise_at_1m),
            velocity: self.velocity.at(frame.stamp.time),
            calibration: self.calibration,
            mask: Mask::union(&tick.read(MASK)?, frame.stamp, &frame.camera),
        };
        tick.write(VIEW, &prepare(&self.gpu, &frame, &how)?)
    }
}

/// For depth whose usual `error` is this share of it.
fn usual_binning(camera: &Camera, error: f64) -> u32 {
    (camera.fx.min(camera.fy) * LEAST_FOCAL.recip().max(ERROR_SHARE * error))
        .min((camera.pixels() as f64 / LEAST_PIXELS).sqrt())
        .max(1.0) as u32
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use smalti_harness::{Harness, gpu};
    use smalti_sdk::messages::Stamp;

    use super::*;

    #[test]
    fn binning_follows_the_focal_length_and_spares_small_images() {
        let binning = |width, height, focal| usual_binning(&Camera::centred(width, height, focal), 0.0);
        assert_eq!(
            [binning(640, 480, 525.0), binning(1280, 720, 910.0), binning(640, 480, 380.0)],
            [2, 4, 1]
        );
        assert_eq!([binning(160, 120, 130.0), binning(320, 240, 900.0)], [1, 1]);
        let rig = |error| usual_binning(&Camera::centred(1600, 1200, 600.0), error);
        assert_eq!([rig(0.002), rig(0.018)], [3, 5]);
    }

    #[test]
    fn a_coarser_mask_removes_the_depth_under_either_flag() {
        let (stamp, camera) = (Stamp::new(0, 0.0), Camera::centred(96, 64, 80.0));
        let frame =
            Frame { depth: Some(vec![2.0; camera.pixels()][..].into()), ..Frame::blank(stamp, camera) };
        let flags = [Mask::UNTRUSTED, 0, Mask::UNMAPPED][..].into();
        let mask = Mask { stamp, camera: Camera::centred(3, 1, 2.5), flags };
        let mut node = Harness::new::<Prepare>(json!({})).unwrap();
        node.feed("frame", &frame).unwrap().feed("mask", &mask).unwrap().tick().unwrap();
        let view: View = node.output("frame").unwrap().unwrap();
        let texels = gpu().unwrap().download(&view.levels[0].texels).unwrap();
        assert_eq!(
            [16, 31, 48, 64, 80].map(|x| texels[32 * 96 + x].sample().depth > 0.0),
            [false, false, true, false, false]
        );
    }

    #[test]
    fn an_empty_range_is_refused() {
        let error = Harness::new::<Prepare>(json!({ "near_m": 3.0, "far_m": 1.0 })).err().unwrap();
        assert!(error.to_string().contains("raise `far_m`"), "{error}");
    }
}
