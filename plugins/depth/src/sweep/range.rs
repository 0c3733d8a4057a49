//! Finds how far away the scene is, by a sweep of thumbnails over every depth that the baseline can show.

use smalti_kernels::sweep::{PLANES_IN_GROUP, Planes, sweep};
use smalti_sdk::Result;
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::Gpu;

use super::keyframes::Selection;

/// The survey reaches this share of the thumbnail's width in parallax. Beyond it, too little overlaps.
const SURVEY_REACH: f64 = 0.4;
/// It has no consistency check, so it takes only clear matches.
const SURVEY_UNIQUENESS: f32 = 0.35;
/// And it needs them at this share of the pixels.
const LEAST_MATCHED: f64 = 0.02;
/// This share of the matches at either end of the range is taken for mistakes.
const STRAY_SHARE: f64 = 0.005;
/// The range is widened by this share, and by a pixel of the thumbnail, for things too thin or plain to match there.
const MARGIN: f64 = 0.2;
/// Planes are a pixel of parallax apart, or up to this many if there would be too many.
const WIDEST_SPACING_PX: f64 = 2.5;
/// Spare planes at each end, since none is found at the very ends.
const SPARE_PLANES: f64 = 2.0;

/// The inverse depths of a scene, in 1/m.
#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    least: f64,
    /// The median, but no less than could be told from zero.
    pub typical: f64,
    greatest: f64,
}

/// The inverse depth that makes one pixel of parallax.
fn per_pixel(camera: &Camera, selection: &Selection) -> f64 {
    1.0 / (camera.fx.max(camera.fy) * selection.longest_baseline_m())
}

fn groups(planes: f64) -> u32 {
    (planes / f64::from(PLANES_IN_GROUP)).ceil() as u32
}

impl Range {
    /// The range beyond `near_m`, unless too little matches.
    pub fn survey(gpu: &Gpu, selection: &Selection, near_m: f64) -> Result<Option<Self>> {
        let (thumbnail, views) = (&selection.reference.thumbnail, selection.views(|it| &it.thumbnail));
        let (camera, spacing) = (thumbnail.camera(), per_pixel(&thumbnail.camera(), selection));
        let reach_px = (1.0 / (near_m * spacing)).min(SURVEY_REACH * f64::from(camera.width));
        let groups = groups(reach_px + 2.0 * SPARE_PLANES);
        let planes = Planes { first: -SPARE_PLANES * spacing, spacing, groups, typical: 0.0 };
        let found = sweep(gpu, thumbnail, &views, &planes, SURVEY_UNIQUENESS)?;

        let pixels = gpu.download(&found.values)?.into_iter().zip(gpu.download(&found.sigmas)?);
        let mut matched: Vec<f32> =
            pixels.filter_map(|(value, sigma)| (sigma > 0.0).then_some(value)).collect();
        matched.sort_unstable_by(f32::total_cmp);
        let at = |share: f64| f64::from(matched[(share * matched.len() as f64) as usize]);
        Ok((matched.len() as f64 > LEAST_MATCHED * camera.pixels() as f64).then(|| Self {
            least: (at(STRAY_SHARE) * (1.0 - MARGIN) - spacing).max(0.0),
            typical: at(0.5).max(spacing),
            greatest: at(1.0 - STRAY_SHARE).max(0.0) * (1.0 + MARGIN) + spacing,
        }))
    }

    /// Up to `most` planes that cover it. If they cannot, they cover the part around the typical depth.
    pub fn planes(&self, selection: &Selection, most: u32) -> Planes {
        let pixel = per_pixel(&selection.reference.picture.camera(), selection);
        let (extent, usable) = (self.greatest - self.least, f64::from(most) - 2.0 * SPARE_PLANES);
        let spacing = (extent / usable).clamp(pixel, WIDEST_SPACING_PX * pixel);
        let covered = extent.min(usable * spacing);
        let least = (self.typical - covered / 2.0).min(self.greatest - covered).max(self.least);
        let groups = groups((covered / spacing).round() + 2.0 * SPARE_PLANES);
        Planes { first: least - SPARE_PLANES * spacing, spacing, groups, typical: self.typical }
    }
}
