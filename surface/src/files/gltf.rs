//! Binary glTF 2.0 with one texture.

use std::f64::consts::PI;
use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};
use smalti_formats::atomic;
use smalti_sdk::geometry::{Rotation, Vector};
use smalti_sdk::{Context, Result};

use crate::TexturedMesh;

/// The specification's codes for the types of components, for what a view holds, and for sampling.
const UNSIGNED_INT: u32 = 5125;
const FLOAT: u32 = 5126;
const VERTICES: u32 = 34962;
const INDICES: u32 = 34963;
const LINEAR: u32 = 9729;
/// The file's header and those of its two chunks.
const HEADER_BYTES: usize = 12 + 8 + 8;

pub fn write(path: &Path, textured: &TexturedMesh, jpeg: &[u8], up: &Vector) -> Result<()> {
    let turn = Rotation::rotation_between(up, &Vector::y()).unwrap_or(Rotation::new(Vector::x() * PI));
    let turned = |all: &[[f32; 3]]| -> Vec<[f32; 3]> {
        textured
            .corners
            .iter()
            .map(|it| (turn * Vector::from(all[it.0 as usize].map(f64::from))).cast().into())
            .collect()
    };
    let (positions, normals) = (turned(&textured.mesh.positions), turned(&textured.mesh.vertex_normals()));
    let floats = |all: &[f32]| Vec::from_iter(all.iter().flat_map(|it| it.to_le_bytes()));
    let parts = [
        floats(positions.as_flattened()),
        floats(normals.as_flattened()),
        floats(&Vec::from_iter(textured.corners.iter().flat_map(|it| it.1))),
        textured.triangles.as_flattened().iter().flat_map(|it| it.to_le_bytes()).collect(),
        jpeg.to_vec(),
    ];
    let mut text = describe(&positions, textured.triangles.len(), parts.each_ref().map(Vec::len))
        .to_string()
        .into_bytes();
    let mut buffer = parts.concat();
    text.resize(text.len().next_multiple_of(4), b' ');
    buffer.resize(buffer.len().next_multiple_of(4), 0);
    let bytes = u32::try_from(HEADER_BYTES + text.len() + buffer.len()).with_context(|| {
        format!("{}: binary glTF holds at most 4 GiB; ask for fewer triangles", path.display())
    })?;
    Ok(atomic::write(path, |file| {
        file.write_all([*b"glTF", 2_u32.to_le_bytes(), bytes.to_le_bytes()].as_flattened())?;
        [(&text, b"JSON"), (&buffer, b"BIN\0")].into_iter().try_for_each(|(chunk, kind)| {
            file.write_all([(chunk.len() as u32).to_le_bytes(), *kind].as_flattened())?;
            file.write_all(chunk)
        })
    })?)
}

fn describe(positions: &[[f32; 3]], triangles: usize, lengths: [usize; 5]) -> Value {
    let bound =
        |pick: fn(f32, f32) -> f32| [0, 1, 2].map(|axis| positions.iter().map(|it| it[axis]).reduce(pick));
    let view = |index: usize| {
        let mut view = json!({ "buffer": 0, "byteOffset": lengths[..index].iter().sum::<usize>(), "byteLength": lengths[index] });
        [VERTICES, VERTICES, VERTICES, INDICES].get(index).inspect(|&&target| view["target"] = target.into());
        view
    };
    let count = positions.len();
    json!({
        "asset": { "version": "2.0", "generator": "smalti" },
        "extensionsUsed": ["KHR_materials_unlit"],
        "scene": 0,
        "scenes": [{ "nodes": [0] }],
        "nodes": [{ "name": "map", "mesh": 0 }],
        "meshes": [{ "primitives": [{ "attributes": { "POSITION": 0, "NORMAL": 1, "TEXCOORD_0": 2 }, "indices": 3, "material": 0 }] }],
        // The photographs hold the scene's light already.
        "materials": [{
            "pbrMetallicRoughness": { "baseColorTexture": { "index": 0 }, "metallicFactor": 0, "roughnessFactor": 1 },
            "extensions": { "KHR_materials_unlit": {} },
        }],
        "textures": [{ "source": 0, "sampler": 0 }],
        // Smaller sizes of the image would mix neighbouring charts.
        "samplers": [{ "magFilter": LINEAR, "minFilter": LINEAR }],
        "images": [{ "bufferView": 4, "mimeType": "image/jpeg" }],
        "accessors": [
            { "bufferView": 0, "componentType": FLOAT, "type": "VEC3", "count": count, "min": bound(f32::min), "max": bound(f32::max) },
            { "bufferView": 1, "componentType": FLOAT, "type": "VEC3", "count": count },
            { "bufferView": 2, "componentType": FLOAT, "type": "VEC2", "count": count },
            { "bufferView": 3, "componentType": UNSIGNED_INT, "type": "SCALAR", "count": 3 * triangles },
        ],
        "bufferViews": Vec::from_iter((0..lengths.len()).map(view)),
        "buffers": [{ "byteLength": lengths.iter().sum::<usize>() }],
    })
}
