// Incomplete Cholesky without fill, for the vertices of the colour `choice`, after the colours before it.
//
// It rewrites the rows in place as L + D + Lᵀ, where (D + L) D⁻¹ (D + Lᵀ) equals the system on all its edges.
// One Gauss-Seidel sweep from zero through the colours and back then applies the inverse.

#native
#include "heights/links.wgsl"
#include "heights/patch.wgsl"

@group(0) @binding(1) var<storage, read_write> rows: array<f32>;

const DIAGONAL = 3u;
// A pivot keeps this share of its entry, so that the factor stays positive definite.
const LEAST_PIVOT = 0.01;

// Where a vertex has the entry of one of its six edges, which are counted anticlockwise from the east.
fn entry(vertex: u32, side: u32) -> u32 {
    return 8u * vertex + side % 6u + u32(side % 6u >= 3u);
}

fn colour_along(edge: vec2i) -> u32 {
    return c.choice ^ u32((edge.x & 1) + 2 * (edge.y & 1));
}

fn inverse_pivot(vertex: u32) -> f32 {
    let pivot = rows[8u * vertex + DIAGONAL];
    return select(0.0, 1.0 / pivot, pivot > 0.0);
}

// What the third corner of a triangle takes from the edge opposite it, if it comes before `colour`.
fn through(vertex: u32, edge: vec2i, own_entry: u32, other_entry: u32, colour: u32) -> f32 {
    if colour_along(edge) >= colour {
        return 0.0;
    }
    return rows[own_entry] * rows[other_entry] * inverse_pivot(beside(vertex, edge));
}

// Factors the edges to the neighbours of an earlier colour, and gives what they take from the pivot.
fn eliminate(vertex: u32, colour: u32) -> f32 {
    var taken = 0.0;
    var edge = EAST;
    for (var side = 0u; side < 6u; side++) {
        let other = beside(vertex, edge);
        if colour_along(edge) == colour && inverse_pivot(other) > 0.0 {
            let value = rows[entry(vertex, side)]
                - through(vertex, turned(edge), entry(vertex, side + 1u), entry(other, side + 2u), colour)
                - through(vertex, edge - turned(edge), entry(vertex, side + 5u), entry(other, side + 4u), colour);
            rows[entry(vertex, side)] = value;
            rows[entry(other, side + 3u)] = value;
            taken += value * value * inverse_pivot(other);
        }
        edge = turned(edge);
    }
    return taken;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let vertex = vertex_of_colour(i, c.choice);
        let diagonal = rows[8u * vertex + DIAGONAL];
        if diagonal > 0.0 {
            var pivot = diagonal;
            for (var colour = 0u; colour < c.choice; colour++) {
                pivot -= eliminate(vertex, colour);
            }
            rows[8u * vertex + DIAGONAL] = max(pivot, LEAST_PIVOT * diagonal);
        }
    }
}
