// What the coarser level says of each vertex (7.3.3). Here `links` are the coarser level's.

#native
#include "heights/links.wgsl"
#include "heights/patch.wgsl"

@group(0) @binding(1) var<storage, read> coarse: array<vec4f>;
@group(0) @binding(2) var<storage, read> own_links: array<u32>;
@group(0) @binding(3) var<storage, read_write> priors: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let parent = own_links[(i >> 8u) * LINKS + PARENT];
        let quarter = i32(own_links[(i >> 8u) * LINKS + QUARTER]);
        let at = place_in_tile(i) + 16 * vec2i(quarter & 1, quarter >> 1u);
        priors[i] = 0.5 * (coarse[beside(parent, at >> vec2u(1u))] + coarse[beside(parent, (at + 1) >> vec2u(1u))]);
    }
}
