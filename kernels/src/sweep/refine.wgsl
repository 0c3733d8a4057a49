// Pools the rows' terms along each column, and solves for the pixel's inverse depth. The curvature and the
// residuals of that fit give the standard deviation.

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

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += LANES) {
        let fit = pooled(i, vec2i(0, 1));
        let variance = max(fit.w, LEAST_VARIANCE) / SAMPLES;
        let planes = vec2f(CHOICE_SIGMA, LEAST_SIGMA) * c.spacing;
        let is_known = fit.x != UNKNOWN && fit.y > 0.0;
        inverses[i] = select(UNKNOWN, fit.x - fit.z / (fit.y + variance / (planes.x * planes.x)), is_known);
        sigmas[i] = select(0.0, sqrt(variance / fit.y + planes.y * planes.y), is_known);
    }
}
