"""Lays out a public recording for `make accuracy` and `make bench`, from a checkout of the repository that holds it.

It makes DATA/NAME/input, which links to the checkout's files, and DATA/NAME/truth, which holds any reference poses.
"""

import argparse
import csv
import json
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

# The three rows of a rigid transform, each with three entries of the rotation and one of the translation.
Pose = list[list[float]]


def pose(position: Sequence[float], quaternion: Sequence[float]) -> Pose:
    """The quaternion is x, y, z, w."""
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), position[0]],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), position[1]],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), position[2]],
    ]


def from_entries(entries: Sequence[float]) -> Pose:
    return [list(entries[start : start + 4]) for start in (0, 4, 8)]


def compose(first: Pose, second: Pose) -> Pose:
    columns = list(zip(*second, [0.0, 0.0, 0.0, 1.0], strict=True))
    return [[sum(a * b for a, b in zip(row, column, strict=True)) for column in columns] for row in first]


def optical(opengl: Pose) -> Pose:
    """OpenGL's camera has y up and z backwards. smalti's has y down and z forwards."""
    return [[x, -y, -z, shift] for x, y, z, shift in opengl]


def csv_rows(file: Path) -> list[list[float]]:
    with file.open(newline="") as lines:
        return [[float(field) for field in row if field.strip()] for row in list(csv.reader(lines))[1:]]


def link(source: Path, target: Path, *names: str) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        (target / name).symlink_to((source / name).resolve(strict=True))


Reference = Iterable[tuple[float, Pose]]


def desk(source: Path, target: Path) -> Reference:
    link(source, target, "color", "depth", "camera_intrinsic.json")
    return [(row[0], optical(pose(row[1:4], row[4:8]))) for row in csv_rows(source / "camera_pose.csv")]


def cafe(source: Path, target: Path) -> Reference:
    link(source, target, "depth_png", "rgb_png")
    camera = {"width": 640, "height": 480, "fx": 518, "fy": 519, "cx": 325.5, "cy": 253.5, "depth_scale": 1000}
    (target / "camera.yaml").write_text("".join(f"{key}: {value}\n" for key, value in camera.items()))
    return []


def dance(source: Path, target: Path) -> Reference:
    link(source, target, "metadata", "rgbd")
    metadata = json.loads((source / "metadata").read_text())
    return [(index / metadata["fps"], optical(pose(row[4:], row[:4]))) for index, row in enumerate(metadata["poses"])]


def hallways(source: Path, target: Path) -> Reference:
    link(source, target, *(file.name for file in source.iterdir()))
    frames = (json.loads(file.read_text()) for file in sorted(source.glob("frame_*.json")))
    return [(frame["time"], optical(from_entries(frame["cameraPoseARFrame"]))) for frame in frames]


def doorway(source: Path, target: Path) -> Reference:
    """The video is left out, so that this case has depth and an IMU alone."""
    link(source, target, "camera_matrix.csv", "confidence", "depth", "imu.csv", "odometry.csv")
    return [(row[0], pose(row[2:5], row[5:9])) for row in csv_rows(source / "odometry.csv")]


def machine_hall(source: Path, target: Path) -> Reference:
    """The repository has only some of the images that its lists name. The true poses are the IMU's."""
    link(source, target / "mav0", "imu0")
    for camera in ("cam0", "cam1"):
        link(source / camera, target / "mav0" / camera, "data", "sensor.yaml")
        rows = (f"{image.stem},{image.name}\n" for image in sorted((source / camera / "data").glob("*.png")))
        (target / "mav0" / camera / "data.csv").write_text("#timestamp [ns],filename\n" + "".join(rows))
    mounting = re.split(r"[\[\]]", (source / "cam0/sensor.yaml").read_text().partition("T_BS")[2])[1]
    imu_from_camera = from_entries([float(entry) for entry in mounting.split(",")])
    states = csv_rows(source / "state_groundtruth_estimate0/data.csv")
    return [(row[0] / 1e9, compose(pose(row[1:4], [*row[5:8], row[4]]), imu_from_camera)) for row in states]


def karlsruhe(source: Path, target: Path) -> Reference:
    """Only the positions of the reference are used."""
    for side, prefix in enumerate(("I1_", "I2_")):
        link(source, target / f"image_{side}", *(image.name for image in source.glob(f"{prefix}*.png")))
    focal, cx, cy, baseline_m = 645.2401, 635.9587, 194.1291, 0.570738
    rows = (f"P{side}: {focal} 0 {cx} {-side * focal * baseline_m} 0 {focal} {cy} 0 0 0 1 0\n" for side in (0, 1))
    (target / "calib.txt").write_text("".join(rows))
    fixes = [[float(field) for field in line.split()] for line in (source / "insdata.txt").read_text().splitlines()]
    times = [(fix[0] - fixes[0][0]) / 1e9 for fix in fixes]
    (target / "times.txt").write_text("".join(f"{time:.6f}\n" for time in times))
    return [(time, pose(fix[4:7], [0, 0, 0, 1])) for time, fix in zip(times, fixes, strict=True)]


@dataclass
class Recording:
    repository: str
    commit: str
    folder: str
    lay_out: Callable[[Path, Path], Reference]


RECORDINGS = {
    "desk": Recording("tronphan/3D-Rendering", "f475cb930626", "T265 Registration/dataset/realsense", desk),
    "cafe": Recording("ZhehaoLu/RGB-D-SLAM", "6969970e7608", "dataset", cafe),
    "dance": Recording("nerfstudio-project/viser", "c300ea266b61", "examples/assets/record3d_dance", dance),
    "hallways": Recording(
        "hyunJIN7/3dScannerApp_samples", "a1ba6a4b1ea0", "rgbd_dataset_renaissance_03_corridor01/All_Data", hallways
    ),
    "doorway": Recording("AroraMehul/QHack-EyeQ", "eea050be9f51", "demo2_dataset", doorway),
    "machine-hall": Recording(
        "ShuohuangYang/Visual-Inertial-Odometry-for-a-Quadrotor",
        "9574c81366f1",
        "proj2_2/dataset/MachineHall01_reduced",
        machine_hall,
    ),
    "karlsruhe": Recording("nsabhari/3D-2D_Stereo_VO", "45be8e7916a8", "Data Set/2010_03_09_drive_0019", karlsruhe),
}


def where(name: str) -> str:
    return f"https://github.com/{RECORDINGS[name].repository} at commit {RECORDINGS[name].commit}"


def lay_out(name: str, checkout: Path, out: Path) -> None:
    source = checkout / RECORDINGS[name].folder
    if not source.is_dir():
        sys.exit(f"There is no folder {source}. Check out {where(name)}.")
    if out.exists():
        sys.exit(f"{out} exists already. Remove it to lay the recording out again.")
    try:
        reference = list(RECORDINGS[name].lay_out(source, out / "input"))
    except (OSError, ValueError, LookupError) as error:
        sys.exit(f"Cannot lay out {source}: {error}. Remove {out}, and check out {where(name)}.")
    (out / "truth").mkdir()
    if reference:
        lines = (" ".join(f"{value:.9f}" for row in ([time], *rows) for value in row) for time, rows in reference)
        (out / "truth/groundtruth.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:13} {where(name)}" for name in RECORDINGS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=RECORDINGS, metavar="NAME", help="one of the recordings below")
    parser.add_argument("checkout", type=Path, help="a checkout of its repository, which must stay in place")
    parser.add_argument("data", type=Path, help="the folder of recordings")
    args = parser.parse_args()
    lay_out(args.name, args.checkout, args.data / args.name)
