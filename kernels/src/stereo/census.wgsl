// A byte for each pixel: which of eight neighbours are darker than it.

#native
#include <smalti/grid.wgsl>
#include "stereo/image.wgsl"

struct Constants {
    size: vec2i,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> greys: array<f32>;
@group(0) @binding(1) var<storage, read_write> bytes: array<u32>;

// The next pixel shares too much blur with this one.
const REACH = 2;
// A smaller difference of grey is rounding, which would draw a pattern on a blank wall.
const LEAST_CONTRAST = 0.0625;

// Two bits, for the neighbours along `direction` and against it.
fn darker(pixel: vec2i, centre: f32, direction: vec2i) -> u32 {
    let ahead = greys[nearest_index(image_of(c.size), pixel + REACH * direction)];
    let behind = greys[nearest_index(image_of(c.size), pixel - REACH * direction)];
    return u32(ahead < centre) | (u32(behind < centre) << 1u);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(image_of(c.size))); i += ABREAST) {
        let pixel = pixel_at(image_of(c.size), i);
        let centre = greys[i] - LEAST_CONTRAST;
        bytes[i] = darker(pixel, centre, vec2i(1, 0)) | (darker(pixel, centre, vec2i(0, 1)) << 2u)
            | (darker(pixel, centre, vec2i(1, 1)) << 4u) | (darker(pixel, centre, vec2i(1, -1)) << 6u);
    }
}
