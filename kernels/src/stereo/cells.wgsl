// Gathers the census bytes of three columns and five alternate rows, so that one load brings fifteen.

#native
#include <smalti/grid.wgsl>
#include "stereo/image.wgsl"

struct Constants {
    size: vec2i,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> bytes: array<u32>;
@group(0) @binding(1) var<storage, read_write> cells: array<vec4u>;

fn three_around(pixel: vec2i) -> vec3u {
    let image = image_of(c.size);
    return vec3u(
        bytes[nearest_index(image, pixel - vec2i(1, 0))],
        bytes[nearest_index(image, pixel)],
        bytes[nearest_index(image, pixel + vec2i(1, 0))],
    );
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(image_of(c.size))); i += ABREAST) {
        let pixel = pixel_at(image_of(c.size), i);
        let middle = three_around(pixel);
        let above = three_around(pixel - vec2i(0, 4)) | (three_around(pixel - vec2i(0, 2)) << vec3u(8u));
        let below = three_around(pixel + vec2i(0, 4)) | (three_around(pixel + vec2i(0, 2)) << vec3u(8u));
        cells[i] = vec4u(above | (below << vec3u(16u)), middle.x | (middle.y << 8u) | (middle.z << 16u));
    }
}
