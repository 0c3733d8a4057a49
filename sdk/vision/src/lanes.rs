//! Loops that compile to SIMD and give the same bits on every processor.

/// The partial sums that are kept apart: a vector of AVX2, or two of SSE or NEON.
const LANES: usize = 8;

/// Runs `work`, and all that is inlined into it, with the widest vectors that the processor has.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// The dot product. The compiler may not reorder a plain sum of floats, and so would not vectorise it.
#[inline(always)]
pub fn dot(left: &[f32], right: &[f32]) -> f32 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            sums[lane] += left[lane] * right[lane];
        }
    }
    sums.iter().sum::<f32>() + left_rest.iter().zip(right_rest).map(|(left, right)| left * right).sum::<f32>()
}

/// As [`std::array::from_fn`], which is not always inlined.
#[inline(always)]
pub fn each<const N: usize>(value: impl Fn(usize) -> f32) -> [f32; N] {
    let mut values = [0.0; N];
    for (at, slot) in values.iter_mut().enumerate() {
        *slot = value(at);
    }
    values
}

/// The value at `share` of the way between two.
#[inline(always)]
pub fn lerp(from: f32, to: f32, share: f32) -> f32 {
    from + share * (to - from)
}

/// The column and the row of each place in a square grid, counted from its middle.
pub const fn offsets<const SIDE: usize>() -> [[[f32; SIDE]; SIDE]; 2] {
    let (mut offsets, mut at) = ([[[0.0; SIDE]; SIDE]; 2], 0);
    while at < SIDE * SIDE {
        let (column, row) = (at % SIDE, at / SIDE);
        offsets[0][row][column] = column as f32 - (SIDE / 2) as f32;
        offsets[1][row][column] = row as f32 - (SIDE / 2) as f32;
        at += 1;
    }
    offsets
}

/// A whole number at most one below a value within ±2²², and the rest. `floor` and casts compile to poor vectors.
#[inline(always)]
pub fn whole_and_rest(value: f32) -> (i32, f32) {
    /// Floats this large are whole, and count in their lowest bits.
    const SHIFT: f32 = (3 << 22) as f32;
    let shifted = (value - 0.5) + SHIFT;
    (shifted.to_bits().wrapping_sub(SHIFT.to_bits()) as i32, value - (shifted - SHIFT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dot_product_takes_in_what_fills_no_vector() {
        let values: [f32; 19] = each(|at| at as f32);
        assert_eq!(dot(&values, &values), 2109.0);
    }

    #[test]
    fn a_value_is_its_whole_part_and_a_rest_up_to_one() {
        for value in [-1000.25, -3.0, -0.5, 0.0, 0.75, 1.0, 2.0, 4095.5] {
            let (whole, rest) = whole_and_rest(value);
            assert!(whole as f32 + rest == value && (0.0..=1.0).contains(&rest), "{value}");
        }
    }
}
