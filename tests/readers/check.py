"""Reads a run's files with other people's programs, and fails unless they agree with smalti.

The run must have been made with `--export mcap,colmap,kitti,euroc,gltf`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import open3d as o3d
import smalti
from evo.core.trajectory import PoseTrajectory3D
from evo.tools import file_interface
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


def call(*words: str | Path) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def matrix(position: Any, turn: Any) -> np.ndarray:
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    pose[:3, 3] = position.x, position.y, position.z
    return pose


def check_meshes(run: Path, cloud: o3d.geometry.PointCloud) -> str:
    stats = json.loads((run / "stats.json").read_text())
    assert len(cloud.points) == stats.get("surfels", stats.get("vertices")) and cloud.has_colors()
    ply, gltf = (o3d.io.read_triangle_mesh(str(run / name)) for name in ("mesh.ply", "mesh.glb"))
    assert len(ply.triangles) == len(gltf.triangles) == stats["triangles"]
    assert ply.has_vertex_colors() and gltf.has_vertex_colors()
    assert np.isclose(ply.get_surface_area(), gltf.get_surface_area(), rtol=1e-4)
    # No two triangles run along an edge the same way, so neighbours face alike.
    corners = np.asarray(ply.triangles, dtype=np.int64)
    assert len(np.unique(corners << 32 | np.roll(corners, 1, axis=1))) == corners.size
    return f"{len(cloud.points)} points, {len(ply.triangles)} triangles"


def check_package(run: Path, cloud: o3d.geometry.PointCloud) -> str:
    result, read = smalti.load(run), o3d.io.read_triangle_mesh(str(run / "mesh.ply"))
    assert result.mesh is not None
    ours, mesh = result.to_open3d(), result.mesh.to_open3d()
    assert np.array_equal(ours.points, cloud.points) and np.allclose(ours.colors, cloud.colors)
    assert np.array_equal(mesh.vertices, read.vertices) and np.array_equal(mesh.triangles, read.triangles)
    assert np.allclose(mesh.vertex_colors, read.vertex_colors)
    return "the same points and triangles"


def check_trajectories(run: Path, poses: PoseTrajectory3D, truth: Path, smalti: Path) -> str:
    kitti = file_interface.read_kitti_poses_file(run / "kitti/poses.txt")
    euroc = file_interface.read_euroc_csv_trajectory(run / "euroc/data.csv")
    for other, times in (kitti, np.loadtxt(run / "kitti/times.txt")), (euroc, euroc.timestamps):
        assert np.allclose(other.poses_se3, poses.poses_se3, atol=1e-5)
        assert np.abs(times - poses.timestamps).max() < 1e-5
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "ape.zip"
        evo_ape = Path(sys.executable).with_name("evo_ape")
        call(evo_ape, "tum", truth, run / "trajectory.txt", "--align", "--save_results", result)
        theirs = 100 * file_interface.load_res_file(result).stats["rmse"]
    ours = json.loads(call(smalti, "eval", run / "trajectory.txt", truth, "--json"))["ate_cm"]["rmse"]
    assert abs(ours - theirs) <= 0.01 * theirs + 1e-4, (ours, theirs)
    return f"ATE {theirs:.4f} cm, and {ours:.4f} cm by smalti eval"


def check_bag(run: Path, poses: PoseTrajectory3D, nearest: KDTree) -> str:
    standard = get_typestore(Stores.ROS2_JAZZY)
    topics: dict[str, list[Any]] = defaultdict(list)
    latest = 0
    with AnyReader([run / "run.mcap"]) as bag:
        for connection, time, data in bag.messages():
            assert time >= latest
            latest, kind = time, connection.msgtype
            # Decoded by the bag's own schema, and encoded by ROS's, it must be the same bytes.
            message = bag.deserialize(data, kind)
            assert bytes(standard.serialize_cdr(message, kind)) == bytes(data)
            if kind == "sensor_msgs/msg/Image":
                assert len(message.data) == message.height * message.step
                message = message.header
            topics[connection.topic].append(message)
        for connection in bag.connections:
            assert bag.typestore.hash_rihs01(connection.msgtype) == standard.hash_rihs01(connection.msgtype)
    edges = (message.transforms[0].transform for message in topics["/tf"])
    assert np.allclose([matrix(it.translation, it.rotation) for it in edges], poses.poses_se3, atol=1e-5)
    for stamped in topics["/camera/pose"], topics["/camera/path"][0].poses:
        assert np.allclose([matrix(it.pose.position, it.pose.orientation) for it in stamped], poses.poses_se3, atol=1e-5)
    assert len(topics["/camera/color/image_raw"]) == len(topics["/camera/color/camera_info"]) > 0
    points = topics["/map_points"][0].data.view("<f4").reshape(-1, 4)[:, :3]
    assert nearest.query(points[::50])[0].max() == 0
    if (run / "free_space.pgm").exists():
        grid = topics["/map"][0]
        cells = grid.data.reshape(grid.info.height, grid.info.width)[::-1]
        greys = np.select([cells == 0, cells == 100], [254, 0], 205).astype(np.uint8)
        assert (run / "free_space.pgm").read_bytes().endswith(greys.tobytes())
    return ", ".join(f"{len(messages)} {topic}" for topic, messages in sorted(topics.items()))


def check_model(run: Path, poses: PoseTrajectory3D, nearest: KDTree) -> str:
    model, images = run / "colmap/sparse/0", sorted(path.name for path in (run / "colmap/images").iterdir())
    with tempfile.TemporaryDirectory() as folder:
        # The filter projects each point anew, and keeps it only if it falls on its keypoints.
        limits = "--max_reproj_error", "0.01", "--min_tri_angle", "0"
        call("colmap", "point_filtering", "--input_path", model, "--output_path", folder, *limits)
        call("colmap", "model_converter", "--input_path", folder, "--output_path", folder, "--output_type", "TXT")
        views, points = (
            [line.split() for line in (Path(folder) / name).read_text().splitlines() if not line.startswith("#")]
            for name in ("images.txt", "points3D.txt")
        )
    assert sorted(view[9] for view in views[::2]) == images
    for view in views[::2]:
        w, x, y, z, *shift = map(float, view[1:8])
        centre = -Rotation.from_quat([x, y, z, w]).inv().apply(shift)
        # A colour image may have been taken between two poses.
        assert np.linalg.norm(poses.positions_xyz - centre, axis=1).min() < 0.02
    written = len(o3d.io.read_point_cloud(str(model / "points3D.ply")).points)
    assert len(points) > 0.3 * written, (len(points), written)
    assert nearest.query(np.array([point[1:4] for point in points], dtype=float))[0].max() < 1e-6
    return f"{len(images)} images, {written} points, of which {len(points)} are seen twice or more"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("smalti", type=Path, help="the command")
    parser.add_argument("run", type=Path, help="the run's output folder")
    parser.add_argument("truth", type=Path, help="its groundtruth.txt")
    args = parser.parse_args()
    poses = file_interface.read_tum_trajectory_file(args.run / "trajectory.txt")
    cloud = o3d.io.read_point_cloud(str(args.run / "map.ply"))
    nearest = KDTree(np.asarray(cloud.points), balanced_tree=False)
    print("Open3D:", check_meshes(args.run, cloud))
    print("to_open3d:", check_package(args.run, cloud))
    print("evo:", check_trajectories(args.run, poses, args.truth, args.smalti))
    print("rosbags:", check_bag(args.run, poses, nearest))
    print("COLMAP:", check_model(args.run, poses, nearest))


if __name__ == "__main__":
    main()
