// Keeps a pixel's depth if at least two of its four neighbours agree with it.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

// As `Constants` in lib.rs.
struct Constants {
    camera: Pinhole,
    steps: u32,
    tolerance: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> given: array<f32>;
@group(0) @binding(1) var<storage, read_write> kept: array<f32>;

fn agrees(pixel: vec2i, depth: f32) -> u32 {
    return u32(contains(c.camera, pixel) && abs(given[index_of(c.camera, pixel)] - depth) <= c.tolerance * depth);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let at = pixel_at(c.camera, i);
        let depth = given[i];
        let across = agrees(at - vec2i(1, 0), depth) + agrees(at + vec2i(1, 0), depth);
        let down = agrees(at - vec2i(0, 1), depth) + agrees(at + vec2i(0, 1), depth);
        kept[i] = select(0.0, depth, across + down >= 2u);
    }
}
