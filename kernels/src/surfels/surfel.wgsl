// The bit layout of `smalti_sdk::messages::PackedSurfel`, and of the gravity plane beside it.

#include <smalti/packing.wgsl>

const CHUNK = 64u;

struct PackedSurfel {
    position: vec3f,
    // `last_seen + 1`; zero in an empty slot.
    seen: u32,
    // The normal and the radius; the colour; confidence and sigma.
    shape: u32,
    colour: u32,
    trust: u32,
    created: u32,
}

// The way up as a direction of 16 bits an axis, and its inverse variance, which is zero if it is unknown.
struct PackedUp {
    direction: u32,
    weight: f32,
}

fn pack_shape(normal: vec3f, radius_code: u32) -> u32 {
    return pack_direction(normal, 12u) | (radius_code << 24u);
}

fn normal_of(shape: u32) -> vec3f {
    return unpack_direction(shape, 12u);
}

// Codes grow with the radius, so they compare as radii do.
fn radius_code(radius: f32) -> u32 {
    return u32(i32(clamp(16.0 * log2(radius) + 224.5, 0.0, 255.0)));
}

fn radius_of(shape: u32) -> f32 {
    return exp2((field(shape, 24u, 8u) - 224.0) / 16.0);
}

fn pack_trust(confidence: f32, sigma: f32) -> u32 {
    return pack2x16float(vec2f(confidence, sigma * 1000.0));
}

fn confidence_of(trust: u32) -> f32 {
    return unpack2x16float(trust).x;
}

// Whether the slot holds a surfel of at least this confidence.
fn counts(surfel: PackedSurfel, least_confidence: f32) -> bool {
    return surfel.seen != 0u && confidence_of(surfel.trust) >= least_confidence;
}
