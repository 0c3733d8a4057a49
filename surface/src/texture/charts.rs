//! Cuts a mesh into nearly flat charts, and lays those out in one atlas.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;
use smalti_mesh::TriangleMesh;
use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::Vector2;

use crate::Vec3;
use crate::geometry::area_vector;

/// The atlas is this wide, and at most this high, which every viewer takes.
pub const ATLAS_SIDE: usize = 4096;
/// The texels around a chart, which filtering may read.
pub const MARGIN: usize = 2;
/// A chart takes the triangles that face its way to this cosine, within this many voxels of its first.
const LEAST_COSINE: f32 = 0.4;
const REACH_VOXELS: f32 = 40.0;
/// The pixels' widths are looked up in cubes of this many voxels.
const CUBE_VOXELS: f32 = 8.0;

pub struct Chart {
    pub triangles: Vec<u32>,
    /// Along its columns and its rows, and the least of each that it covers.
    axes: [Vec3; 2],
    least_m: Vector2<f32>,
    extent_m: Vector2<f32>,
    texel_m: f32,
    /// Its first texel in the atlas.
    pub origin: [usize; 2],
}

impl Chart {
    pub fn size(&self) -> [usize; 2] {
        [0, 1].map(|axis| (self.extent_m[axis] / self.texel_m) as usize + 2 + 2 * MARGIN)
    }

    /// Where a point of it lies among its own texels.
    pub fn texel_of(&self, point: &Vec3) -> Vector2<f32> {
        ((Vector2::from(self.axes.map(|axis| axis.dot(point))) - self.least_m) / self.texel_m)
            .add_scalar(MARGIN as f32)
    }

    /// Its longer side runs along the rows, as suits shelves.
    fn new(mesh: &TriangleMesh, triangles: Vec<u32>, normal: Vec3, texel_m: f32) -> Self {
        let first = normal.cross(&Vec3::ith(normal.iamin(), 1.0)).normalize();
        let points = || {
            triangles
                .iter()
                .flat_map(|&at| mesh.triangles[at as usize])
                .map(|at| Vec3::from(mesh.positions[at as usize]))
        };
        let turned = |eighth: u8| {
            let (sin, cos) = (f32::from(eighth) * std::f32::consts::FRAC_PI_8).sin_cos();
            let across = first * cos + normal.cross(&first) * sin;
            let axes = [across, normal.cross(&across)];
            let flat = points().map(|point| Vector2::from(axes.map(|axis| axis.dot(&point))));
            let [least, most] = flat.fold([f32::MAX, f32::MIN].map(Vector2::repeat), |[least, most], it| {
                [least.inf(&it), most.sup(&it)]
            });
            (axes, least, most - least)
        };
        let cost = |extent: &Vector2<f32>| extent.product() * if extent.x < extent.y { 1.01 } else { 1.0 };
        let best = (1..8)
            .map(turned)
            .fold(turned(0), |best, it| if cost(&it.2) < cost(&best.2) { it } else { best });
        Self { triangles, axes: best.0, least_m: best.1, extent_m: best.2, texel_m, origin: [0; 2] }
    }
}

/// The charts, and the atlas's height. Each has texels as fine as the pixels that saw it, as far as there is room.
/// `finest` has points of the surface, each with the width of a pixel there.
pub fn lay_out(
    mesh: &TriangleMesh,
    finest: impl Iterator<Item = (Vec3, f32)>,
    voxel_m: f32,
    most_rows: usize,
) -> Option<(Vec<Chart>, usize)> {
    let cube =
        |point: &Vec3| <[f32; 3]>::from(*point).map(|at| (at / (CUBE_VOXELS * voxel_m)).floor() as i32);
    let mut widths = FxHashMap::default();
    for (point, width_m) in finest.filter(|it| it.1 < voxel_m * CUBE_VOXELS) {
        widths.entry(cube(&point)).and_modify(|it: &mut f32| *it = it.min(width_m)).or_insert(width_m);
    }
    let chart = |(triangles, normal): (Vec<u32>, Vec3)| {
        let corners =
            triangles.iter().map(|&at| Vec3::from(mesh.positions[mesh.triangles[at as usize][0] as usize]));
        let texel_m = median(corners.filter_map(|point| widths.get(&cube(&point)).map(|it| f64::from(*it))));
        Chart::new(mesh, triangles, normal, texel_m.map_or(voxel_m, |it| it as f32))
    };
    let mut charts = Vec::from_iter(regions(mesh, REACH_VOXELS * voxel_m).into_iter().map(chart));
    // Beyond this many tries every chart is as small as it can be.
    (0..100)
        .find_map(|_| {
            let height = shelve(&mut charts);
            let growth = (height as f32 / most_rows as f32).sqrt().clamp(1.03, 2.0);
            charts.iter_mut().filter(|_| height > most_rows).for_each(|chart| chart.texel_m *= growth);
            (height <= most_rows).then_some(height)
        })
        .map(|height| (charts, height))
}

/// Puts the charts in rows, the highest first, and gives the height that they need.
fn shelve(charts: &mut [Chart]) -> usize {
    charts.sort_by_cached_key(|chart| Reverse(chart.size()[1]));
    let (mut next, mut bottom) = ([0; 2], 0);
    for chart in charts {
        let [width, height] = chart.size();
        if width > ATLAS_SIDE {
            return 2 * ATLAS_SIDE;
        }
        if next[0] + width > ATLAS_SIDE {
            next = [0, bottom];
        }
        (chart.origin, bottom) = (next, bottom.max(next[1] + height));
        next[0] += width;
    }
    bottom
}

/// Grows regions from the largest triangles, and gives each with its normal.
fn regions(mesh: &TriangleMesh, reach_m: f32) -> Vec<(Vec<u32>, Vec3)> {
    let areas = Vec::from_iter(mesh.triangles.iter().map(|triangle| area_vector(mesh, triangle)));
    let edges = (0..)
        .zip(&mesh.triangles)
        .flat_map(|(at, &[a, b, c])| [[a, b], [b, c], [c, a]].map(|edge| (edge, at)));
    let (owners, smooth) = (FxHashMap::<[u32; 2], u32>::from_iter(edges), mesh.vertex_normals());
    let mut order = Vec::from_iter(0..mesh.triangles.len());
    order.sort_by(|&a, &b| areas[b].norm_squared().total_cmp(&areas[a].norm_squared()));
    let (mut is_taken, mut regions) = (vec![false; order.len()], Vec::new());
    let place = |triangle: usize| Vec3::from(mesh.positions[mesh.triangles[triangle][0] as usize]);
    for first in order {
        if std::mem::replace(&mut is_taken[first], true) {
            continue;
        }
        let around: Vec3 = mesh.triangles[first].iter().map(|&at| Vec3::from(smooth[at as usize])).sum();
        let own = areas[first].normalize();
        let normal = around.try_normalize(0.0).filter(|it| it.dot(&own) > 2.0 * LEAST_COSINE).unwrap_or(own);
        let (mut region, mut done) = (vec![first as u32], 0);
        while let Some(&[a, b, c]) = region.get(done).map(|&at| &mesh.triangles[at as usize]) {
            for &next in [[b, a], [c, b], [a, c]].iter().filter_map(|edge| owners.get(edge)) {
                let at = next as usize;
                let fits = areas[at].dot(&normal) > LEAST_COSINE * areas[at].norm()
                    && (place(at) - place(first)).norm() < reach_m;
                if fits && !std::mem::replace(&mut is_taken[at], true) {
                    region.push(next);
                }
            }
            done += 1;
        }
        regions.push((region, normal));
    }
    regions
}
