//! A textured mesh as OBJ and as binary glTF.

mod gltf;

use std::io::Write;
use std::path::{Path, PathBuf};

use jpeg_encoder::{ColorType, Encoder};
use smalti_formats::atomic;
use smalti_sdk::Result;
use smalti_sdk::geometry::Vector;

use crate::TexturedMesh;

const QUALITY: u8 = 92;
/// OBJ cannot quote a name, so its companions' names hold only letters, digits and these.
const PLAIN_MARKS: &str = "-_.";

/// The material and the image that go with an OBJ file.
pub fn companions(path: &Path) -> [PathBuf; 2] {
    ["mtl", "jpg"].map(|extension| path.with_file_name(format!("{}.{extension}", plain_stem(path))))
}

fn plain_stem(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    stem.replace(|it: char| !it.is_alphanumeric() && !PLAIN_MARKS.contains(it), "_")
}

impl TexturedMesh {
    /// Writes the OBJ file, and beside it its material and its image, whose paths it gives.
    pub fn write_obj(&self, path: &Path) -> Result<[PathBuf; 2]> {
        let (stem, [material, image]) = (plain_stem(path), companions(path));
        let jpeg = self.jpeg()?;
        atomic::write(&image, |file| file.write_all(&jpeg))?;
        atomic::write(&material, |file| {
            write!(file, "newmtl scan\nKd 1 1 1\nKs 0 0 0\nillum 1\nmap_Kd {stem}.jpg\n")
        })?;
        atomic::write(path, |file| {
            writeln!(file, "mtllib {stem}.mtl\nusemtl scan")?;
            self.mesh.positions.iter().try_for_each(|[x, y, z]| writeln!(file, "v {x} {y} {z}"))?;
            self.corners.iter().try_for_each(|(_, [u, v])| writeln!(file, "vt {u:.6} {:.6}", 1.0 - v))?;
            self.triangles.iter().try_for_each(|triangle| {
                let [a, b, c] = triangle.map(|at| [self.corners[at as usize].0 + 1, at + 1]);
                writeln!(file, "f {}/{} {}/{} {}/{}", a[0], a[1], b[0], b[1], c[0], c[1])
            })
        })?;
        Ok([material, image])
    }

    /// Writes binary glTF, turned so that the direction `up` becomes its y.
    pub fn write_glb(&self, path: &Path, up: &Vector) -> Result<()> {
        gltf::write(path, self, &self.jpeg()?, up)
    }

    fn jpeg(&self) -> Result<Vec<u8>> {
        let (mut bytes, [width, height]) = (Vec::new(), self.size.map(|side| side as u16));
        Encoder::new(&mut bytes, QUALITY).encode(self.image.as_flattened(), width, height, ColorType::Rgb)?;
        Ok(bytes)
    }
}
