// Keeps the depths that are certain enough, and that another camera's map agrees with.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

struct Constants {
    witness_from_camera: Rigid,
    camera: Pinhole,
    tilt: vec2f,
    witness_tilt: vec2f,
    steps: u32,
    near: f32,
    far: f32,
    max_relative_sigma: f32,
    tolerance: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> inverses: array<f32>;
@group(0) @binding(1) var<storage, read> inverse_sigmas: array<f32>;
@group(0) @binding(2) var<storage, read> witness: array<f32>;
@group(0) @binding(3) var<storage, read_write> depths: array<f32>;
@group(0) @binding(4) var<storage, read_write> sigmas: array<f32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let ray = ray_through(c.camera, vec2f(pixel_at(c.camera, i)));
        let depth = 1.0 / max(inverses[i] + dot(c.tilt, ray.xy), 1e-9);
        let relative_sigma = inverse_sigmas[i] * depth;
        let point = transform(c.witness_from_camera, depth * ray);
        let there = vec2i(floor(project(c.camera, point) + 0.5));
        let is_seen = point.z > 0.0 && contains(c.camera, there);
        let witnessed = witness[select(0u, index_of(c.camera, there), is_seen)];
        let agrees = abs(witnessed * point.z + dot(c.witness_tilt, point.xy) - 1.0) < c.tolerance;
        let is_kept = is_seen && agrees && relative_sigma < c.max_relative_sigma && depth >= c.near && depth <= c.far;
        depths[i] = select(0.0, depth, is_kept);
        sigmas[i] = select(0.0, relative_sigma * depth, is_kept);
    }
}
