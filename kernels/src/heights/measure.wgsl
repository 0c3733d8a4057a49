// Turns a pixel into a height over the base, which the includer's `foot_of` describes (5.3.2).

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include "heights/sample_out.wgsl"

struct Constants {
    base_from_camera: Rigid,
    camera: Pinhole,
    steps: u32,
    items: u32,
    depth_scale: f32,
    ceiling: f32,
    spacing: f32,
    triangle_pixels: f32,
    finest: f32,
}

var<immediate> c: Constants;
// Column and row, depth, its standard deviation, and colour.
@group(0) @binding(0) var<storage, read> pixels: array<vec4u>;
@group(0) @binding(1) var<storage, read_write> results: array<u32>;

// The place on the base that a point stands over.
struct Foot {
    place: vec2i,
    height: f32,
    up: vec3f,
    // Of the coarsest triangle there; zero if the point is not over the base.
    area: f32,
}

// A pixel that grazes the base is given the footprint of one at this sine.
const LEAST_SINE = 0.1;

fn measure(index: u32) {
    let pixel = pixels[index];
    let ray = rotate(c.base_from_camera, ray_through(c.camera, vec2f(vec2i(vec2u(pixel.x & 0xffffu, pixel.x >> 16u)))));
    let depth = bitcast<f32>(pixel.y) * c.depth_scale;
    let sigma = bitcast<f32>(pixel.z) * c.depth_scale;
    let foot = foot_of(transform(c.base_from_camera, vec3f(0.0)) + depth * ray, ray);
    let climb = dot(ray, foot.up);

    // 7.2, but a level has a quarter of the area of the one before.
    let footprint = depth * depth / (c.camera.focal.x * c.camera.focal.y * max(abs(climb), LEAST_SINE));
    let level = clamp(floor(0.5 * log2(max(foot.area / (c.triangle_pixels * footprint), 1.0)) + 0.5), 0.0, c.finest);
    let variance = select(0.0, sigma * sigma * spread(climb, ray, foot.up), foot.area > 0.0);
    store_sample(index, Sample(foot.place, foot.height, variance, (pixel.w & 0xffffffu) | (u32(i32(level)) << 24u)));
}
