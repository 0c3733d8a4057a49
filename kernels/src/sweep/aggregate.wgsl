// Sums the costs along each block's horizontal or vertical arms.
//
// One sum of each kind covers a block's support. CLMF-0 (Lu et al., 2012) averages the supports' means
// over the support once more, weighted by their sizes, which is the same two sums again and a division
// that no comparison of planes needs. Arms are too short for integral images to pay.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> arms: array<vec4u>;
@group(0) @binding(1) var<storage, read> costs: array<vec4u>;
@group(0) @binding(2) var<storage, read_write> sums: array<vec4u>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let blocks = pixel_count(c.blocks);
    let stride = select(1u, u32(c.blocks.size.x), c.is_vertical != 0u);
    for (var group = 0u; group < c.groups; group++) {
        for (var i = first_item(me, c.steps); i < end_item(me, c.steps, blocks); i += ABREAST) {
            let cross = arms[i];
            let reach = select(cross.xy, cross.zw, c.is_vertical != 0u) * stride;
            let here = group * blocks + i;
            var sum = vec4u(0u);
            for (var other = here - reach.x; other <= here + reach.y; other += stride) {
                sum += costs[other];
            }
            sums[here] = sum;
        }
    }
}
