// Resamples a recorded image as a turned pinhole camera would have seen it.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

struct Constants {
    // From a pixel of the result to its ray in the axes of the lens.
    ray_from_pixel: mat3x3f,
    // The radial factor is a ratio of polynomials in the squared radius. These are their coefficients
    // from the first power up.
    above: vec4f,
    below: vec3f,
    // If so, the radius is the angle from the axis, rather than its tangent.
    is_fisheye: u32,
    tangential: vec2f,
    lens: Pinhole,
    // The width in the low half and the height in the high one, for constants have no more room.
    size: u32,
    steps: u32,
    gain: f32,
    bias: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> recorded: array<u32>;
@group(0) @binding(1) var<storage, read_write> greys: array<f32>;
@group(0) @binding(2) var<storage, read_write> colours: array<u32>;

const LUMA = vec3f(0.299, 0.587, 0.114);

fn distort(ideal: vec2f) -> vec2f {
    let tangent = max(length(ideal), 1e-12);
    let p = ideal * select(1.0, atan(tangent) / tangent, c.is_fisheye != 0u);
    let r2 = dot(p, p);
    let powers = vec4f(r2, r2 * r2, r2 * r2 * r2, r2 * r2 * r2 * r2);
    let radial = (1.0 + dot(c.above, powers)) / (1.0 + dot(c.below, powers.xyz));
    return p * radial + 2.0 * p.x * p.y * c.tangential + c.tangential.yx * (r2 + 2.0 * p * p);
}

fn colour_at(pixel: vec2i) -> vec3f {
    let word = recorded[index_of(c.lens, min(pixel, c.lens.size - 1))];
    return vec3f(field(word, 0u, 8u), field(word, 8u, 8u), field(word, 16u, 8u));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let result = Pinhole(vec2f(1.0), vec2f(0.0), vec2i(vec2u(c.size & 0xffffu, c.size >> 16u)));
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(result)); i += ABREAST) {
        let ray = c.ray_from_pixel * vec3f(vec2f(pixel_at(result, i)), 1.0);
        let at = clamp(distort(ray.xy / ray.z) * c.lens.focal + c.lens.centre, vec2f(0.0), vec2f(c.lens.size - 1));
        let corner = max(vec2i(at), vec2i(0));
        let share = at - vec2f(corner);
        let upper = mix(colour_at(corner), colour_at(corner + vec2i(1, 0)), share.x);
        let lower = mix(colour_at(corner + vec2i(0, 1)), colour_at(corner + vec2i(1, 1)), share.x);
        let colour = mix(upper, lower, share.y);
        greys[i] = c.gain * dot(colour, LUMA) + c.bias;
        let bytes = vec3u(vec3i(colour + 0.5));
        colours[i] = bytes.r | (bytes.g << 8u) | (bytes.b << 16u);
    }
}
