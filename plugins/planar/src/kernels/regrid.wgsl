// Shifts a mosaic, and halves it if `factor` is two.

#native
#include "picture.wgsl"

struct Constants {
    canvas: Pinhole,
    // The old pixel that becomes the first.
    corner: vec2i,
    factor: i32,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> old: array<u32>;
@group(0) @binding(1) var<storage, read_write> canvas: array<u32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.canvas)); i += ABREAST) {
        let first = c.corner + pixel_at(c.canvas, i) * c.factor;
        // A pixel that was never painted is all zero.
        var sum = vec4f(0.0);
        var painted = 0.0;
        for (var within = 0; within < c.factor * c.factor; within++) {
            let pixel = first + vec2i(within & 1, within >> 1u);
            if contains(c.canvas, pixel) {
                let colour = unpack4x8unorm(old[index_of(c.canvas, pixel)]);
                sum += colour;
                painted += f32(colour.a > 0.0);
            }
        }
        canvas[i] = pack4x8unorm(sum / max(painted, 1.0));
    }
}
