// The normal equations at one pose, for a solver on the host. Each invocation sums in registers and writes one row:
// sharing memory between invocations costs a CPU driver ten times as much.

#native
#include "registration/residuals.wgsl"

var<immediate> c: Constants;
@group(0) @binding(2) var<storage, read_write> rows: array<array<vec4f, 10>>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    rows[me.group.x * LANES + me.lane] = sum_pixels(me);
}
