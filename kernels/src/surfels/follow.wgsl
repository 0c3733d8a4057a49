// Moves each surfel by the mean motion of the first and the last frame that saw it: equations 5.11 and
// 5.12 of Elastic Structure Fusion.

#native
#include <smalti/camera.wgsl>
#include "surfels/carry.wgsl"

// A motion for each tick; the last holds for all later ones.
@group(0) @binding(3) var<storage, read> rows: array<vec4f>;

fn move_at(tick: u32) -> Rigid {
    let first = 3u * min(tick, arrayLength(&rows) / 3u - 1u);
    return Rigid(rows[first], rows[first + 1u], rows[first + 2u]);
}

fn motion_of(surfel: PackedSurfel) -> Motion {
    let mean = 0.5 * (move_at(surfel.created) + move_at(surfel.seen - 1u));
    return Motion(transform(mean, surfel.position), transpose(mat3x3f(mean[0].xyz, mean[1].xyz, mean[2].xyz)));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    carry(me);
}
