// Pools the rows' terms along each column, and solves for the pixel's inverse depth. The curvature and the
// residuals of that fit give the standard deviation.

#native
#include "sweep/fit.wgsl"

@group(0) @binding(1) var<storage, read_write> inverses: array<f32>;
@group(0) @binding(2) var<storage, read_write> sigmas: array<f32>;

// The window's 121 pixels are worth this many independent ones, since the detail is blurred.
const SAMPLES = 30.0;
// The standard deviation of the sweep's own choice, which damps the step, and the least of any; in planes.
const CHOICE_SIGMA = 0.7;
const LEAST_SIGMA = 0.12;
// No image is cleaner than this, in levels of 255, squared.
const LEAST_VARIANCE = 0.1;
// Noise has slopes too, which say nothing of depth. Their square is about this share of the residuals'.
const NOISE_SLOPE = 0.4;
// At least this share of the curvature is taken to be the texture's.
const LEAST_TEXTURE = 0.1;

// The fit's curvature, without the part that is due to noise.
fn texture_curvature(fit: vec4f, pixel: vec2i) -> f32 {
    let there = sightings(vec4f(f32(pixel.x)), vec4f(f32(pixel.y)), fit.x);
    let squared_speed = 0.25 * (dot(there.speed_x, there.speed_x) + dot(there.speed_y, there.speed_y));
    return max(fit.y - NOISE_SLOPE * fit.w * squared_speed, LEAST_TEXTURE * fit.y);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let fit = pooled(i, vec2i(0, 1));
        let variance = max(fit.w, LEAST_VARIANCE) / SAMPLES;
        let planes = vec2f(CHOICE_SIGMA, LEAST_SIGMA) * c.spacing;
        let is_known = fit.x != UNKNOWN && fit.y > 0.0;
        inverses[i] = select(UNKNOWN, fit.x - fit.z / (fit.y + variance / (planes.x * planes.x)), is_known);
        let curvature = texture_curvature(fit, pixel_at(c.camera, i));
        sigmas[i] = select(0.0, sqrt(variance / curvature + planes.y * planes.y), is_known);
    }
}
