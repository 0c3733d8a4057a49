//! PLY files whose positions are doubles, with the offset added.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use smalti_formats::ply::Surfel;
use smalti_sdk::geometry::Vector;

const FORMAT: &str = "format binary_little_endian 1.0";
/// The start of the header's comment that states the offset.
const COMMENT: &str = "comment positions include the offset ";
const AXES: [&str; 3] = ["x", "y", "z"];
/// The properties of `map.ply` after the position, and their bytes.
const SURFEL: &str =
    "float nx,float ny,float nz,uchar red,uchar green,uchar blue,float radius,float confidence";
const SURFEL_BYTES: usize = 23;
const MOST_HEADER_BYTES: u64 = 1 << 16;

/// The text up to and including `end_header`.
struct Header(Vec<u8>);

impl Header {
    fn read(file: &mut dyn BufRead) -> io::Result<Self> {
        let (mut start, mut bytes) = (file.take(MOST_HEADER_BYTES), Vec::new());
        while !bytes.ends_with(b"\nend_header\n") && start.read_until(b'\n', &mut bytes)? > 0 {}
        Ok(Self(bytes))
    }

    fn lines(&self) -> impl Iterator<Item = &str> {
        str::from_utf8(&self.0).unwrap_or_default().lines()
    }

    /// If the file is binary and starts with vertices, which start with a position of this type: their number, and
    /// their other properties.
    fn vertices(&self, scalar: &str) -> Option<(u64, Vec<&str>)> {
        let mut lines = self.lines().filter(|line| !line.starts_with("comment"));
        (lines.nth(1)? == FORMAT).then_some(())?;
        let count = lines.next()?.strip_prefix("element vertex ")?.parse().ok()?;
        let mut properties = lines.map_while(|line| line.strip_prefix("property "));
        let has_position = AXES.iter().all(|axis| properties.next() == Some(&format!("{scalar} {axis}")));
        has_position.then(|| (count, properties.collect()))
    }
}

/// The length of a property, unless it is a list.
fn bytes_of(property: &str) -> Option<usize> {
    match property.split(' ').next()? {
        "char" | "uchar" | "int8" | "uint8" => Some(1),
        "short" | "ushort" | "int16" | "uint16" => Some(2),
        "int" | "uint" | "float" | "int32" | "uint32" | "float32" => Some(4),
        "double" | "float64" => Some(8),
        _ => None,
    }
}

/// Copies the header and the vertices. A file of another layout than smalti's own gets the `remark` instead.
pub fn add(offset: &Vector, remark: &str, old: &mut dyn BufRead, new: &mut dyn Write) -> io::Result<()> {
    let header = Header::read(old)?;
    let sized =
        |(count, rest): (u64, Vec<&str>)| Some((count, rest.into_iter().map(bytes_of).sum::<Option<_>>()?));
    let Some((count, rest_bytes)) = header.vertices("float").and_then(sized) else {
        let start = header.0.split_inclusive(|&byte| byte == b'\n').take(2).map(<[u8]>::len).sum();
        let (start, rest) = header.0.split_at(start);
        return new.write_all(&[start, b"comment ", remark.as_bytes(), b"\n", rest].concat());
    };
    let comment = format!("{FORMAT}\n{COMMENT}{}", super::words(offset));
    let mut text = String::from_utf8_lossy(&header.0).replacen(FORMAT, &comment, 1);
    for axis in AXES {
        text = text.replacen(&format!("property float {axis}\n"), &format!("property double {axis}\n"), 1);
    }
    new.write_all(text.as_bytes())?;
    let (mut position, mut rest) = ([[0; 4]; 3], vec![0; rest_bytes]);
    for _ in 0..count {
        old.read_exact(position.as_flattened_mut()).and_then(|()| old.read_exact(&mut rest))?;
        let sums = [0, 1, 2].map(|axis| f64::from(f32::from_le_bytes(position[axis])) + offset[axis]);
        new.write_all(sums.map(f64::to_le_bytes).as_flattened()).and_then(|()| new.write_all(&rest))?;
    }
    Ok(())
}

/// The surfels of a whole, georeferenced `map.ply`, relative to its offset, and that offset.
pub fn read_surfels(path: &Path) -> Option<(Vec<Surfel>, Vector)> {
    let mut file = BufReader::new(File::open(path).ok()?);
    let header = Header::read(&mut file).ok()?;
    let (count, _) = header.vertices("double").filter(|(_, rest)| rest.join(",") == SURFEL)?;
    let numbers = header.lines().find_map(|line| line.strip_prefix(COMMENT))?.split(' ');
    let numbers: Vec<f64> = numbers.map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let offset = Vector::from(<[f64; 3]>::try_from(numbers).ok()?);
    let surfel = |_| {
        let (mut position, mut rest) = ([[0; 8]; 3], [0; SURFEL_BYTES]);
        file.read_exact(position.as_flattened_mut()).and_then(|()| file.read_exact(&mut rest)).ok()?;
        let float = |at: usize| f32::from_le_bytes(std::array::from_fn(|byte| rest[at + byte]));
        Some(Surfel {
            position: [0, 1, 2].map(|axis| (f64::from_le_bytes(position[axis]) - offset[axis]) as f32),
            normal: [0, 4, 8].map(float),
            colour: [12, 13, 14].map(|at| rest[at]),
            radius: float(15),
            confidence: float(19),
        })
    };
    let surfels = (0..count).map(surfel).collect::<Option<_>>()?;
    offset.iter().all(|at| at.is_finite()).then_some((surfels, offset))
}
