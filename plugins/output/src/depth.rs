//! `depth/TIMESTAMP.png`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::image::{self, TUM_UNITS_PER_METRE};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

const FRAME: Input<Frame> = Input::new("frame", "Frames with depth.");

/// Writes each frame's depth as an image.
pub struct DepthImages {
    reach: Reach,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Depth units in a metre. The images reach to 65534 of them.
    #[schemars(range(min = 1.0))]
    units_per_metre: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { units_per_metre: TUM_UNITS_PER_METRE }
    }
}

impl Node for DepthImages {
    const TYPE: &str = "output.depth";
    const ABOUT: &str = "Writes each frame's depth to depth/TIMESTAMP.png, in 16 bits.";
    const PORTS: &[Port] = ports![FRAME];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        ensure!(
            !host.output_dir().join("depth.txt").exists(),
            "{} holds a recording, whose depth images would be overwritten; name another folder with --out",
            host.output_dir().display()
        );
        Ok(Self { reach: Reach::new(params.units_per_metre) })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let frame = tick.read(FRAME)?;
        let (depth, size) = (self.reach.depth_of(&frame)?, [frame.camera.width, frame.camera.height]);
        let name = format!("depth/{:.6}.png", frame.stamp.time);
        image::write_depth(&tick.host().output_dir().join(&name), size, depth, self.reach.units_per_metre)?;
        tick.host().wrote(&name, "a depth map");
        Ok(())
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        let Reach { has_warned, has_fitted, .. } = self.reach;
        ensure!(
            has_fitted || !has_warned,
            "no depth fits 16 bits, so the images are blank: lower this node's `units_per_metre`"
        );
        Ok(())
    }
}

/// Warns once if 16 bits do not reach as far as a frame's depth.
pub(crate) struct Reach {
    units_per_metre: f64,
    has_warned: bool,
    has_fitted: bool,
}

impl Reach {
    pub fn new(units_per_metre: f64) -> Self {
        Self { units_per_metre, has_warned: false, has_fitted: false }
    }

    pub fn depth_of<'a>(&mut self, frame: &'a Frame) -> Result<&'a [f32]> {
        let depth =
            frame.depth.as_deref().context("the frame has no depth; wire a node that estimates it")?;
        let reach_m = (f64::from(u16::MAX) / self.units_per_metre) as f32;
        self.has_fitted = self.has_fitted || depth.iter().any(|&metres| metres > 0.0 && metres <= reach_m);
        if !self.has_warned && depth.iter().any(|&metres| metres > reach_m) {
            warn!(
                "depth beyond {reach_m:.1} m does not fit 16 bits, and is written as unknown; `output.depth` reaches \
 further with a lower `units_per_metre`"
            );
            self.has_warned = true;
        }
        Ok(depth)
    }
}
