// Each pixel's share of a Gauss-Newton step in inverse depth, which matches its detail to the views'.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> details: array<f32>;
@group(0) @binding(1) var<storage, read> inverses: array<f32>;
// The inverse depth; and, as means over the views, slope², slope × residual and residual².
@group(0) @binding(2) var<storage, read_write> terms: array<vec4f>;

// A residual has half its weight at this many levels of 255, plus what this many pixels of shift would cause.
const OUTLIER_LEVELS = 3.0;
const OUTLIER_PIXELS = 0.7;

fn details_at(indices: vec4i) -> vec4f {
    return vec4f(details[u32(indices.x)], details[u32(indices.y)], details[u32(indices.z)], details[u32(indices.w)]);
}

fn detail_at(pixel: vec2i) -> f32 {
    return details[nearest_index(c.camera, pixel)];
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let pixel = pixel_at(c.camera, i);
        let inverse = inverses[i];
        let there = sightings(vec4f(f32(pixel.x)), vec4f(f32(pixel.y)), select(inverse, c.aligned, inverse == UNKNOWN));
        let last = vec2f(c.camera.size - 1) - 0.01;
        let x = clamp(there.x, vec4f(0.0), vec4f(last.x));
        let y = clamp(there.y, vec4f(0.0), vec4f(last.y));
        let top = view_starts() + vec4i(y) * c.camera.size.x + vec4i(x);
        let bottom = top + c.camera.size.x;
        let upper = mix(details_at(top), details_at(top + 1), fract(x));
        let lower = mix(details_at(bottom), details_at(bottom + 1), fract(x));
        let residuals = mix(upper, lower, fract(y)) - details[i];

        let gradient = 0.5 * vec2f(
            detail_at(pixel + vec2i(1, 0)) - detail_at(pixel - vec2i(1, 0)),
            detail_at(pixel + vec2i(0, 1)) - detail_at(pixel - vec2i(0, 1)),
        );
        let slopes = gradient.x * there.speed_x + gradient.y * there.speed_y;
        let scaled = residuals / (OUTLIER_LEVELS + OUTLIER_PIXELS * length(gradient));
        let is_inside = abs(there.x - x) + abs(there.y - y) < vec4f(0.5);
        let weights = select(vec4f(0.0), 0.25 / (1.0 + scaled * scaled), is_inside);
        terms[i] = vec4f(
            inverse,
            dot(weights * slopes, slopes),
            dot(weights * slopes, residuals),
            dot(weights * residuals, residuals),
        );
    }
}
