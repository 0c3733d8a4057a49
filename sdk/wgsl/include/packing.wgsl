// The bit layouts of `smalti_sdk::messages::Texel`, and the parts that surfels share with it.

// Depth, normal, colour, and offset with sigma.
alias Texel = vec4u;

const HAS_COLOUR = 0x40000000u;
const NO_OFFSET = 0x8080u;
const EMPTY_TEXEL = Texel(0u, 0x7fff7fffu, 0u, NO_OFFSET);

// Fields are converted through signed integers, which is a single instruction on CPUs.
fn field(word: u32, shift: u32, bits: u32) -> f32 {
    return f32(i32((word >> shift) & ((1u << bits) - 1u)));
}

fn fold(corner: vec2f) -> vec2f {
    return (1.0 - abs(corner.yx)) * select(vec2f(-1.0), vec2f(1.0), corner >= vec2f(0.0));
}

// `direction` need not be of unit length.
fn pack_direction(direction: vec3f, bits: u32) -> u32 {
    let on_face = direction.xy * (1.0 / max(dot(abs(direction), vec3f(1.0)), 1e-30));
    let half = f32((1u << (bits - 1u)) - 1u);
    let fields = vec2u(vec2i(select(on_face, fold(on_face), direction.z < 0.0) * half + half + 0.5));
    return fields.x | (fields.y << bits);
}

fn unpack_direction(word: u32, bits: u32) -> vec3f {
    let half = f32((1u << (bits - 1u)) - 1u);
    let flat = vec2f(field(word, 0u, bits), field(word, bits, bits)) * (1.0 / half) - 1.0;
    let z = 1.0 - abs(flat.x) - abs(flat.y);
    return normalize(vec3f(select(flat, fold(flat), z < 0.0), z));
}

fn pack_colour(colour: vec3f) -> u32 {
    let channels = vec3u(vec3i(saturate(colour) * 1023.0 + 0.5));
    return channels.r | (channels.g << 10u) | (channels.b << 20u);
}

fn unpack_colour(word: u32) -> vec3f {
    return vec3f(field(word, 0u, 10u), field(word, 10u, 10u), field(word, 20u, 10u)) * (1.0 / 1023.0);
}

fn unpack_intensity(word: u32) -> f32 {
    return f32(i32((word & 1023u) + ((word >> 10u) & 1023u) + ((word >> 20u) & 1023u))) * (1.0 / 3069.0);
}

fn pack_offset(offset: vec2f) -> u32 {
    let fields = vec2u(vec2i(clamp(offset * 32.0 + 128.5, vec2f(0.0), vec2f(255.0))));
    return fields.x | (fields.y << 8u);
}

fn unpack_offset(word: u32) -> vec2f {
    return vec2f(field(word, 0u, 8u), field(word, 8u, 8u)) * (1.0 / 32.0) - 4.0;
}

// Sigma is in the high half of its word, in millimetres.
fn pack_sigma(sigma: f32) -> u32 {
    return pack2x16float(vec2f(0.0, min(sigma * 1000.0, 60000.0)));
}

fn unpack_sigma(word: u32) -> f32 {
    return unpack2x16float(word).y * 0.001;
}
