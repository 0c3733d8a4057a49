// The cost volume: the mean census distance between the reference and the views that see each point.
// Each view is compared at another corner of the block, so the four together cover it.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> codes: array<u32>;
@group(0) @binding(1) var<storage, read_write> costs: array<vec4u>;

// Unrelated windows differ in about 15 bits. Stopping short of that limits the say of an occluded view.
const MAX_DISTANCE = 12u;
// The most that survives three sums of nine in 16 bits.
const MAX_COST = 88.0;

struct Corners {
    x: vec4f,
    y: vec4f,
    codes: vec4u,
}

fn codes_at(indices: vec4i) -> vec4u {
    return vec4u(codes[u32(indices.x)], codes[u32(indices.y)], codes[u32(indices.z)], codes[u32(indices.w)]);
}

fn cost(corners: Corners, plane: i32) -> u32 {
    let there = sightings(corners.x, corners.y, c.first + f32(plane) * c.spacing);
    let last = vec2f(c.camera.size - 1);
    let columns = vec4i(clamp(there.x, vec4f(0.0), vec4f(last.x)) + 0.5);
    let rows = vec4i(clamp(there.y, vec4f(0.0), vec4f(last.y)) + 0.5);
    let found = codes_at(view_starts() + rows * c.camera.size.x + columns);
    let outside = max(abs(there.x - 0.5 * last.x) - 0.5 * last.x, abs(there.y - 0.5 * last.y) - 0.5 * last.y);
    let seen = select(vec4u(0u), 1u - (found >> vec4u(31u)), outside < vec4f(0.5));
    let distances = min(countOneBits(found ^ corners.codes), vec4u(MAX_DISTANCE)) & (0u - seen);
    let sum = f32(i32(distances.x + distances.y + distances.z + distances.w));
    let count = f32(i32(seen.x + seen.y + seen.z + seen.w));
    return u32(i32(select(MAX_COST, sum / count * (MAX_COST / f32(MAX_DISTANCE)) + 0.49, count > 0.0)));
}

fn two_costs(corners: Corners, plane: i32) -> u32 {
    return cost(corners, plane) | (cost(corners, plane + 1) << 16u);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let blocks = pixel_count(c.blocks);
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, blocks); i += ABREAST) {
        let origin = pixel_at(c.blocks, i) * c.block_side;
        let columns = origin.x + vec4i(0, 1, 1, 0) * (c.block_side - 1);
        let rows = origin.y + vec4i(0, 1, 0, 1) * (c.block_side - 1);
        let corners = Corners(vec4f(columns), vec4f(rows), codes_at(rows * c.camera.size.x + columns));
        for (var group = 0u; group < c.groups; group++) {
            let plane = i32(8u * group);
            costs[group * blocks + i] = vec4u(
                two_costs(corners, plane),
                two_costs(corners, plane + 2),
                two_costs(corners, plane + 4),
                two_costs(corners, plane + 6),
            );
        }
    }
}
