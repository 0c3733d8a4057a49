//! Follows the floor from keyframe to keyframe, knowing nothing of metres.

use smalti_sdk::Result;
use smalti_sdk::geometry::Vector;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{FloorMask, Stamp};

use crate::alignment::{Alignment, FIRST_SPREAD};
use crate::floor::Floor;
use crate::homography::{Fit, Homography, displacement, inverse, normalised, overlap};
use crate::kernels::{BlockWeights, Comparison, Picture};

/// With less overlap than this, a match may be chance.
const LEAST_OVERLAP: f64 = 0.15;
/// If an alignment's correlation is this share of the last one's, no other start is tried.
const USUAL_SHARE: f64 = 0.85;
/// A match is poor at this share of the last correlation, and a keyframe stale at this share of its best.
const STALE_SHARE: f64 = 0.7;
/// Obstacles show once the camera has moved by this many of its heights.
const LEAST_BASELINE: f64 = 0.05;
/// The keyframe is given up after this many lost frames, if the latest two match each other.
const PATIENCE: u32 = 5;
/// The last step is extended by at most this factor to predict the next.
const MOST_EXTRAPOLATION: f64 = 4.0;
/// The image moves by this many focal lengths in a stride, which is the calibration's measure of progress.
const STRIDE: f64 = 0.025;

#[derive(Clone, Copy)]
pub struct Settings {
    pub keyframe_overlap: f64,
    pub min_correlation: f64,
    /// Whether frames that do not become keyframes need a mask too.
    pub masks_every_frame: bool,
}

/// What became of a frame.
pub enum Outcome {
    /// It is a keyframe that nothing links with the past.
    Started,
    Tracked(Box<Tracked>),
    Lost,
}

pub struct Tracked {
    pub fit: Fit,
    pub is_free: bool,
    pub is_keyframe: bool,
    pub ends_stride: bool,
    pub inliers: f64,
    pub inlier_share: f64,
    /// The shift, in focal lengths, that would leave such residuals.
    pub misfit: f64,
    pub mask: Option<FloorMask>,
}

struct Reference {
    picture: Picture,
    trust: BlockWeights,
    /// Zero until a frame has matched it.
    best_correlation: f64,
}

impl Reference {
    fn new(gpu: &Gpu, picture: Picture) -> Result<Self> {
        Ok(Self { trust: BlockWeights::full(gpu, &picture)?, picture, best_correlation: 0.0 })
    }

    fn against<'a>(&'a self, gpu: &'a Gpu, live: &'a Picture, floor: Option<&'a Floor>) -> Comparison<'a> {
        let (key, trust, live_from_key) = (&self.picture, &self.trust, Homography::identity());
        Comparison { gpu, key, trust, live, floor, live_from_key, spread: FIRST_SPREAD }
    }
}

/// The latest frame that was not lost.
#[derive(Clone, Copy)]
struct Latest {
    time: f64,
    from_key: Homography,
    /// From the frame that ended the last stride.
    from_stride: Homography,
    /// From the frame before, and the seconds between them.
    step: Option<(Homography, f64)>,
    correlation: f64,
}

impl Latest {
    fn start(time: f64) -> Self {
        let same = Homography::identity();
        Self { time, from_key: same, from_stride: same, step: None, correlation: 1.0 }
    }

    /// The step to the frame at `time`, if the speed holds.
    fn extrapolated(&self, time: f64) -> Option<Homography> {
        let ((step, seconds), same) = (self.step?, Homography::identity());
        let factor =
            if seconds > 0.0 { ((time - self.time) / seconds).clamp(0.0, MOST_EXTRAPOLATION) } else { 1.0 };
        Some(normalised(same + (step - same) * factor))
    }
}

pub struct Odometer {
    gpu: Gpu,
    settings: Settings,
    key: Option<Reference>,
    latest: Latest,
    /// While frames are lost: the last of them, and their number.
    stray: Option<(Reference, u32)>,
}

impl Odometer {
    pub fn new(gpu: Gpu, settings: Settings) -> Self {
        Self { gpu, settings, key: None, latest: Latest::start(0.0), stray: None }
    }

    /// `expected` is the step from the latest frame that was not lost, if something else measured it.
    pub fn track(
        &mut self,
        stamp: Stamp,
        picture: Picture,
        floor: Option<&Floor>,
        expected: Option<Homography>,
    ) -> Result<Outcome> {
        let Some(key) = &self.key else { return self.start(stamp, picture) };
        let steps = expected.into_iter().chain(self.latest.extrapolated(stamp.time));
        let Some(found) = self.align(key.against(&self.gpu, &picture, floor), steps)? else {
            return self.lose(stamp, picture, floor);
        };
        let correlation = found.sums.correlation();
        let is_keyframe = shared(&found.comparison) < self.settings.keyframe_overlap
            || correlation < STALE_SHARE * key.best_correlation;
        // A new keyframe passes its error on to all later frames, and has the longest baseline for the tilt.
        let freed = is_keyframe.then(|| found.freed()).transpose()?;
        let found @ Alignment { comparison, sums, is_free } =
            freed.filter(|it| self.accepts(it)).unwrap_or(found);
        let baseline =
            |floor: &Floor| floor.rough_motion(&comparison.live_from_key).translation.vector.norm();
        let has_baseline = floor.map_or(is_keyframe, |floor| baseline(floor) >= LEAST_BASELINE);
        let has_mask = has_baseline && (is_keyframe || self.settings.masks_every_frame);
        let step = comparison.live_from_key * inverse(&self.latest.from_key);
        let from_stride = normalised(step * self.latest.from_stride);
        let tracked = Tracked {
            fit: found.fit(),
            is_free,
            is_keyframe,
            ends_stride: displacement(&from_stride) >= STRIDE,
            inliers: sums.inliers,
            inlier_share: sums.inliers / sums.pixels,
            misfit: comparison.spread / (sums.slope() * picture.camera(0).fx),
            mask: has_mask.then(|| comparison.mask(stamp)).transpose()?,
        };
        self.latest = Latest {
            time: stamp.time,
            from_key: if is_keyframe { Homography::identity() } else { comparison.live_from_key },
            from_stride: if tracked.ends_stride { Homography::identity() } else { from_stride },
            step: Some((step, stamp.time - self.latest.time)),
            correlation,
        };
        self.keep(picture, &tracked)?;
        Ok(Outcome::Tracked(Box::new(tracked)))
    }

    /// Keeps the tracking off the obstacles in the mask of some frame, until the next keyframe.
    pub fn exclude_obstacles(&mut self, mask: &FloorMask, mask_from_key: &Homography) -> Result<()> {
        self.key
            .iter_mut()
            .try_for_each(|key| key.trust.exclude_obstacles(&self.gpu, &key.picture, mask, mask_from_key))
    }

    /// Tries each of the `steps` from the latest frame and no step, then any tilt, then a search.
    fn align<'a>(
        &self,
        pair: Comparison<'a>,
        steps: impl Iterator<Item = Homography>,
    ) -> Result<Option<Alignment<'a>>> {
        let start = |step| Comparison { live_from_key: step * self.latest.from_key, ..pair };
        let starts = Vec::from_iter(steps.chain([Homography::identity()]).map(start));
        let untilted = pair.floor.map(|_| Comparison { floor: None, ..starts[0] });
        let correlation = |found: &Option<Alignment>| found.map_or(0.0, |it| it.sums.correlation());
        // A later try must be clearly better.
        let better = |best, found| match Some(found).filter(|found| self.accepts(found)) {
            found if USUAL_SHARE * correlation(&found) > correlation(&best) => found,
            _ => best,
        };
        let mut best = None;
        for &start in starts.iter().chain(&untilted) {
            best = better(best, Alignment::find(start)?);
            if correlation(&best) >= USUAL_SHARE * self.latest.correlation {
                return Ok(best);
            }
        }
        let is_poor = correlation(&best) < STALE_SHARE * self.latest.correlation;
        Ok(if is_poor { better(best, Alignment::search(starts[0])?) } else { best })
    }

    fn accepts(&self, found: &Alignment) -> bool {
        found.sums.correlation() >= self.settings.min_correlation
            && shared(&found.comparison) >= LEAST_OVERLAP
    }

    fn keep(&mut self, picture: Picture, tracked: &Tracked) -> Result<()> {
        self.stray = None;
        if tracked.is_keyframe {
            self.key = Some(Reference::new(&self.gpu, picture)?);
            tracked.mask.iter().try_for_each(|mask| self.exclude_obstacles(mask, &Homography::identity()))?;
        } else if let Some(key) = &mut self.key {
            key.best_correlation = key.best_correlation.max(self.latest.correlation);
        }
        Ok(())
    }

    fn start(&mut self, stamp: Stamp, picture: Picture) -> Result<Outcome> {
        (self.key, self.stray) = (Some(Reference::new(&self.gpu, picture)?), None);
        self.latest = Latest::start(stamp.time);
        Ok(Outcome::Started)
    }

    /// A covered lens is waited out. Frames that match each other but not the keyframe show another place.
    fn lose(&mut self, stamp: Stamp, picture: Picture, floor: Option<&Floor>) -> Result<Outcome> {
        let has_moved_on = match &self.stray {
            // The first frame may be the bad one, and nothing hangs on it.
            _ if self.latest.step.is_none() => true,
            Some((stray, PATIENCE..)) => {
                self.accepts(&Alignment::find(stray.against(&self.gpu, &picture, floor))?)
            }
            _ => false,
        };
        if has_moved_on {
            return self.start(stamp, picture);
        }
        let lost = self.stray.as_ref().map_or(0, |(_, lost)| *lost);
        self.stray = Some((Reference::new(&self.gpu, picture)?, lost.saturating_add(1)));
        Ok(Outcome::Lost)
    }
}

/// The share of the floor in view that both pictures show.
fn shared(comparison: &Comparison) -> f64 {
    let is_useful = |ray: &Vector| comparison.floor.is_none_or(|floor| floor.is_met_by(ray));
    overlap(comparison.key.camera(0), &comparison.live_from_key, is_useful)
}
