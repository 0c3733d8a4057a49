// Counts the pixels that show a surface: one count for each invocation.

#native
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

var<immediate> steps: u32;
@group(0) @binding(0) var<storage, read> texels: array<Texel>;
@group(0) @binding(1) var<storage, read_write> counts: array<u32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    var count = 0u;
    for (var i = first_item(me, steps); i < end_item(me, steps, arrayLength(&texels)); i += ABREAST) {
        count += u32(bitcast<f32>(texels[i].x) > 0.0);
    }
    counts[me.group.x * LANES + me.lane] = count;
}
