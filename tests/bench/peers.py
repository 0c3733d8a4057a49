"""Other people's programs on the same input. Each call is a process of its own, and prints one number.

peers.py open3d FOLDER FRAMES OUT FX FY CX CY   the frames a second of Open3D's dense SLAM, with its documented
                                                defaults; its trajectory goes to the file OUT
peers.py sgbm FOLDER DISPARITIES                the milliseconds of OpenCV's SGBM on im0.png and im1.png
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np

UNITS_PER_METRE = 5000.0
FARTHEST_M = 3.0
TRUNCATION_VOXELS = 8.0
MATCHINGS = 5


def listing(folder: Path, name: str) -> tuple[np.ndarray, list[str]]:
    rows = [line.split() for line in (folder / name).read_text().splitlines() if line and line[0] != "#"]
    return np.array([float(row[0]) for row in rows]), [str(folder / row[1]) for row in rows]


def open3d_fps(folder: Path, frames: int, out: Path, fx: float, fy: float, cx: float, cy: float) -> float:
    """Decoding is included, and extracting the map is not."""
    import open3d as o3d

    (colour_times, colours), (times, depths) = listing(folder, "rgb.txt"), listing(folder, "depth.txt")
    matrix, device = o3d.core.Tensor([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), o3d.core.Device("CPU:0")
    pose, slam, first = o3d.core.Tensor(np.eye(4)), o3d.t.pipelines.slam, o3d.t.io.read_image(depths[0])
    model = slam.Model(3 / 512, 16, 40_000, pose, device)
    live, predicted = (slam.Frame(first.rows, first.columns, matrix, device) for _ in range(2))
    rows = []
    start = time.perf_counter()
    for index, depth in enumerate(depths[:frames]):
        colour = colours[np.abs(colour_times - times[index]).argmin()]
        live.set_data_from_image("depth", o3d.t.io.read_image(depth))
        live.set_data_from_image("color", o3d.t.io.read_image(colour))
        if index > 0:
            pose = pose @ model.track_frame_to_model(live, predicted, UNITS_PER_METRE, FARTHEST_M, 0.07).transformation
        model.update_frame_pose(index, pose)
        model.integrate(live, UNITS_PER_METRE, FARTHEST_M, TRUNCATION_VOXELS)
        model.synthesize_model_frame(predicted, UNITS_PER_METRE, 0.1, FARTHEST_M, TRUNCATION_VOXELS, False)
        rows.append([times[index], *pose.numpy()[:3].flat])
    seconds = time.perf_counter() - start
    np.savetxt(out, rows, fmt="%.9f")
    return len(rows) / seconds


def sgbm_ms(folder: Path, disparities: int) -> float:
    """The median of a few matchings. Padding lets it match the left border, as smalti does."""
    import cv2

    greys = (cv2.imread(str(folder / name), cv2.IMREAD_GRAYSCALE) for name in ("im0.png", "im1.png"))
    left, right = (cv2.copyMakeBorder(grey, 0, 0, disparities, 0, cv2.BORDER_REPLICATE) for grey in greys)
    matcher = cv2.StereoSGBM.create(
        0, disparities, 5, P1=200, P2=800, disp12MaxDiff=1, uniquenessRatio=10, speckleWindowSize=100, speckleRange=2
    )
    seconds = []
    for _ in range(MATCHINGS):
        start = time.perf_counter()
        matcher.compute(left, right)
        seconds.append(time.perf_counter() - start)
    return 1000 * statistics.median(seconds)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["open3d", folder, frames, out, fx, fy, cx, cy]:
            print(open3d_fps(Path(folder), int(frames), Path(out), float(fx), float(fy), float(cx), float(cy)))
        case ["sgbm", folder, disparities]:
            print(sgbm_ms(Path(folder), int(disparities)))
        case _:
            sys.exit(__doc__)
