//! `structure.features`.

mod odometry;
mod shot;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{Edges, Frame, Keyframe, Mask, Seed, SensorCalibration, StereoFrame};
use smalti_sdk::prelude::*;

use odometry::FrontEnd;
use shot::Shot;

/// A recording whose first so many frames have no colour is taken to have none.
const MAX_FRAMES_BEFORE_COLOUR: usize = 30;
/// A stereo rig depends on its landmarks. It may lose them this often, or at this share of its pairs.
const MOST_RESTARTS: (usize, f64) = (2, 0.05);

const FRAME: Optional<Frame> = Optional::new("frame", "Colour and depth at full size.");
const PAIR: Optional<StereoFrame> = Optional::new("pair", "Or a stereo pair, as it was taken.");
const MASK: List<Mask> =
    List::new("mask", "No landmark is followed in pixels that are untrusted or colourless.");
const COLOUR: Optional<Frame> =
    Optional::new("colour", "A cleaned colour image, in place of the frame's own.");
const CALIBRATION: Optional<SensorCalibration> =
    Optional::new("calibration", "Corrects the frames' timing, until there is another.");
const ODOMETRY: Output<Edges> =
    Output::new("odometry", "The motion since the last frame that was found, with its uncertainty.");
const SEED: Output<Seed> =
    Output::new("seed", "The pose that the landmarks give, as a first guess for a tracker.");
const KEYFRAME: Output<Keyframe> = Output::new(
    "keyframe",
    "The landmarks in view, whenever the camera has moved on. That of a pair has no images.",
);
const SPARSE: Output<Seed> = Output::new(
    "sparse",
    "A copy of `seed` for each stereo pair that needs no dense depth. Connect it to `skip` of `depth.rectify`.",
);

/// Follows corners of the colour image.
pub struct Features {
    require_colour: bool,
    front_end: FrontEnd,
    calibration: SensorCalibration,
    /// Counted until the first colour image, or until the user has been told that there is none.
    frames_before_colour: Option<usize>,
    /// Of the stereo pairs that showed enough corners: all, and those in which the earlier landmarks were not found.
    pairs: [usize; 2],
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether a recording without colour is an error. Otherwise it gets a warning, and no seeds or keyframes.
    require_colour: bool,
    /// About how many landmarks to keep in view.
    #[schemars(range(min = 30, max = 500))]
    landmarks: usize,
    /// A keyframe is taken when the camera has moved this many metres from the last. By default 0.2 in a room, and in
    /// proportion in a smaller or larger scene.
    #[schemars(range(min = 0.0))]
    keyframe_distance_m: Option<f64>,
    /// A keyframe is taken when the camera has turned this many degrees from the last.
    #[schemars(range(min = 0.0))]
    keyframe_turn_deg: f64,
    /// A stereo pair needs dense depth after this many seconds, or sooner if the view is new. At 0, all do.
    #[schemars(range(min = 0.0))]
    dense_every_s: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            require_colour: true,
            landmarks: 250,
            keyframe_distance_m: None,
            keyframe_turn_deg: 7.0,
            dense_every_s: 0.33,
        }
    }
}

impl Node for Features {
    const TYPE: &str = "structure.features";
    const ABOUT: &str = "Follows corners of the colour image, to guide a dense tracker and to feed the back end.\n\n\
        Each corner becomes a landmark, whose depth is measured by the depth image or the right camera, and else triangulated. \
        Their patches are aligned in every frame, or their descriptors matched after a jump. It needs depth only to start.";
    const PORTS: &[Port] = ports![FRAME, PAIR, MASK, COLOUR, CALIBRATION, SEED, KEYFRAME, ODOMETRY, SPARSE];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self {
            require_colour: params.require_colour,
            front_end: FrontEnd::new(params),
            calibration: SensorCalibration::default(),
            frames_before_colour: Some(0),
            pairs: [0; 2],
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.calibration = tick.read(CALIBRATION)?.unwrap_or(self.calibration);
        let single = tick.read(FRAME)?.map(|frame| Shot { frame: self.calibration.timed(frame), pair: None });
        let Some(mut shot) = single.or(tick.read(PAIR)?.map(Shot::of_pair)) else { return Ok(()) };
        let frame = &mut shot.frame;
        if let Some(cleaned) =
            tick.read(COLOUR)?.filter(|it| (it.stamp, it.camera) == (frame.stamp, frame.camera))
        {
            frame.colour = cleaned.colour;
        }
        self.frames_before_colour =
            self.frames_before_colour.filter(|_| frame.colour.is_none()).map(|frames| frames + 1);
        self.check_for_colour(MAX_FRAMES_BEFORE_COLOUR)?;
        let mask = Mask::union(&tick.read(MASK)?, frame.stamp, &frame.camera);
        let Some(step) = self.front_end.follow(&shot, mask.as_deref()) else { return Ok(()) };
        tick.host().count("restarts", f64::from(step.is_restart));
        if shot.pair.is_some() {
            self.pairs = [self.pairs[0] + 1, self.pairs[1] + usize::from(step.is_restart)];
        }
        if let Some(keyframe) = &step.keyframe {
            tick.host().count("keyframes", 1.0);
            tick.write(KEYFRAME, keyframe)?;
        }
        if let Some(edge) = step.edge {
            tick.write(ODOMETRY, &Edges(vec![edge]))?;
        }
        if step.is_sparse {
            tick.write(SPARSE, &step.seed)?;
        }
        tick.write(SEED, &step.seed)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let [pairs, restarts] = self.pairs;
        if restarts > MOST_RESTARTS.0.max((MOST_RESTARTS.1 * pairs as f64) as usize) {
            host.doubtful(&format!(
                "the landmarks were lost at {restarts} of {pairs} pairs, so the pose may follow something that moves; \
                 do without the frames that a vehicle fills with --leave-out, move more slowly, or lower --every"
            ));
        }
        self.check_for_colour(1)
    }
}

impl Features {
    /// Warns or fails, once, if the recording has begun with this many frames without colour.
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
