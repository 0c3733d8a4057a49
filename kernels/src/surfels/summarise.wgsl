// Sums up each listed chunk.

#native
#include "surfels/load.wgsl"

// As in `summarise.rs`.
struct Summary {
    low: vec3f,
    alive: u32,
    high: vec3f,
    last_seen: u32,
    // Of the most confident surfel.
    position: vec3f,
    created: u32,
    up: vec3f,
    its_last_seen: u32,
}

var<immediate> least_confidence: f32;
@group(0) @binding(0) var<storage, read> chunks: array<u32>;
@group(0) @binding(1) var<storage, read> words: array<vec4u>;
@group(0) @binding(2) var<storage, read> ups: array<PackedUp>;
@group(0) @binding(3) var<storage, read_write> summaries: array<Summary>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&chunks) {
        return;
    }
    var low = vec3f(1e30);
    var high = vec3f(-1e30);
    var alive = 0u;
    var seen = 1u;
    let first = chunks[id.x] * CHUNK;
    var best = first;
    var best_confidence = 0.0;
    for (var slot = first; slot < first + CHUNK; slot++) {
        let surfel = surfel_at(slot);
        if counts(surfel, least_confidence) {
            low = min(low, surfel.position);
            high = max(high, surfel.position);
            alive++;
            seen = max(seen, surfel.seen);
            best = select(best, slot, confidence_of(surfel.trust) > best_confidence);
            best_confidence = max(best_confidence, confidence_of(surfel.trust));
        }
    }
    let sample = surfel_at(best);
    let up = ups[min(best, arrayLength(&ups) - 1u)];
    let weighted = up.weight * unpack_direction(up.direction, 16u);
    summaries[id.x] = Summary(low, alive, high, seen - 1u, sample.position, sample.created, weighted, max(sample.seen, 1u) - 1u);
}
