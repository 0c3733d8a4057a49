// Paints one frame onto a rectangle of a mosaic, whose pixels are red, green, blue and the merit of their
// best view so far. A nearer view wins, and views that are about as good are blended.

#native
#include "picture.wgsl"

struct Constants {
    // From the rectangle's pixels to the frame's.
    frame_from_patch: mat3x3f,
    // The camera's centre, in the rectangle's pixels, and the least sine by which a painted ray dips.
    eye: vec3f,
    least_dip: f32,
    camera: Pinhole,
    rectangle: Pinhole,
    corner: vec2i,
    side: i32,
    steps: u32,
}

var<immediate> c: Constants;
@group(0) @binding(0) var<storage, read> frame: array<u32>;
@group(0) @binding(1) var<storage, read_write> canvas: array<u32>;

// A view's merit fades over this share of the frame at each edge, which hides the seams.
const FEATHER = 0.12;

fn colour(index: u32) -> vec3f {
    return unpack4x8unorm(frame[index]).rgb;
}

@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    for (var i = first_item(me, c.steps); i < end_item(me, c.steps, pixel_count(c.rectangle)); i += ABREAST) {
        let pixel = pixel_at(c.rectangle, i);
        let carried = c.frame_from_patch * vec3f(vec2f(pixel), 1.0);
        let at = carried.xy / carried.z;
        let dip = c.eye.z / distance(vec3f(vec2f(pixel), 0.0), c.eye);
        if carried.z > 0.0 && dip > c.least_dip && can_interpolate(c.camera, at) {
            let top = index_of(c.camera, vec2i(at));
            let bottom = top + u32(c.camera.size.x);
            let seen = mat4x3f(colour(top), colour(top + 1u), colour(bottom), colour(bottom + 1u)) * bilinear(fract(at));
            let margins = (0.5 - abs(at / vec2f(c.camera.size - 1) - 0.5)) / FEATHER;
            let merit = max(dip * dip * min(min(margins.x, margins.y), 1.0), 1.0 / 255.0);

            let place = c.corner + pixel;
            let index = u32(place.y * c.side + place.x);
            let old = unpack4x8unorm(canvas[index]);
            let squares = vec2f(merit, old.a) * vec2f(merit, old.a);
            let share = squares.x * squares.x / dot(squares, squares);
            canvas[index] = pack4x8unorm(vec4f(mix(old.rgb, seen, share), max(old.a, merit)));
        }
    }
}
