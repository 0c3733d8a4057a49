//! `disparity.pfm`.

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
    has_matched: bool,
}

impl Node for DisparityFile {
    const TYPE: &str = "depth.disparity_file";
    const ABOUT: &str = "Writes the first pair's disparity to disparity.pfm, with infinity in its holes.\n\n\
        If there are more pairs, each also goes to disparity/TIMESTAMP.pfm.";
    const PORTS: &[Port] = ports![DISPARITY];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self { first: None, count: 0, has_matched: false })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (map, host) = (tick.read(DISPARITY)?, tick.host());
        self.has_matched |= map.measured.iter().any(|disparity| !disparity.is_nan());
        if self.count == 0 {
            write(host, FILE, &map)?;
            self.first = Some(map);
        } else {
            for map in self.first.take().into_iter().chain([map]) {
                write(host, &format!("{FOLDER}/{:.6}.pfm", map.stamp.time), &map)?;
            }
        }
        self.count += 1;
        Ok(())
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        if self.count == 0 {
            warn!("no pair was matched, so there is no {FILE}");
        }
        ensure!(
            self.count == 0 || self.has_matched,
            "no pixel of any pair was matched: check that both images show the same textured scene"
        );
        Ok(())
    }
}

fn write(host: &Host, path: &str, map: &Disparity) -> Result<()> {
    let values = map.filled.as_ref().unwrap_or(&map.measured);
    let marked = values.iter().map(|&disparity| if disparity.is_nan() { f32::INFINITY } else { disparity });
    pfm::write(&host.output_dir().join(path), map.size, &Vec::from_iter(marked))?;
    let matched = map.measured.iter().filter(|disparity| !disparity.is_nan()).count();
    let rest = if map.filled.is_some() { ", and the rest filled in" } else { "" };
    host.wrote(path, &format!("{}% of the pixels matched{rest}", 100 * matched / values.len().max(1)));
    Ok(())
}
