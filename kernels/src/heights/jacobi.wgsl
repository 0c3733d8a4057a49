// Divides a residual by the system's diagonal.

#native
#include "heights/patch.wgsl"

@group(0) @binding(0) var<storage, read> rows: array<vec4f>;
@group(0) @binding(1) var<storage, read> residuals: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let diagonal = rows[2u * i].w;
        results[i] = select(vec4f(0.0), residuals[i] / diagonal, diagonal > 0.0);
    }
}
