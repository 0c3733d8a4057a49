// Clips depth to a range, and averages blocks of inverse depth and of colour.

#include "camera.wgsl"
#include "grid.wgsl"
#include "packing.wgsl"

struct Constants {
    camera: Pinhole,
    steps: u32,
    binning: i32,
    source_width: i32,
    has_colour: u32,
    near: f32,
    far: f32,
    // A block spans an edge if its inverse depths differ by more than `noise + slope * nearest`.
    noise: f32,
    slope: f32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> depths: array<f32>;
@group(0) @binding(1) var<storage, read> rgba: array<u32>;
@group(0) @binding(2) var<storage, read_write> inverses: array<f32>;
@group(0) @binding(3) var<storage, read_write> colours: array<u32>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let block = f32(c.binning * c.binning);
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += LANES) {
        let corner = pixel_at(c.camera, i) * c.binning;
        var sum = 0.0;
        var count = 0.0;
        var nearest = 0.0;
        var farthest = 1e30;
        var colour = vec3f(0.0);
        var within = vec2i(0);
        loop {
            let source = (corner.y + within.y) * c.source_width + corner.x + within.x;
            let depth = depths[source];
            // NaN fails this too.
            let valid = depth >= c.near && depth <= c.far;
            let inverse = select(0.0, 1.0 / depth, valid);
            sum += inverse;
            count += f32(valid);
            nearest = max(nearest, inverse);
            farthest = min(farthest, select(1e30, inverse, valid));
            let word = rgba[source * i32(c.has_colour)];
            colour += vec3f(field(word, 0u, 8u), field(word, 8u, 8u), field(word, 16u, 8u));
            continuing {
                within = select(within + vec2i(1, 0), vec2i(0, within.y + 1), within.x + 1 == c.binning);
                break if within.y == c.binning;
            }
        }
        let whole = 2.0 * count >= block && nearest - farthest <= c.noise + c.slope * nearest;
        inverses[i] = select(0.0, sum / count, whole);
        colours[i] = (pack_colour(colour * (1.0 / (255.0 * block))) | HAS_COLOUR) * c.has_colour;
    }
}
