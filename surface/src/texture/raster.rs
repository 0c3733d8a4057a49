//! The pixels that a triangle covers.

use smalti_sdk::geometry::nalgebra::Vector2;

/// Calls `visit` with the index of each pixel of an image whose centre is in a triangle, and the shares of its corners.
#[inline]
pub fn rasterise(corners: [Vector2<f32>; 3], size: [usize; 2], mut visit: impl FnMut(usize, [f32; 3])) {
    let [a, b, c] = corners;
    let (least, most, area) = (a.inf(&b).inf(&c), a.sup(&b).sup(&c), (b - a).perp(&(c - a)));
    let [columns, rows] =
        [0, 1].map(|axis| least[axis].ceil() as usize..((most[axis] + 1.0) as usize).min(size[axis]));
    for y in rows {
        for x in columns.clone() {
            let at = Vector2::new(x as f32, y as f32);
            let [first, second] = [(b - at).perp(&(c - at)) / area, (c - at).perp(&(a - at)) / area];
            let shares = [first, second, 1.0 - first - second];
            if shares.iter().all(|share| *share >= -1e-4) {
                visit(y * size[0] + x, shares);
            }
        }
    }
}
