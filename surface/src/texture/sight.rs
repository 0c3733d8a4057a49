//! What one view can say of the surface's colour, and how well.

use smalti_mesh::TriangleMesh;
use smalti_sdk::Array;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::messages::Mask;

use super::alignment::Registration;
use super::raster::rasterise;
use crate::Vec3;
use crate::views::{Projector, Shot, Viewpoint};

/// The mesh is drawn with about this focal length, to find what hides what.
const DRAWN_FOCAL: f64 = 160.0;
/// A point is hidden if the drawing is nearer by this share. Neighbours that differ by the second make an outline.
const HIDDEN_SHARE: f32 = 0.04;
const OUTLINE_SHARE: f32 = 0.08;
/// Where the view's own depth is nearer than the mesh by this share, it shows something that is not in the mesh.
const INTRUDER_SHARE: f32 = 0.1;
/// A view's weight fades over this many drawn pixels towards outlines and borders, which hides seams, down to this share.
const FADE_PX: f32 = 5.0;
const LEAST_FADE: f32 = 0.02;
/// The image is blurred by its motion in about this time. This many pixels of that count as much as being √2 as far.
const EXPOSURE_S: f64 = 0.01;
const BLUR_PX: f64 = 2.0;
/// The weight goes with this power of the view's resolution, so that the few best views decide.
const PREFERENCE: i32 = 4;

pub struct Sight {
    pub projector: Projector,
    registration: Registration,
    colour: Array<[u8; 4]>,
    drawn: Projector,
    /// For each drawn pixel: the depth beyond which a point is hidden, and the share of its weight that it keeps.
    pixels: Vec<[f32; 2]>,
    /// Its pixels to the metre at a depth of one, less what blur costs.
    resolution: f32,
}

impl Sight {
    pub fn new(
        shot: &Shot,
        viewpoint: &Viewpoint,
        registration: &Registration,
        mesh: &TriangleMesh,
    ) -> Option<Self> {
        let (camera, colour) = (shot.frame.camera, shot.frame.colour.clone()?);
        let side = ((camera.fx / DRAWN_FOCAL) as u32).clamp(1, camera.width.min(camera.height));
        let drawn = Projector::new(&camera.binned(side), &registration.world_from_camera);
        let (depth, width, side) = (draw(mesh, &drawn), drawn.size[0], side as usize);
        let is_spoiled = |at: usize| {
            let pixel = (at / width * side + side / 2) * camera.width as usize + at % width * side + side / 2;
            let own_m = shot.frame.depth.as_ref().map_or(0.0, |own| own[pixel]);
            shot.has(pixel, Mask::UNTRUSTED | Mask::COLOURLESS)
                || (own_m > 0.0 && own_m < (1.0 - INTRUDER_SHARE) * depth[at])
        };
        let spoiled = Vec::from_iter((0..depth.len()).map(|at| depth[at] < f32::MAX && is_spoiled(at)));
        let clearance = clearance(&depth, &spoiled, drawn.size);
        let pixel = |at: usize| {
            let fade = (clearance[at] / FADE_PX).powi(2).max(LEAST_FADE)
                * if spoiled[at] { LEAST_FADE.powi(2) } else { 1.0 };
            [depth[at] * (1.0 + HIDDEN_SHARE), fade]
        };
        let nearest = depth.iter().filter(|it| **it < f32::MAX).map(|it| f64::from(it.recip()));
        let (sum, count) = nearest.fold((0.0, 1.0), |(sum, count), it| (sum + it, count + 1.0));
        let speed =
            viewpoint.velocity.fixed_rows::<3>(3).norm() + viewpoint.velocity.xyz().norm() * sum / count;
        let resolution = (camera.fx / (camera.fx * speed * EXPOSURE_S / BLUR_PX).hypot(1.0)) as f32;
        let (projector, pixels) =
            (Projector::new(&camera, &registration.world_from_camera), (0..depth.len()).map(pixel).collect());
        Some(Self { projector, registration: registration.clone(), colour, drawn, pixels, resolution })
    }

    /// The colour of a point of the surface times its weight, and that weight, in units of a voxel.
    #[inline]
    pub fn colour(&self, point_in_world: &Vec3, normal: &Vec3, voxel_m: f32) -> Option<[f32; 4]> {
        let towards = self.projector.centre - point_in_world;
        let facing = Some(normal.dot(&towards)).filter(|it| *it > 0.0)?;
        let point = self.projector.in_camera(point_in_world);
        let [hidden_m, fade] = self.pixels[self.drawn.index_of(&point)?];
        (point.z < hidden_m).then_some(())?;
        let [x, y] = self.registration.pixel(&self.projector, &point);
        let [width, height] = self.projector.size;
        let (column, row) = (x as u32 as usize, y as u32 as usize);
        (x >= 0.0 && y >= 0.0 && column + 1 < width && row + 1 < height).then_some(())?;
        let weight = fade * (self.resolution * voxel_m * facing / towards.norm_squared()).powi(PREFERENCE);
        let (at, right, down) = (row * width + column, x - column as f32, y - row as f32);
        let shares = [(1.0 - right) * (1.0 - down), right * (1.0 - down), (1.0 - right) * down, right * down];
        let mut sum = [0.0; 4];
        for (pixel, share) in [at, at + 1, at + width, at + width + 1].into_iter().zip(shares) {
            let share = share * weight * self.registration.gain;
            sum.iter_mut().zip(self.colour[pixel]).for_each(|(sum, level)| *sum += share * f32::from(level));
        }
        Some([sum[0], sum[1], sum[2], weight])
    }
}

/// The depth of the nearest triangle at each pixel.
fn draw(mesh: &TriangleMesh, projector: &Projector) -> Vec<f32> {
    let project = |position: &[f32; 3]| {
        let point = projector.in_camera(&Vec3::from(*position));
        (Vector2::from(projector.project(&point)), point.z.recip())
    };
    let (vertices, mut inverse) = (
        Vec::from_iter(mesh.positions.iter().map(project)),
        vec![0.0_f32; projector.size[0] * projector.size[1]],
    );
    for corners in mesh.triangles.iter().map(|triangle| triangle.map(|at| vertices[at as usize])) {
        if corners.iter().all(|it| it.1 > 0.0) {
            rasterise(corners.map(|it| it.0), projector.size, |at, shares| {
                inverse[at] = inverse[at].max((0..3).map(|corner| shares[corner] * corners[corner].1).sum());
            });
        }
    }
    inverse.into_iter().map(|it| it.recip().min(f32::MAX)).collect()
}

/// How many pixels each is from a border, an outline or a spoiled one, up to [`FADE_PX`].
fn clearance(depth: &[f32], spoiled: &[bool], [width, height]: [usize; 2]) -> Vec<f32> {
    let is_edge = |at: usize| {
        let is_border = [0, width - 1].contains(&(at % width)) || [0, height - 1].contains(&(at / width));
        let is_in_front =
            |other: usize| depth[other] < (1.0 - OUTLINE_SHARE) * depth[at] && depth[at] < f32::MAX;
        is_border || spoiled[at] || [at - 1, at + 1, at - width, at + width].into_iter().any(is_in_front)
    };
    let mut clearance = Vec::from_iter((0..depth.len()).map(|at| if is_edge(at) { 0.0 } else { FADE_PX }));
    for _ in 0..2 {
        for at in width..clearance.len() {
            clearance[at] = clearance[at].min(clearance[at - 1].min(clearance[at - width]) + 1.0);
        }
        clearance.reverse();
    }
    clearance
}
