//! `structure.features`.

mod odometry;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{Frame, Seed};
use smalti_sdk::prelude::*;

use crate::Keyframe;
use odometry::Odometry;

/// A recording whose first so many frames have no colour is taken to have none.
const MAX_FRAMES_BEFORE_COLOUR: usize = 30;

const FRAME: Input<Frame> = Input::new("frame", "Colour and depth at full size.");
const SEED: Output<Seed> =
    Output::new("seed", "The pose that the landmarks give, as a first guess for a tracker.");
const KEYFRAME: Output<Keyframe> =
    Output::new("keyframe", "The landmarks in view, whenever the camera has moved on.");

/// Follows corners of the colour image.
pub struct Features {
    require_colour: bool,
    odometry: Odometry,
    /// Counted until the first colour image, or until the user has been told that there is none.
    frames_before_colour: Option<usize>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether a recording without colour is an error. Otherwise it gets a warning, and no seeds or keyframes.
    require_colour: bool,
    /// The most landmarks to keep in view.
    #[schemars(range(min = 30, max = 500))]
    landmarks: usize,
    /// A keyframe is taken when the camera has moved this many metres from the last.
    #[schemars(range(min = 0.0))]
    keyframe_distance_m: f64,
    /// A keyframe is taken when the camera has turned this many degrees from the last.
    #[schemars(range(min = 0.0))]
    keyframe_turn_deg: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { require_colour: true, landmarks: 250, keyframe_distance_m: 0.2, keyframe_turn_deg: 7.0 }
    }
}

impl Node for Features {
    const TYPE: &str = "structure.features";
    const ABOUT: &str = "Follows corners of the colour image, to start a dense tracker and to feed structure.bundle.\n\n\
        Each corner with a depth becomes a landmark. Their patches are aligned in every frame, or their \
        descriptors matched after a jump, and PnP with RANSAC gives the pose.";
    const PORTS: &[Port] = ports![FRAME, SEED, KEYFRAME];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self {
            require_colour: params.require_colour,
            odometry: Odometry::new(params),
            frames_before_colour: Some(0),
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let frame = tick.read(FRAME)?;
        self.frames_before_colour =
            self.frames_before_colour.filter(|_| frame.colour.is_none()).map(|frames| frames + 1);
        self.check_for_colour(MAX_FRAMES_BEFORE_COLOUR)?;
        let Some(step) = self.odometry.follow(&frame) else { return Ok(()) };
        tick.host().count("restarts", f64::from(step.is_restart));
        if let Some(keyframe) = &step.keyframe {
            tick.host().count("keyframes", 1.0);
            tick.write(KEYFRAME, keyframe)?;
        }
        tick.write(SEED, &step.seed)
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        self.check_for_colour(1)
    }
}

impl Features {
    /// Speaks up, once, if the recording has begun with this many frames without colour.
    fn check_for_colour(&mut self, limit: usize) -> Result<()> {
        let Some(frames) = self.frames_before_colour.take_if(|frames| *frames >= limit) else {
            return Ok(());
        };
        let problem = format!("there is no colour image, in which to find features, up to frame {frames}");
        ensure!(
            !self.require_colour,
            "{problem}: give a recording with colour, use the `icp-fusion` graph, or set `require_colour` to false"
        );
        warn!("{problem}: carrying on with depth alone");
        Ok(())
    }
}
