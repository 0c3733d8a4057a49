//! Reads maps and meshes, as the command does.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use smalti_cli::{Map, Surface};
use smalti_runner::exit::{Exit, OrExit};

use crate::job::failure;

/// The bytes of each array that a saved map or a PLY file has. The points are relative to the offset.
#[pyfunction]
pub fn read_map(py: Python<'_>, path: PathBuf) -> PyResult<BTreeMap<&'static str, Bound<'_, PyByteArray>>> {
    let Map { surface, trajectory, offset, .. } =
        py.detach(|| Map::read(&path)).or_exit(Exit::Refused).map_err(failure)?;
    let mut arrays = BTreeMap::new();
    let rows = trajectory.iter().flat_map(|timed| {
        let (at, turn) =
            (timed.world_from_camera.translation.vector + offset, timed.world_from_camera.rotation);
        [timed.time, at.x, at.y, at.z, turn.i, turn.j, turn.k, turn.w]
    });
    arrays.insert("trajectory", bytes(py, rows));
    arrays.insert("offset", bytes(py, offset.iter().copied()));
    match surface {
        Surface::Surfels(surfels) => {
            arrays.insert("points", bytes(py, surfels.iter().map(|it| it.position)));
            arrays.insert("normals", bytes(py, surfels.iter().map(|it| it.normal)));
            arrays.insert("colours", bytes(py, surfels.iter().map(|it| it.colour)));
        }
        Surface::Mesh(mesh) => {
            arrays.insert("colours", bytes(py, (0..mesh.positions.len()).map(|vertex| mesh.colour(vertex))));
            arrays.insert("normals", bytes(py, mesh.vertex_normals()));
            arrays.insert("points", bytes(py, mesh.positions));
            arrays.insert("triangles", bytes(py, mesh.triangles));
        }
    }
    Ok(arrays)
}

fn bytes<T: bytemuck::Pod>(py: Python<'_>, items: impl IntoIterator<Item = T>) -> Bound<'_, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(&Vec::from_iter(items)))
}
