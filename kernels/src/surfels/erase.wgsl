// Drops the surfels that lie in front of a depth image.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include "surfels/edit.wgsl"

struct Constants {
    camera_from_world: Rigid,
    camera: Pinhole,
    steps: u32,
    count: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> chunks: array<u32>;
@group(0) @binding(1) var<storage, read> depths: array<f32>;
@group(0) @binding(2) var<storage, read> words: array<vec4u>;
@group(0) @binding(3) var<storage, read_write> surfels: array<PackedSurfel>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.count); i += ABREAST) {
        let slot = chunks[i / CHUNK] * CHUNK + i % CHUNK;
        let point = transform(c.camera_from_world, surfel_to_edit(slot).position);
        let pixel = vec2i(floor(project(c.camera, point) + 0.5));
        if point.z > 0.0 && contains(c.camera, pixel) && point.z < depths[index_of(c.camera, pixel)] {
            surfels[slot].seen = 0u;
        }
    }
}
