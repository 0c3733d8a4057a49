// Finds where each pixel's ray meets the field's surface.
//
// The frame has just been fused from this very pose, so the search starts at its depth, and two of Newton's steps
// do. Where the field is not known yet, the frame's own surface stands. The colour is always the frame's, which is far
// sharper than a voxel.

#include "voxels.wgsl"

// As `REACH` in field.rs.
const REACH = 64;

@group(0) @binding(0) var<storage, read> frame: array<Texel>;
// For each place, its block's number plus one, or zero.
@group(0) @binding(1) var<storage, read> table: array<u32>;
@group(0) @binding(2) var<storage, read> voxels: array<Voxel>;
@group(0) @binding(3) var<storage, read_write> predicted: array<Texel>;

// Its distance, and whether it has been seen.
fn voxel_at(place: vec3i) -> vec2f {
    let cell = vec3u((place >> vec3u(3u)) + REACH);
    let side = u32(2 * REACH);
    let entry = select(0u, table[(cell.z * side + cell.y) * side + cell.x], all(cell < vec3u(side)));
    let within = vec3u(place) & vec3u(7u);
    let voxel = voxels[(max(entry, 1u) - 1u) * BLOCK_VOXELS + within.z * 64u + within.y * 8u + within.x];
    return vec2f(bitcast<f32>(voxel.x), f32(entry != 0u && (voxel.y >> 24u) != 0u));
}

// The field's gradient and its value, between the eight voxels round a point. All zero unless each has been seen.
fn sample(point: vec3f) -> vec4f {
    let corner = floor(point / c.voxel_m);
    let part = point / c.voxel_m - corner;
    var sum = vec4f(0.0);
    var seen = 1.0;
    for (var index = 0u; index < 8u; index++) {
        let side = vec3f(vec3u(index, index >> 1u, index >> 2u) & vec3u(1u));
        let voxel = voxel_at(vec3i(corner + side));
        let share = mix(1.0 - part, part, side);
        sum += voxel.x * vec4f((2.0 * side - 1.0) * share.yzx * share.zxy / c.voxel_m, share.x * share.y * share.z);
        seen *= voxel.y;
    }
    return sum * seen;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let texel = frame[i];
        let measured = bitcast<f32>(texel.x);
        let ray = ray_through(c.camera, vec2f(pixel_at(c.camera, i)) + unpack_offset(texel.w));
        var depth = measured;
        var normal = vec3f(0.0);
        var is_found = measured > 0.0;
        for (var step = 0; step < 2 && is_found; step++) {
            let field = sample(transform(c.motion, ray * depth));
            normal = rotate_back(c.motion, field.xyz);
            // A surface that faces away, or is grazed, is not what the pixel shows.
            let slope = dot(normal, ray);
            depth -= field.w / slope;
            is_found = slope < -0.2 && abs(depth - measured) < c.truncation_m;
        }
        predicted[i] = select(texel, Texel(bitcast<u32>(depth), pack_direction(normal, 16u), texel.zw), is_found);
    }
}
