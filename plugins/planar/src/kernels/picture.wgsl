// One level of a picture. A pixel is a word: 12 bits of contrast, and 10 each of its slopes across and down.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

// The side of the blocks of the finest level for which a mask has one entry, as a power of two.
const BLOCK_SHIFT = 2u;
// As in `smalti_sdk::messages::FloorMask`.
const UNKNOWN = 0u;
const FLOOR = 1u;
const OBSTACLE = 2u;

// Steps to a level of 255, and the steps that stand for zero.
const FINENESS = vec3f(16.0, 8.0, 8.0);
const ZERO = vec3f(2048.0, 512.0, 512.0);

fn pack(pixel: vec3f) -> u32 {
    let fields = vec3u(vec3i(clamp(pixel * FINENESS + ZERO + 0.5, vec3f(0.0), 2.0 * ZERO - 1.0)));
    return fields.x | (fields.y << 12u) | (fields.z << 22u);
}

fn unpack(word: u32) -> vec3f {
    let fields = vec3u(word & 4095u, (word >> 12u) & 1023u, word >> 22u);
    return vec3f(vec3i(fields)) * (1.0 / FINENESS) - ZERO / FINENESS;
}

// The shares of the upper left, upper right, lower left and lower right pixels around a place.
fn bilinear(part: vec2f) -> vec4f {
    let rest = 1.0 - part;
    return vec4f(rest.x, part.x, rest.x, part.x) * vec4f(rest.yy, part.yy);
}

// Whether the four pixels around `at` all have true slopes, which the outermost lack.
fn is_inside(camera: Pinhole, at: vec2f) -> bool {
    return all(at >= vec2f(1.0)) && all(at < vec2f(camera.size - 2));
}

// `horizon` is the downward direction, and the least sine by which a useful ray dips.
fn meets_floor(horizon: vec4f, ray: vec3f) -> bool {
    return dot(horizon.xyz, ray) > horizon.w * length(ray);
}
