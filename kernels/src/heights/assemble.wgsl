// Adds the priors to the normal equations (5.21). They act on the detail: a value less its coarser level's.
//
// The system is in units of the spacing, which keeps its sums of squares within single precision. A vertex that
// was never seen, or may not change, gets a row of zeros, and every solver leaves it as it is.

#native
#include "heights/links.wgsl"
#include "heights/patch.wgsl"

@group(0) @binding(1) var<storage, read> matrices: array<vec4f>;
@group(0) @binding(2) var<storage, read> vectors: array<vec4f>;
@group(0) @binding(3) var<storage, read> priors: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> rows: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> rights: array<vec4f>;

// A spring gains this share of its edge's measurements. That damps the ringing at a step, and keeps the system's
// condition bounded however long a place is watched.
const DAMPING = 0.1;
// A detail is drawn to zero with this share of a spring's stiffness.
const NO_DETAIL = 0.25;

// Each edge that was seen is a spring that keeps it level.
fn springs(edges: vec3f) -> vec3f {
    return select(vec3f(0.0), c.smoothness + DAMPING * edges, edges > vec3f(0.0));
}

fn priors_along(vertex: u32, sign: i32) -> mat3x4f {
    return mat3x4f(priors[beside(vertex, sign * EAST)], priors[beside(vertex, sign * NORTH_EAST)], priors[beside(vertex, sign * NORTH)]);
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let unit = c.spacing * c.spacing;
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let own = matrices[i] * unit;
        let back = unit * vec3f(matrices[beside(i, -EAST)].y, matrices[beside(i, -NORTH_EAST)].z, matrices[beside(i, -NORTH)].w);
        let ahead_springs = springs(own.yzw);
        let back_springs = springs(back);
        let stiffness = dot(ahead_springs + back_springs, vec3f(1.0)) + select(0.0, NO_DETAIL * c.smoothness, c.level > 0u);
        let pull = stiffness * priors[i] - priors_along(i, 1) * ahead_springs - priors_along(i, -1) * back_springs;
        let is_free = f32(own.x > 0.0 && links[(i >> 8u) * LINKS + CHANGES] != 0u);
        rows[2u * i] = is_free * vec4f(own.yzw - ahead_springs, own.x + stiffness);
        rows[2u * i + 1u] = is_free * vec4f(back - back_springs, 0.0);
        rights[i] = is_free * (vectors[i] * unit + pull);
    }
}
