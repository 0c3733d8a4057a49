//! `mosaic.png`: the floor from above.

mod sheet;

use std::io::Write;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sheet::{Crop, SegmentMosaic};
use smalti_formats::image;
use smalti_sdk::geometry::se3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Estimate, Frame};
use smalti_sdk::prelude::*;

const FRAME: Wired<Frame> = Wired::new("frame", "Colour or grey.");
const POSE: Wired<CameraPose> = Wired::new("pose", "That frame's pose, in a world whose floor is z = 0.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");

const PICTURE: &str = "mosaic.png";
const SCALE: &str = "mosaic.yaml";
/// At most this many frames wait for a late pose: the first, and the latest.
const MOST_WAITING: usize = 16;
/// By default a pixel is as wide as this many of a frame's, at the camera's height.
const FRAME_PIXELS: f64 = 2.0;

/// Stitches the frames into one picture of the floor.
pub struct Mosaic {
    gpu: Gpu,
    params: Params,
    sheet: Option<SegmentMosaic>,
    /// Of the earlier segments' sheets, the one with the most frames.
    earlier_best: Option<SegmentMosaic>,
    waiting: Vec<Frame>,
    /// The latest frame, if it has a pose and is too like the one before to have been painted.
    skipped: Option<(Frame, Estimate)>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The most pixels along either side. When the floor outgrows them, they become twice as wide.
    #[schemars(range(min = 64, max = 4096))]
    max_side: u32,
    /// The width of a pixel at first, in metres. Without it, twice what a frame resolves at the camera's height.
    #[schemars(range(min = 0.00001))]
    resolution_m: Option<f64>,
}

impl Default for Params {
    fn default() -> Self {
        Self { max_side: 2560, resolution_m: None }
    }
}

impl Node for Mosaic {
    const TYPE: &str = "output.mosaic";
    const ABOUT: &str = "Stitches the frames into mosaic.png, a picture of the floor from above.\n\n\
        mosaic.yaml gives its scale and its place in the world. Of several segments, it shows the longest.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        Ok(Self {
            gpu: host.gpu()?,
            params,
            sheet: None,
            earlier_best: None,
            waiting: Vec::new(),
            skipped: None,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, pose) = (tick.read(FRAME)?, tick.read(POSE)?);
        if let Some((frame, estimate)) = self.skipped.take().filter(|_| tick.is_closing()) {
            self.paint(&frame, &estimate)?;
        }
        for correction in tick.read(APPLIED)?.unwrap_or_default().0 {
            self.sheet.iter_mut().chain(&mut self.earlier_best).for_each(|sheet| sheet.follow(&correction));
            for frame in std::mem::take(&mut self.waiting) {
                let late = correction.late.iter().find(|pose| pose.stamp == frame.stamp);
                late.and_then(|pose| pose.estimate).map_or(Ok(()), |estimate| self.offer(frame, estimate))?;
            }
        }
        let Some(frame) = frame else { return Ok(()) };
        if let Some(estimate) = pose.filter(|pose| pose.stamp == frame.stamp).and_then(|pose| pose.estimate) {
            self.waiting.clear();
            return self.offer(frame, estimate);
        }
        if self.waiting.len() == MOST_WAITING {
            self.waiting.remove(1);
        }
        self.waiting.push(frame);
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        self.shelve();
        let cutting = self.earlier_best.as_ref().map(|sheet| sheet.picture(&self.gpu)).transpose()?.flatten();
        let Some(Crop { size, colour, world_from_corner }) = cutting else {
            warn!("no frame with a pose looks down on the plane z = 0, so there is no {PICTURE}");
            return Ok(());
        };
        image::write_colour(&host.output_dir().join(PICTURE), size, &colour)?;
        let (corner, pixel_m) = (world_from_corner.isometry, world_from_corner.scaling());
        host.wrote(PICTURE, &format!("the floor from above, at {:.1} mm a pixel", 1000.0 * pixel_m));
        host.write_file(SCALE, "its scale and place", |file| {
            let (x, y, yaw) = (corner.translation.x, corner.translation.y, corner.rotation.angle());
            writeln!(
                file,
                "# Metres a pixel, and the x, y and yaw of the picture's lower left corner in the world."
            )?;
            writeln!(file, "image: {PICTURE}\nresolution: {pixel_m:.9}\norigin: [{x:.6}, {y:.6}, {yaw:.6}]")
        })
    }
}

impl Mosaic {
    fn offer(&mut self, frame: Frame, estimate: Estimate) -> Result<()> {
        let pose = &estimate.world_from_camera;
        ensure!(se3::is_finite(pose), "the pose at {} s is not finite", frame.stamp.time);
        if self.sheet.as_ref().is_some_and(|sheet| sheet.segment != estimate.basis.segment) {
            self.shelve();
        }
        if self.sheet.as_ref().is_none_or(|sheet| sheet.wants(pose)) {
            self.skipped = None;
            return self.paint(&frame, &estimate);
        }
        self.skipped = Some((frame, estimate));
        Ok(())
    }

    fn paint(
        &mut self,
        frame: &Frame,
        Estimate { world_from_camera: pose, basis, .. }: &Estimate,
    ) -> Result<()> {
        let is_usable = pose.translation.z > 0.0 && frame.camera.pixels() > 0;
        let Some(colour) = frame.colour.as_ref().filter(|_| is_usable) else { return Ok(()) };
        let pixel_m = self.params.resolution_m.unwrap_or(FRAME_PIXELS * pose.translation.z / frame.camera.fx);
        let sheet = match &mut self.sheet {
            Some(sheet) => sheet,
            none => none.insert(SegmentMosaic::new(&self.gpu, basis.segment, self.params.max_side, pixel_m)?),
        };
        sheet.paint(&self.gpu, frame.stamp.tick, &frame.camera, colour, pose)
    }

    fn shelve(&mut self) {
        self.earlier_best =
            self.sheet.take().into_iter().chain(self.earlier_best.take()).max_by_key(|sheet| sheet.frames);
    }
}
