// Measures heights along the interpolated normals of a base mesh (7.6.5), as `shell.rs` lays it out.

#native
#include "heights/measure.wgsl"

// The corner of the buckets' grid and their side; then their counts along each axis, and the reach.
@group(0) @binding(2) var<storage, read> bounds: array<vec4f>;
// Where each bucket's triangles start among `members`.
@group(0) @binding(3) var<storage, read> starts: array<u32>;
@group(0) @binding(4) var<storage, read> members: array<u32>;
// For each triangle, three corners and three normals. The first two corners end in its cell's column and row.
@group(0) @binding(5) var<storage, read> triangles: array<vec4f>;

// Rounding must not leave a point on an edge outside both triangles.
const SLACK = 1e-3;

// Solves `point = corner + along.x * east + along.y * north + along.z * normal` by Newton's method.
fn foot_on(triangle: u32, point: vec3f) -> Foot {
    let first = triangles[6u * triangle];
    let second = triangles[6u * triangle + 1u];
    let east = second.xyz - first.xyz;
    let north = triangles[6u * triangle + 2u].xyz - second.xyz;
    let normal = triangles[6u * triangle + 3u].xyz;
    let east_turn = triangles[6u * triangle + 4u].xyz - normal;
    let north_turn = triangles[6u * triangle + 5u].xyz - normal - east_turn;

    var along = vec3f(0.67, 0.33, 0.0);
    var change = vec3f(0.0);
    var up = normal;
    for (var step = 0; step < 4; step++) {
        up = normal + along.x * east_turn + along.y * north_turn;
        let miss = point - first.xyz - along.x * east - along.y * north - along.z * up;
        let u = east + along.z * east_turn;
        let v = north + along.z * north_turn;
        change = vec3f(dot(miss, cross(v, up)), dot(miss, cross(up, u)), dot(miss, cross(u, v))) / dot(up, cross(u, v));
        along += change;
    }
    let outside = max(max(-along.y, along.y - along.x), max(along.x - 1.0, length(change.xy)));
    let x = i32(clamp(along.x * CELL, 0.0, CELL - 1.0));
    let place = (vec2i(vec2f(first.w, second.w)) << vec2u(16u)) + vec2i(x, clamp(i32(along.y * CELL), 0, x));
    return Foot(place, along.z, normalize(up), select(0.0, 0.5 * length(cross(east, north)), outside < SLACK));
}

// The nearest foot whose outside faces the camera.
fn foot_of(point: vec3f, ray: vec3f) -> Foot {
    var best = Foot(vec2i(0), bounds[1].w, vec3f(0.0, 0.0, 1.0), 0.0);
    let bucket = floor((point - bounds[0].xyz) / bounds[0].w);
    let counts = bounds[1].xyz;
    if all(bucket >= vec3f(0.0)) && all(bucket < counts) {
        let index = u32(i32(bucket.x + counts.x * (bucket.y + counts.y * bucket.z)));
        for (var member = starts[index]; member < starts[index + 1u]; member++) {
            let foot = foot_on(members[member], point);
            if foot.area > 0.0 && abs(foot.height) < abs(best.height) && dot(foot.up, ray) < 0.0 {
                best = foot;
            }
        }
    }
    return best;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        measure(i);
    }
}
