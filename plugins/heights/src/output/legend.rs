//! A picture with room for a key under it, and the few letters that a key needs.

use smalti_formats::image;
use smalti_sdk::prelude::*;

pub type Colour = [u8; 3];

pub const BACKGROUND: Colour = [24, 26, 32];
const INK: Colour = [225, 228, 235];
/// The side of a letter's dots, in pixels.
const DOT: usize = 3;
const MARGIN: usize = 16;
/// The width of one entry of a key, and the height of its swatch.
const ENTRY: usize = 128;
const SWATCH: usize = 14;

/// A letter's columns, with the top dot in the highest of five bits.
fn columns(letter: char) -> &'static [u8] {
    match letter {
        '0' => &[0b11111, 0b10001, 0b11111],
        '1' => &[0b01001, 0b11111, 0b00001],
        '2' => &[0b10111, 0b10101, 0b11101],
        '3' => &[0b10101, 0b10101, 0b11111],
        '4' => &[0b11100, 0b00100, 0b11111],
        '5' => &[0b11101, 0b10101, 0b10111],
        '6' => &[0b11111, 0b10101, 0b10111],
        '7' => &[0b10000, 0b10000, 0b11111],
        '8' => &[0b11111, 0b10101, 0b11111],
        '9' => &[0b11101, 0b10101, 0b11111],
        'm' => &[0b01111, 0b01000, 0b01111, 0b01000, 0b00111],
        '-' => &[0b00100, 0b00100],
        '.' => &[0b00001],
        _ => &[0],
    }
}

/// A length in two or three digits.
fn length(metres: f64) -> String {
    let (number, unit) = if metres.abs() < 1.0 { (1000.0 * metres, "mm") } else { (metres, "m") };
    let digits = format!("{number:.*}", 2 - (number.abs().max(1.0).log10() as usize).min(2));
    let digits =
        if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits };
    format!("{digits} {unit}")
}

pub struct Figure {
    width: usize,
    pixels: Vec<[u8; 4]>,
}

impl Figure {
    /// Panels of `size` side by side, over a key that gives each colour a length in metres.
    pub fn new(size: [u32; 2], panels: &[Vec<Colour>], key: &[(Colour, f64)], is_metric: bool) -> Self {
        let [columns, rows] = size.map(|side| side as usize);
        let width = MARGIN + (panels.len() * (columns + MARGIN)).max(key.len() * ENTRY + MARGIN);
        let (top, [red, green, blue]) = (rows + 2 * MARGIN, BACKGROUND);
        let mut sheet =
            Self { width, pixels: vec![[red, green, blue, 255]; width * (top + SWATCH + 7 * DOT + MARGIN)] };
        for (panel, left) in panels.iter().zip((MARGIN..).step_by(columns + MARGIN)) {
            for (index, &colour) in panel.iter().enumerate() {
                sheet.fill([left + index % columns, MARGIN + rows - 1 - index / columns], [1, 1], colour);
            }
        }
        for (&(colour, metres), left) in key.iter().zip((width - MARGIN - key.len() * ENTRY..).step_by(ENTRY))
        {
            sheet.fill([left, top], [ENTRY, SWATCH], colour);
            sheet.print(
                [left, top + SWATCH + 2 * DOT],
                &if is_metric { length(metres) } else { format!("{metres:.4}") },
            );
        }
        sheet
    }

    fn fill(&mut self, [left, top]: [usize; 2], [width, height]: [usize; 2], [red, green, blue]: Colour) {
        for row in self.pixels.chunks_mut(self.width).skip(top).take(height) {
            row.iter_mut().skip(left).take(width).for_each(|pixel| *pixel = [red, green, blue, 255]);
        }
    }

    fn print(&mut self, [left, top]: [usize; 2], text: &str) {
        let dots = text.chars().flat_map(|letter| columns(letter).iter().chain(&[0]));
        for (column, x) in dots.zip((left..).step_by(DOT)) {
            for row in (0..5).filter(|row| column >> (4 - row) & 1 == 1) {
                self.fill([x, top + row * DOT], [DOT, DOT], INK);
            }
        }
    }

    pub fn write(&self, host: &Host, file: &str, about: &str) -> Result<()> {
        let size = [self.width, self.pixels.len() / self.width].map(|side| side as u32);
        image::write_colour(&host.output_dir().join(file), size, &self.pixels)?;
        host.wrote(file, about);
        Ok(())
    }
}

#[test]
fn lengths_are_short() {
    assert_eq!(
        [0.0005, 0.032, -0.0123, 0.1, 2.5].map(length),
        ["0.5 mm", "32 mm", "-12.3 mm", "100 mm", "2.5 m"]
    );
}
