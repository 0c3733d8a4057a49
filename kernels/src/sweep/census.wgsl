// The census of each pixel's 7×5 window without its corners, and its detail: a slightly blurred pixel less
// the window's mean. Neither changes with a view's exposure, or hardly.

#native
#include "sweep/volume.wgsl"

@group(0) @binding(0) var<storage, read> warped: array<f32>;
@group(0) @binding(1) var<storage, read_write> codes: array<u32>;
@group(0) @binding(2) var<storage, read_write> details: array<f32>;

// The detail of an unseen pixel, which matches nothing.
const NO_DETAIL = 1e6;

struct Window {
    code: u32,
    sum: f32,
    least: f32,
}

// Seven pixels side by side.
struct Row {
    left: vec3f,
    centre: f32,
    right: vec3f,
}

fn row_at(image: u32, x: i32, y: i32) -> Row {
    let last = c.camera.size - 1;
    let start = image + u32(clamp(y, 0, last.y) * c.camera.size.x);
    let left = start + vec3u(max(x - vec3i(3, 2, 1), vec3i(0)));
    let right = start + vec3u(min(x + vec3i(1, 2, 3), vec3i(last.x)));
    return Row(
        vec3f(warped[left.x], warped[left.y], warped[left.z]),
        warped[start + u32(x)],
        vec3f(warped[right.x], warped[right.y], warped[right.z]),
    );
}

fn middle(row: Row) -> vec3f {
    return vec3f(row.left.z, row.centre, row.right.x);
}

fn with_three(window: Window, greys: vec3f, centre: f32) -> Window {
    let bits = select(vec3u(0u), vec3u(4u, 2u, 1u), greys < vec3f(centre));
    return Window(
        (window.code << 3u) | bits.x | bits.y | bits.z,
        window.sum + greys.x + greys.y + greys.z,
        min(min(window.least, greys.x), min(greys.y, greys.z)),
    );
}

fn describe(image: u32, pixel: vec2i, top: Row, above: Row, own: Row, below: Row, bottom: Row) {
    let centre = own.centre;
    var window = Window(0u, centre, centre);
    window = with_three(window, middle(above), centre);
    window = with_three(window, middle(below), centre);
    window = with_three(window, own.left, centre);
    window = with_three(window, own.right, centre);
    window = with_three(window, middle(top), centre);
    window = with_three(window, middle(bottom), centre);
    // The four corners that are left, each without its outermost pixel.
    window = with_three(window, vec3f(top.left.y, above.left.yx), centre);
    window = with_three(window, vec3f(bottom.left.y, below.left.yx), centre);
    window = with_three(window, vec3f(top.right.y, above.right.yz), centre);
    window = with_three(window, vec3f(bottom.right.y, below.right.yz), centre);

    let blurred = dot(middle(above) + middle(below) + 2.0 * middle(own), vec3f(1.0, 2.0, 1.0) / 16.0);
    let is_seen = window.least >= 0.0;
    if pixel.y < c.camera.size.y {
        codes[image + index_of(c.camera, pixel)] = select(UNSEEN, window.code, is_seen);
        details[image + index_of(c.camera, pixel)] = select(NO_DETAIL, blurred - window.sum / 31.0, is_seen);
    }
}

// An item is four pixels of a column, whose windows share most of their loads.
@compute @workgroup_size(LANES)
fn main(me: Invocation) {
    let pixels = pixel_count(c.camera);
    let items = u32(c.camera.size.x * ((c.camera.size.y + 3) / 4));
    for (var image = 0u; image < 5u * pixels; image += pixels) {
        for (var i = first_item(me, c.steps); i < end_item(me, c.steps, items); i += ABREAST) {
            let first = pixel_at(c.camera, i) * vec2i(1, 4);
            let r0 = row_at(image, first.x, first.y - 2);
            let r1 = row_at(image, first.x, first.y - 1);
            let r2 = row_at(image, first.x, first.y);
            let r3 = row_at(image, first.x, first.y + 1);
            let r4 = row_at(image, first.x, first.y + 2);
            describe(image, first, r0, r1, r2, r3, r4);
            let r5 = row_at(image, first.x, first.y + 3);
            describe(image, first + vec2i(0, 1), r1, r2, r3, r4, r5);
            let r6 = row_at(image, first.x, first.y + 4);
            describe(image, first + vec2i(0, 2), r2, r3, r4, r5, r6);
            describe(image, first + vec2i(0, 3), r3, r4, r5, r6, row_at(image, first.x, first.y + 5));
        }
    }
}
