//! The two matchers. They differ only in how they find winners, so they share ports, parameters and filters.

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_kernels::stereo::{Matches, Search, match_blocks};
use smalti_sdk::Array;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::prelude::*;

use super::cleaning::{cross_check, fill_holes, remove_speckles};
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

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The nearest depth searched for, in metres; time grows as its inverse. Without it, the range of
    /// disparities that the recording states; else 0.4, or what shifts by a quarter of the image's width.
    #[schemars(range(min = 0.01))]
    near_m: Option<f64>,
    /// A match must be cheaper by this share than any other that is not beside it.
    #[schemars(range(min = 0.0, max = 0.9))]
    uniqueness: f32,
    /// Matching back from the right image must land within this many pixels.
    #[schemars(range(min = 0.5))]
    left_right_px: f32,
    /// A surface of fewer pixels is dropped as a speckle.
    speckle_pixels: usize,
    /// Whether to fill holes from the background beside them, for the disparity file. Depth keeps its holes.
    fill: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self { near_m: None, uniqueness: 0.05, left_right_px: 2.0, speckle_pixels: 50, fill: true }
    }
}

type Check = dyn Fn(Matches) -> Vec<f32> + Sync;

/// All that a matcher does around its search.
struct Matcher {
    params: Params,
    has_warned: bool,
}

impl Matcher {
    fn new(params: Params) -> Self {
        Self { params, has_warned: false }
    }

    /// `find` gives the image in bands of rows, each of which it has passed through the check that it is given.
    fn tick(
        &mut self,
        tick: &mut Tick,
        find: impl FnOnce(&Search, &Check) -> Result<Vec<Vec<f32>>>,
    ) -> Result<()> {
        let pair = tick.read(PAIR)?;
        let search = self.search(&pair)?;
        let (width, Params { left_right_px, speckle_pixels, .. }) = (search.width, self.params);
        let bands = find(&search, &move |matches| cross_check(matches, width, left_right_px))?;
        let measured = Array::build(pair.left.len(), |measured| {
            let rows = bands.iter().flat_map(|band| band.chunks_exact(width));
            measured.chunks_exact_mut(width).zip(rows).for_each(|(to, row)| to.copy_from_slice(row));
            remove_speckles(measured, width, speckle_pixels);
        });
        let share =
            measured.iter().filter(|disparity| !disparity.is_nan()).count() as f64 / measured.len() as f64;
        tick.host().count("sparse_pairs", f64::from(share < SPARSE_SHARE));
        if share < SPARSE_SHARE && !std::mem::replace(&mut self.has_warned, true) {
            warn!(
                "only {:.0}% of pair {} was matched: the view may lack texture or be nearer than `near_m`; \
                 further such pairs are counted in stats.json",
                100.0 * share,
                pair.stamp.tick
            );
        }
        let filled = self.params.fill.then(|| {
            Array::build(measured.len(), |filled| {
                filled.copy_from_slice(&measured);
                fill_holes(filled, search.width);
            })
        });
        let size = [pair.rig.camera.width, pair.rig.camera.height];
        tick.write(DISPARITY, &Disparity { stamp: pair.stamp, size, measured, filled })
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
        self.0.tick(tick, |search, check| {
            Ok(host.parallel_map(semi_global::bands(search.height()), |band| {
                let mut scratch = idle.lock().pop().unwrap_or_default();
                let matches = semi_global::match_band(search, band, &mut scratch);
                idle.lock().push(scratch);
                check(matches)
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
        self.0.tick(tick, |search, check| Ok(vec![check(match_blocks(&self.1, search)?)]))
    }
}
