// Adds a multiple of one field to another. The multiple is the ratio of two inner products.

#native
#include "heights/patch.wgsl"

@group(0) @binding(0) var<storage, read> field: array<vec4f>;
@group(0) @binding(1) var<storage, read> direction: array<vec4f>;
@group(0) @binding(2) var<storage, read> numerator: array<vec4f>;
@group(0) @binding(3) var<storage, read> denominator: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let ratio = select(vec4f(0.0), numerator[0] / denominator[0], denominator[0] > vec4f(1e-30));
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        results[i] = field[i] + ratio * direction[i];
    }
}
