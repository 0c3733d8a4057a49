// The items of one invocation: see `smalti_sdk::gpu::Grid`.

const LANES = 64u;
// This many invocations walk one stretch of items side by side. A CPU runs as many at once, each team to its
// end before the next, so its reads follow the memory.
const ABREAST = select(8u, 16u, SMALTI_IS_NATIVE);

struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(local_invocation_index) lane: u32,
}

fn stretch_of(me: Invocation) -> u32 {
    return (me.group.x * LANES + me.lane) / ABREAST;
}

fn first_item(me: Invocation, steps: u32) -> u32 {
    return stretch_of(me) * steps * ABREAST + me.lane % ABREAST;
}

fn end_item(me: Invocation, steps: u32, items: u32) -> u32 {
    return min((stretch_of(me) + 1u) * steps * ABREAST, items);
}
