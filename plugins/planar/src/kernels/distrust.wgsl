// Lowers the trust in each block of a keyframe that lies on or beside an obstacle in some mask.

#native
#include "picture.wgsl"

struct Constants {
    // From blocks to the mask's pixels.
    mask_from_key: mat3x3f,
    blocks: Pinhole,
    mask_camera: Pinhole,
    steps: u32,
}

var<immediate> c: Constants;
// Four classes to a word.
@group(0) @binding(0) var<storage, read> mask: array<u32>;
@group(0) @binding(1) var<storage, read_write> trusts: array<f32>;

// It is not zero, so that a mask which is wrong about everything changes nothing.
const LITTLE_TRUST = 0.02;

fn is_obstacle(block: vec2i) -> bool {
    let carried = c.mask_from_key * vec3f(vec2f(block), 1.0);
    let pixel = vec2i(floor(carried.xy / carried.z + 0.5));
    if carried.z > 0.0 && contains(c.mask_camera, pixel) {
        let index = index_of(c.mask_camera, pixel);
        return ((mask[index >> 2u] >> (8u * (index & 3u))) & 255u) == OBSTACLE;
    }
    return false;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.blocks)); i += ABREAST) {
        let block = pixel_at(c.blocks, i);
        for (var near = 0; near < 9; near++) {
            if is_obstacle(block + vec2i(near % 3, near / 3) - 1) {
                trusts[i] = LITTLE_TRUST;
            }
        }
    }
}
