// Halves a grey image under a 4×4 binomial blur.

#native
#include "picture.wgsl"

struct Constants {
    camera: Pinhole,
    finer_size: vec2i,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> finer: array<f32>;
@group(0) @binding(1) var<storage, read_write> halved: array<f32>;

const BLUR = vec4f(0.125, 0.375, 0.375, 0.125);
const AROUND = vec4i(-1, 0, 1, 2);

fn blurred(at: vec4u) -> f32 {
    return dot(vec4f(finer[at.x], finer[at.y], finer[at.z], finer[at.w]), BLUR);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let corner = 2 * pixel_at(c.camera, i);
        let columns = vec4u(clamp(corner.x + AROUND, vec4i(0), vec4i(c.finer_size.x - 1)));
        let rows = vec4u(clamp(corner.y + AROUND, vec4i(0), vec4i(c.finer_size.y - 1)) * c.finer_size.x);
        let down = vec4f(blurred(rows.x + columns), blurred(rows.y + columns), blurred(rows.z + columns), blurred(rows.w + columns));
        halved[i] = dot(down, BLUR);
    }
}
