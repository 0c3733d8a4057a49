// Differentiable rendering (6.3.4): where each sample's ray first meets the surface, and the inverse depth's
// residual, linearised there. That is a sample again, since the derivative by each of the triangle's heights is
// its barycentric coordinate times one factor.

#native
#include <smalti/grid.wgsl>
#include "heights/links.wgsl"
#include "heights/sample_in.wgsl"
#include "heights/sample_out.wgsl"

struct Constants {
    // From the corner of the frame's origin cell.
    eye: vec3f,
    steps: u32,
    forward: vec3f,
    items: u32,
    spacing: f32,
}

var<immediate> c: Constants;
@group(0) @binding(1) var<storage, read> samples: array<u32>;
// The south-west vertex of each sample's cell.
@group(0) @binding(2) var<storage, read> homes: array<u32>;
@group(0) @binding(3) var<storage, read> values: array<vec4f>;
@group(0) @binding(4) var<storage, read> matrices: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> results: array<u32>;

const UP = vec3f(0.0, 0.0, 1.0);
// A ray is followed for this many standard deviations either side of its measurement, within these many cells.
const REACH_SIGMAS = 4.0;
const LEAST_CELLS = 1.0;
const MOST_CELLS = 12.0;
const MARCHES = 6;
const NEWTON_STEPS = 3;

// In cells from a vertex, with heights in metres.
struct Ray {
    home: u32,
    start: vec3f,
    direction: vec3f,
}

// The surface under a point of a ray.
struct Facet {
    is_seen: bool,
    height: f32,
    // The point's height over it, and how that changes with depth.
    gap: f32,
    climb: f32,
}

fn facet(ray: Ray, along: f32) -> Facet {
    let point = ray.start + along * ray.direction;
    let cell = vec2i(floor(point.xy));
    let at = fract(point.xy);
    let is_north_west = at.y > at.x;
    let bend = select(EAST, NORTH, is_north_west);
    let corners = vec3u(beside(ray.home, cell), beside(ray.home, cell + bend), beside(ray.home, cell + NORTH_EAST));
    let first = values[corners.x].x;
    let middle = values[corners.y].x;
    let rises = vec2f(middle - first, values[corners.z].x - middle);
    let gradient = select(rises, rises.yx, is_north_west);
    let height = first + dot(gradient, at);
    let is_seen = min(matrices[corners.x].x, min(matrices[corners.y].x, matrices[corners.z].x)) > 0.0;
    return Facet(is_seen, height, point.z - height, ray.direction.z - dot(gradient, ray.direction.xy));
}

// The depth, beyond the measured one, at which a ray first enters the surface within `reach` of that.
fn entry(ray: Ray, reach: f32) -> f32 {
    let stride = 2.0 * reach / f32(MARCHES);
    var end = stride - reach;
    for (var march = 1; march < MARCHES; march++) {
        let under = facet(ray, end);
        if under.is_seen && under.gap <= 0.0 {
            break;
        }
        end += stride;
    }
    var along = end;
    for (var step = 0; step < NEWTON_STEPS; step++) {
        let under = facet(ray, along);
        along = clamp(along - under.gap / min(under.climb, -1e-6), end - stride, end);
    }
    return along;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        var sample = load_sample(i);
        let seen = vec3f(vec2f(sample.place) * (c.spacing / CELL), sample.height) - c.eye;
        let depth = dot(seen, c.forward);
        let direction = seen / depth;
        let sigma = sqrt(sample.variance / spread(direction.z, direction, UP));
        let cell = c.spacing / length(direction);
        let ray = Ray(homes[i], vec3f(within_cell(sample, 0u), sample.height), vec3f(direction.xy / c.spacing, direction.z));
        let along = entry(ray, min(clamp(REACH_SIGMAS * sigma, LEAST_CELLS * cell, MOST_CELLS * cell), 0.5 * depth));

        // A ray that meets nothing stays a plain measurement of height: that is how the surface grows.
        let hit = facet(ray, along);
        if hit.is_seen && hit.climb < 0.0 && abs(hit.gap) < 0.01 * c.spacing {
            let stretch = 1.0 + along / depth;
            sample.place += vec2i(round(along * ray.direction.xy * CELL));
            sample.height = hit.height - along * stretch * hit.climb;
            sample.variance = sigma * sigma * pow(stretch, 4.0) * spread(hit.climb, direction, UP);
        }
        store_sample(i, sample);
    }
}
