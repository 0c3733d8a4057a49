// Has more workgroup memory than Vulkan promises.

@group(0) @binding(0) var<storage, read_write> result: array<u32>;

var<workgroup> rows: array<vec4u, 1025>;

@compute @workgroup_size(1)
fn main() {
    rows[result[0]] = vec4u(7u);
    result[0] = rows[0].x;
}
