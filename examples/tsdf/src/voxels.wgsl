// What both kernels know of the field.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

// As `Constants` in field.rs.
struct Constants {
    // From the world to the camera when integrating, and back when casting.
    motion: Rigid,
    camera: Pinhole,
    voxel_m: f32,
    truncation_m: f32,
    items: u32,
    steps: u32,
    padding: vec2u,
}

var<immediate> c: Constants;

// The distance's bits; then red, green, blue and the weight, a byte each.
alias Voxel = vec2u;

const BLOCK_VOXELS = 512u;
