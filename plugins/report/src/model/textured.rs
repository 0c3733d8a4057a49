//! The textured mesh, read from the files of `output.textured`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::str::{FromStr, SplitAsciiWhitespace};

use base64::prelude::{BASE64_STANDARD, Engine};
use meshopt::{SimplifyOptions, VertexDataAdapter};
use serde::Serialize;
use smalti_formats::image::ImageFile;
use smalti_sdk::RunInfo;
use smalti_sdk::prelude::*;

use super::LAYER_BYTES;
use super::surface::Lattice;
use crate::image::{self, Image};

const MESH_FILE: &str = "mesh.obj";
const IMAGE_FILE: &str = "mesh.jpg";
/// The most of the room that the triangles take. The image has the rest.
const GEOMETRY_SHARE: f64 = 0.7;
/// Simplifying leaves the texture's seams, so it aims this much lower than is needed, and tries this often.
const AIM: f64 = 0.8;
const MOST_ROUNDS: usize = 4;
/// No vertex moves further than this share of the mesh's extent.
const MOST_ERROR: f32 = 0.01;
/// An image that is shrunk further runs its charts together.
const MOST_SHRINKING: u32 = 4;
const REMEDY: &str = "it does not fit; raise `max_mb`, or lower --triangles";

/// `TexturedData` in `page/types.js`.
#[derive(Serialize)]
pub struct Packed {
    origin: [f32; 3],
    step_m: f32,
    /// How many triangles there were before thinning.
    total: usize,
    /// Of each, x, y, z, u and v in 16 bits.
    vertices: String,
    /// The step from each index to the next, doubled, with the sign as its lowest bit, in LEB128.
    indices: String,
    image: String,
}

impl Packed {
    pub fn bytes(&self) -> usize {
        LAYER_BYTES + self.vertices.len() + self.indices.len() + self.image.len()
    }
}

/// A vertex is x, y, z, and then its place in the image, with v down.
struct Mesh {
    vertices: Vec<[f32; 5]>,
    indices: Vec<u32>,
}

pub fn is_written(run: &RunInfo) -> bool {
    run.figures.contains_key("textured_triangles")
        && [MESH_FILE, IMAGE_FILE].iter().all(|&file| run.files.contains_key(file))
}

/// The mesh in this folder, in at most `room` bytes of text.
pub fn read(folder: &Path, room: usize) -> Result<Packed> {
    let mut mesh = Mesh::parse(BufReader::new(File::open(folder.join(MESH_FILE))?)).context(MESH_FILE)?;
    let total = mesh.indices.len() / 3;
    for _ in 0..MOST_ROUNDS {
        let packed = mesh.packed(total)?;
        let excess = packed.bytes() as f64 / (GEOMETRY_SHARE * room as f64);
        if excess <= 1.0 {
            drop(mesh);
            return Ok(Packed { image: texture(&folder.join(IMAGE_FILE), room - packed.bytes())?, ..packed });
        }
        mesh.simplify((mesh.indices.len() as f64 * AIM / excess) as usize)?;
    }
    bail!(REMEDY)
}

fn texture(path: &Path, room: usize) -> Result<String> {
    let bytes = std::fs::read(path)?;
    if let Some(url) = Some(image::url("jpeg", &bytes)).filter(|url| url.len() <= room) {
        return Ok(url);
    }
    let file = ImageFile::from_bytes(path, bytes)?;
    let mut pixels = vec![[0; 4]; file.pixels()];
    file.decode_colour(&mut pixels)?;
    for factor in (1..=MOST_SHRINKING).filter(|it| it.is_power_of_two()) {
        let url = Image::shrunk(file.size(), &pixels, factor, image::opaque)?.to_url()?;
        if url.len() <= room {
            return Ok(url);
        }
    }
    bail!(REMEDY)
}

impl Mesh {
    /// In these files each `vt` belongs to one `v`, and so stands for the vertex.
    fn parse(text: impl BufRead) -> Result<Self> {
        let (mut positions, mut vertices, mut indices) = (Vec::<[f32; 3]>::new(), Vec::new(), Vec::new());
        for line in text.lines() {
            let line = line?.replace('/', " ");
            let mut words = line.split_ascii_whitespace();
            match words.next() {
                Some("v") => positions.push(numbers(words)?),
                Some("vt") => {
                    vertices.push(numbers(words).map(|[u, v]: [f32; 2]| [0.0, 0.0, 0.0, u, 1.0 - v])?)
                }
                Some("f") => {
                    for corner in numbers::<usize, 6>(words)?.as_chunks().0 {
                        let [position, vertex] = corner.map(|number| number.wrapping_sub(1));
                        let found = positions.get(position).zip(vertices.get_mut(vertex));
                        let (position, slot) = found.context("a face names no vertex")?;
                        slot[..3].copy_from_slice(position);
                        indices.push(vertex as u32);
                    }
                }
                _ => {}
            }
        }
        ensure!(!indices.is_empty(), "it has no triangles");
        Ok(Self { vertices, indices })
    }

    fn simplify(&mut self, most_indices: usize) -> Result<()> {
        let vertices =
            VertexDataAdapter::new(bytemuck::cast_slice(&self.vertices), size_of::<[f32; 5]>(), 0)?;
        self.indices = meshopt::simplify(
            &self.indices,
            &vertices,
            most_indices,
            MOST_ERROR,
            SimplifyOptions::None,
            None,
        );
        Ok(())
    }

    /// All but the image.
    fn packed(&self, total: usize) -> Result<Packed> {
        ensure!(!self.indices.is_empty(), REMEDY);
        // In this order most steps between indices fit in a byte.
        let mut indices = meshopt::optimize_vertex_cache(&self.indices, self.vertices.len());
        let vertices = meshopt::optimize_vertex_fetch(&mut indices, &self.vertices);
        let lattice =
            Lattice::around(vertices.iter().map(|&[x, y, z, ..]| [x, y, z].into())).context(REMEDY)?;
        let pack = |&[x, y, z, u, v]: &[f32; 5]| {
            let place = [u, v].map(|share| (share * f32::from(u16::MAX) + 0.5) as u16);
            lattice.steps(&[x, y, z].into()).into_iter().chain(place).flat_map(u16::to_le_bytes)
        };
        Ok(Packed {
            origin: lattice.low.into(),
            step_m: lattice.step_m,
            total,
            vertices: BASE64_STANDARD.encode(Vec::from_iter(vertices.iter().flat_map(pack))),
            indices: BASE64_STANDARD.encode(steps(&indices)),
            image: String::new(),
        })
    }
}

fn numbers<T: FromStr, const N: usize>(words: SplitAsciiWhitespace) -> Result<[T; N]> {
    let all: Option<Vec<T>> = words.map(|word| word.parse().ok()).collect();
    all.and_then(|all| all.try_into().ok()).with_context(|| format!("a line does not have {N} numbers"))
}

fn steps(indices: &[u32]) -> Vec<u8> {
    let (mut bytes, mut last) = (Vec::new(), 0);
    for &index in indices {
        let mut step = 2 * u64::from(index.abs_diff(last)) + u64::from(index < last);
        while step >= 128 {
            bytes.push(step as u8 | 128);
            step >>= 7;
        }
        bytes.push(step as u8);
        last = index;
    }
    bytes
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;

    use super::*;

    /// A flat square of 60 by 60 cells, with a noisy image.
    fn write_square(folder: &Path) -> Result<()> {
        let mut text = String::from("mtllib mesh.mtl\n");
        for [x, y] in (0..61 * 61).map(|at| [at % 61, at / 61].map(|it| f64::from(it) / 60.0)) {
            writeln!(text, "v {x} {y} 1\nvt {x} {y}")?;
        }
        for at in (0..60 * 60).map(|cell| cell + cell / 60 + 1) {
            for [a, b, c] in [[at, at + 1, at + 61], [at + 1, at + 62, at + 61]] {
                writeln!(text, "f {a}/{a} {b}/{b} {c}/{c}")?;
            }
        }
        std::fs::write(folder.join(MESH_FILE), text)?;
        let pixels = (0..256 * 256_u32).map(|at| [(at.wrapping_mul(2_654_435_761) >> 13) as u8; 3]).collect();
        let url = Image { size: [256; 2], pixels }.to_url()?;
        let base64 = url.split_once(',').context("a URL has no comma")?.1;
        Ok(std::fs::write(folder.join(IMAGE_FILE), BASE64_STANDARD.decode(base64)?)?)
    }

    #[test]
    fn a_mesh_is_whole_if_there_is_room_and_else_thinned_or_refused() -> Result<()> {
        let folder = tempfile::tempdir()?;
        write_square(folder.path())?;
        let whole = read(folder.path(), 1_000_000)?;
        assert_eq!((whole.total, BASE64_STANDARD.decode(&whole.vertices)?.len()), (7200, 61 * 61 * 10));
        let room = whole.bytes() / 5;
        let thinned = read(folder.path(), room)?;
        assert!(thinned.bytes() <= room && thinned.image.len() < whole.image.len());
        assert_eq!((thinned.origin, thinned.step_m), (whole.origin, whole.step_m));
        assert!(read(folder.path(), 1000).is_err_and(|error| error.to_string().contains("max_mb")));
        Ok(())
    }

    #[test]
    fn a_damaged_file_is_an_error() {
        for text in ["", "v 1 2", "v 0 0 0\nvt 0 0\nf 1/1 1/1 0/1", "v 0 0 0\nvt 0 0\nf 1/1 1/1 1/2"] {
            assert!(Mesh::parse(text.as_bytes()).is_err(), "{text}");
        }
    }
}
