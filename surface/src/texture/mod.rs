//! The texture of a mesh. Each texel blends the views that show it, and the sharpest and nearest count by far the most.

mod alignment;
mod canvas;
mod charts;
mod raster;
mod sight;

use canvas::Canvas;
use charts::{ATLAS_SIDE, Chart};
use rustc_hash::FxHashMap;
use sight::Sight;
use smalti_mesh::TriangleMesh;
use smalti_sdk::{Context, Result};

use crate::geometry::Surface;
use crate::views::Views;

/// What a row of the atlas takes of a memory budget while it is painted. So many rows hold any mesh's charts.
const BYTES_PER_ROW: usize = 64 * ATLAS_SIDE;
const LEAST_ROWS: usize = 256;

/// A mesh with one image for its colours.
pub struct TexturedMesh {
    /// Its vertices are shared across the texture's seams.
    pub mesh: TriangleMesh,
    pub voxel_m: f32,
    /// Each is a vertex of the mesh, with its place in the image from 0 to 1, and y down.
    pub(crate) corners: Vec<(u32, [f32; 2])>,
    /// Of `corners`, for each triangle of the mesh.
    pub(crate) triangles: Vec<[u32; 3]>,
    pub(crate) size: [usize; 2],
    pub(crate) image: Vec<[u8; 3]>,
}

pub fn paint(views: &dyn Views, Surface { mesh, samples, voxel_m }: Surface) -> Result<TexturedMesh> {
    let alignment = alignment::align(views, &samples)?;
    let finest = samples.iter().map(|sample| sample[0]).zip(alignment.finest_m.iter().copied());
    let most_rows =
        views.spare_bytes().map_or(ATLAS_SIDE, |it| (it / BYTES_PER_ROW).clamp(LEAST_ROWS, ATLAS_SIDE));
    let (charts, height) = charts::lay_out(&mesh, finest, voxel_m, most_rows)
        .context("the mesh has too many parts for one texture: ask for fewer triangles")?;
    if most_rows < ATLAS_SIDE && height > most_rows * 9 / 10 {
        smalti_sdk::prelude::warn!(
            "the texture has room for only {most_rows} rows, to keep to the memory budget"
        );
    }
    let normals = mesh.vertex_normals();
    let mut canvases = views.map(charts.len(), |at| Canvas::new(&charts[at], &mesh, &normals));
    let sight =
        |view: usize, shot| Sight::new(&shot, &views.viewpoints()[view], &alignment.views[view], &mesh);
    views.in_batches("painting", sight, |sights| {
        views.each_mut(&mut canvases, |canvas| sights.iter().for_each(|sight| canvas.blend(sight, voxel_m)));
    })?;

    let size = [ATLAS_SIDE, height.next_multiple_of(4)];
    let mut image = vec![[128; 3]; size[0] * size[1]];
    for (chart, painted) in charts.iter().zip(views.map(charts.len(), |at| canvases[at].image())) {
        for (row, texels) in painted.chunks(chart.size()[0]).enumerate() {
            image[(chart.origin[1] + row) * size[0] + chart.origin[0]..][..texels.len()]
                .copy_from_slice(texels);
        }
    }
    let mut textured =
        TexturedMesh { triangles: mesh.triangles.clone(), mesh, voxel_m, corners: Vec::new(), size, image };
    charts.iter().for_each(|chart| textured.place(chart));
    Ok(textured)
}

impl TexturedMesh {
    fn place(&mut self, chart: &Chart) {
        let mut indices = FxHashMap::default();
        for &triangle in &chart.triangles {
            self.triangles[triangle as usize] = self.mesh.triangles[triangle as usize].map(|vertex| {
                *indices.entry(vertex).or_insert_with(|| {
                    let texel = chart.texel_of(&self.mesh.positions[vertex as usize].into());
                    let place = [0, 1]
                        .map(|axis| (chart.origin[axis] as f32 + texel[axis] + 0.5) / self.size[axis] as f32);
                    self.corners.push((vertex, place));
                    self.corners.len() as u32 - 1
                })
            });
        }
    }
}
