// Copies each chunk's surfels to another page, closing the gaps and keeping their order.

#native
#include "surfels/surfel.wgsl"

var<immediate> least_confidence: f32;
// The slot that each chunk's first surfel goes to.
@group(0) @binding(0) var<storage, read> starts: array<u32>;
@group(0) @binding(1) var<storage, read> old_surfels: array<PackedSurfel>;
@group(0) @binding(2) var<storage, read> old_ups: array<PackedUp>;
@group(0) @binding(3) var<storage, read_write> surfels: array<PackedSurfel>;
@group(0) @binding(4) var<storage, read_write> ups: array<PackedUp>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&starts) {
        return;
    }
    var next = starts[id.x];
    for (var slot = id.x * CHUNK; slot < (id.x + 1u) * CHUNK; slot++) {
        let surfel = old_surfels[slot];
        if counts(surfel, least_confidence) {
            surfels[next] = surfel;
            if arrayLength(&old_ups) > 1u {
                ups[next] = old_ups[slot];
            }
            next++;
        }
    }
}
