// The mean grey of each square of a colour image's pixels.

#native
#include "picture.wgsl"

struct Constants {
    camera: Pinhole,
    steps: u32,
    given_width: i32,
    side: i32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> colour: array<u32>;
@group(0) @binding(1) var<storage, read_write> means: array<f32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let corner = pixel_at(c.camera, i) * c.side;
        var sum = vec3u(0u);
        for (var row = corner.y; row < corner.y + c.side; row++) {
            for (var column = corner.x; column < corner.x + c.side; column++) {
                let word = colour[u32(row * c.given_width + column)];
                sum += vec3u(word, word >> 8u, word >> 16u) & vec3u(255u);
            }
        }
        means[i] = dot(vec3f(vec3i(sum)), vec3f(0.299, 0.587, 0.114)) / f32(c.side * c.side);
    }
}
