// Makes a surfel of each listed pixel.

#native
#include "surfels/sight.wgsl"

@group(0) @binding(0) var<storage, read> pixels: array<u32>;
@group(0) @binding(1) var<storage, read> frame: array<Texel>;
@group(0) @binding(2) var<storage, read_write> surfels: array<PackedSurfel>;
@group(0) @binding(3) var<storage, read_write> ups: array<PackedUp>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let origin = transform(c.camera_from_world, vec3f(0.0));
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.count); i += ABREAST) {
        let texel = frame[pixels[i]];
        let depth = bitcast<f32>(texel.x);
        let normal = unpack_direction(texel.y, 16u);
        let ray = ray_through(c.camera, vec2f(pixel_at(c.camera, pixels[i])));
        surfels[c.first + i] = PackedSurfel(
            rotate_back(c.camera_from_world, depth * ray - origin),
            c.tick + 1u,
            pack_shape(rotate_back(c.camera_from_world, normal), radius_code(footprint(depth, normal, ray))),
            select(pack_colour(vec3f(0.5)), texel.z, (texel.z & HAS_COLOUR) != 0u),
            pack_trust(1.0, unpack_sigma(texel.w) * incidence(normal, ray)),
            c.tick,
        );
        if c.up.w > 0.0 {
            ups[c.first + i] = PackedUp(pack_direction(c.up.xyz, 16u), c.up.w / MAX_FRAMES);
        }
    }
}
