// Measures heights over the plane z = 0.

#native
#include "heights/measure.wgsl"

// The most cells from the origin that a place can hold.
const REACH = 32000.0;

fn foot_of(point: vec3f, ray: vec3f) -> Foot {
    let cell = point.xy / c.spacing;
    let is_kept = point.z < c.ceiling && all(abs(cell) < vec2f(REACH));
    let place = vec2i(floor(select(vec2f(0.0), cell, is_kept) * CELL));
    return Foot(place, point.z, vec3f(0.0, 0.0, 1.0), select(0.0, 0.5 * c.spacing * c.spacing, is_kept));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        measure(i);
    }
}
