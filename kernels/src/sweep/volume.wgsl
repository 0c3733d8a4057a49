// What the kernels of one sweep share, as `volume.rs` lays it out.
//
// The images of a sweep lie one after another in each buffer: the reference, and then four views that
// have been warped onto it through one plane. The volume has a cost for each block of pixels and each
// plane. Eight planes make a group, which is a `vec4u` of 16-bit costs; each group has a whole image.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

struct Constants {
    // Each view's epipole, scaled so that it is the parallax of a unit of inverse depth.
    epipoles_x: vec4f,
    epipoles_y: vec4f,
    epipoles_z: vec4f,
    camera: Pinhole,
    blocks: Pinhole,
    steps: u32,
    block_side: i32,
    groups: u32,
    is_vertical: u32,
    // Inverse depths: of the first plane, between two planes, and of the plane that the views were warped by.
    first: f32,
    spacing: f32,
    aligned: f32,
    uniqueness: f32,
}

var<immediate> c: Constants;

// An inverse depth that was not found.
const UNKNOWN = -1e9;
// The census of a pixel that its view did not record.
const UNSEEN = 0x80000000u;

// Where a point appears in each of the four views, and how fast that changes with its inverse depth.
struct Sightings {
    x: vec4f,
    y: vec4f,
    speed_x: vec4f,
    speed_y: vec4f,
}

fn sightings(x: vec4f, y: vec4f, inverse: f32) -> Sightings {
    let offset = inverse - c.aligned;
    let scale = 1.0 / max(1.0 + offset * c.epipoles_z, vec4f(1e-3));
    let there_x = (x + offset * c.epipoles_x) * scale;
    let there_y = (y + offset * c.epipoles_y) * scale;
    return Sightings(
        there_x,
        there_y,
        (c.epipoles_x - there_x * c.epipoles_z) * scale,
        (c.epipoles_y - there_y * c.epipoles_z) * scale,
    );
}

// Where each view's image starts.
fn view_starts() -> vec4i {
    return vec4i(1, 2, 3, 4) * i32(pixel_count(c.camera));
}

fn nearest_index(camera: Pinhole, pixel: vec2i) -> u32 {
    return index_of(camera, clamp(pixel, vec2i(0), camera.size - 1));
}
