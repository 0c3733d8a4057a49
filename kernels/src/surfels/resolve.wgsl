// From the index map to a picture, and to the pixels of the frame that no surfel accounts for.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>
#include "surfels/key.wgsl"

struct Constants {
    camera: Pinhole,
    steps: u32,
    tick: u32,
    // Where the frame shows: nowhere, or one of the two below.
    fill_in: u32,
    padding: u32,
}

const FILL_UNMATCHED = 1u;
const FILL_GAPS = 2u;

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> keys: array<u32>;
@group(0) @binding(1) var<storage, read> records: array<Texel>;
@group(0) @binding(2) var<storage, read> births: array<u32>;
@group(0) @binding(3) var<storage, read> frame: array<Texel>;
@group(0) @binding(4) var<storage, read_write> texels: array<Texel>;
@group(0) @binding(5) var<storage, read_write> created: array<u32>;
// One bit a pixel.
@group(0) @binding(6) var<storage, read_write> unexplained: array<atomic<u32>>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        if SMALTI_IS_NATIVE {
            // A processor starts to fetch the records that it will soon need.
            let soon = record_of(keys[i + 2u * ABREAST]);
            _ = records[soon];
            _ = births[soon];
        }
        let key = keys[i];
        var texel = EMPTY_TEXEL;
        var birth = c.tick;
        if (c.fill_in == FILL_UNMATCHED && !is_match(key)) || (c.fill_in == FILL_GAPS && key == NO_KEY) {
            texel = frame[i];
        }
        if texel.x != 0u {
            atomicOr(&unexplained[i / 32u], 1u << (i % 32u));
        } else if key != NO_KEY {
            texel = records[record_of(key)];
            texel.w = (texel.w & 0xffff0000u) | offset_from(pixel_at(c.camera, i), texel.w);
            birth = births[record_of(key)];
        }
        texels[i] = texel;
        created[i] = birth;
    }
}
