// Loading a surfel from `words`, which the including kernel binds to the page as an `array<vec4u>`: a CPU
// driver reads that several times as fast as an array of structs.

#include "surfels/surfel.wgsl"

fn surfel_at(slot: u32) -> PackedSurfel {
    let front = words[2u * slot];
    let back = words[2u * slot + 1u];
    return PackedSurfel(bitcast<vec3f>(front.xyz), front.w, back.x, back.y, back.z, back.w);
}
