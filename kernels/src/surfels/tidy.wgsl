// Drops surfels that have come to coincide, as two passes over a wall do once their loop is closed.

#native
#include "surfels/key.wgsl"
#include "surfels/edit.wgsl"
#include "surfels/sight.wgsl"

@group(0) @binding(0) var<storage, read> chunks: array<u32>;
@group(0) @binding(1) var<storage, read> keys: array<u32>;
@group(0) @binding(2) var<storage, read> records: array<Texel>;
@group(0) @binding(3) var<storage, read> words: array<vec4u>;
@group(0) @binding(4) var<storage, read_write> surfels: array<PackedSurfel>;

// A surfel is redundant if the winner of its pixel lies within this share of its radius.
const OVERLAP = 0.35;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.count); i += ABREAST) {
        let record = c.first + i;
        let slot = chunks[record / CHUNK] * CHUNK + record % CHUNK;
        let surfel = surfel_to_edit(slot);
        if surfel.seen == c.tick + 1u {
            let point = transform(c.camera_from_world, surfel.position);
            let pixel = clamp(vec2i(project(c.camera, point) + 0.5), vec2i(0), c.camera.size - 1);
            let key = keys[index_of(c.camera, pixel)];
            if is_match(key) && record_of(key) != record {
                let winner = records[record_of(key)];
                let at = vec2f(pixel) + unpack_offset(offset_from(pixel, winner.w));
                let apart = bitcast<f32>(winner.x) * ray_through(c.camera, at) - point;
                let across = cross(apart, rotate(c.camera_from_world, normal_of(surfel.shape)));
                // Only a winner of its own pixel is sure to stay.
                let coincides = all(abs(at - vec2f(pixel)) < vec2f(0.48)) && length(across) < OVERLAP * radius_of(surfel.shape);
                if coincides || (record_of(key) < c.elders && record >= c.elders) {
                    surfels[slot].seen = 0u;
                }
            }
        }
    }
}
