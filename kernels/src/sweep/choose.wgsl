// The last vertical sum of CLMF-0, which would not fit 16 bits, and the choice of each block's plane.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> arms: array<vec4u>;
@group(0) @binding(1) var<storage, read> costs: array<vec4u>;
@group(0) @binding(2) var<storage, read_write> inverses: array<f32>;

const NO_COST = 1e9;

// The two deepest valleys among the planes so far.
struct Search {
    plane: f32,
    // The costs of the last two planes.
    recent: vec2f,
    // The costs before, at and after the best plane.
    best: vec3f,
    best_plane: f32,
    second: f32,
}

fn with_next(search: Search, cost: f32) -> Search {
    let valley = select(NO_COST, search.recent.y, search.recent.y <= search.recent.x && search.recent.y < cost);
    let is_best = valley < search.best.y;
    return Search(
        search.plane + 1.0,
        vec2f(search.recent.y, cost),
        select(search.best, vec3f(search.recent, cost), is_best),
        select(search.best_plane, search.plane, is_best),
        min(search.second, max(valley, search.best.y)),
    );
}

fn with_two(search: Search, even: u32, odd: u32) -> Search {
    return with_next(with_next(search, f32(i32(even))), f32(i32(odd)));
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let blocks = pixel_count(c.blocks);
    let stride = u32(c.blocks.size.x);
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, blocks); i += ABREAST) {
        let reach = arms[i].zw * stride;
        var search = Search(-1.0, vec2f(NO_COST), vec3f(NO_COST), 0.0, NO_COST);
        for (var here = i; here < c.groups * blocks; here += blocks) {
            var even = vec4u(0u);
            var odd = vec4u(0u);
            for (var other = here - reach.x; other <= here + reach.y; other += stride) {
                let packed = costs[other];
                even += packed & vec4u(0xffffu);
                odd += packed >> vec4u(16u);
            }
            search = with_two(with_two(search, even.x, odd.x), even.y, odd.y);
            search = with_two(with_two(search, even.z, odd.z), even.w, odd.w);
        }
        search = with_next(search, NO_COST);

        // A census distance grows linearly from its minimum, so the valley is a V and not a parabola.
        let best = search.best;
        let rim = max(best.x, best.z);
        let plane = search.best_plane + 0.5 * (best.x - best.z) / (rim - best.y);
        // The best at either end of the range may only be the slope towards a valley beyond it.
        let is_clear = rim < NO_COST && best.y < (1.0 - c.uniqueness) * search.second;
        inverses[i] = select(UNKNOWN, c.first + plane * c.spacing, is_clear);
    }
}
