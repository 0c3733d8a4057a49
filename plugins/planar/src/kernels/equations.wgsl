// The normal equations of aligning a live picture with a keyframe, by efficient second-order minimisation.
//
// The unknown is the step in `live_from_key * (I + step)`: all eight entries, of which the host takes the
// three combinations that a motion along the floor allows. Each invocation writes one row of sums.

#native
#include "picture.wgsl"

struct Constants {
    // In pixels.
    live_from_key: mat3x3f,
    horizon: vec4f,
    camera: Pinhole,
    blocks: vec2i,
    steps: u32,
    level: u32,
    // One over the spread of the residuals.
    sharpness: f32,
}

// As `Sums` in `equations.rs`.
struct Sums {
    // JᵀWJ by its diagonals, each wrapped round: the entries (i, i + k mod 8).
    diagonal: mat2x4f,
    first: mat2x4f,
    second: mat2x4f,
    third: mat2x4f,
    fourth: vec4f,
    gradient: mat2x4f,
    // The products of the two slopes: key and key, live and live, key and live.
    slopes: vec3f,
    // The pixels' trusts, their weights, and their weighted squared residuals.
    spread: vec3f,
    // The pixels in view, and the inliers.
    counts: vec2f,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> key: array<u32>;
@group(0) @binding(1) var<storage, read> live: array<u32>;
@group(0) @binding(2) var<storage, read> trusts: array<f32>;
@group(0) @binding(3) var<storage, read_write> rows: array<array<vec4f, 13>>;

var<private> sums: Sums;

// Residuals are weighted as draws from Student's t with this many degrees of freedom.
const FREEDOM = 4.0;
const INLIER_SPREADS = 3.0;
// No edge has more say than a slope of this many levels a pixel. So the floor wins by its area, however
// faint its texture is beside a shadow's edge.
const STRONG_SLOPE = 4.0;
// A pixel is fixed to the camera if the floor has moved by this many pixels there, and yet its slope has
// changed by less than this share of the two squared slopes. Such are the robot's body, its shadow, and glare.
const MOVED_PX = 1.5;
const STILL_SHARE = 0.15;

fn square(slope: vec2f) -> f32 {
    return dot(slope, slope);
}

// The slope is over the keyframe's ray.
fn add_motion(residual: f32, weight: f32, slope: vec2f, ray: vec3f) {
    let a = vec4f(slope.x * ray, slope.y * ray.x);
    let b = vec4f(slope.y * ray.yz, -dot(slope, ray.xy) * ray.xy);
    let wa = weight * a;
    let wb = weight * b;
    sums.diagonal += mat2x4f(wa * a, wb * b);
    sums.first += mat2x4f(wa * vec4f(a.yzw, b.x), wb * vec4f(b.yzw, a.x));
    sums.second += mat2x4f(wa * vec4f(a.zw, b.xy), wb * vec4f(b.zw, a.xy));
    sums.third += mat2x4f(wa * vec4f(a.w, b.xyz), wb * vec4f(b.w, a.xyz));
    sums.fourth += wa * b;
    sums.gradient += mat2x4f(wa * residual, wb * residual);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let h = c.live_from_key;
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let pixel = pixel_at(c.camera, i);
        let ray = ray_through(c.camera, vec2f(pixel));
        let carried = h * vec3f(vec2f(pixel), 1.0);
        let shrink = 1.0 / carried.z;
        let at = carried.xy * shrink;
        if carried.z > 0.0 && is_inside(c.camera, at) && is_inside(c.camera, vec2f(pixel)) && meets_floor(c.horizon, ray) {
            let top = index_of(c.camera, vec2i(at));
            let bottom = top + u32(c.camera.size.x);
            let around = mat4x3f(unpack(live[top]), unpack(live[top + 1u]), unpack(live[bottom]), unpack(live[bottom + 1u]));
            let seen = around * bilinear(fract(at));
            let expected = unpack(key[i]);
            // The live slope, over the keyframe's pixels.
            let slope = shrink * vec2f(dot(seen.yz, h[0].xy - at * h[0].z), dot(seen.yz, h[1].xy - at * h[1].z));

            let block = min((pixel << vec2u(c.level)) >> vec2u(BLOCK_SHIFT), c.blocks - 1);
            let here = unpack(live[i]).yz;
            let is_still = square(here - expected.yz) < STILL_SHARE * (square(here) + square(expected.yz));
            let is_fixed = is_still && square(at - vec2f(pixel)) > MOVED_PX * MOVED_PX;
            let products = vec3f(square(expected.yz), square(slope), dot(expected.yz, slope));
            let say = f32(!is_fixed) / (1.0 + (products.x + products.y) * (0.5 / (STRONG_SLOPE * STRONG_SLOPE)));
            let trust = trusts[u32(block.y * c.blocks.x + block.x)] * say;
            let residual = seen.x - expected.x;
            let spreads = residual * c.sharpness;
            let weight = trust * (FREEDOM + 1.0) / (FREEDOM + spreads * spreads);
            add_motion(residual, weight, 0.5 * (slope + expected.yz) * c.camera.focal, ray);
            sums.slopes += weight * products;
            sums.spread += vec3f(trust, weight, weight * residual * residual);
            sums.counts += vec2f(1.0, f32(abs(spreads) < INLIER_SPREADS));
        }
    }
    rows[me.group.x * LANES + me.lane] = array(
        sums.diagonal[0], sums.diagonal[1], sums.first[0], sums.first[1],
        sums.second[0], sums.second[1], sums.third[0], sums.third[1], sums.fourth,
        sums.gradient[0], sums.gradient[1],
        vec4f(sums.slopes, sums.spread.x),
        vec4f(sums.spread.yz, sums.counts),
    );
}
