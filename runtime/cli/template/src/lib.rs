//! A smalti plugin.

use bytemuck::{Pod, Zeroable};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::gpu::{Gpu, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

smalti_sdk::export_nodes!(Despeckle);

const FRAME: Input<Frame> = Input::new("frame", "A frame with depth.");
const CLEANED: Output<Frame> = Output::new("frame", "The same, without its lone depth pixels.");

static DESPECKLE: Kernel = kernel!("despeckle.wgsl");

/// Drops depth that its neighbours do not confirm.
pub struct Despeckle {
    gpu: Gpu,
    params: Params,
}

/// The comments, defaults and ranges here become the node's help, and check its graphs.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Two pixels agree if their depths differ by at most this share.
    #[schemars(range(min = 0.0, max = 1.0))]
    tolerance: f32,
}

impl Default for Params {
    fn default() -> Self {
        Self { tolerance: 0.05 }
    }
}

/// As `Constants` in despeckle.wgsl.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera: Pinhole,
    steps: u32,
    tolerance: f32,
}

impl Node for Despeckle {
    const TYPE: &str = "@CRATE@.despeckle";
    const ABOUT: &str = "Drops depth that its neighbours do not confirm.";
    const PORTS: &[Port] = ports![FRAME, CLEANED];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let gpu = host.gpu()?;
        Ok(Self { gpu, params })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let frame = tick.read(FRAME)?;
        let depth = frame.depth.as_ref().context("the frame has no depth")?;

        let given = self.gpu.upload(depth)?;
        let mut kept = self.gpu.allocate::<f32>(depth.len())?;
        let grid = self.gpu.grid(depth.len());
        let constants = Constants {
            camera: Pinhole::from(&frame.camera),
            steps: grid.steps,
            tolerance: self.params.tolerance,
        };
        let bindings = [given.bind(), kept.bind_mut()];
        let mut batch = self.gpu.batch();
        batch.dispatch(&DESPECKLE, &constants, &bindings, grid.groups)?;
        batch.run()?;

        let depth = Some(self.gpu.download(&kept)?[..].into());
        tick.write(CLEANED, &Frame { depth, ..frame })
    }
}

#[cfg(test)]
mod tests {
    use smalti_harness::{Harness, json};
    use smalti_sdk::geometry::Camera;
    use smalti_sdk::messages::Stamp;

    use super::*;

    #[test]
    fn a_lone_pixel_goes_and_the_wall_behind_it_stays() -> Result<()> {
        let mut depth = [2.0; 35];
        depth[17] = 1.0;
        let mut frame = Frame::blank(Stamp::new(0, 0.0), Camera::centred(7, 5, 6.0));
        frame.depth = Some(depth[..].into());

        let mut node = Harness::new::<Despeckle>(json!({ "tolerance": 0.1 }))?;
        node.feed("frame", &frame)?.tick()?;
        let cleaned: Frame = node.output("frame")?.context("no frame came")?;

        depth[17] = 0.0;
        assert_eq!(cleaned.depth.as_deref(), Some(&depth[..]));
        Ok(())
    }
}
