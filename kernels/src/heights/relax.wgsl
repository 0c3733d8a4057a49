// Gauss-Seidel on the vertices of the colour `choice` (5.6.2).

#native
#include "heights/row.wgsl"

// The field is bound twice, as a CPU driver reads a read-only array far faster. Only other colours are read.
@group(0) @binding(3) var<storage, read> field: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> relaxed: array<vec4f>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let vertex = vertex_of_colour(i, c.choice);
        let diagonal = rows[2u * vertex].w;
        if diagonal > 0.0 {
            relaxed[vertex] = (rights[vertex] - off_diagonal(vertex)) / diagonal;
        }
    }
}
