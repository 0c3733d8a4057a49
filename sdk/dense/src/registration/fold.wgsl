// Adds up blocks of partial sums in a fixed order, so that the host reads only one.

#native

struct Constants {
    blocks: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> blocks: array<vec4f>;
@group(0) @binding(1) var<storage, read_write> total: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    var sum = vec4f(0.0);
    for (var block = 0u; block < c.blocks; block++) {
        sum += blocks[block * arrayLength(&total) + id.x];
    }
    total[id.x] = sum;
}
