// Has a larger workgroup than Vulkan promises.

@group(0) @binding(0) var<storage, read_write> result: array<atomic<u32>>;

@compute @workgroup_size(16, 16)
fn main(@builtin(local_invocation_index) i: u32) {
    atomicOr(&result[0], i);
}
