//! From depth images to a cleaned mesh.

mod cleaning;
mod depth;
mod field;
mod nets;

pub use cleaning::area_vector;
use depth::DepthMap;
use field::{Field, Lengths, Place, SIDE};
use rustc_hash::FxHashSet;
use smalti_mesh::TriangleMesh;
use smalti_sdk::geometry::median;
use smalti_sdk::prelude::warn;
use smalti_sdk::{Result, ensure};
use smalti_stores::scale_of;

use crate::views::{Shot, Views};
use crate::{Options, Vec3};

/// The usual depth is that of about this many views, and of one pixel in this many.
const SAMPLED_VIEWS: usize = 24;
const SAMPLED_EVERY: usize = 97;
/// Depth is used up to this many times the usual depth, and in a room at least this far.
const FAR_MULTIPLE: f64 = 2.5;
const ROOM_FAR_M: f64 = 5.0;
/// A voxel is this share of the usual depth, or larger where that would need more blocks than this, of 4 KiB each.
const VOXEL_SHARE: f64 = 1.0 / 200.0;
const MOST_BLOCKS: usize = 50_000;
/// A size that a user has set may be this many times as fine, and need this many times as many.
const FINEST: f64 = 4.0;
const MOST_EXCESS: usize = 5;
/// What a block takes of a memory budget, with the triangles that come of it.
const BYTES_PER_BLOCK: usize = 20 << 10;
/// A smaller piece is a scrap, in a room.
const SCRAP_M2: f64 = 0.012;
/// A hole of up to this many edges is closed: about ten voxels across.
const HOLE_EDGES: usize = 40;
/// About this many points of the surface are kept, by which to align the views.
const SAMPLES: usize = 200_000;

pub struct Surface {
    pub mesh: TriangleMesh,
    /// Points that are spread evenly over it, each with its normal.
    pub samples: Vec<[Vec3; 2]>,
    pub voxel_m: f32,
}

pub fn surface(views: &dyn Views, options: &Options) -> Result<Option<Surface>> {
    let Some(usual_m) = usual_depth_m(views)? else { return Ok(None) };
    let (scale, calibration) = (scale_of(usual_m), views.calibration());
    let far_m = (FAR_MULTIPLE * usual_m).max(ROOM_FAR_M * scale) as f32;
    let depth_map = |view: usize, shot: Shot| {
        DepthMap::new(&shot, &views.viewpoints()[view].world_from_depth, &calibration, far_m)
    };

    let mut voxel_m = options.voxel_m.unwrap_or(VOXEL_SHARE * usual_m) as f32;
    let least_m = (VOXEL_SHARE * usual_m / FINEST) as f32;
    ensure!(
        voxel_m >= least_m,
        "the voxels are too small for these depth images: choose {least_m:.4} m or more"
    );
    let most_blocks = MOST_BLOCKS * if options.voxel_m.is_some() { MOST_EXCESS } else { 1 };
    let affordable = views.spare_bytes().map(|bytes| bytes / BYTES_PER_BLOCK).filter(|&it| it < most_blocks);
    let (most_blocks, wanted_m) = (affordable.unwrap_or(most_blocks), voxel_m);
    let lengths = |voxel_m| Lengths { voxel_m, usual_depth_m: usual_m as f32 };
    let places = loop {
        match places(views, &depth_map, lengths(voxel_m), most_blocks, options)? {
            Ok(places) => break places,
            Err(growth) => voxel_m *= growth,
        }
        ensure!(
            options.voxel_m.is_none() || affordable.is_some(),
            "the voxels are too small for this scan: choose {voxel_m:.3} m or more, or crop it"
        );
    };
    if affordable.is_some() && voxel_m > wanted_m {
        warn!("the textured mesh is coarser than usual, to keep to the memory budget");
    }
    let mut field = Field::new(lengths(voxel_m), places);
    views.in_batches("fusing depth", depth_map, |maps| field.integrate(&maps, views))?;

    views.progress("cleaning the mesh", 0.0);
    let mut mesh = nets::mesh(&field, views);
    drop(field);
    options.crop.inspect(|&corners| cleaning::crop(&mut mesh, corners));
    let scrap_m2 = (SCRAP_M2 * scale.min(1.0).powi(2)).max(f64::from(SIDE as f32 * voxel_m).powi(2)) as f32;
    cleaning::remove_scraps(&mut mesh, scrap_m2);
    cleaning::close_holes(&mut mesh, HOLE_EDGES);
    let points = mesh
        .positions
        .iter()
        .zip(mesh.vertex_normals())
        .step_by(mesh.positions.len().div_ceil(SAMPLES).max(1));
    let samples = points.map(|(&point, normal)| [point.into(), normal.into()]).collect();
    views.progress("cleaning the mesh", 0.3);
    cleaning::simplify(&mut mesh, options.triangles)?;
    cleaning::remove_scraps(&mut mesh, scrap_m2);
    Ok((!mesh.triangles.is_empty()).then_some(Surface { mesh, samples, voxel_m }))
}

fn usual_depth_m(views: &dyn Views) -> Result<Option<f64>> {
    let (count, mut depths) = (views.viewpoints().len(), Vec::new());
    for view in (0..count).step_by(count.div_ceil(SAMPLED_VIEWS).max(1)) {
        let depth = views.load(view)?.frame.depth;
        let some = depth.as_deref().unwrap_or_default().iter().step_by(SAMPLED_EVERY);
        depths.extend(some.filter(|it| it.is_normal() && **it > 0.0).map(|&it| f64::from(it)));
    }
    Ok(median(depths))
}

/// The blocks that are near any surface; or, if they are too many, the factor by which the voxels should grow.
fn places(
    views: &dyn Views,
    depth_map: &(impl Fn(usize, Shot) -> Option<DepthMap> + Sync),
    lengths: Lengths,
    most: usize,
    options: &Options,
) -> Result<Result<Vec<Place>, f32>> {
    let side_m = SIDE as f32 * lengths.voxel_m;
    let is_wanted = |point: &Vec3| {
        let is_near = |[least, most]: [[f64; 3]; 2]| {
            (0..3)
                .all(|axis| (least[axis] as f32 - side_m..most[axis] as f32 + side_m).contains(&point[axis]))
        };
        options.crop.is_none_or(is_near)
    };
    let of_view = |view: usize, shot: Shot| {
        let map = depth_map(view, shot)?;
        let near = map.points(3).filter(|it| is_wanted(&it.0)).flat_map(|(point, ray, reading)| {
            let reach = ray * lengths.band_m(&reading).min(side_m) / 2.0;
            [point - reach, point + reach]
        });
        Some(FxHashSet::<Place>::from_iter(
            near.map(|point| <[f32; 3]>::from(point).map(|at| (at / side_m).floor() as i32)),
        ))
    };
    let (mut all, mut taken) = (FxHashSet::default(), 0);
    views.in_batches("finding the surface", of_view, |batch| {
        if all.len() <= MOST_EXCESS * most {
            taken += batch.len();
            all.extend(batch.into_iter().flatten());
        }
    })?;
    let whole =
        if all.len() > MOST_EXCESS * most { views.viewpoints().len() as f32 / taken as f32 } else { 1.0 };
    let excess = whole * all.len() as f32 / most as f32;
    // Noise makes a surface thick, so its blocks thin out a little faster than its area would have them.
    Ok(if excess <= 1.0 { Ok(all.into_iter().collect()) } else { Err(excess.sqrt().max(1.05)) })
}
