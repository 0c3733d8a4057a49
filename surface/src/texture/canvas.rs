//! The texels of one chart, while views are blended into them.

use smalti_mesh::TriangleMesh;

use super::charts::{Chart, MARGIN};
use super::raster::rasterise;
use super::sight::Sight;
use crate::Vec3;

/// The colour of a chart that no view shows.
const GREY: [f32; 3] = [128.0; 3];

pub struct Canvas {
    size: [usize; 2],
    texels: Vec<Texel>,
    /// A ball around them.
    centre: Vec3,
    radius_m: f32,
}

struct Texel {
    index: u32,
    point: Vec3,
    /// In units of 1/127.
    normal: [i8; 3],
    /// Of the weighted colours, and of the weights.
    sums: [f32; 4],
}

impl Canvas {
    pub fn new(chart: &Chart, mesh: &TriangleMesh, normals: &[[f32; 3]]) -> Self {
        let size = chart.size();
        let mut places: Vec<Option<[Vec3; 2]>> = vec![None; size[0] * size[1]];
        for triangle in chart.triangles.iter().map(|&at| mesh.triangles[at as usize]) {
            let [points, normals] =
                [&mesh.positions[..], normals].map(|all| triangle.map(|at| Vec3::from(all[at as usize])));
            let corners = points.each_ref().map(|point| chart.texel_of(point));
            // A sliver may cover no texel's centre.
            let first = (corners[0].y + 0.5) as usize * size[0] + (corners[0].x + 0.5) as usize;
            places[first].get_or_insert([points[0], normals[0]]);
            rasterise(corners, size, |at, shares| {
                places[at] = Some(
                    [points, normals].map(|three| (0..3).map(|corner| three[corner] * shares[corner]).sum()),
                );
            });
        }
        let texel = |(index, place): (u32, Option<[Vec3; 2]>)| {
            let [point, normal] = place?;
            Some(Texel {
                index,
                point,
                normal: <[f32; 3]>::from(normal).map(|it| (it * 127.0) as i8),
                sums: [0.0; 4],
            })
        };
        let mut texels = Vec::from_iter((0..).zip(places).filter_map(texel));
        texels.shrink_to_fit();
        let centre = texels.iter().map(|it| it.point).sum::<Vec3>() / texels.len() as f32;
        let radius_m = texels.iter().map(|it| (it.point - centre).norm()).fold(0.0, f32::max);
        Self { size, texels, centre, radius_m }
    }

    pub fn blend(&mut self, sight: &Sight, voxel_m: f32) {
        if !sight.projector.meets(&self.centre, self.radius_m) {
            return;
        }
        for texel in &mut self.texels {
            let normal = Vec3::from(texel.normal.map(f32::from)) / 127.0;
            if let Some(weighted) = sight.colour(&texel.point, &normal, voxel_m) {
                texel.sums = std::array::from_fn(|at| texel.sums[at] + weighted[at]);
            }
        }
    }

    /// Its whole rectangle. What no view shows, and the margin, take the colours beside them.
    pub fn image(&self) -> Vec<[u8; 3]> {
        let [width, height] = self.size;
        let mut colours: Vec<Option<Vec3>> = vec![None; width * height];
        for Texel { index, sums, .. } in self.texels.iter().filter(|it| it.sums[3] > f32::MIN_POSITIVE) {
            colours[*index as usize] = Some(Vec3::new(sums[0], sums[1], sums[2]) / sums[3]);
        }
        let mean = |some: &mut dyn Iterator<Item = Vec3>| {
            let (sum, count) = some.fold((Vec3::zeros(), 0.0), |(sum, count), it| (sum + it, count + 1.0));
            (count > 0.0).then(|| sum / count)
        };
        let around = |at: usize| [at.wrapping_sub(1), at + 1, at.wrapping_sub(width), at + width];
        let mut open = Vec::from_iter((0..colours.len()).filter(|&at| colours[at].is_none()));
        for _ in 0..4 * MARGIN {
            let grown = Vec::from_iter(
                open.iter().map(|&at| mean(&mut around(at).into_iter().filter_map(|it| *colours.get(it)?))),
            );
            open.iter().zip(grown).for_each(|(&at, colour)| colours[at] = colour);
            open.retain(|&at| colours[at].is_none());
        }
        let usual = mean(&mut colours.iter().flatten().copied()).unwrap_or(GREY.into());
        colours
            .into_iter()
            .map(|colour| <[f32; 3]>::from(colour.unwrap_or(usual)).map(|it| (it + 0.5) as u8))
            .collect()
    }
}
