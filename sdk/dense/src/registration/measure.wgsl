// The normal equations at the pose of each guess, for the solver on the device. Each workgroup writes one row.

#include "registration/residuals.wgsl"
#include "registration/state.wgsl"

var<immediate> stage: Stage;
@group(0) @binding(2) var<storage, read> states: array<State>;
@group(0) @binding(3) var<storage, read_write> rows: array<f32>;

var<private> c: Constants;
var<workgroup> shares: array<array<vec4f, 10>, LANES>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let guess = me.group.x / stage.groups;
    if states[guess].stage > stage.number {
        return;
    }
    c = Constants(
        rigid_of(Pose(states[guess].rotation, states[guess].translation)),
        stage.model_camera,
        stage.frame_camera,
        stage.steps_and_rows,
        stage.max_gap,
        states[guess].gain,
        states[guess].geometric_scale,
        states[guess].photometric_scale,
        stage.geometric_weight,
        stage.photometric_weight,
        stage.min_slope,
    );
    shares[me.lane] = sum_pixels(Invocation(vec3u(me.group.x % stage.groups, 0u, 0u), me.lane));
    workgroupBarrier();
    if me.lane < ROW_LEN {
        var sum = 0.0;
        for (var lane = 0u; lane < LANES; lane++) {
            sum += shares[lane][me.lane / 4u][me.lane % 4u];
        }
        rows[me.group.x * ROW_LEN + me.lane] = sum;
    }
}
