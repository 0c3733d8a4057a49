// Moves each surfel by the mean motion of the first and the last frame that saw it: equations 5.11 and
// 5.12 of Elastic Structure Fusion.

#include "camera.wgsl"
#include "surfels/carry.wgsl"

// One for each tick; the last holds for all later ones.
@group(0) @binding(2) var<storage, read> moves: array<Rigid>;

fn motion_of(surfel: PackedSurfel) -> Motion {
    let last = arrayLength(&moves) - 1u;
    let mean = 0.5 * (moves[min(surfel.created, last)] + moves[min(surfel.seen - 1u, last)]);
    return Motion(transform(mean, surfel.position), transpose(mat3x3f(mean[0].xyz, mean[1].xyz, mean[2].xyz)));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    carry(me);
}
