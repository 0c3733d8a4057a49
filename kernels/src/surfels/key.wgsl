// The index map holds the least key at each pixel: a rank in ten bits, then the number of a record.

const NO_KEY = 0xffffffffu;
const RECORD_BITS = 22u;
// The rank of a surfel that did not match the frame is this, plus the logarithm of its depth.
const UNMATCHED = 512u;

fn record_of(key: u32) -> u32 {
    return key & ((1u << RECORD_BITS) - 1u);
}

fn is_match(key: u32) -> bool {
    return (key >> RECORD_BITS) < UNMATCHED;
}

// A record is a texel that holds its place in the image, modulo eight pixels, instead of an offset.
fn pack_place(at: vec2f) -> u32 {
    let fields = vec2u(vec2i(at * 32.0 + 256.5)) & vec2u(255u);
    return fields.x | (fields.y << 8u);
}

// The offset of a record from a pixel within four of it.
fn offset_from(pixel: vec2i, word: u32) -> u32 {
    let fields = (vec2u(word, word >> 8u) - vec2u(pixel) * 32u + 128u) & vec2u(255u);
    return fields.x | (fields.y << 8u);
}
