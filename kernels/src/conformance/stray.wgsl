// Reads and writes far outside its buffers, and one word past them.

#native

@group(0) @binding(0) var<storage, read_write> singles: array<u32>;
@group(0) @binding(1) var<storage, read_write> fours: array<vec4u>;
@group(0) @binding(2) var<storage, read_write> least: array<atomic<u32>>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let far = 0x0ff00000u + id.x;
    singles[far] = singles[far] + fours[far].x;
    fours[far] = fours[~id.x];
    atomicMin(&least[far], 0u);
    singles[id.x] = id.x;
    fours[id.x] = vec4u(id.x);
}
