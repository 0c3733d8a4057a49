"""The longest wait for a pose when frames arrive at a camera's pace, on a path that closes loops."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import smalti
import workloads
from bench import Bench, heading, row
from peers import UNITS_PER_METRE, listing

GRAPH = "rgbd"
# A lap and a quarter of the simulated room.
FRAMES = 400
LIMIT_MS = 100


def paced(recording: Path, out: Path) -> tuple[list[float], dict[str, Any]]:
    """The milliseconds from pushing each frame to getting its pose, and the run's figures."""
    (times, depths), (_, colours) = listing(recording, "depth.txt"), listing(recording, "rgb.txt")
    waits = []
    with smalti.Mapper(GRAPH, camera=workloads.SIMULATED_CAMERA, depth_scale=UNITS_PER_METRE, out=out) as mapper:
        start = time.perf_counter() - times[0]
        for stamp, depth_file, colour_file in zip(times, depths, colours, strict=True):
            depth, bgr = workloads.read_image(Path(depth_file)), workloads.read_image(Path(colour_file))
            colour = np.ascontiguousarray(bgr[..., ::-1])
            time.sleep(max(0.0, start + stamp - time.perf_counter()))
            pushed = time.perf_counter()
            mapper.push(float(stamp), depth=depth, colour=colour)
            waits.append(1000 * (time.perf_counter() - pushed))
    return waits, mapper.result.stats


def longest_frame(bench: Bench) -> None:
    recording = bench.simulated("room", min(FRAMES, bench.frames or FRAMES))
    columns = "loops", "median, ms", "longest, ms", "at frame", f"frames over {LIMIT_MS} ms"
    heading("The wait for each pose at 30 Hz, in the simulated room", "graph", *columns)
    bench.run(GRAPH, recording, "--frames", workloads.WARM_UP_FRAMES)
    waits, stats = paced(recording, bench.out)
    # The first frame pays for the start of the run too.
    later = np.array(waits[1:])
    loops = stats["nodes"]["bundle"]["counters"].get("loops", 0)
    times = f"{np.median(later):.0f}", f"{later.max():.0f}"
    row(f"`{GRAPH}`", loops, *times, later.argmax() + 1, (later > LIMIT_MS).sum())
