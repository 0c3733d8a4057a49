// The standard deviation of each block's inverse depth, from a frame's own sigmas.
//
// It is the block's mean, and no less: an estimator's neighbouring pixels share their error.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

struct Constants {
    camera: Pinhole,
    source_width: i32,
    steps: u32,
    binning: i32,
    // For a block without a usable sigma.
    usual: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> depths: array<f32>;
@group(0) @binding(1) var<storage, read> sigmas: array<f32>;
@group(0) @binding(2) var<storage, read_write> noises: array<f32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let corner = pixel_at(c.camera, i) * c.binning;
        var sum = vec2f(0.0);
        for (var y = corner.y; y < corner.y + c.binning; y++) {
            for (var x = corner.x; x < corner.x + c.binning; x++) {
                let depth = depths[y * c.source_width + x];
                let noise = sigmas[y * c.source_width + x] / (depth * depth);
                // NaN fails this too.
                sum += select(vec2f(0.0), vec2f(noise, 1.0), depth > 0.0 && noise > 0.0 && noise < 1e30);
            }
        }
        noises[i] = select(c.usual, sum.x / sum.y, sum.y > 0.0);
    }
}
