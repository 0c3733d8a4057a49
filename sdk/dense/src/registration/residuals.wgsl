// The normal equations of point-to-plane and photometric alignment, in one pass over the model's pixels.
//
// The unknown is the twist in `exp(twist) * frame_from_model`. The kernel that includes this declares `c: Constants`.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

struct Constants {
    frame_from_model: Rigid,
    model_camera: Pinhole,
    frame_camera: Pinhole,
    // The grid's steps, and in the low byte that one in so many of the model's rows is used. 128 bytes hold no more.
    steps_and_rows: u32,
    // Points that differ in depth by more than this share are not the same.
    max_gap: f32,
    // The brightness of the frame over that of the model.
    gain: f32,
    // The spread of each kind of residual, and the weight of its term.
    geometric_scale: f32,
    photometric_scale: f32,
    geometric_weight: f32,
    photometric_weight: f32,
    // A pixel does not pull if its intensity changes by less than this many times itself in a radian.
    min_slope: f32,
}

// As `Sums` in `equations.rs`.
struct Sums {
    // The blocks of JᵀWJ. A symmetric one is its diagonal, then xy, yz and zx.
    shifts: mat2x3f,
    turns: mat2x3f,
    mixed: mat3x3f,
    gradient: mat2x3f,
    // Points that meet a surface, those that agree with it, their squared distances, their depths.
    overlap: vec4f,
    // For each term, its count and its robustly weighted squares.
    spreads: vec4f,
    // Of the intensities m and f: m, f; then mm, ff, mf.
    means: vec2f,
    products: vec3f,
}

@group(0) @binding(0) var<storage, read> model: array<Texel>;
@group(0) @binding(1) var<storage, read> frame: array<Texel>;

var<private> sums: Sums;

// Residuals are weighted as draws from Student's t with this many degrees of freedom.
const FREEDOM = 4.0;
// Normals that differ by more than 45° are of different surfaces.
const MIN_NORMAL_COSINE = 0.7;
// A point agrees with the pose within this many sigmas, and this share of its depth.
const INLIER_SIGMAS = 3.0;
const INLIER_SHARE = 0.01;
// However grazing the view, this much of the depth's error is taken to lie along the normal.
const MIN_INCIDENCE = 0.5;
// Brighter pixels may be clipped.
const SATURATED = 0.98;

fn robust(normalised: f32) -> f32 {
    return (FREEDOM + 1.0) / (FREEDOM + normalised * normalised);
}

// Adds a residual whose derivative with respect to `point` is `shift`.
fn add_residual(residual: f32, weight: f32, shift: vec3f, point: vec3f) {
    let turn = cross(point, shift);
    let weighted_shift = weight * shift;
    let weighted_turn = weight * turn;
    sums.shifts += mat2x3f(weighted_shift * shift, weighted_shift * shift.yzx);
    sums.turns += mat2x3f(weighted_turn * turn, weighted_turn * turn.yzx);
    sums.mixed += mat3x3f(weighted_shift * turn.x, weighted_shift * turn.y, weighted_shift * turn.z);
    sums.gradient += mat2x3f(weighted_shift * residual, weighted_turn * residual);
}

// Returns whether the frame shows something else in the point's place.
fn add_geometric(texel: Texel, point: vec3f, at: vec2f) -> bool {
    let pixel = vec2i(at + 0.5);
    let index = index_of(c.frame_camera, pixel);
    let depth = bitcast<f32>(frame[index].x);
    let rest = frame[index].w;
    let ray = ray_through(c.frame_camera, vec2f(pixel) + unpack_offset(rest));
    let normal = rotate(c.frame_from_model, unpack_direction(texel.y, 16u));
    let distance = dot(normal, point - depth * ray);
    let spread = length(vec2f(unpack_sigma(rest), unpack_sigma(texel.w)));
    let sigma = max(spread * max(abs(dot(normal, ray)), MIN_INCIDENCE), 1e-5);

    let met = depth > 0.0;
    let near = abs(point.z - depth) < c.max_gap * depth + INLIER_SIGMAS * spread;
    let paired = f32(met && near && dot(normal, unpack_direction(frame[index].y, 16u)) > MIN_NORMAL_COSINE);
    let inlier = f32(met && near && abs(distance) < INLIER_SIGMAS * sigma + INLIER_SHARE * depth);
    let scale = 1.0 / (sigma * c.geometric_scale);
    let weight = paired * robust(distance * scale);
    add_residual(distance, c.geometric_weight * weight * scale * scale, normal, depth * ray);
    sums.overlap += vec4f(f32(met), inlier, inlier * distance * distance, inlier * depth);
    sums.spreads += vec4f(paired, weight * distance * distance / (sigma * sigma), 0.0, 0.0);
    return met && !near;
}

fn add_photometric(texel: Texel, point: vec3f, at: vec2f) {
    let corner = vec2i(at);
    let top = index_of(c.frame_camera, corner);
    let bottom = top + u32(c.frame_camera.size.x);
    let words = vec4u(frame[top].z, frame[top + 1u].z, frame[bottom].z, frame[bottom + 1u].z);
    let upper = vec2f(unpack_intensity(words.x), unpack_intensity(words.y));
    let lower = vec2f(unpack_intensity(words.z), unpack_intensity(words.w));
    let part = at - vec2f(corner);
    let row = mix(upper, lower, part.y);
    let seen = mix(row.x, row.y, part.x);
    let slope = vec2f(row.y - row.x, mix(lower.x - upper.x, lower.y - upper.y, part.x));
    let expected = unpack_intensity(texel.z);

    let usable = f32((words.x & words.y & words.z & words.w & HAS_COLOUR) != 0u && max(seen, expected) < SATURATED);
    let residual = seen - c.gain * expected;
    let scale = 1.0 / c.photometric_scale;
    let weight = usable * robust(residual * scale);
    let across = slope * c.frame_camera.focal / point.z;
    let is_steep = f32(length(across) * point.z >= c.min_slope * seen);
    add_residual(residual, is_steep * c.photometric_weight * weight * scale * scale, vec3f(across, -dot(across, point.xy) / point.z), point);
    // Centred on mid-grey, so that single precision keeps the variances.
    let pair = vec2f(expected, seen) - 0.5;
    sums.spreads += vec4f(0.0, 0.0, usable, weight * residual * residual);
    sums.means += usable * pair;
    sums.products += usable * pair.xyx * pair.xyy;
}

// The sums over one invocation's pixels.
fn sum_pixels(me: Invocation) -> array<vec4f, 10> {
    let size = c.model_camera.size;
    let steps = c.steps_and_rows >> 8u;
    let row_step = i32(c.steps_and_rows & 255u);
    let count = u32(size.x * ((size.y + row_step - 1) / row_step));
    for (var i = first_item(me, steps); i < end_item(me, steps, count); i += ABREAST) {
        let pixel = pixel_at(c.model_camera, i) * vec2i(1, row_step);
        let texel = model[index_of(c.model_camera, pixel)];
        let depth = bitcast<f32>(texel.x);
        let ray = ray_through(c.model_camera, vec2f(pixel) + unpack_offset(texel.w));
        let point = transform(c.frame_from_model, depth * ray);
        let at = project(c.frame_camera, point);
        if depth > 0.0 && point.z > 0.01 && can_interpolate(c.frame_camera, at) {
            let hidden = add_geometric(texel, point, at);
            if !hidden && (texel.z & HAS_COLOUR) != 0u && c.photometric_weight > 0.0 {
                add_photometric(texel, point, at);
            }
        }
    }
    return array(
        vec4f(sums.shifts[0], sums.shifts[1].x),
        vec4f(sums.shifts[1].yz, sums.turns[0].xy),
        vec4f(sums.turns[0].z, sums.turns[1]),
        vec4f(sums.mixed[0], sums.mixed[1].x),
        vec4f(sums.mixed[1].yz, sums.mixed[2].xy),
        vec4f(sums.mixed[2].z, sums.gradient[0]),
        vec4f(sums.gradient[1], sums.means.x),
        vec4f(sums.means.y, sums.products),
        sums.overlap,
        sums.spreads,
    );
}
