"""Each stock graph from end to end, and each kernel in them alone."""

import os
import statistics
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from bench import Bench, Word, heading, row, spread

# `smalti simulate` writes no stereo, so those graphs have the simulator running beside them.
SCENES: dict[str, str | None] = {
    **dict.fromkeys(["icp-fusion", "elastic", "gravity", "structure", "rgbd", "posed", "sfm-prior", "video"], "room"),
    **dict.fromkeys(["disparity", "stereo"]),
    **dict.fromkeys(["sweep", "multiscale", "mono"], "relief"),
    "floor": "floor",
}
# COLMAP takes minutes for a whole scene, and the simulator would for a whole stereo one.
SHORTENED: dict[str, list[Word]] = {"sfm-prior": ["--every", 2, "--frames", 50], "stereo": ["--frames", 100]}
# Between them these run the kernels of the stock nodes. A kernel is reported from the first that runs it.
KERNEL_RUNS: list[tuple[str, list[Word]]] = [
    ("rgbd", []),
    ("elastic", ["--set", "fusion.inactive_after=16"]),
    ("stereo", ["--frames", 10, "--set", "matcher.use=depth.block_matching"]),
    ("floor", ["--frames", 150]),
    ("multiscale", ["--frames", 100]),
    ("multiscale", ["--frames", 30, "--set", "fusion.use=fusion.mesh", "--set", "fusion.solver=cg_cholesky"]),
    ("multiscale", ["--frames", 30, "--set", "fusion.use=fusion.rendering"]),
]
COPIED_BYTES = 64 << 20


def source(bench: Bench, graph: str) -> list[Word]:
    scene = SCENES[graph]
    if graph in bench.inputs:
        return [bench.inputs[graph]]
    return [bench.simulated(scene)] if scene else []


def end_to_end(bench: Bench) -> None:
    heading("Stock graphs", "graph", "input", "frames", "fps", "cores busy", "MiB")
    for graph, scene in SCENES.items():
        words = source(bench, graph) + ([] if graph in bench.inputs else SHORTENED.get(graph, []))
        runs = [bench.run(graph, *words) for _ in range(bench.rounds)]
        row(
            f"`{graph}`",
            bench.inputs.get(graph) or scene or "room, rendered meanwhile",
            runs[0].stats["frames"],
            spread(run.stats["fps"] for run in runs),
            f"{statistics.median(run.cpu_s / run.wall_s for run in runs):.1f}",
            max(run.stats["peak_memory_mib"] for run in runs),
        )


def bandwidth() -> float:
    """The bytes a second that all cores together read and write, copying arrays too large for the caches."""
    cores = len(os.sched_getaffinity(0))
    sources, targets = ([np.ones(COPIED_BYTES, np.uint8) for _ in range(cores)] for _ in range(2))
    seconds = []
    with ThreadPoolExecutor(cores) as pool:
        for _ in range(9):
            start = time.perf_counter()
            list(pool.map(np.copyto, targets, sources))
            seconds.append(time.perf_counter() - start)
    return 2 * cores * COPIED_BYTES / statistics.median(seconds)


def kernels(bench: Bench) -> None:
    passes: dict[str, list[tuple[int, int]]] = {}
    for graph, words in KERNEL_RUNS:
        device = bench.run(graph, *source(bench, graph), *words, "--trace", bench.trace, solo=True).stats["device"]
        found = defaultdict(list)
        for span in bench.spans("device"):
            found[span["name"]].append((span["args"]["bytes"], span["dur"]))
        passes = found | passes
    bytes_per_ms = bandwidth() / 1000
    title = f"Kernels on {device}, where the processor copies {bytes_per_ms / 1e6:.0f} GB a second"
    heading(title, "kernel", "passes", "ms", "MB", "ms for that traffic", "ratio")
    for name, each in sorted(passes.items()):
        # A kernel runs on several levels of a pyramid, and the finest is the one that counts.
        largest = max(size for size, _ in each)
        sizes, microseconds = zip(*((size, took) for size, took in each if 2 * size >= largest), strict=True)
        size, ms = statistics.median(sizes), statistics.median(microseconds) / 1000
        row(f"`{name}`", len(sizes), f"{ms:.2f}", f"{size / 1e6:.1f}", f"{size / bytes_per_ms:.2f}", f"{ms * bytes_per_ms / size:.0f}")
