"""The longest wait for a pose when frames arrive at a camera's pace, on paths that close loops."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import smalti
import workloads
from bench import Bench, heading, row
from peers import UNITS_PER_METRE, listing

GRAPH = "rgbd"
# A lap and a quarter of the simulated room.
ROOM_FRAMES = 400
# About 50 m. On the way back, each loop reaches farther, until the last spans the whole scan.
GALLERY_FRAMES = 2100
RATE_HZ = 30
LIMIT_MS = 100


def paced(recording: Path, frames: Sequence[int], out: Path) -> tuple[list[float], dict[str, Any]]:
    """The milliseconds from pushing each of these frames to getting its pose, and the run's figures."""
    (_, depths), (_, colours) = listing(recording, "depth.txt"), listing(recording, "rgb.txt")
    waits = []
    with smalti.Mapper(GRAPH, camera=workloads.SIMULATED_CAMERA, depth_scale=UNITS_PER_METRE, out=out) as mapper:
        start = time.perf_counter()
        for count, frame in enumerate(frames):
            depth, bgr = workloads.read_image(Path(depths[frame])), workloads.read_image(Path(colours[frame]))
            colour, stamp = np.ascontiguousarray(bgr[..., ::-1]), count / RATE_HZ
            time.sleep(max(0.0, start + stamp - time.perf_counter()))
            pushed = time.perf_counter()
            mapper.push(stamp, depth=depth, colour=colour)
            waits.append(1000 * (time.perf_counter() - pushed))
    return waits, mapper.result.stats


def longest_frame(bench: Bench) -> None:
    room, gallery = (min(frames, bench.frames or frames) for frames in (ROOM_FRAMES, GALLERY_FRAMES))
    out_and_back = [*range(gallery), *reversed(range(gallery - 1))]
    paths = {
        "round the room": (bench.simulated("room", room), [*range(room)]),
        "along the gallery and back": (bench.simulated("gallery", gallery), out_and_back),
    }
    columns = "frames", "loops", "adjustments", "median, ms", "longest, ms", "at frame", f"frames over {LIMIT_MS} ms"
    heading(f"The wait for each pose of `{GRAPH}` at {RATE_HZ} Hz", "path", *columns)
    for name, (recording, frames) in paths.items():
        bench.run(GRAPH, recording, "--frames", workloads.WARM_UP_FRAMES)
        waits, stats = paced(recording, frames, bench.out)
        # The first frame pays for the start of the run too.
        later = np.array(waits[1:])
        counts = (stats["nodes"]["bundle"]["counters"].get(counter, 0) for counter in ("loops", "adjustments"))
        times = f"{np.median(later):.0f}", f"{later.max():.0f}"
        row(name, len(frames), *counts, *times, later.argmax() + 1, (later > LIMIT_MS).sum())
