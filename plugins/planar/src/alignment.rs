//! Coarse-to-fine alignment of a picture with a keyframe.

use smalti_sdk::Result;

use crate::floor::{Floor, Planar};
use crate::homography::{Fit, Homography, Information, Step, displacement, from_step, normalised, shift};
use crate::kernels::{Comparison, Sums};

/// The residuals' initial standard deviation and the least one, in grey levels of 255.
pub const FIRST_SPREAD: f64 = 10.0;
const LEAST_SPREAD: f64 = 0.3;
/// A level's residuals start out this much larger than those of the coarser one ended.
const SPREAD_PER_LEVEL: f64 = 1.5;
/// This share of its diagonal is added to a Hessian, which holds what the texture does not show.
const DAMPING: f64 = 1e-5;
/// The blur makes about this many pixels share their noise.
const PIXELS_PER_SAMPLE: f64 = 7.0;
/// No finer level is tried after a correlation below this, which no user's limit accepts.
const MIN_CORRELATION_TO_REFINE: f64 = 0.1;
/// A picture whose coarsest slopes are below this many levels a pixel is blank, and not worth a search.
const LEAST_SLOPE: f64 = 0.3;
/// Between the starts of a search: in camera heights, radians or focal lengths.
const SEARCH_STEP: f64 = 0.13;
const SEARCH_REACH: i32 = 3;

/// A level is done after so many passes, or after a step of under so many of its pixels.
#[derive(Clone, Copy)]
struct StopCriteria {
    passes: usize,
    step_px: f64,
}

const FEW_PASSES: StopCriteria = StopCriteria { passes: 4, step_px: 0.1 };
const COARSE: StopCriteria = StopCriteria { passes: 10, step_px: 0.1 };
const FINE: StopCriteria = StopCriteria { passes: 5, step_px: 0.05 };
const EXACT: StopCriteria = StopCriteria { passes: 8, step_px: 0.005 };

/// What an alignment may change.
#[derive(Clone, Copy)]
enum Freedom<'a> {
    /// The image's shift alone, which converges from farthest away.
    Shift,
    /// The motion along a known floor.
    Planar(&'a Floor),
    /// The whole homography.
    Any,
}

/// The result of an alignment.
#[derive(Clone, Copy)]
pub struct Alignment<'a> {
    pub comparison: Comparison<'a>,
    /// Of its last pass.
    pub sums: Sums,
    /// Whether it assumed no tilt, and so measures it.
    pub is_free: bool,
}

impl<'a> Alignment<'a> {
    /// Finds the motion along the comparison's floor or, if that is unknown, the homography.
    pub fn find(start: Comparison<'a>) -> Result<Self> {
        let mut alignment = Self::align_coarsest(start, COARSE)?;
        let freedom = start.floor.map_or(Freedom::Any, Freedom::Planar);
        for level in (1..start.key.top()).rev() {
            alignment = Self::descend(alignment.loosened(), level, freedom, COARSE)?;
            if alignment.sums.correlation() < MIN_CORRELATION_TO_REFINE {
                return Ok(alignment);
            }
        }
        Self::descend(alignment.loosened(), 0, freedom, if start.floor.is_some() { FINE } else { EXACT })
    }

    /// The same from the most promising of many starts around the given one.
    pub fn search(around: Comparison<'a>) -> Result<Self> {
        let first = Self::align_coarsest(around, FEW_PASSES)?;
        if first.sums.pixels > 0.0 && first.sums.slope() < LEAST_SLOPE {
            return Self::find(around);
        }
        let offsets = || (-SEARCH_REACH..=SEARCH_REACH).map(|steps| f64::from(steps) * SEARCH_STEP);
        let pairs = offsets().flat_map(|first| offsets().map(move |second| (first, second)));
        let changes: Vec<Homography> = match around.floor {
            None => pairs.map(|(x, y)| shift(x, y)).collect(),
            Some(floor) => pairs
                .flat_map(|(x, aside)| [Planar::translation(x, aside), Planar::new([x, 0.0].into(), aside)])
                .map(|motion| floor.homography(&motion))
                .collect(),
        };
        let mut best = (0.0, around);
        for change in changes {
            let start = Comparison { live_from_key: change * around.live_from_key, ..around };
            let Self { comparison, sums, .. } = Self::align_coarsest(start, FEW_PASSES)?;
            // A correlation over few pixels is more easily chance.
            let score = sums.correlation() * sums.pixels.sqrt();
            if score > best.0 {
                best = (score, comparison);
            }
        }
        Self::find(best.1)
    }

    /// Goes on with all eight entries free, until they stand still.
    pub fn freed(self) -> Result<Self> {
        if self.is_free { Ok(self) } else { Self::descend(self.comparison, 0, Freedom::Any, EXACT) }
    }

    pub fn fit(&self) -> Fit {
        let variance = PIXELS_PER_SAMPLE * self.comparison.spread.powi(2);
        Fit { live_from_key: self.comparison.live_from_key, information: self.sums.hessian() / variance }
    }

    /// On the coarsest level.
    fn align_coarsest(mut start: Comparison<'a>, effort: StopCriteria) -> Result<Self> {
        if let Some(floor) = start.floor {
            start.live_from_key = floor.homography(&floor.rough_motion(&start.live_from_key));
        }
        start.spread = FIRST_SPREAD;
        Self::descend(start, start.key.top(), start.floor.map_or(Freedom::Shift, Freedom::Planar), effort)
    }

    fn loosened(&self) -> Comparison<'a> {
        Comparison { spread: SPREAD_PER_LEVEL * self.comparison.spread, ..self.comparison }
    }

    fn descend(
        mut comparison: Comparison<'a>,
        level: usize,
        freedom: Freedom,
        effort: StopCriteria,
    ) -> Result<Self> {
        let mut passes = 0;
        loop {
            let sums = comparison.sums(level)?;
            let change = freedom.change(&sums).unwrap_or(Homography::identity());
            comparison.live_from_key = normalised(comparison.live_from_key * change);
            comparison.spread = sums.spread().max(LEAST_SPREAD);
            passes += 1;
            if passes == effort.passes
                || displacement(&change) * comparison.key.camera(level).fx < effort.step_px
            {
                return Ok(Self { comparison, sums, is_free: matches!(freedom, Freedom::Any) });
            }
        }
    }
}

impl Freedom<'_> {
    /// The Gauss-Newton step, to apply on the right.
    fn change(self, sums: &Sums) -> Option<Homography> {
        // The step for each unknown; a column of zeros is no unknown.
        let mut basis = Information::zeros();
        match self {
            Self::Shift => (basis[(2, 0)], basis[(5, 1)]) = (1.0, 1.0),
            Self::Planar(floor) => basis.fixed_columns_mut::<3>(0).copy_from(&floor.motion_jacobian()),
            Self::Any => basis.fill_with_identity(),
        }
        let mut hessian = basis.transpose() * sums.hessian() * basis;
        hessian.set_diagonal(&hessian.diagonal().map(|entry| entry * (1.0 + DAMPING) + 1.0));
        let unknowns: Step = -hessian.cholesky()?.solve(&(basis.transpose() * sums.gradient()));
        Some(match self {
            Self::Planar(floor) => floor.homography(&Planar::new(unknowns.xy(), unknowns[2])),
            _ => from_step(&(basis * unknowns)),
        })
    }
}
