// Resamples a view through a homography, so that its windows are turned and scaled as the reference's are.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>

struct Constants {
    // The fourth column is zero.
    view_from_reference: Rigid,
    camera: Pinhole,
    steps: u32,
    start: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> grey: array<f32>;
// Negative outside the view.
@group(0) @binding(1) var<storage, read_write> warped: array<f32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let seen = rotate(c.view_from_reference, vec3f(vec2f(pixel_at(c.camera, i)), 1.0));
        let at = seen.xy / max(seen.z, 1e-6);
        let inside = clamp(at, vec2f(0.0), vec2f(c.camera.size - 1));
        let corner = min(vec2i(inside), c.camera.size - 2);
        let part = inside - vec2f(corner);
        let top = index_of(c.camera, corner);
        let bottom = top + u32(c.camera.size.x);
        let value = mix(mix(grey[top], grey[top + 1u], part.x), mix(grey[bottom], grey[bottom + 1u], part.x), part.y);
        warped[c.start + i] = select(-1.0, value, all(abs(at - inside) < vec2f(0.5)));
    }
}
