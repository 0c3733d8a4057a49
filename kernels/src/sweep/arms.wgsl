// The cross of each block: how far blocks of like brightness reach to its left and right, above and below.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> guide: array<f32>;
@group(0) @binding(1) var<storage, read_write> arms: array<vec4u>;

const LONGEST_ARM = 4;
// An arm ends before a block that differs from its mean so far by this many levels of 255.
const EDGE = 16.0;

// An arm has at least one block, if the image does, so that fine texture still gets some support.
fn arm(block: vec2i, direction: vec2i) -> u32 {
    var sum = guide[index_of(c.blocks, block)];
    var length = 0;
    for (var reach = 1; reach <= LONGEST_ARM; reach++) {
        let next = block + reach * direction;
        let grey = guide[nearest_index(c.blocks, next)];
        let is_alike = reach == 1 || abs(grey - sum / f32(reach)) < EDGE;
        length += i32(length == reach - 1 && is_alike && contains(c.blocks, next));
        sum += grey;
    }
    return u32(length);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.blocks)); i += ABREAST) {
        let block = pixel_at(c.blocks, i);
        arms[i] = vec4u(arm(block, vec2i(-1, 0)), arm(block, vec2i(1, 0)), arm(block, vec2i(0, -1)), arm(block, vec2i(0, 1)));
    }
}
