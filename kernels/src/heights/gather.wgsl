// Adds the samples on a vertex's six triangles to its row of the normal equations (5.20).
// With a `choice` of one, a sample counts for its nearest vertex alone (5.14).

#native
#include "heights/links.wgsl"
#include "heights/patch.wgsl"
#include "heights/sample_in.wgsl"

@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read> samples: array<u32>;
@group(0) @binding(3) var<storage, read> values: array<vec4f>;
@group(0) @binding(4) var<storage, read> matrices: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> new_values: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> new_matrices: array<vec4f>;
// It starts as a copy of the old ones.
@group(0) @binding(7) var<storage, read_write> new_vectors: array<vec4f>;

// More samples on one triangle share their errors, so only this many count.
const MOST_SAMPLES = 32u;
// How far a flat triangle usually is from the surface, as a share of its side.
const FACET_ERROR = 0.03;
// Huber's weight falls beyond this many standard deviations.
const OUTLIER_SIGMAS = 2.0;

struct Sums {
    // The entries of the vertex and of the triangle's other two corners.
    matrix: vec3f,
    vector: vec4f,
}

fn perp(a: vec2f, b: vec2f) -> f32 {
    return a.x * b.y - a.y * b.x;
}

// The sums over the triangle between two edges of a vertex.
fn triangle(vertex: u32, first: vec2i, second: vec2i, half: u32) -> Sums {
    var sums = Sums(vec3f(0.0), vec4f(0.0));
    let cell = min(vec2i(0), min(first, second));
    let bin = 2u * beside(vertex, cell) + half;
    let start = starts[bin];
    let end = starts[bin + 1u];
    if start == end {
        return sums;
    }
    let corners = vec3u(vertex, beside(vertex, first), beside(vertex, second));
    let heights = vec3f(values[corners.x].x, values[corners.y].x, values[corners.z].x);
    let information = min(matrices[corners.x].x, min(matrices[corners.y].x, matrices[corners.z].x));
    let is_known = information * c.spacing * c.spacing >= 1.0 && c.choice == 0u;
    for (var index = start; index < end; index += 1u + (end - start - 1u) / MOST_SAMPLES) {
        let sample = load_sample(index);
        let at = vec2f(cell) + within_cell(sample, c.level);
        let others = vec2f(perp(at, vec2f(second)), perp(vec2f(first), at));
        let nearest = vec3f(f32(all(abs(at) < vec2f(0.5))), 0.0, 0.0);
        let shares = select(nearest, vec3f(1.0 - others.x - others.y, others), c.choice == 0u);
        let variance = sample.variance + FACET_ERROR * FACET_ERROR * c.spacing * c.spacing;
        let excess = abs(sample.height - dot(shares, heights)) / (OUTLIER_SIGMAS * sqrt(variance));
        let weight = shares.x / (variance * select(1.0, max(excess, 1.0), is_known));
        sums.matrix += weight * shares;
        sums.vector += weight * vec4f(sample.height, unpack4x8unorm(sample.tag).rgb);
    }
    return sums;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        var matrix = matrices[i];
        var vector = new_vectors[i];
        var weight = 0.0;
        var edge = EAST;
        for (var side = 0u; side < 6u; side++) {
            let sums = triangle(i, edge, turned(edge), side & 1u);
            // The vertex keeps the edges to the east, north-east and north.
            let own = vec3u(0u, 1u, 2u);
            let edges = vec3f(own == vec3u(side)) * sums.matrix.y + vec3f(own == vec3u((side + 1u) % 6u)) * sums.matrix.z;
            matrix += vec4f(sums.matrix.x, edges);
            vector += sums.vector;
            weight += sums.matrix.x + sums.matrix.y + sums.matrix.z;
            edge = turned(edge);
        }
        // A new vertex starts at the mean of its samples, and a lone cell is that mean.
        let value = values[i];
        let mean = vector / select(matrix.x, weight, c.choice == 0u);
        new_values[i] = select(value, mean, weight > 0.0 && (c.choice == 1u || all(value == vec4f(0.0))));
        new_matrices[i] = matrix;
        new_vectors[i] = vector;
    }
}
