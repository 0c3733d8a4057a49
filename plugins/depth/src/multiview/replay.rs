//! `depth.views` and `depth.replay`: a video once more, through the lens and at the poses that a first pass has found.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::Array;
use smalti_sdk::messages::{CameraPose, Frame};
use smalti_sdk::prelude::*;
use smalti_sparse::solution::Solution;

use super::pinhole::{straightened, working_binning};
use super::plan::Plan;
use super::{DepthMaps, SOLUTION, decoded};

const FRAME: Input<Frame> = Input::new("frame", "Each frame, as in the first pass.");
const VIEW: Output<Frame> = Output::new("view", "Each frame that is matched: small, and through a pinhole.");
const REFERENCE: Output<Frame> =
    Output::new("reference", "The views that get a depth map, for a node that supplies a depth prior.");
const MAPS: Input<DepthMaps> = Input::new("maps", "The depth maps of an earlier stage.");
const POSE: Output<CameraPose> = Output::new("pose", "Each frame's pose.");
const DEPTH: Output<Frame> = Output::new("frame", "A frame that has depth, with its standard deviation.");
const PHOTO: Output<Frame> =
    Output::new("photo", "With `full_colour`: the same view at the video's own size.");

/// Cells whose inverse depths differ by a larger share are of two surfaces, and are not blended.
const SAME_SURFACE: f32 = 0.05;

/// Picks the frames in which depth is found.
#[derive(Default)]
pub struct Views(Option<(Solution, Plan)>);

impl Node for Views {
    const TYPE: &str = "depth.views";
    const ABOUT: &str = "Picks the frames of a solved video that `depth.multiview` matches, and undoes their lens and shutter.";
    const PORTS: &[Port] = ports![FRAME, SOLUTION, VIEW, REFERENCE];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, (solution, plan)) = (tick.read(FRAME)?, decoded(&mut self.0, tick)?);
        let Some(index) = solution.index_of(frame.stamp.tick).filter(|&it| plan.uses(it)) else {
            return Ok(());
        };
        let Some(view) =
            straightened(&frame, working_binning(&frame.camera), solution, &solution.frames[index])
        else {
            return Ok(());
        };
        if plan.references.iter().any(|it| it.frame == index) {
            tick.write(REFERENCE, &view)?;
        }
        tick.write(VIEW, &view)
    }
}

/// Plays a video as a depth camera with known poses.
pub struct Replay {
    params: Params,
    /// Decoded once, as they are long and never change.
    found: Option<(Solution, DepthMaps)>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to send each frame that has depth on `photo` too, at the video's own size.
    full_colour: bool,
}

impl Node for Replay {
    const TYPE: &str = "depth.replay";
    const ABOUT: &str = "Gives a video's frames the poses and the depth that earlier stages found, as if from a depth camera.";
    const PORTS: &[Port] = ports![FRAME, SOLUTION, MAPS, POSE, DEPTH, PHOTO];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, found: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (solution, maps) = match &mut self.found {
            Some(found) => &*found,
            none => none.insert((tick.read(SOLUTION)?, tick.read(MAPS)?)),
        };
        let frame = tick.read(FRAME)?;
        let solved = solution.index_of(frame.stamp.tick).map(|index| &solution.frames[index]);
        tick.write(POSE, &CameraPose { stamp: frame.stamp, estimate: solved.map(|it| it.estimate()) })?;
        let Some((solved, cells)) = solved.zip(maps.of(frame.stamp.tick)) else { return Ok(()) };
        let Some(view) = straightened(&frame, working_binning(&frame.camera), solution, solved) else {
            return Ok(());
        };
        ensure!(
            view.camera.binned(2).pixels() == cells.len(),
            "the depth maps are of another video: run all stages on one input"
        );
        if let Some(photo) =
            self.params.full_colour.then(|| straightened(&frame, 1, solution, solved)).flatten()
        {
            tick.write(PHOTO, &photo)?;
        }
        let pixels = enlarged(cells, [view.camera.width, view.camera.height].map(|it| it as usize));
        let [depth, sigma] = [0, 1].map(|part| Some(Array::from_iter(pixels.iter().map(|it| it[part]))));
        tick.write(DEPTH, &Frame { depth, sigma, ..view })
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        ensure!(
            self.found.as_ref().is_none_or(|(_, maps)| !maps.ticks.is_empty()),
            "there is a trajectory but no depth map, because no two views with enough parallax agree; move the camera \
             sideways by a tenth of the scene's distance, and check that the scene is still and has texture"
        );
        Ok(())
    }
}

/// The depth and its standard deviation at each pixel.
fn enlarged(cells: &[[f32; 2]], [width, height]: [usize; 2]) -> Vec<[f32; 2]> {
    let (columns, rows) = (width / 2, height / 2);
    let pixel = |at: usize| {
        let around = |at: usize, size: usize| {
            [at / 2, (at / 2 + at % 2 * 2).saturating_sub(1)].map(|it| it.min(size - 1))
        };
        let ([x, other_x], [y, other_y]) = (around(at % width, columns), around(at / width, rows));
        let [own, sigma] = Some(cells[y * columns + x]).filter(|it| it[1].is_finite())?;
        let rise = |other: usize| {
            Some(cells[other][0] - own).filter(|it| it.abs() < SAME_SURFACE * own).unwrap_or(0.0) / 4.0
        };
        let depth_m = (own + rise(y * columns + other_x) + rise(other_y * columns + x)).recip();
        Some([depth_m, sigma * depth_m * depth_m])
    };
    (0..width * height).map(|at| pixel(at).unwrap_or_default()).collect()
}
