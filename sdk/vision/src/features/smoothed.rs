//! Blurred images that keep the bits which rounding to bytes would lose.

use crate::GreyImage;

/// The value of one grey level.
pub(super) const UNIT: f32 = 256.0;

/// A blurred image. Pixels that the kernel does not fit around are zero.
pub(super) struct Smoothed {
    pub width: usize,
    pub height: usize,
    pub values: Vec<u16>,
}

impl Smoothed {
    /// Blurs an image larger than `kernel` along both axes. The kernel sums to 16.
    #[inline(always)]
    pub fn new<const TAPS: usize>(image: &GreyImage, kernel: [u16; TAPS]) -> Self {
        let (width, height, reach) = (image.width, image.height, TAPS / 2);
        let (mut values, mut columns) = (vec![0; width * height], vec![0_u16; width]);
        for y in reach..height - reach {
            let rows: [&[u8]; TAPS] = std::array::from_fn(|tap| image.row(y + tap - reach));
            for (x, sum) in columns.iter_mut().enumerate() {
                *sum = (0..TAPS).map(|tap| kernel[tap] * u16::from(rows[tap][x])).sum();
            }
            for (value, window) in values[y * width + reach..].iter_mut().zip(columns.array_windows::<TAPS>())
            {
                *value = (0..TAPS).map(|tap| kernel[tap] * window[tap]).sum();
            }
        }
        Self { width, height, values }
    }

    #[inline]
    pub fn row(&self, y: usize) -> &[u16] {
        &self.values[y * self.width..][..self.width]
    }
}
