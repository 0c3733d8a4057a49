// Association and fusion. Each surfel looks up its own pixel, so no two invocations write one surfel.

#native
#include "surfels/edit.wgsl"
#include "surfels/splat.wgsl"

@group(0) @binding(4) var<storage, read> frame: array<Texel>;
@group(0) @binding(5) var<storage, read> words: array<vec4u>;
@group(0) @binding(6) var<storage, read_write> surfels: array<PackedSurfel>;
@group(0) @binding(7) var<storage, read_write> ups: array<PackedUp>;

// A measurement is of a surfel's surface within this many sigmas, and this share of its depth.
const MATCH_SIGMAS = 3.0;
const MATCH_SHARE = 0.01;
// Along the ray it may be this many times as far, for a surface seen at a slant.
const MAX_SLANT = 3.0;
// Normals must be within 60°, less and less strictly as the depth's noise nears a pixel's width.
const MIN_NORMAL_COSINE = 0.5;
// What a frame that sees through a surfel takes from its confidence.
const SEEN_THROUGH = 2.0;
// And what it takes from one just behind a like surface: the leftover of an error, which none would see through.
const BURIED = 1.0;
const BURIED_TOLERANCES = 2.5;
// Colour follows the exposure at least this fast, however well the position is known.
const MIN_COLOUR_SHARE = 0.05;
// A stable surfel accounts for all of its disc, unless the view has finer detail to add. Otherwise every further
// visit would find a few more gaps to fill.
const SETTLED_COVER_PX = 1.12;

// The frame's colour at `at`, and one if it has any.
fn colour_at(at: vec2f) -> vec4f {
    let inside = clamp(at, vec2f(0.0), vec2f(c.camera.size) - 1.001);
    let corner = vec2i(inside);
    let top = index_of(c.camera, corner);
    let bottom = top + u32(c.camera.size.x);
    let words = vec4u(frame[top].z, frame[top + 1u].z, frame[bottom].z, frame[bottom + 1u].z);
    let part = inside - vec2f(corner);
    let upper = mix(unpack_colour(words.x), unpack_colour(words.y), part.x);
    let lower = mix(unpack_colour(words.z), unpack_colour(words.w), part.x);
    return vec4f(mix(upper, lower, part.y), f32((words.x & words.y & words.z & words.w & HAS_COLOUR) != 0u));
}

fn merged_colour(word: u32, seen: vec4f, share: f32) -> u32 {
    let taken = select(1.0, max(share, MIN_COLOUR_SHARE), (word & HAS_COLOUR) != 0u);
    return select(word, pack_colour(mix(unpack_colour(word), seen.rgb, taken)) | HAS_COLOUR, seen.a > 0.0);
}

// Equation 4.9 of GravityFusion, weighted by how sure each frame is.
fn merge_up(slot: u32) {
    let known = ups[slot];
    let added = c.up.w / MAX_FRAMES;
    let sum = known.weight * unpack_direction(known.direction, 16u) + added * c.up.xyz;
    ups[slot] = PackedUp(pack_direction(sum, 16u), min(known.weight + added, max(known.weight, c.up.w)));
}

fn merge(record: u32, slot: u32, old: PackedSurfel, before: Seen) {
    var surfel = old;
    var seen = before;
    let pixel = pixel_of(seen.point);
    let index = index_of(c.camera, pixel);
    let depth = bitcast<f32>(frame[index].x);
    let normal = unpack_direction(frame[index].y, 16u);
    let noise = unpack_sigma(frame[index].w);
    let ray = ray_through(c.camera, vec2f(pixel));

    let sigma = unpack_sigma(surfel.trust);
    let measured_sigma = noise * incidence(seen.normal, ray);
    let distance = dot(seen.normal, depth * ray - seen.point);
    let tolerance = MATCH_SIGMAS * length(vec2f(sigma, measured_sigma)) + MATCH_SHARE * depth;
    let pixel_m = seen.point.z / c.camera.focal.x;
    let alike = dot(normal, seen.normal) > MIN_NORMAL_COSINE - noise / pixel_m;
    let near = abs(distance) < tolerance && abs(depth - seen.point.z) < MAX_SLANT * tolerance;
    let matched = depth > 0.0 && near && alike;
    var confidence = confidence_of(surfel.trust);

    if matched {
        let share = sigma * sigma / (sigma * sigma + measured_sigma * measured_sigma);
        let shift = seen.normal * (share * distance);
        seen = Seen(seen.point + shift, mix(seen.normal, normal, share));
        confidence = min(confidence + 1.0, MAX_FRAMES);
        let radius = min(surfel.shape >> 24u, radius_code(footprint(depth, seen.normal, ray)));
        surfel = PackedSurfel(
            surfel.position + rotate_back(c.camera_from_world, shift),
            c.tick + 1u,
            pack_shape(rotate_back(c.camera_from_world, seen.normal), radius),
            merged_colour(surfel.colour, colour_at(project(c.camera, seen.point)), share),
            pack_trust(confidence, max(sigma * sqrt(1.0 - share), min(sigma, measured_sigma / sqrt(MAX_FRAMES)))),
            surfel.created,
        );
        surfels[slot] = surfel;
        if c.up.w > 0.0 {
            merge_up(slot);
        }
    } else if depth > 0.0 && !near && radius_of(surfel.shape) > 0.5 * pixel_m {
        // A surfel much smaller than a pixel is spared: the frame could have missed it.
        let buried = alike && abs(distance) < BURIED_TOLERANCES * tolerance;
        confidence -= select(select(0.0, BURIED, buried), SEEN_THROUGH, depth > seen.point.z);
        surfels[slot].trust = pack_trust(confidence, sigma);
    }

    let stable = confidence >= c.stable_confidence;
    if confidence <= 0.0 || (!stable && surfel.seen <= c.forget_before) {
        surfels[slot].seen = 0u;
    } else if matched || (stable && depth == 0.0 && dot(seen.normal, ray) < 0.0) {
        let rank = select(rank_by_depth(seen.point.z), select(2u, 0u, stable), matched);
        let is_nearer_than_ever = surfel.shape >> 24u < old.shape >> 24u;
        splat(record, surfel, seen, rank, select(SETTLED_COVER_PX, COVER_PX, is_nearer_than_ever || !stable));
    }
}

// A processor cannot foresee which pixels the next surfels will read, and would wait for them a quarter of its time.
fn prefetch_pixel(record: u32) {
    let point = transform(c.camera_from_world, surfels[slot_of(record)].position);
    _ = frame[index_of(c.camera, pixel_of(point))];
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.count); i += ABREAST) {
        if SMALTI_IS_NATIVE {
            prefetch_pixel(c.first + i + ABREAST);
        }
        let slot = slot_of(c.first + i);
        let surfel = surfel_to_edit(slot);
        let seen = see(surfel);
        // A back face may be the other side of a thin wall. The margin allows for a noisy normal.
        if surfel.seen != 0u && is_in_view(seen.point) && dot(seen.normal, seen.point) < 0.2 * seen.point.z {
            merge(c.first + i, slot, surfel, seen);
        }
    }
}
