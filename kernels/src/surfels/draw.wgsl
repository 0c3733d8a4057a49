// Enters stable surfels in the index map without changing them.

#native
#include "surfels/load.wgsl"
#include "surfels/splat.wgsl"

@group(0) @binding(4) var<storage, read> frame: array<Texel>;
@group(0) @binding(5) var<storage, read> words: array<vec4u>;

// A surfel farther than this behind what the frame shows is hidden by it, and not just displaced by drift.
const HIDDEN_M = 0.5;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.count); i += ABREAST) {
        let surfel = surfel_at(slot_of(c.first + i));
        let seen = see(surfel);
        let stable = surfel.seen != 0u && confidence_of(surfel.trust) >= c.stable_confidence;
        if stable && is_in_view(seen.point) && dot(seen.normal, seen.point) < 0.0 {
            let depth = bitcast<f32>(frame[index_of(c.camera, pixel_of(seen.point))].x);
            if depth > 0.0 && seen.point.z < depth + HIDDEN_M {
                splat(c.first + i, surfel, seen, rank_by_depth(seen.point.z), COVER_PX);
            }
        }
    }
}
