// The system's product with a field; with a `choice` of one, the residual that it leaves.

#native
#include "heights/row.wgsl"

@group(0) @binding(3) var<storage, read> field: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let product = rows[2u * i].w * field[i] + off_diagonal(i);
        results[i] = select(product, rights[i] - product, c.choice == 1u);
    }
}
