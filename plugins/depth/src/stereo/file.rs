//! `disparity.pfm`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::pfm;
use smalti_sdk::prelude::*;

use super::Disparity;

const DISPARITY: Input<Disparity> = Input::new("disparity", "A matcher's result.");

const FILE: &str = "disparity.pfm";
const FOLDER: &str = "disparity";

/// Writes disparity maps as Middlebury does.
pub struct DisparityFile {
    /// It joins the folder once there is a second.
    first: Option<Disparity>,
    count: usize,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Params {}

impl Node for DisparityFile {
    const TYPE: &str = "depth.disparity_file";
    const ABOUT: &str = "Writes the first pair's disparity to disparity.pfm, with infinity in its holes.\n\n\
        If there are more pairs, each also goes to disparity/TIMESTAMP.pfm.";
    const PORTS: &[Port] = &[DISPARITY.port()];
    type Params = Params;

    fn new(_: Params, _: &Host) -> Result<Self> {
        Ok(Self { first: None, count: 0 })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (map, host) = (tick.read(DISPARITY)?, tick.host());
        if self.count == 0 {
            write(host, FILE, &map)?;
            let known = values(&map).iter().filter(|disparity| !disparity.is_nan()).count();
            host.wrote(
                FILE,
                &format!("a disparity for {}% of the pixels", 100 * known / values(&map).len().max(1)),
            );
            self.first = Some(map);
        } else {
            for map in self.first.take().into_iter().chain([map]) {
                write(host, &format!("{FOLDER}/{:.6}.pfm", map.stamp.time), &map)?;
            }
        }
        self.count += 1;
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        match self.count {
            0 => warn!("no pair was matched, so there is no {FILE}"),
            1 => {}
            count => host.wrote(FOLDER, &format!("{count} disparity maps")),
        }
        Ok(())
    }
}

fn values(map: &Disparity) -> &[f32] {
    map.filled.as_ref().unwrap_or(&map.measured)
}

fn write(host: &Host, path: &str, map: &Disparity) -> Result<()> {
    let marked =
        values(map).iter().map(|&disparity| if disparity.is_nan() { f32::INFINITY } else { disparity });
    Ok(pfm::write(&host.output_dir().join(path), map.size, &Vec::from_iter(marked))?)
}
