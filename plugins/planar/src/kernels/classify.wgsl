// Which blocks of a live picture moved as the floor did, since the keyframe.

#native
#include "picture.wgsl"

struct Constants {
    // In pixels.
    key_from_live: mat3x3f,
    horizon: vec4f,
    camera: Pinhole,
    blocks: Pinhole,
    // The variance of the residuals on the floor.
    noise: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> key: array<u32>;
@group(0) @binding(1) var<storage, read> live: array<u32>;
@group(0) @binding(2) var<storage, read_write> classes: array<u32>;

const SIDE = 1u << BLOCK_SHIFT;
// A block is off the floor if its residuals' variance exceeds so many times the noise, plus what a
// parallax of so many pixels would leave.
const NOISES = 4.0;
const PARALLAX = 0.5;

fn contrast(index: u32) -> f32 {
    return unpack(key[index]).x;
}

// An invocation's one block is work enough on any device.
@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let i = first_item(me, 1u);
    if i >= pixel_count(c.blocks) {
        return;
    }
    let block = pixel_at(c.blocks, i);
    // The pixels, their residuals, the squares of those, and their squared slopes.
    var sums = vec4f(0.0);
    for (var within = 0u; within < SIDE * SIDE; within++) {
        let pixel = block * i32(SIDE) + vec2i(vec2u(within & (SIDE - 1u), within >> BLOCK_SHIFT));
        let carried = c.key_from_live * vec3f(vec2f(pixel), 1.0);
        let at = carried.xy / carried.z;
        if carried.z > 0.0 && is_inside(c.camera, at) && is_inside(c.camera, vec2f(pixel)) {
            let top = index_of(c.camera, vec2i(at));
            let bottom = top + u32(c.camera.size.x);
            let kept = dot(vec4f(contrast(top), contrast(top + 1u), contrast(bottom), contrast(bottom + 1u)), bilinear(fract(at)));
            let seen = unpack(live[index_of(c.camera, pixel)]);
            let residual = seen.x - kept;
            sums += vec4f(1.0, residual, residual * residual, dot(seen.yz, seen.yz));
        }
    }
    let means = sums / max(sums.x, 1.0);
    // What lies around the block changes the mean residual, and parallax the rest.
    let is_off = means.z - means.y * means.y > NOISES * c.noise + 0.5 * PARALLAX * PARALLAX * means.w;
    let would_show = means.w > NOISES * c.noise;
    let is_judged = 2.0 * sums.x > f32(SIDE * SIDE) && meets_floor(c.horizon, ray_through(c.blocks, vec2f(block)));
    classes[i] = select(UNKNOWN, select(select(UNKNOWN, FLOOR, would_show), OBSTACLE, is_off), is_judged);
}
