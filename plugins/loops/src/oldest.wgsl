// For each pixel of a coarse level, the oldest of the ticks in its block of the finest level.

#native
#include <smalti/grid.wgsl>

struct Constants {
    fine: vec2u,
    coarse: vec2u,
    // The side of a block.
    side: u32,
    // The oldest tick that there can be. Later ones wrap round.
    first_tick: u32,
    steps: u32,
    padding: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> ticks: array<u32>;
@group(0) @binding(1) var<storage, read_write> oldest: array<u32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.coarse.x * c.coarse.y); i += ABREAST) {
        let start = vec2u(i % c.coarse.x, i / c.coarse.x) * c.side;
        let end = min(start + c.side, c.fine);
        var least = 0xffffffffu;
        for (var y = start.y; y < end.y; y++) {
            for (var x = start.x; x < end.x; x++) {
                least = min(least, ticks[y * c.fine.x + x] - c.first_tick);
            }
        }
        oldest[i] = least + c.first_tick;
    }
}
