"""What a run has written, as NumPy arrays."""

import html
import importlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import Error, InputError, error_of

_TYPES = {"points": np.float32, "normals": np.float32, "colours": np.uint8, "triangles": np.uint32}
REPORT_HEIGHT_PX = 720


def optional_module(name: str, install: str) -> ModuleType:
    """Imports a package that smalti does not need for everything."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise Error(f"cannot import {name}: {error}; install it with `pip install {install}`") from error


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coloured triangles."""

    vertices: NDArray[np.floating[Any]]
    """N×3, in metres: float32, or float64 if they are georeferenced."""
    triangles: NDArray[np.uint32]
    """M×3 indices of vertices, anticlockwise as seen from outside."""
    colours: NDArray[np.uint8]
    """N×3: red, green and blue."""

    def to_open3d(self) -> Any:
        """An `open3d.geometry.TriangleMesh`."""
        open3d = optional_module("open3d", "open3d")
        mesh = open3d.geometry.TriangleMesh(
            open3d.utility.Vector3dVector(self.vertices.astype(np.float64)),
            open3d.utility.Vector3iVector(self.triangles.astype(np.int32)),
        )
        mesh.vertex_colors = open3d.utility.Vector3dVector(self.colours / 255)
        return mesh.compute_vertex_normals()

    def to_trimesh(self) -> Any:
        """A `trimesh.Trimesh`."""
        trimesh = optional_module("trimesh", "trimesh")
        return trimesh.Trimesh(self.vertices, self.triangles, vertex_colors=self.colours, process=False)


class Result:
    """What a run has written. It is read at once, so a later run into the same folder does not change it.

    It stands for its path wherever a saved map is asked for. In a notebook it shows the run's report.
    """

    path: Path
    """The run's folder, or the file that was loaded."""
    trajectory: NDArray[np.float64]
    """N×8, as in trajectory.txt: time, x, y, z, qx, qy, qz, qw."""
    points: NDArray[np.floating[Any]]
    """N×3: the centres of the surfels, or the vertices of a height map. float32, or float64 if georeferenced."""
    normals: NDArray[np.float32]
    """N×3, of the points."""
    colours: NDArray[np.uint8]
    """N×3, of the points."""
    mesh: Mesh | None
    """None unless the graph makes one, or `export="mesh"` asks for it."""
    stats: dict[str, Any]
    """stats.json, with the `verdict`. It is empty for a file that was loaded alone."""

    def __init__(self, path: Path) -> None:
        self.path, self.stats, self._report = path, {}, None
        if path.is_dir():
            self.stats = _read_stats(path)
            # A file that this run did not write is someone else's.
            files = {name: path / name for name in self.stats["files"] if (path / name).is_file()}
            arrays, mesh = (_read_map(files[name]) if name in files else {} for name in ("map.ply", "mesh.ply"))
            self.trajectory = _read_trajectory(files.get("trajectory.txt"))
            self._report = files["report.html"].read_bytes() if "report.html" in files else None
        else:
            arrays, mesh = _read_map(path), {}
            self.trajectory = arrays["trajectory"]
        cloud = arrays or mesh
        self.points, self.normals, self.colours = (
            cloud.get(name, np.empty((0, 3), _TYPES[name])) for name in ("points", "normals", "colours")
        )
        mesh = mesh or arrays
        has_mesh = len(mesh.get("triangles", ())) > 0
        self.mesh = Mesh(mesh["points"], mesh["triangles"], mesh["colours"]) if has_mesh else None

    def to_open3d(self) -> Any:
        """The points as an `open3d.geometry.PointCloud`, with normals and colours."""
        open3d = optional_module("open3d", "open3d")
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(self.points.astype(np.float64)))
        cloud.normals = open3d.utility.Vector3dVector(self.normals.astype(np.float64))
        cloud.colors = open3d.utility.Vector3dVector(self.colours / 255)
        return cloud

    def to_trimesh(self) -> Any:
        """The points as a `trimesh.PointCloud`, with colours."""
        return optional_module("trimesh", "trimesh").PointCloud(self.points, colors=self.colours)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        verdict = f", verdict {self.stats['verdict']['grade']!r}" if "verdict" in self.stats else ""
        return f"<smalti.Result {str(self.path)!r}: {len(self.trajectory)} poses, {len(self.points)} points{verdict}>"

    def _repr_html_(self) -> str:
        text = f"<pre>{html.escape(repr(self))}</pre>"
        if self._report is None:
            return text
        # The sandbox keeps the page, which may be someone else's, away from the notebook and its kernel.
        page = html.escape(self._report.decode(errors="replace"))
        style = f"width:100%;height:{REPORT_HEIGHT_PX}px;border:0"
        return f'{text}<iframe sandbox="allow-scripts" title="The report" style="{style}" srcdoc="{page}"></iframe>'


def load(path: str | os.PathLike[str]) -> Result:
    """Opens a run's folder, a map.smalti or a PLY file."""
    return Result(Path(path).absolute())


def _read_stats(folder: Path) -> dict[str, Any]:
    file = folder / "stats.json"
    try:
        stats = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        remedy = "name the folder of a run that has ended, or its map.smalti"
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}; {remedy}") from None
    if not (isinstance(stats, dict) and isinstance(stats.get("files"), dict)):
        raise InputError(f"{file} is not a run's; name the folder of a run, or its map.smalti")
    return stats


def _read_map(file: Path) -> dict[str, NDArray[Any]]:
    try:
        arrays = _native.read_map(file)
    except _native.Failure as failure:
        raise error_of(*failure.args) from None
    trajectory = np.frombuffer(arrays.pop("trajectory"), np.float64).reshape(-1, 8)
    offset = np.frombuffer(arrays.pop("offset"), np.float64)
    rows = {name: np.frombuffer(data, _TYPES[name]).reshape(-1, 3) for name, data in arrays.items()}
    if offset.any():
        rows["points"] = rows["points"] + offset
    return {"trajectory": trajectory, **rows}


def _read_trajectory(file: Path | None) -> NDArray[np.float64]:
    if file is None:
        return np.empty((0, 8))
    try:
        return np.loadtxt(file, ndmin=2, usecols=range(8))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {error}; run the graph again to write it") from None
