//! `map.png`.

mod canvas;
mod cutaway;
mod route;
mod splats;
mod viewpoint;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::image;
use smalti_scan::{APPLIED, Keep, MAP, POSE, Scan, slots};
use smalti_sdk::geometry::nalgebra::Isometry3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Surfel, SurfelSegment};
use smalti_sdk::prelude::*;

use self::cutaway::Cutaway;
use self::splats::Splats;
use self::viewpoint::Viewpoint;

const FILE: &str = "map.png";
/// About this many surfels decide the viewpoint, the cutaway and the brightness.
const SAMPLE_SIZE: usize = 50_000;

/// Draws the map and the trajectory.
pub struct Picture {
    params: Params,
    scan: Scan,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Which surfels are drawn.
    keep: Keep,
    /// Whether the camera's y points up: it is mounted upside down, or has a negative `fy` as in ICL-NUIM.
    upside_down: bool,
}

impl Node for Picture {
    const TYPE: &str = "output.picture";
    const ABOUT: &str = "Draws the map and the trajectory in map.png, in colour and by normals.\n\n\
        The view is from above and outside. Surfaces that face away are left out, which opens up a room.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, scan: Scan::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let main = self.scan.main_segment();
        let Some(segment) = self.scan.segments().find(|it| Some(it.segment) == main) else { return Ok(()) };
        let poses = self.scan.history.iter().filter(|past| past.segment == segment.segment);
        let cameras: Vec<Isometry3<f32>> = poses.map(|past| past.world_from_camera.cast()).collect();
        let gpu = host.gpu()?;
        let least_confidence = self.scan.least_confidence(&gpu, segment, self.params.keep)?;
        let surfels = Surfels { gpu, segment, least_confidence };

        let mut sample = Vec::new();
        surfels.visit(slots(segment).div_ceil(SAMPLE_SIZE), |surfel| sample.push(surfel))?;
        let Some(viewpoint) = Viewpoint::choose(&sample, &cameras, self.params.upside_down) else {
            return Ok(());
        };
        let (mut cutaway, mut splats) = (Cutaway::new(&viewpoint, &sample), Splats::new(&viewpoint, &sample));
        surfels.visit(1, |surfel| {
            if cutaway.shows(&surfel) {
                splats.add(&surfel);
            }
        })?;

        let mut panels = splats.develop();
        for panel in &mut panels {
            route::draw(panel, &viewpoint, &cameras);
        }
        let (size, pixels) = canvas::side_by_side(&panels);
        image::write_colour(&host.output_dir().join(FILE), size, &pixels)?;
        host.wrote(FILE, "a picture of the map");
        Ok(())
    }
}

/// The surfels to draw, which stay on the device between passes.
struct Surfels<'a> {
    gpu: Gpu,
    segment: &'a SurfelSegment,
    least_confidence: Option<f32>,
}

impl Surfels<'_> {
    fn visit(&self, stride: usize, mut visit: impl FnMut(Surfel)) -> Result<()> {
        let is_kept = |surfel: &Surfel| self.least_confidence.is_none_or(|least| surfel.confidence >= least);
        for page in &self.segment.pages {
            let slots = self.gpu.download_part(&page.slots, 0..page.len)?;
            slots
                .iter()
                .step_by(stride)
                .filter_map(|slot| slot.surfel())
                .filter(is_kept)
                .for_each(&mut visit);
        }
        Ok(())
    }
}
