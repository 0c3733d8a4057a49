//! The two matchers. They differ only in how they find winners, so they share ports, parameters and filters.

use std::ops::Range;

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_kernels::stereo::{Search, match_blocks};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::prelude::*;

use super::cleaning::{CrossChecked, Found, matches_within, remove_speckles};
use super::filling::fill_holes;
use super::outlines::Guided;
use super::preview::Preview;
use super::row_offsets::realigned_right;
use super::sky::remove_sky;
use super::{Disparity, RectifiedPair, semi_global};

const PAIR: Input<RectifiedPair> = Input::new("pair", "A rectified pair.");
const DISPARITY: Output<Disparity> = Output::new("disparity", "The disparity of each left pixel.");
const PORTS: &[Port] = ports![PAIR, DISPARITY];

/// Without `near_m`, the search reaches this near, but across no more than this share of the width.
const USUAL_NEAR_M: f64 = 0.4;
const USUAL_WIDTH_SHARE: f64 = 0.25;
/// A longer search would take gigabytes.
const MAX_DISPARITIES: f64 = 1024.0;
/// A pair of which a smaller share was matched is worth a warning.
const SPARSE_SHARE: f64 = 0.1;
/// Threads share the filters in bands of this many rows.
const BAND_ROWS: usize = 64;
/// Filling carries a false match far, so it starts only from those within this share of `left_right_px`.
const FILLING_TOLERANCE_SHARE: f32 = 0.5;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The nearest depth searched for, in metres; time grows as its inverse. Without it, the range of
    /// disparities that the recording states; else 0.4, or what shifts by a quarter of the image's width,
    /// of which `depth.semi_global` leaves out what is much nearer than anything in a small preview.
    #[schemars(range(min = 0.01))]
    near_m: Option<f64>,
    /// A match must be cheaper by this share than any other that is not beside it, unless neighbours confirm it.
    #[schemars(range(min = 0.0, max = 0.9))]
    uniqueness: f32,
    /// Matching back from the right image must land within this many pixels, unless neighbours confirm the match.
    #[schemars(range(min = 0.5))]
    left_right_px: f32,
    /// A surface of fewer pixels is dropped as a speckle.
    speckle_pixels: usize,
    /// Whether to fill holes from the surfaces around them, for the disparity file. Depth keeps its holes.
    fill: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self { near_m: None, uniqueness: 0.05, left_right_px: 2.0, speckle_pixels: 50, fill: true }
    }
}

/// All that a matcher does around its search.
struct Matcher {
    params: Params,
    has_warned: bool,
}

impl Matcher {
    fn new(params: Params) -> Self {
        Self { params, has_warned: false }
    }

    /// `find` gives the image in bands of rows. It is told whether the search's range is only a guess.
    fn tick(
        &mut self,
        tick: &mut Tick,
        find: impl FnOnce(&Search, bool) -> Result<Vec<CrossChecked>>,
    ) -> Result<()> {
        let (pair, host) = (tick.read(PAIR)?, tick.host());
        let search = self.search(&pair)?;
        let bands = find(&search, self.params.near_m.is_none() && pair.disparity_range.is_none())?;
        let (width, Params { left_right_px, speckle_pixels, fill, .. }) = (search.width, self.params);
        let least = search.least as f32;
        let guide = Guided { disparities: &[], colours: &pair.colour, width, least };
        let mut measured = {
            let winners = Vec::from_iter(bands.iter().map(|band| &band.winners[..])).concat();
            let matches = matches_within(&bands, left_right_px);
            let map = Guided { disparities: &matches, ..guide };
            in_bands(host, search.height(), |rows| map.confirmed(&winners, rows))
        };
        remove_speckles(&mut measured, width, speckle_pixels);
        let filled = fill.then(|| {
            let mut surest = matches_within(&bands, FILLING_TOLERANCE_SHARE * left_right_px);
            drop(bands);
            for (sure, measured) in surest.iter_mut().zip(&measured) {
                *sure = if measured.is_nan() { f32::NAN } else { *sure };
            }
            let filled =
                fill_holes(Guided { disparities: &surest, ..guide }, least + search.disparities as f32);
            let map = Guided { disparities: &filled, ..guide };
            in_bands(host, search.height(), |rows| map.median(rows))[..].into()
        });
        remove_sky(&mut measured, search.left, width);
        self.warn_if_sparse(host, &pair, &measured);
        let size = [pair.rig.camera.width, pair.rig.camera.height];
        tick.write(DISPARITY, &Disparity { stamp: pair.stamp, size, measured: measured[..].into(), filled })
    }

    fn warn_if_sparse(&mut self, host: &Host, pair: &RectifiedPair, measured: &[f32]) {
        let share =
            measured.iter().filter(|disparity| !disparity.is_nan()).count() as f64 / measured.len() as f64;
        host.count("sparse_pairs", f64::from(share < SPARSE_SHARE));
        if share < SPARSE_SHARE && !std::mem::replace(&mut self.has_warned, true) {
            warn!(
                "only {:.0}% of pair {} was matched: the view may lack texture or be nearer than `near_m`; \
                 further such pairs are counted in stats.json",
                100.0 * share,
                pair.stamp.tick
            );
        }
    }

    fn search<'a>(&self, pair: &'a RectifiedPair) -> Result<Search<'a>> {
        let (rig, width) = (&pair.rig, f64::from(pair.rig.camera.width));
        let up_to = |parallax: f64| [rig.at_infinity, rig.at_infinity + parallax];
        let [least, greatest] = match (self.params.near_m, pair.disparity_range) {
            (Some(near_m), _) => up_to(rig.parallax_at_1m() / near_m),
            (None, Some(stated)) => stated,
            (None, None) => up_to((rig.parallax_at_1m() / USUAL_NEAR_M).min(USUAL_WIDTH_SHARE * width)),
        };
        // One more at each end lets the ends themselves win.
        let (least, greatest) = (least.floor().max(-width) - 1.0, greatest.ceil().min(width) + 1.0);
        let disparities = greatest - least + 1.0;
        ensure!(
            (3.0..=MAX_DISPARITIES).contains(&disparities),
            "the search would cover {disparities} disparities, but 3 to {MAX_DISPARITIES} are possible; \
             set `near_m` to the depth of the nearest surface"
        );
        Ok(Search {
            left: &pair.left,
            right: &pair.right,
            width: width as usize,
            least: least as i32,
            disparities: disparities as usize,
            uniqueness: self.params.uniqueness,
        })
    }
}

fn in_bands(host: &Host, height: usize, work: impl Fn(Range<usize>) -> Vec<f32> + Sync) -> Vec<f32> {
    let rows = |band: usize| band * BAND_ROWS..height.min((band + 1) * BAND_ROWS);
    host.parallel_map(height.div_ceil(BAND_ROWS), |band| work(rows(band))).concat()
}

/// Census semi-global matching, on the processor's vectors and threads.
pub struct SemiGlobal(Matcher, Mutex<Vec<semi_global::Scratch>>);

impl Node for SemiGlobal {
    const TYPE: &str = "depth.semi_global";
    const ABOUT: &str = "Finds disparity by census semi-global matching, on the CPU.";
    const PORTS: &[Port] = PORTS;
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self(Matcher::new(params), Mutex::default()))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (host, idle) = (tick.host(), &self.1);
        self.0.tick(tick, |search, is_guess| {
            let mut scratch = idle.lock().pop().unwrap_or_default();
            let preview = Preview::new(search, &mut scratch);
            idle.lock().push(scratch);
            let realigned = realigned_right(search, &preview);
            host.count("realigned_pairs", f64::from(realigned.is_some()));
            let disparities = if is_guess { preview.disparities_needed(search) } else { search.disparities };
            let search =
                Search { right: realigned.as_deref().unwrap_or(search.right), disparities, ..*search };
            let bands = semi_global::bands(search.height());
            Ok(host.parallel_map(bands.len(), |band| {
                let mut scratch = idle.lock().pop().unwrap_or_default();
                let found = semi_global::match_band(&search, &bands[band], &mut scratch);
                idle.lock().push(scratch);
                CrossChecked::new(found, search.width)
            }))
        })
    }
}

/// Census block matching, on the device.
pub struct BlockMatching(Matcher, Gpu);

impl Node for BlockMatching {
    const TYPE: &str = "depth.block_matching";
    const ABOUT: &str = "Finds disparity by matching 9×9 blocks of census, on Vulkan.";
    const PORTS: &[Port] = PORTS;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        Ok(Self(Matcher::new(params), host.gpu()?))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.0.tick(tick, |search, _| {
            let matches = match_blocks(&self.1, search)?;
            Ok(vec![CrossChecked::new(Found { winners: matches.left.clone(), matches }, search.width)])
        })
    }
}
