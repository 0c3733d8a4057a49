// Each invocation's part of the inner product of two fields.

#native
#include "heights/patch.wgsl"

@group(0) @binding(0) var<storage, read> left: array<vec4f>;
@group(0) @binding(1) var<storage, read> right: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> parts: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    var sum = vec4f(0.0);
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        sum += left[i] * right[i];
    }
    parts[me.group.x * LANES + me.lane] = sum;
}
