//! `map.ply`.

use std::fs;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::ply;
use smalti_scan::{APPLIED, Keep, MAP, POSE, Scan, record, segment_path};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Surfel, SurfelSegment};
use smalti_sdk::prelude::*;

const FILE: &str = "map.ply";

/// Writes the last snapshot of the surfel map.
pub struct MapFile {
    keep: Keep,
    scan: Scan,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Which surfels are written.
    keep: Keep,
}

impl Node for MapFile {
    const TYPE: &str = "output.map";
    const ABOUT: &str = "Writes the surfels to map.ply.\n\n\
        The file holds the segment of trajectory.txt. Any other goes to segments/N/map.ply.";
    const PORTS: &[Port] = ports![POSE, APPLIED, MAP];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { keep: params.keep, scan: Scan::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let main = self.scan.main_segment();
        let (ours, others): (Vec<_>, Vec<_>) = self.scan.segments().partition(|it| Some(it.segment) == main);
        let surfels = ours.first().map_or(Ok(0), |segment| self.write(host, segment, FILE))?;
        host.set_figure("surfels", surfels as f64);
        if surfels == 0 {
            warn!("no surfels were mapped, so there is no {FILE}");
        }
        for segment in others {
            self.write(host, segment, &segment_path(segment.segment, FILE))?;
        }
        Ok(())
    }
}

impl MapFile {
    fn write(&self, host: &Host, segment: &SurfelSegment, path: &str) -> Result<u64> {
        let gpu = host.gpu()?;
        let least_confidence = self.scan.least_confidence(&gpu, segment, self.keep)?;
        let count = write_pages(&gpu, segment, least_confidence, &host.output_dir().join(path))?;
        let note = match (self.keep, least_confidence) {
            (Keep::Stable, None) => ", unstable ones included: the scan was too short to confirm many",
            _ => "",
        };
        if count > 0 {
            host.wrote(path, &format!("{count} surfels{note}"));
        }
        Ok(count)
    }
}

/// Holds one page at a time. There is no file if no surfel is kept.
fn write_pages(
    gpu: &Gpu,
    segment: &SurfelSegment,
    least_confidence: Option<f32>,
    path: &Path,
) -> Result<u64> {
    let mut failure = None;
    let pages =
        segment.pages.iter().map_while(|page| page.surfels(gpu).map_err(|error| failure = Some(error)).ok());
    let is_kept = |surfel: &Surfel| least_confidence.is_none_or(|least| surfel.confidence >= least);
    let mut records = pages.flatten().filter(is_kept).map(record).peekable();
    let count = if records.peek().is_some() { ply::write_surfels(path, records)? } else { 0 };
    match failure {
        None => Ok(count),
        Some(error) => {
            // Part of a map must not pass for the whole. The device's error is the one worth reporting.
            if count > 0 {
                fs::remove_file(path).ok();
            }
            Err(error.context(format!("cannot fetch the surfels for {}", path.display())))
        }
    }
}
