// Pools each pixel's terms along its row.

#native
#include "sweep/fit.wgsl"

@group(0) @binding(1) var<storage, read_write> rows: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        rows[i] = pooled(i, vec2i(1, 0));
    }
}
