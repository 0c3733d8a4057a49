// Moves each surfel with the nodes near it in time and space, as `smalti_sdk::messages::Warp` defines.

#include "camera.wgsl"
#include "surfels/carry.wgsl"

struct Node {
    position: vec3f,
    tick: u32,
    // Takes a point relative to `position` to how far it moves.
    displacement: Rigid,
    // The inverse transpose of the linear part.
    turn: mat3x3f,
}

@group(0) @binding(2) var<storage, read> nodes: array<Node>;

const INFLUENCES = 4u;
const WINDOW = 24u;
// A node's place in the window is kept in the low bits of its squared distance, so the two sort together.
const PLACE = 31u;

fn window_start(tick: u32) -> u32 {
    let len = arrayLength(&nodes);
    var low = 0u;
    var high = len;
    while low < high {
        let middle = (low + high) / 2u;
        let earlier = nodes[middle].tick < tick;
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
    for (var place = 0u; place < min(WINDOW, arrayLength(&nodes)); place++) {
        let away = nodes[first + place].position - surfel.position;
        let key = (bitcast<u32>(dot(away, away)) & ~PLACE) | place;
        next = min(next, max(nearest.w, key));
        nearest = min(nearest, max(vec4u(0u, nearest.xyz), vec4u(key)));
    }
    let reach = sqrt(bitcast<f32>(next & ~PLACE)) * 1.001 + 1e-6;
    let closeness = 1.0 - sqrt(bitcast<vec4f>(nearest & vec4u(~PLACE))) / reach;
    let weights = closeness * closeness / dot(closeness, closeness);
    var motion = Motion(surfel.position, mat3x3f());
    for (var rank = 0u; rank < INFLUENCES; rank++) {
        let node = nodes[first + (nearest[rank] & PLACE)];
        motion.position += weights[rank] * transform(node.displacement, surfel.position - node.position);
        motion.turn += weights[rank] * node.turn;
    }
    return motion;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    carry(me);
}
