//! From a stereo frame to a rectified pair.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_kernels::stereo::{Rectification, luma, rectify};
use smalti_sdk::geometry::{Lens, Pose};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Eye, Seed, StereoFrame};
use smalti_sdk::prelude::*;

use super::calibration_check::CalibrationCheck;
use super::rig::rectified_rig;
use super::{RectifiedPair, RectifiedRig};

const PAIR: Input<StereoFrame> = Input::new("pair", "The two images as recorded, with their calibration.");
const SKIP: Optional<Seed> =
    Optional::new("skip", "A pair is passed over at a tick that has a message here.");
const RECTIFIED: Output<RectifiedPair> = Output::new("pair", "The two through pinholes whose rows agree.");

/// Until one pair has had enough corners for the check, one in this many is tried.
const CHECK_EVERY: u64 = 10;
/// Brightness is measured on one pixel in this many: a prime, so that it visits every column.
const BRIGHTNESS_EVERY: usize = 13;
/// A greater ratio of contrasts means that one camera is covered, rather than exposed differently.
const MAX_GAIN: f64 = 8.0;

/// Undistorts both images, turns them so that their rows agree, and matches their brightness.
pub struct Rectify {
    gpu: Gpu,
    /// The tick from which a pair is checked, until one has been.
    next_check: Option<u64>,
    /// The last calibration, and its rig.
    rig: Option<((Lens, Lens, Pose, bool), RectifiedRig)>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to check the calibration against the first pair that has enough corners. Swapped images are
    /// then an error, and rows that disagree a warning.
    check: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self { check: true }
    }
}

impl Node for Rectify {
    const TYPE: &str = "depth.rectify";
    const ABOUT: &str = "Undistorts and rectifies a stereo pair, and matches its gain and bias.";
    const PORTS: &[Port] = ports![PAIR, SKIP, RECTIFIED];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        smalti_os::memory::keep_freed_images();
        Ok(Self { gpu: host.gpu()?, next_check: params.check.then_some(0), rig: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if tick.read(SKIP)?.is_some() {
            return Ok(());
        }
        let frame = tick.read(PAIR)?;
        let pair = self.rectified(&frame)?;
        if self.next_check.take_if(|due| tick.index() >= *due).is_some() {
            let Some(check) = CalibrationCheck::new(&pair) else {
                self.next_check = Some(tick.index() + CHECK_EVERY);
                return tick.write(RECTIFIED, &pair);
            };
            tick.host().set_figure("row_error_px", check.row_error_px);
            if !check.is_sound() {
                self.name_fault(frame, &check)?;
            }
        }
        tick.write(RECTIFIED, &pair)
    }
}

impl Rectify {
    fn rectified(&mut self, frame: &StereoFrame) -> Result<RectifiedPair> {
        let calibration = (frame.left.lens, frame.right.lens, frame.right_from_left, frame.is_rectified);
        let rig = match self.rig {
            Some((known, rig)) if known == calibration => rig,
            _ => self.rig.insert((calibration, rectified_rig(frame)?)).1,
        };
        let how = Rectification {
            camera: rig.camera,
            lens_from_camera: rig.left_from_rectified,
            gain: 1.0,
            bias: 0.0,
        };
        let (left, colour) = rectify(&self.gpu, &frame.left, &how)?;
        let lens_from_camera = frame.right_from_left.rotation * rig.left_from_rectified;
        let (gain, bias) = gain_and_bias(frame);
        let how = Rectification { camera: rig.right_camera(), lens_from_camera, gain, bias };
        let (right, _) = rectify(&self.gpu, &frame.right, &how)?;
        Ok(RectifiedPair {
            stamp: frame.stamp,
            rig,
            left: left[..].into(),
            right: right[..].into(),
            colour: colour[..].into(),
            disparity_range: frame.disparity_range.filter(|_| frame.is_rectified),
        })
    }

    /// Fails if the images fit the calibration once they are exchanged, and else warns.
    fn name_fault(&mut self, mut frame: StereoFrame, check: &CalibrationCheck) -> Result<()> {
        std::mem::swap(&mut frame.left.image, &mut frame.right.image);
        let exchanged = self.rectified(&frame).ok().as_ref().and_then(CalibrationCheck::new);
        ensure!(
            !exchanged.is_some_and(|exchanged| exchanged.is_sound()),
            "the left and right images are swapped: they fit the calibration only the other way round; \
             exchange them, or set this node's `check` to false"
        );
        let symptom = if check.is_behind {
            "the scene seems to lie behind the cameras".into()
        } else {
            format!("the rows of the two images differ by {:.1} px", check.row_error_px)
        };
        warn!(
            "after rectification {symptom}, so depth will be sparse or wrong; calibrate the rig again, \
 or set `source.rectified` if the images are rectified already"
        );
        Ok(())
    }
}

/// What gives the right image's grey the mean and the spread of the left one's.
fn gain_and_bias(frame: &StereoFrame) -> (f32, f32) {
    let moments = |eye: &Eye| {
        let levels = eye.image.iter().step_by(BRIGHTNESS_EVERY).map(|&colour| f64::from(luma(colour)));
        let count = levels.len() as f64;
        let (sum, squares) =
            levels.fold((0.0, 0.0), |(sum, squares), level| (sum + level, squares + level * level));
        // The added level keeps a blank image's spread above zero.
        (sum / count, (squares / count - (sum / count).powi(2) + 1.0).sqrt())
    };
    let ((left_mean, left_spread), (right_mean, right_spread)) =
        (moments(&frame.left), moments(&frame.right));
    let gain = (left_spread / right_spread).clamp(MAX_GAIN.recip(), MAX_GAIN);
    (gain as f32, (left_mean - gain * right_mean) as f32)
}
