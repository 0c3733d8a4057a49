"""The same runs on two releases of lavapipe, each with smalti's native SIMD kernels and with the driver's own."""

import dataclasses
import itertools

import workloads
from bench import Bench, heading, row, spread

# Without the native kernels a whole recording takes a while, and there are four runs of each.
FRAMES = 240
KERNELS = {"native": {"SMALTI_EMULATE": ""}, "the driver's": {"SMALTI_EMULATE": "driver"}}


def compare(bench: Bench) -> None:
    loads = [workloads.rgbd(bench), workloads.floor(bench)]
    drivers: dict[str, dict[str, str]] = {"the system's": {}}
    if bench.lavapipe:
        # Older Vulkan loaders know only the second name.
        drivers["conda-forge's"] = dict.fromkeys(["VK_DRIVER_FILES", "VK_ICD_FILENAMES"], str(bench.lavapipe.resolve()))
    frames = min(FRAMES, bench.frames or FRAMES)
    settings = {
        (driver, kernels): dataclasses.replace(
            bench, frames=frames, environment={"SMALTI_DEVICE": "llvmpipe", **drivers[driver], **KERNELS[kernels]}
        )
        for driver, kernels in itertools.product(drivers, KERNELS)
    }
    for setting, load in itertools.product(settings.values(), loads):
        load.warm_up(setting)
    fps: dict[tuple[tuple[str, str], str], list[float]] = {}
    devices = {}
    for _, (key, setting), load in itertools.product(range(bench.rounds), settings.items(), loads):
        stats = load.run(setting).stats
        fps.setdefault((key, load.name), []).append(stats["fps"])
        devices[key] = stats["device"]
    columns = (f"{load.name}, fps" for load in loads)
    heading(f"Drivers, on the first {frames} frames", "lavapipe", "device", "kernels", *columns)
    for key in settings:
        row(key[0], devices[key], key[1], *(spread(fps[key, load.name]) for load in loads))
