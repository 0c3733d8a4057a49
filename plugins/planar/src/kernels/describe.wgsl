// Each pixel's contrast, with its slopes: its grey under a 3×3 binomial blur, relative to that of its wider
// surroundings. Exposure, vignetting, soft shadows and most glare leave it alone.

#native
#include "picture.wgsl"

struct Constants {
    camera: Pinhole,
    // Of the surroundings, whose pixels are `SURROUNDINGS` times as wide.
    coarse_size: vec2i,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> greys: array<f32>;
@group(0) @binding(1) var<storage, read> coarse: array<f32>;
@group(0) @binding(2) var<storage, read_write> level: array<u32>;

const BLUR = vec3f(0.25, 0.5, 0.25);
const SURROUNDINGS = 8.0;
// Contrast is in the levels of an image whose surroundings are this grey.
const MID_GREY = 128.0;
// This is added to the surroundings' grey, so that the noise of a black image stays small.
const DARK = 8.0;

fn three(at: vec3u) -> vec3f {
    return vec3f(greys[at.x], greys[at.y], greys[at.z]);
}

// With their slopes. Beyond the outermost coarse pixels, they are extrapolated.
fn surroundings(pixel: vec2i) -> vec3f {
    let at = (vec2f(pixel) + 0.5) * (1.0 / SURROUNDINGS) - 0.5;
    let corner = min(vec2i(at), c.coarse_size - 2);
    let part = at - vec2f(corner);
    let top = u32(corner.y * c.coarse_size.x + corner.x);
    let bottom = top + u32(c.coarse_size.x);
    let upper = vec2f(coarse[top], coarse[top + 1u]);
    let change = vec2f(coarse[bottom], coarse[bottom + 1u]) - upper;
    let row = upper + change * part.y;
    return vec3f(mix(row.x, row.y, part.x), vec2f(row.y - row.x, mix(change.x, change.y, part.x)) * (1.0 / SURROUNDINGS));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let pixel = pixel_at(c.camera, i);
        let columns = vec3u(clamp(pixel.x + vec3i(-1, 0, 1), vec3i(0), vec3i(c.camera.size.x - 1)));
        let rows = vec3u(clamp(pixel.y + vec3i(-1, 0, 1), vec3i(0), vec3i(c.camera.size.y - 1)) * c.camera.size.x);
        let window = mat3x3f(three(rows.x + columns), three(rows.y + columns), three(rows.z + columns));
        let across = window * BLUR;
        let near = vec3f(dot(across, BLUR), 0.5 * vec2f(across.z - across.x, dot(window[2] - window[0], BLUR)));
        let wide = surroundings(pixel);
        level[i] = pack((near - wide) * (MID_GREY / (max(wide.x, 0.0) + DARK)));
    }
}
