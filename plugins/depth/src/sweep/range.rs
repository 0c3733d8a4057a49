//! Finds how far away the scene is, by a sweep of thumbnails over every depth that the baseline can show.

use smalti_kernels::sweep::{PLANES_IN_GROUP, Planes, sweep};
use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix3, Point2};
use smalti_sdk::geometry::{Camera, Vector, median};
use smalti_sdk::gpu::Gpu;

use super::views::Selection;

/// The probe reaches this share of the thumbnail's width in parallax. Beyond it, too little overlaps.
const PROBE_REACH: f64 = 0.4;
/// It has no consistency check, so it takes only clear matches.
const PROBE_UNIQUENESS: f32 = 0.35;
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

/// Planes are tilted to follow the scene if that leaves less than this share of its spread of inverse depths.
const TILTED_SPREAD: f64 = 0.3;
/// The rounds of reweighting that find the tilt.
const TILT_ROUNDS: usize = 6;

/// The inverse depths of a scene, in 1/m, less the part that `tilt` explains.
#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    least: f64,
    /// The median, but no less than could be told from zero.
    pub typical: f64,
    greatest: f64,
    tilt: [f64; 2],
}

/// A ray of depth one, and the inverse depth found along it.
type Match = (Vector, f64);

/// The plane of least absolute error through the matches, if it fits far better than one that faces the
/// camera. Windows on a floor then match without shear, and fewer planes cover it.
fn tilt(matches: &[Match], least_error: f64) -> Option<[f64; 2]> {
    let error = |plane: &Vector, (ray, inverse): &Match| (inverse - plane.dot(ray)).abs();
    let facing = Vector::z() * median(matches.iter().map(|it| it.1))?;
    let mut plane = facing;
    for _ in 0..TILT_ROUNDS {
        let (mut matrix, mut vector) = (Matrix3::zeros(), Vector::zeros());
        for found @ (ray, inverse) in matches {
            let weighted = ray / error(&plane, found).max(least_error);
            (matrix, vector) = (matrix + weighted * ray.transpose(), vector + weighted * *inverse);
        }
        plane = matrix.cholesky()?.solve(&vector);
    }
    let spread = |plane: &Vector| matches.iter().map(|found| error(plane, found)).sum::<f64>();
    (spread(&plane) < TILTED_SPREAD * spread(&facing)).then_some([plane.x, plane.y])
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
    pub fn probe(gpu: &Gpu, selection: &Selection, near_m: f64) -> Result<Option<Self>> {
        let (thumbnail, views) = (&selection.reference.thumbnail, selection.views(|it| &it.thumbnail));
        let (camera, spacing) = (thumbnail.camera(), per_pixel(&thumbnail.camera(), selection));
        let reach_px = (1.0 / (near_m * spacing)).min(PROBE_REACH * f64::from(camera.width));
        let groups = groups(reach_px + 2.0 * SPARE_PLANES);
        let planes = Planes { first: -SPARE_PLANES * spacing, spacing, groups, typical: 0.0, tilt: [0.0; 2] };
        let found = sweep(gpu, thumbnail, &views, &planes, PROBE_UNIQUENESS)?;

        let pixels = gpu.download(&found.values)?.into_iter().zip(gpu.download(&found.sigmas)?);
        let ray = |at: u32| camera.unproject(Point2::new(at % camera.width, at / camera.width).cast(), 1.0);
        let found = pixels.zip(0..).filter(|&((_, sigma), _)| sigma > 0.0);
        let matches: Vec<Match> = found.map(|((value, _), at)| (ray(at).coords, value.into())).collect();
        let is_enough = matches.len() as f64 > LEAST_MATCHED * camera.pixels() as f64;
        Ok(is_enough.then(|| Self::of(&matches, spacing)))
    }

    /// `pixel` is the inverse depth of one pixel of parallax in the thumbnail.
    fn of(matches: &[Match], pixel: f64) -> Self {
        let tilt = tilt(matches, 0.1 * pixel).unwrap_or_default();
        let level = |(ray, inverse): &Match| inverse - tilt[0] * ray.x - tilt[1] * ray.y;
        let mut inverses: Vec<f64> = matches.iter().map(level).collect();
        inverses.sort_unstable_by(f64::total_cmp);
        let at = |share: f64| inverses[(share * inverses.len() as f64) as usize];
        Self {
            least: (at(STRAY_SHARE) * (1.0 - MARGIN) - pixel).max(0.0),
            typical: at(0.5).max(pixel),
            greatest: at(1.0 - STRAY_SHARE).max(0.0) * (1.0 + MARGIN) + pixel,
            tilt,
        }
    }

    /// Up to `most` planes that cover it. If they cannot, they cover the part around the typical depth.
    pub fn planes(&self, selection: &Selection, most: u32) -> Planes {
        let pixel = per_pixel(&selection.reference.picture.camera(), selection);
        let (extent, usable) = (self.greatest - self.least, f64::from(most) - 2.0 * SPARE_PLANES);
        let spacing = (extent / usable).clamp(pixel, WIDEST_SPACING_PX * pixel);
        let covered = extent.min(usable * spacing);
        let least = (self.typical - covered / 2.0).min(self.greatest - covered).max(self.least);
        let groups = groups((covered / spacing).round() + 2.0 * SPARE_PLANES);
        Planes {
            first: least - SPARE_PLANES * spacing,
            spacing,
            groups,
            typical: self.typical,
            tilt: self.tilt,
        }
    }
}
