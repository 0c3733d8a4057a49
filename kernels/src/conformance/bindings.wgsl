// Binds seven buffers with items of many sizes, and writes past the end of one.

struct Five {
    words: array<u32, 5>,
}

@group(0) @binding(0) var<storage, read> factor: u32;
@group(0) @binding(1) var<storage, read> singles: array<u32>;
@group(0) @binding(2) var<storage, read> fours: array<vec4f>;
@group(0) @binding(3) var<storage, read> unused: array<u32>;
@group(0) @binding(4) var<storage, read_write> fives: array<Five>;
@group(0) @binding(5) var<storage, read_write> pairs: array<vec2u>;
@group(0) @binding(6) var<storage, read_write> lengths: array<atomic<u32>>;

@compute @workgroup_size(64)
fn main(@builtin(local_invocation_index) i: u32) {
    fives[i].words[i % 5u] += factor * singles[i32(i % arrayLength(&singles))];
    if i < arrayLength(&pairs) {
        pairs[i] += vec2u(fours[i % arrayLength(&fours)].yw);
    }
    atomicOr(&lengths[0], arrayLength(&singles));
    atomicOr(&lengths[1], arrayLength(&fours));
    atomicOr(&lengths[2], arrayLength(&fives));
}
