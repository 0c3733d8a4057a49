// The items of one invocation: see `smalti_sdk::gpu::Grid`.

const LANES = 64u;

struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(local_invocation_index) lane: u32,
}

fn first_item(me: Invocation, steps: u32) -> u32 {
    return me.group.x * steps * LANES + me.lane;
}

fn end_item(me: Invocation, steps: u32, items: u32) -> u32 {
    return min((me.group.x + 1u) * steps * LANES, items);
}
