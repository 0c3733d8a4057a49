// Clips depth to a range, and averages blocks of inverse depth and of colour. Each block is taken from
// where the camera's motion had put it by the time that it was exposed.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

struct Constants {
    // The camera's velocity in its own axes, and the seconds from its top row to its bottom one.
    speed: vec3f,
    readout: f32,
    turn_rate: vec3f,
    // The seconds by which colour was taken after depth.
    colour_delay: f32,
    camera: Pinhole,
    source_size: vec2i,
    steps: u32,
    binning: i32,
    has_colour: u32,
    near: f32,
    far: f32,
    // A block spans an edge if its inverse depths differ by more than `noise + slope * nearest`.
    noise: f32,
    slope: f32,
    // What the sensor adds to inverse depth: the factor of x, and those of y, xx, xy and yy.
    of_x: f32,
    distortion: vec4f,
    // A pixel has no colour if its word has this bit.
    colourless_bit: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> depths: array<f32>;
@group(0) @binding(1) var<storage, read> rgba: array<u32>;
@group(0) @binding(2) var<storage, read_write> inverses: array<f32>;
@group(0) @binding(3) var<storage, read_write> colours: array<u32>;

// The first source pixel of the block that looks along `ray`, or -1 if the block is not all there.
fn block_along(ray: vec3f) -> i32 {
    let corner = vec2i(floor(project(c.camera, ray) * f32(c.binning) + 0.5));
    let inside = ray.z > 0.0 && all(corner >= vec2i(0)) && all(corner <= c.source_size - c.binning);
    return select(-1, corner.y * c.source_size.x + corner.x, inside);
}

// One loop over a block, for a CPU driver pays for each level of nesting.
fn next_in_block(within: vec2i) -> vec2i {
    return select(within + vec2i(1, 0), vec2i(0, within.y + 1), within.x + 1 == c.binning);
}

fn mean_inverse(first: i32) -> f32 {
    var sum = 0.0;
    var count = 0.0;
    var nearest = 0.0;
    var farthest = 1e30;
    var within = vec2i(0);
    loop {
        let depth = depths[max(first, 0) + within.y * c.source_size.x + within.x];
        // NaN fails this too.
        let valid = depth >= c.near && depth <= c.far;
        let inverse = select(0.0, 1.0 / depth, valid);
        sum += inverse;
        count += f32(valid);
        nearest = max(nearest, inverse);
        farthest = min(farthest, select(1e30, inverse, valid));
        continuing {
            within = next_in_block(within);
            break if within.y == c.binning;
        }
    }
    let whole = 2.0 * count >= f32(c.binning * c.binning) && nearest - farthest <= c.noise + c.slope * nearest;
    return select(0.0, sum / count, whole && first >= 0);
}

fn mean_colour(first: i32) -> u32 {
    var sum = vec3f(0.0);
    var bits = 0u;
    var within = vec2i(0);
    loop {
        let word = rgba[(max(first, 0) + within.y * c.source_size.x + within.x) * i32(c.has_colour)];
        sum += vec3f(field(word, 0u, 8u), field(word, 8u, 8u), field(word, 16u, 8u));
        bits |= word;
        continuing {
            within = next_in_block(within);
            break if within.y == c.binning;
        }
    }
    let is_known = first >= 0 && (bits & c.colourless_bit) == 0u;
    return select(0u, pack_colour(sum / (255.0 * f32(c.binning * c.binning))) | HAS_COLOUR, is_known) * c.has_colour;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let pixel = vec2f(pixel_at(c.camera, i));
        let ray = ray_through(c.camera, pixel);
        let late = c.readout * ((pixel.y + 0.5) / f32(c.camera.size.y) - 0.5);
        let swept = cross(c.turn_rate, ray);
        let read = mean_inverse(block_along(ray - late * swept));
        let bend = c.of_x * ray.x + dot(c.distortion, vec4f(ray.y, ray.xxy * ray.xyy));
        let measured = select(0.0, read - bend, read > max(2.0 * bend, 0.0));
        let drift = swept + c.speed * measured;
        inverses[i] = measured * (1.0 - late * drift.z);
        colours[i] = mean_colour(block_along(ray - (late + c.colour_delay) * drift));
    }
}
