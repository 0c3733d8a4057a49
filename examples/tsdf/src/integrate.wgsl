// Averages one frame into the voxels of the blocks that it touches.

#include "voxels.wgsl"

// Beyond this many frames, old ones fade.
const MAX_WEIGHT = 64u;

@group(0) @binding(0) var<storage, read> frame: array<Texel>;
// For each block, its place and its number.
@group(0) @binding(1) var<storage, read> touched: array<vec4u>;
@group(0) @binding(2) var<storage, read_write> voxels: array<Voxel>;

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, c.items); i += ABREAST) {
        let block = touched[i / BLOCK_VOXELS];
        let place = bitcast<vec3i>(block.xyz) * 8 + vec3i(vec3u(i, i >> 3u, i >> 6u) & vec3u(7u));
        let point = transform(c.motion, vec3f(place) * c.voxel_m);
        let pixel = vec2i(round(project(c.camera, point)));
        if point.z <= 0.0 || !contains(c.camera, pixel) {
            continue;
        }
        let texel = frame[index_of(c.camera, pixel)];
        let depth = bitcast<f32>(texel.x);
        // The distance to the measured plane, unlike that along the ray, is the same from every viewpoint.
        let offset = point - ray_through(c.camera, vec2f(pixel)) * depth;
        let distance = dot(offset, unpack_direction(texel.y, 16u));
        // Nothing is known of what lies far behind a surface, or far along it.
        if depth <= 0.0 || abs(distance) > c.truncation_m || abs(offset.z) > 2.0 * c.truncation_m {
            continue;
        }
        let at = block.w * BLOCK_VOXELS + i % BLOCK_VOXELS;
        let old = voxels[at];
        let weight = min((old.y >> 24u) + 1u, MAX_WEIGHT);
        let share = 1.0 / f32(weight);
        let seen = select(vec3f(0.5), unpack_colour(texel.z), (texel.z & HAS_COLOUR) != 0u);
        let colour = pack4x8unorm(vec4f(mix(unpack4x8unorm(old.y).rgb, seen, share), 0.0));
        voxels[at] = Voxel(bitcast<u32>(mix(bitcast<f32>(old.x), distance, share)), colour | (weight << 24u));
    }
}
