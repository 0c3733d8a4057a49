// Moves each surfel with the nodes near it in time and space, as `smalti_sdk::messages::Warp` defines.

#native
#include <smalti/camera.wgsl>
#include "surfels/carry.wgsl"

// The nodes, as `carry.rs` lays them out.
@group(0) @binding(3) var<storage, read> rows: array<vec4f>;

const NODE_ROWS = 7u;
const INFLUENCES = 4u;
const WINDOW = 24u;
// A node's place in the window is kept in the low bits of its squared distance, so the two sort together.
const PLACE = 31u;

fn node_count() -> u32 {
    return arrayLength(&rows) / NODE_ROWS;
}

fn window_start(tick: u32) -> u32 {
    let len = node_count();
    var low = 0u;
    var high = len;
    while low < high {
        let middle = (low + high) / 2u;
        let earlier = rows[NODE_ROWS * middle].w < f32(tick);
        low = select(low, middle + 1u, earlier);
        high = select(middle, high, earlier);
    }
    return min(max(low, WINDOW / 2u) - WINDOW / 2u, max(len, WINDOW) - WINDOW);
}

fn motion_of(surfel: PackedSurfel) -> Motion {
    let first = window_start(surfel.created);
    // The four nearest in order, and the fifth.
    var nearest = vec4u(0xffffffffu);
    var next = 0xffffffffu;
    for (var place = 0u; place < min(WINDOW, node_count()); place++) {
        let away = rows[NODE_ROWS * (first + place)].xyz - surfel.position;
        let key = (bitcast<u32>(dot(away, away)) & ~PLACE) | place;
        next = min(next, max(nearest.w, key));
        nearest = min(nearest, max(vec4u(0u, nearest.xyz), vec4u(key)));
    }
    let reach = sqrt(bitcast<f32>(next & ~PLACE)) * 1.001 + 1e-6;
    let closeness = 1.0 - sqrt(bitcast<vec4f>(nearest & vec4u(~PLACE))) / reach;
    let weights = closeness * closeness / dot(closeness, closeness);
    var motion = Motion(surfel.position, mat3x3f());
    for (var rank = 0u; rank < INFLUENCES; rank++) {
        let row = NODE_ROWS * (first + (nearest[rank] & PLACE));
        let displacement = Rigid(rows[row + 1u], rows[row + 2u], rows[row + 3u]);
        motion.position += weights[rank] * transform(displacement, surfel.position - rows[row].xyz);
        motion.turn += weights[rank] * mat3x3f(rows[row + 4u].xyz, rows[row + 5u].xyz, rows[row + 6u].xyz);
    }
    return motion;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    carry(me);
}
