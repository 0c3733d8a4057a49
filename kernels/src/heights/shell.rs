//! The space near a base mesh, cut into buckets that list the triangles whose normals pass through them.

use std::collections::BTreeSet;

use smalti_heights::{BaseMesh, BaseVertex};
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::gpu::{Binding, Buffer, Gpu};
use smalti_sdk::{Context, Result, ensure};

/// The most buckets along an axis.
const MOST_BUCKETS: f32 = 128.0;
/// The most triangles in a bucket. A CPU driver gives up an invocation after 65,535 turns of its loops.
const MOST_MEMBERS: usize = 8192;

/// A base mesh on the device.
pub struct Shell {
    bounds: Buffer<[f32; 4]>,
    starts: Buffer<u32>,
    members: Buffer<u32>,
    triangles: Buffer<[[f32; 4]; 6]>,
}

/// The least and the greatest corner of a box.
type Bounds = [Vector3<f32>; 2];

/// The box around some vertices, each displaced by both of two heights.
fn bounds(vertices: &[BaseVertex], heights: [f32; 2]) -> Option<Bounds> {
    let ends = |it: &BaseVertex| heights.map(|by| Vector3::from(it.position) + Vector3::from(it.normal) * by);
    vertices.iter().flat_map(ends).map(|point| [point; 2]).reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])])
}

struct Buckets {
    corner: Vector3<f32>,
    side: f32,
    counts: Vector3<usize>,
}

impl Buckets {
    /// Those that a triangle passes through as it is displaced by up to `reach_m` either way.
    fn along(&self, corners: &[BaseVertex; 3], reach_m: f32) -> BTreeSet<usize> {
        let slices = (2.0 * reach_m / self.side).ceil();
        let height = |slice: u32| reach_m * (2.0 * slice as f32 / slices - 1.0);
        let boxes =
            (0..slices as u32).filter_map(|slice| bounds(corners, [height(slice), height(slice + 1)]));
        let mut buckets = BTreeSet::new();
        for ends in boxes {
            let [low, high] = ends.map(|end| ((end - self.corner) / self.side).map(|at| at as usize));
            let span = |axis: usize| low[axis]..self.counts[axis].min(high[axis] + 1);
            for (y, z) in span(2).flat_map(|z| span(1).map(move |y| (y, z))) {
                buckets.extend(span(0).map(|x| x + self.counts.x * (y + self.counts.y * z)));
            }
        }
        buckets
    }
}

impl Shell {
    /// Prepares to measure what lies within `reach_m` of a mesh.
    pub fn new(gpu: &Gpu, mesh: &BaseMesh, reach_m: f32) -> Result<Self> {
        let [corner, end] = bounds(&mesh.vertices, [-reach_m, reach_m]).context("the base mesh is empty")?;
        let side = ((end - corner).max() / MOST_BUCKETS).max(mesh.spacing_m as f32 / 2.0);
        let buckets = Buckets { corner, side, counts: ((end - corner) / side).map(|it| it as usize + 1) };
        let (mut lists, mut triangles) = (vec![Vec::new(); buckets.counts.product()], Vec::new());
        for (vertices, triangle) in mesh.triangles.iter().zip(0..) {
            let corners = vertices.map(|vertex| mesh.vertices[vertex as usize]);
            buckets.along(&corners, reach_m).into_iter().for_each(|bucket| lists[bucket].push(triangle));
            let ([a, b, c], [x, y]) = (corners, BaseMesh::cell(triangle));
            let parts = [a.position, b.position, c.position, a.normal, b.normal, c.normal];
            let mut words = parts.map(|[x, y, z]| [x, y, z, 0.0]);
            (words[0][3], words[1][3]) = (x as f32, y as f32);
            triangles.push(words);
        }
        ensure!(
            lists.iter().all(|list| list.len() <= MOST_MEMBERS),
            "over {MOST_MEMBERS} of its triangles meet in one place: simplify it, or lower `reach_m`"
        );
        let mut starts = vec![0];
        lists.iter().for_each(|list| starts.push(starts[starts.len() - 1] + list.len() as u32));
        let bounds = [corner.push(side), buckets.counts.cast().push(reach_m)].map(Into::into);
        Ok(Self {
            bounds: gpu.upload(&bounds)?.freeze(),
            starts: gpu.upload(&starts)?.freeze(),
            members: gpu.upload(&lists.concat())?.freeze(),
            triangles: gpu.upload(&triangles)?.freeze(),
        })
    }

    pub(super) fn bindings(&self) -> [Binding<'_>; 4] {
        [self.bounds.bind(), self.starts.bind(), self.members.bind(), self.triangles.bind()]
    }
}
