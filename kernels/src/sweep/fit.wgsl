// Pools the terms of `linearise.wgsl` along a row or a column, over the pixels that are on one surface.

#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> terms: array<vec4f>;

// A neighbour within this many planes is on the same surface, and a surface needs this many in the line.
const SAME_SURFACE = 1.5;
const LEAST_NEIGHBOURS = 3.0;

// One, and a neighbour's terms as if they had been linearised at `centre`; or zeros.
fn neighbour(pixel: vec2i, centre: f32) -> vec4f {
    let term = terms[nearest_index(c.camera, pixel)];
    let offset = term.x - centre;
    return vec4f(1.0, term.y, term.z - term.y * offset, term.w) * f32(abs(offset) < SAME_SURFACE * c.spacing);
}

fn two_neighbours(pixel: vec2i, reach: vec2i, centre: f32) -> vec4f {
    return neighbour(pixel - reach, centre) + neighbour(pixel + reach, centre);
}

// The pixel's inverse depth, and the mean terms of the eleven pixels around it.
fn pooled(index: u32, along: vec2i) -> vec4f {
    let pixel = pixel_at(c.camera, index);
    let own = terms[index];
    let sum = vec4f(1.0, own.yzw)
        + two_neighbours(pixel, along, own.x)
        + two_neighbours(pixel, 2 * along, own.x)
        + two_neighbours(pixel, 3 * along, own.x)
        + two_neighbours(pixel, 4 * along, own.x)
        + two_neighbours(pixel, 5 * along, own.x);
    return vec4f(select(UNKNOWN, own.x, sum.x >= LEAST_NEIGHBOURS), sum.yzw / sum.x);
}
