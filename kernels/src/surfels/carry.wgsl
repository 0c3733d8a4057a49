// Moving every surfel of a page. The kernel that includes this says how, in `motion_of`.

#include <smalti/grid.wgsl>
#include "surfels/edit.wgsl"

struct Constants {
    count: u32,
    steps: u32,
    // The factor by which each surfel grows.
    scale: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> words: array<vec4u>;
@group(0) @binding(1) var<storage, read_write> surfels: array<PackedSurfel>;
@group(0) @binding(2) var<storage, read_write> ups: array<PackedUp>;

struct Motion {
    position: vec3f,
    // What takes its directions along.
    turn: mat3x3f,
}

fn carry(me: Invocation) {
    for (var slot = first_item(me, c.steps); slot < end_item(me, c.steps, c.count); slot += ABREAST) {
        let surfel = surfel_to_edit(slot);
        if surfel.seen != 0u {
            let motion = motion_of(surfel);
            surfels[slot].position = motion.position;
            var radius = surfel.shape >> 24u;
            if c.scale != 1.0 {
                radius = radius_code(c.scale * radius_of(surfel.shape));
                surfels[slot].trust = pack2x16float(unpack2x16float(surfel.trust) * vec2f(1.0, c.scale));
            }
            surfels[slot].shape = pack_shape(motion.turn * normal_of(surfel.shape), radius);
            if arrayLength(&ups) > 1u {
                ups[slot].direction = pack_direction(motion.turn * unpack_direction(ups[slot].direction, 16u), 16u);
            }
        }
    }
}
