//! Grey images of floats, as Middlebury stores disparity.

use std::io::Write;
use std::path::Path;

use crate::{Error, Result, atomic};

/// Writes an image of `size`, width and height, whose `values` run from the top row down.
pub fn write(path: &Path, [width, height]: [u32; 2], values: &[f32]) -> Result<()> {
    if values.is_empty() || values.len() != width as usize * height as usize {
        return Err(Error::new(
            path,
            format!("{} values do not make a {width}×{height} image", values.len()),
        ));
    }
    atomic::write(path, |file| {
        write!(file, "Pf\n{width} {height}\n-1\n")?;
        values.rchunks(width as usize).flatten().try_for_each(|value| file.write_all(&value.to_le_bytes()))
    })
}

/// Reads the size and the values, from the top row down.
pub fn read(path: &Path) -> Result<([u32; 2], Vec<f32>)> {
    let bytes = std::fs::read(path).map_err(|error| Error::reading(path, &error))?;
    parse(&bytes)
        .ok_or_else(|| Error::new(path, "this is not a whole grey PFM image").remedy("copy it again"))
}

fn parse(bytes: &[u8]) -> Option<([u32; 2], Vec<f32>)> {
    let mut parts = bytes.splitn(4, |&byte| byte == b'\n');
    let mut line = || str::from_utf8(parts.next()?).ok().map(str::trim);
    let (magic, (width, height), scale) = (line()?, line()?.split_once(' ')?, line()?);
    let [width, height]: [u32; 2] = [width.parse().ok()?, height.trim().parse().ok()?];
    // Only the scale's sign counts: it tells the byte order.
    let decode = if scale.parse::<f64>().ok()? < 0.0 { f32::from_le_bytes } else { f32::from_be_bytes };
    let (words, rest) = parts.next()?.as_chunks();
    let is_whole =
        magic == "Pf" && width > 0 && rest.is_empty() && words.len() == width as usize * height as usize;
    is_whole
        .then(|| ([width, height], words.rchunks(width as usize).flatten().copied().map(decode).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let (path, values) = (folder.path().join("a.pfm"), vec![1.0, 2.5, f32::INFINITY, -4.0, 5.0, 6.0]);
        write(&path, [3, 2], &values).unwrap();
        assert_eq!(read(&path).unwrap(), ([3, 2], values));
    }

    #[test]
    fn rows_run_upwards_and_only_the_scales_sign_counts() {
        let little = [&b"Pf\n1 2\n-0.003922\n"[..], &7_f32.to_le_bytes(), &9_f32.to_le_bytes()].concat();
        let big = [&b"Pf\n1 2\n16\n"[..], &7_f32.to_be_bytes(), &9_f32.to_be_bytes()].concat();
        assert_eq!([parse(&little), parse(&big)], [(); 2].map(|()| Some(([1, 2], vec![9.0, 7.0]))));
        assert_eq!(parse(&little[..little.len() - 4]), None);
    }
}
