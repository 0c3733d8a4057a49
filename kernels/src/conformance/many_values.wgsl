// Binds five buffers, of which only one is an array.

@group(0) @binding(0) var<storage, read> a: u32;
@group(0) @binding(1) var<storage, read> b: u32;
@group(0) @binding(2) var<storage, read> c: u32;
@group(0) @binding(3) var<storage, read> d: u32;
@group(0) @binding(4) var<storage, read_write> result: array<u32>;

@compute @workgroup_size(1)
fn main() {
    result[0] = a + b + c + d;
}
