//! Uncompressed samples, in whichever type and order a format has them.

use half::f16;

use super::{Content, Header};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sample {
    U8,
    U16,
    I16,
    U32,
    I32,
    I64,
    F16,
    F32,
    F64,
}

/// Which index runs fastest in memory.
#[derive(Clone, Copy)]
pub(super) enum Order {
    /// Channel, column, row.
    Rows,
    /// The same, from the bottom row.
    RowsUpwards,
    /// Column, row, channel.
    Planes,
    /// Row, column, channel.
    Columns,
}

/// Where an image's samples are in some bytes.
#[derive(Clone, Copy)]
pub(super) struct Raster {
    pub size: [u32; 2],
    /// One to four. The second of two and the fourth of four are opacity.
    pub channels: usize,
    pub sample: Sample,
    pub is_big_endian: bool,
    pub order: Order,
    /// The byte at which they start.
    pub start: usize,
    /// The value of white.
    pub white: f32,
}

impl Sample {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::I64 | Self::F64 => 8,
        }
    }

    fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }
}

impl Raster {
    /// Little-endian rows from the first byte.
    pub fn new(size: [u32; 2], channels: usize, sample: Sample) -> Self {
        let white = match sample {
            Sample::U8 => 255.0,
            _ if sample.is_float() => 1.0,
            _ => 65535.0,
        };
        Self { size, channels, sample, is_big_endian: false, order: Order::Rows, start: 0, white }
    }

    pub fn header(&self) -> Header {
        let content = match (self.channels, self.sample) {
            (1 | 2, Sample::U8) => Content::Grey,
            (1, sample) if sample.is_float() => Content::Floats,
            (1, _) => Content::Integers,
            _ => Content::Colour,
        };
        Header { size: self.size, content }
    }

    /// How many there are. The size must be within the limits.
    pub fn samples(&self) -> usize {
        self.size[0] as usize * self.size[1] as usize * self.channels
    }

    /// The byte after the last.
    pub fn end(&self) -> usize {
        self.start + self.samples() * self.sample.bytes()
    }

    pub fn colour(&self, bytes: &[u8], colour: &mut [[u8; 4]]) {
        let scale = 255.0 / self.white;
        colour.fill([255; 4]);
        for index in 0..3 {
            let channel = if self.channels < 3 { 0 } else { index };
            self.channel(bytes, channel, colour, |pixel, value| pixel[index] = (value * scale + 0.5) as u8);
        }
    }

    pub fn mask(&self, bytes: &[u8], marked: &mut [bool]) {
        let colours = if self.channels < 3 { 1 } else { 3 };
        marked.fill(false);
        for channel in 0..self.channels {
            self.channel(bytes, channel, marked, |mark, value| {
                *mark = if channel < colours { *mark || value > 0.0 } else { *mark && value > 0.0 };
            });
        }
    }

    /// Hands each of `pixels`, from the top row down, to `put` with its value in `channel`.
    pub fn channel<T>(&self, bytes: &[u8], channel: usize, pixels: &mut [T], put: impl Fn(&mut T, f32)) {
        let each = Channel { raster: self, bytes: &bytes[self.start..self.end()], channel, pixels, put };
        match self.sample {
            Sample::U8 => each.read(|[byte]| byte.into()),
            Sample::U16 => each.read(|bytes| u16::from_le_bytes(bytes).into()),
            Sample::I16 => each.read(|bytes| i16::from_le_bytes(bytes).into()),
            Sample::U32 => each.read(|bytes| u32::from_le_bytes(bytes) as f32),
            Sample::I32 => each.read(|bytes| i32::from_le_bytes(bytes) as f32),
            Sample::I64 => each.read(|bytes| i64::from_le_bytes(bytes) as f32),
            Sample::F16 => each.read(|bytes| f16::from_le_bytes(bytes).into()),
            Sample::F32 => each.read(f32::from_le_bytes),
            Sample::F64 => each.read(|bytes| f64::from_le_bytes(bytes) as f32),
        }
    }
}

/// One pass over a channel, which is compiled for each type of sample.
struct Channel<'a, T, Put> {
    raster: &'a Raster,
    bytes: &'a [u8],
    channel: usize,
    pixels: &'a mut [T],
    put: Put,
}

impl<T, Put: Fn(&mut T, f32)> Channel<'_, T, Put> {
    fn read<const N: usize>(self, from_little_endian: impl Fn([u8; N]) -> f32) {
        let Raster { size, channels, order, is_big_endian, .. } = *self.raster;
        let [width, height] = size.map(|side| side as usize);
        let (samples, plane) = (self.bytes.as_chunks::<N>().0, self.channel * width * height);
        for (row, pixels) in self.pixels.chunks_exact_mut(width).enumerate() {
            let (first, step) = match order {
                Order::Rows => (row * width * channels + self.channel, channels),
                Order::RowsUpwards => ((height - 1 - row) * width * channels + self.channel, channels),
                Order::Planes => (plane + row * width, 1),
                Order::Columns => (plane + row, height),
            };
            for (pixel, mut sample) in pixels.iter_mut().zip(samples[first..].iter().step_by(step).copied()) {
                if is_big_endian {
                    sample.reverse();
                }
                (self.put)(pixel, from_little_endian(sample));
            }
        }
    }
}
