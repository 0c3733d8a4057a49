// Copies one value in every `stride`.

#native

var<immediate> stride: u32;
@group(0) @binding(0) var<storage, read> values: array<u32>;
@group(0) @binding(1) var<storage, read_write> kept: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x < arrayLength(&kept) {
        kept[id.x] = values[id.x * stride];
    }
}
