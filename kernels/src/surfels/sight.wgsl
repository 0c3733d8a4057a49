// One frame's view of some surfels of a page, as `sight.rs` lays it out.

#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include "surfels/surfel.wgsl"

struct Constants {
    camera_from_world: Rigid,
    // The way up in the world, and its inverse variance.
    up: vec4f,
    camera: Pinhole,
    // The items to work on: `count` of them, from `first` on.
    first: u32,
    count: u32,
    steps: u32,
    tick: u32,
    stable_confidence: f32,
    // An unstable surfel that was last seen before this tick is dropped.
    forget_before: u32,
    // For tidying: the records before this one replace any later one that they share a pixel with.
    elders: u32,
}

var<immediate> c: Constants;

// A surfel accounts for the pixels within this distance. Over √2 / 2, so that a grid leaves no hole.
const COVER_PX = 0.8;
// A sensor's errors are alike from frame to frame, so no more than this many frames count as independent.
const MAX_FRAMES = 30.0;
// However grazing the view, this much of the depth's error is taken to lie along the normal.
const MIN_INCIDENCE = 0.5;

// The share of an error along `ray`, whose z is one, that lies along the normal.
fn incidence(normal: vec3f, ray: vec3f) -> f32 {
    return max(abs(dot(normal, ray)), MIN_INCIDENCE);
}

// The radius of a disc that leaves no hole between itself and neighbours `2 * COVER_PX` away.
fn footprint(depth: f32, normal: vec3f, ray: vec3f) -> f32 {
    return sqrt(2.0) * COVER_PX * depth / (c.camera.focal.x * incidence(normal, ray));
}
