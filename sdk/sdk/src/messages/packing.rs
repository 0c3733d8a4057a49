//! The bit layouts that texels and surfels share. `<smalti/packing.wgsl>` is the kernels' copy.

use half::f16;
use smalti_geometry::nalgebra::Vector3;

/// A unit vector folded onto an octahedron, as two coordinates of `bits` each.
pub(super) fn pack_direction(direction: Vector3<f32>, bits: u32) -> u32 {
    let on_face = direction / direction.abs().sum().max(f32::MIN_POSITIVE);
    let [x, y] = if on_face.z < 0.0 { fold(on_face.x, on_face.y) } else { [on_face.x, on_face.y] };
    let half = ((1_u32 << (bits - 1)) - 1) as f32;
    let quantise = |value: f32| (value * half + half + 0.5) as u32;
    quantise(x) | quantise(y) << bits
}

#[inline]
pub(super) fn unpack_direction(word: u32, bits: u32) -> Vector3<f32> {
    let half = ((1_u32 << (bits - 1)) - 1) as f32;
    let [x, y] = [word, word >> bits].map(|field| (field & ((1 << bits) - 1)) as f32 / half - 1.0);
    let z = 1.0 - x.abs() - y.abs();
    let [x, y] = if z < 0.0 { fold(x, y) } else { [x, y] };
    Vector3::new(x, y, z).normalize()
}

#[inline]
fn fold(x: f32, y: f32) -> [f32; 2] {
    [(1.0 - y.abs()).copysign(x), (1.0 - x.abs()).copysign(y)]
}

/// Three channels from 0 to 1, in ten bits each.
pub(super) fn pack_colour(colour: [f32; 3]) -> u32 {
    let [red, green, blue] = colour.map(|channel| (channel.clamp(0.0, 1.0) * 1023.0 + 0.5) as u32);
    red | green << 10 | blue << 20
}

#[inline]
pub(super) fn unpack_colour(word: u32) -> [f32; 3] {
    [0, 10, 20].map(|shift| (word >> shift & 1023) as f32 / 1023.0)
}

pub(super) fn pack_half(value: f32) -> u32 {
    f16::from_f32(value).to_bits().into()
}

/// The half-precision number in a word's low bits.
#[inline]
pub(super) fn unpack_half(word: u32) -> f32 {
    // The other form asks for the processor's features at each call.
    f16::from_bits(word as u16).to_f32_const()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directions_survive_to_a_tenth_of_a_degree() {
        let steps = [-1.0, -0.37, 0.0, 0.61, 1.0];
        for (x, y, z) in steps.iter().flat_map(|&x| steps.iter().flat_map(move |&y| steps.map(|z| (x, y, z))))
        {
            if let Some(direction) = Vector3::new(x, y, z).try_normalize(0.0) {
                assert!((unpack_direction(pack_direction(direction, 12), 12) - direction).norm() < 0.0017);
            }
        }
    }
}
