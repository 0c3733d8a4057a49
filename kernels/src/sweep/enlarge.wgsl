// Gives each pixel the inverse depth of one of the four nearest blocks: the most like it in brightness.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> grey: array<f32>;
@group(0) @binding(1) var<storage, read> guide: array<f32>;
@group(0) @binding(2) var<storage, read> coarse: array<f32>;
@group(0) @binding(3) var<storage, read_write> inverses: array<f32>;

// A block that is further by its side must be more alike by this many levels of 255.
const LEVELS_PER_BLOCK = 8.0;

// A block's unlikeness and inverse depth, if it beats the best so far.
fn better(best: vec2f, block: vec2i, at: vec2f, brightness: f32) -> vec2f {
    let index = nearest_index(c.blocks, block);
    let unlikeness = abs(guide[index] - brightness) + LEVELS_PER_BLOCK * distance(vec2f(block), at);
    return select(best, vec2f(unlikeness, coarse[index]), unlikeness < best.x);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let at = (vec2f(pixel_at(c.camera, i)) + 0.5) / f32(c.block_side) - 0.5;
        let corner = vec2i(floor(at));
        let brightness = grey[i];
        var best = better(vec2f(1e9, UNKNOWN), corner, at, brightness);
        best = better(best, corner + vec2i(1, 0), at, brightness);
        best = better(best, corner + vec2i(0, 1), at, brightness);
        inverses[i] = better(best, corner + vec2i(1, 1), at, brightness).y;
    }
}
