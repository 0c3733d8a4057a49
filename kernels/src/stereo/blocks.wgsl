// For each pixel of one image, the disparity at which its 9×9 block of census is most like the other's.

#native
#include <smalti/grid.wgsl>
#include "stereo/image.wgsl"

struct Constants {
    size: vec2i,
    steps: u32,
    // The other image's column is this one's plus `towards` times the disparity.
    towards: i32,
    least: i32,
    disparities: i32,
    uniqueness: f32,
    // What a pixel without a clear winner gets. WGSL cannot spell NaN.
    hole: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> ours: array<vec4u>;
@group(0) @binding(1) var<storage, read> theirs: array<vec4u>;
@group(0) @binding(2) var<storage, read_write> winners: array<u32>;

// A block is three cells side by side.
const CELL = vec2i(3, 0);

struct Block {
    left: vec4u,
    middle: vec4u,
    right: vec4u,
}

fn cost_at(block: Block, pixel: vec2i, index: i32) -> i32 {
    let image = image_of(c.size);
    let there = pixel + vec2i(c.towards * (c.least + index), 0);
    let a = block.left ^ theirs[nearest_index(image, there - CELL)];
    let b = block.middle ^ theirs[nearest_index(image, there)];
    let d = block.right ^ theirs[nearest_index(image, there + CELL)];
    // A carry-save adder leaves two words to count in place of three.
    let bits = countOneBits(a ^ b ^ d) + 2u * countOneBits((a & b) | (d & (a ^ b)));
    return i32(bits.x + bits.y + bits.z + bits.w);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let image = image_of(c.size);
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(image)); i += ABREAST) {
        let pixel = pixel_at(image, i);
        let block = Block(ours[nearest_index(image, pixel - CELL)], ours[i], ours[nearest_index(image, pixel + CELL)]);
        // The four cheapest in order, as cost above index. At least one of the others is not beside the first.
        var cheapest = vec4i(0x7fffffff);
        for (var index = 0; index < c.disparities; index++) {
            let key = (cost_at(block, pixel, index) << 16u) | index;
            cheapest = min(cheapest, max(vec4i(key), vec4i(0, cheapest.xyz)));
        }
        let indices = cheapest & vec4i(0xffff);
        let costs = vec4f(cheapest >> vec4u(16u));
        let rivals = select(costs.yzw, vec3f(1e9), abs(indices.yzw - indices.x) <= vec3i(1));
        let is_clear = costs.x < (1.0 - c.uniqueness) * min(rivals.x, min(rivals.y, rivals.z));
        let is_inside = indices.x > 0 && indices.x < c.disparities - 1;
        // Census costs rise in a V around the true disparity, not in a parabola.
        let lower = f32(cost_at(block, pixel, indices.x - 1));
        let higher = f32(cost_at(block, pixel, indices.x + 1));
        let refined = f32(c.least + indices.x) + 0.5 * (lower - higher) / max(max(lower, higher) - costs.x, 1.0);
        winners[i] = select(c.hole, bitcast<u32>(refined), is_clear && is_inside);
    }
}
