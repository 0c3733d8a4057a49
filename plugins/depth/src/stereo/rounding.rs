//! Rounding that compiles to vectors, which `round` and a saturating cast do not.

/// The nearest whole number to one that fits an `i16`.
#[inline(always)]
pub fn nearest(value: f32) -> i16 {
    /// Floats this large are whole, and count in their lowest bits.
    const SHIFT: f32 = (3 << 22) as f32;
    (value + SHIFT).to_bits() as i16
}
