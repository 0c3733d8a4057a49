"""smalti beside its peers. They take turns, so that both meet the machine in the same state."""

import math
import re
import subprocess
import sys
from pathlib import Path

import workloads
from bench import Bench, Run, Word, heading, ratios, row, spread

# Open3D takes minutes for a whole recording, so it is timed on the start.
OPEN3D_FRAMES = 150


def peer(*words: Word | float) -> float:
    command = [sys.executable, str(Path(__file__).with_name("peers.py")), *map(str, words)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()[-1])


def dense_slam(bench: Bench) -> None:
    loads, reference = workloads.present(bench), workloads.reference(bench)
    frames = min(OPEN3D_FRAMES, bench.frames or OPEN3D_FRAMES)
    their_path = bench.work / "open3d.txt"
    runs: list[list[Run]] = [[] for _ in loads]
    theirs = []
    for load in loads:
        load.warm_up(bench)
    for _ in range(bench.rounds):
        theirs.append(peer("open3d", reference.folder, frames, their_path, *reference.camera))
        for load, ours in zip(loads, runs, strict=True):
            ours.append(load.run(bench))
    heading("Beside Open3D's dense SLAM", "run", "fps", "times Open3D's", "cores busy", "MiB")
    row(f"Open3D on {reference.name}", spread(theirs), "", "", "")
    for load, ours in zip(loads, runs, strict=True):
        fps = [run.stats["fps"] for run in ours]
        busy = spread(run.cpu_s / run.wall_s for run in ours)
        row(load.name, spread(fps), ratios(fps, theirs), busy, max(run.stats["peak_memory_mib"] for run in ours))

    bench.run("rgbd", reference.folder, "--frames", frames)
    heading(f"The first {frames} frames of {reference.name}", "system", "ATE, cm")
    row("Open3D", f"{bench.ate_cm(their_path, reference.folder):.2f}")
    row("`rgbd`", f"{bench.ate_cm(bench.out, reference.folder):.2f}")


def matching(bench: Bench) -> None:
    pairs = sorted(calibration.parent for calibration in bench.data.glob("middlebury/*/calib.txt"))
    if not pairs:
        print(f"\nSemi-global matching is left out, as {bench.data} has no middlebury/PAIR/calib.txt.")
        return
    heading("Semi-global matching", "pair", "smalti, ms", "OpenCV, ms", "times as fast")
    for pair in pairs:
        stated = re.search(r"ndisp\s*=\s*(\d+)", (pair / "calib.txt").read_text())
        disparities = 16 * math.ceil(int(stated[1] if stated else 64) / 16)
        ours, theirs = [], []
        for _ in range(bench.rounds):
            ours.append(bench.run("disparity", pair).stats["nodes"]["matcher"]["max_ms"])
            theirs.append(peer("sgbm", pair, disparities))
        row(pair.name, spread(ours, 0), spread(theirs, 0), ratios(theirs, ours))
