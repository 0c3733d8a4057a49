// The constants of every kernel that works on a patch's vertices, as `patch.rs` lays them out.

#include <smalti/grid.wgsl>

struct Constants {
    steps: u32,
    items: u32,
    // Each kernel says what it chooses.
    choice: u32,
    level: u32,
    spacing: f32,
    smoothness: f32,
}

var<immediate> c: Constants;
