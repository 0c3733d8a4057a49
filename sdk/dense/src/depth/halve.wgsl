// The next level of a pyramid. Of two surfaces in a block, the nearer is kept.

#native
#include <smalti/camera.wgsl>
#include <smalti/grid.wgsl>
#include <smalti/packing.wgsl>

struct Constants {
    camera: Pinhole,
    steps: u32,
    source_width: u32,
    // Depths within this ratio of the nearest are one surface.
    same_surface: f32,
    padding: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> fine: array<Texel>;
@group(0) @binding(1) var<storage, read_write> coarse: array<Texel>;

struct Sum {
    count: f32,
    inverse: f32,
    sigma: f32,
    offset: vec2f,
    normal: vec3f,
    // The fourth part counts the colours.
    colour: vec4f,
}

fn add(sum: Sum, texel: Texel, place: vec2f, farthest: f32) -> Sum {
    let depth = bitcast<f32>(texel.x);
    let member = depth > 0.0 && depth <= farthest;
    let weight = f32(member);
    return Sum(
        sum.count + weight,
        sum.inverse + select(0.0, 1.0 / depth, member),
        sum.sigma + weight * unpack_sigma(texel.w),
        sum.offset + weight * (place + unpack_offset(texel.w)),
        sum.normal + weight * unpack_direction(texel.y, 16u),
        sum.colour + f32((texel.z & HAS_COLOUR) != 0u) * vec4f(unpack_colour(texel.z), 1.0),
    );
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.camera)); i += ABREAST) {
        let corner = 2u * vec2u(pixel_at(c.camera, i));
        let top = corner.y * c.source_width + corner.x;
        let block = array(fine[top], fine[top + 1u], fine[top + c.source_width], fine[top + c.source_width + 1u]);
        // Positive floats sort as their bits do, and taking one away sends zero to the end.
        let nearest = min(min(block[0].x - 1u, block[1].x - 1u), min(block[2].x - 1u, block[3].x - 1u)) + 1u;
        let farthest = bitcast<f32>(nearest) * c.same_surface;
        var sum = Sum();
        sum = add(sum, block[0], vec2f(-0.5, -0.5), farthest);
        sum = add(sum, block[1], vec2f(0.5, -0.5), farthest);
        sum = add(sum, block[2], vec2f(-0.5, 0.5), farthest);
        sum = add(sum, block[3], vec2f(0.5, 0.5), farthest);

        let share = 1.0 / max(sum.count, 1.0);
        let rest = pack_offset(0.5 * share * sum.offset) | pack_sigma(share * sum.sigma);
        let surface = Texel(bitcast<u32>(sum.count / sum.inverse), pack_direction(sum.normal, 16u), 0u, rest);
        var texel = select(EMPTY_TEXEL, surface, sum.count > 0.0);
        texel.z = select(0u, pack_colour(sum.colour.rgb / sum.colour.a) | HAS_COLOUR, sum.colour.a >= 2.0);
        coarse[i] = texel;
    }
}
