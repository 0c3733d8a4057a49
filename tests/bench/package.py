"""What Python costs: `smalti.run` beside the command, and a node that passes a frame on."""

import dataclasses
import resource
import subprocess
import sys
import time

import numpy as np
import smalti
from bench import Bench, heading, ratios, row, spread
from smalti.messages import Camera, Frame, Stamp

TICKS = 20_000
SCRIPT = "import smalti, sys; smalti.run('rgbd', sys.argv[1], out=sys.argv[2])"


class Repeats(smalti.Node, type="bench.repeats"):
    """Sends one frame of 640×480 again and again."""

    frame = smalti.Output(Frame, "")

    def start(self) -> None:
        images = {"depth": np.ones((480, 640), np.float32), "colour": np.zeros((480, 640, 3), np.uint8)}
        frame = Frame(Stamp(0, 0), Camera(640, 480, 525, 525, 320, 240), **images)  # type: ignore[arg-type]
        with smalti.Harness(Passes) as harness:
            self.sent = harness.tick(frame=frame)["passed"]

    def tick(self, tick: smalti.Tick) -> None:
        if tick.index == TICKS:
            tick.end_input()
        tick.write(self.frame, self.sent)


class Passes(smalti.Node, type="bench.passes"):
    """Reads a frame, and writes it again."""

    frame = smalti.Input(Frame, "")
    passed = smalti.Output(Frame, "")
    change: str = smalti.param("", default="nothing")

    def tick(self, tick: smalti.Tick) -> None:
        frame = tick.read(self.frame)
        if self.change == "its timing":
            frame = dataclasses.replace(frame, readout_s=0.01)
        if self.change == "its depth" and frame.depth is not None:
            frame = dataclasses.replace(frame, depth=frame.depth * 2)
        tick.write(self.passed, frame)


def processor_s(who: int) -> float:
    usage = resource.getrusage(who)
    return usage.ru_utime + usage.ru_stime


def tick_ms(bench: Bench, change: str) -> float:
    """The processor time of a whole run, for each tick. The source's is in it too."""
    graph = bench.work / "passes.yaml"
    graph.write_text("{version: 1, nodes: {a: {use: bench.repeats}, b: {use: bench.passes, inputs: {frame: a.frame}}}}")
    start = processor_s(resource.RUSAGE_SELF)
    smalti.run(graph, out=bench.out, plugins=[Repeats, Passes], set={"b.change": change})
    return 1e3 * (processor_s(resource.RUSAGE_SELF) - start) / TICKS


def compare(bench: Bench) -> None:
    heading("A node in Python that passes a frame of 640×480 on", "it changes", "ms of processor time a tick")
    for change in ("nothing", "its timing", "its depth"):
        row(change, spread((tick_ms(bench, change) for _ in range(bench.rounds)), 3))

    recording = bench.data / "rgbd_dataset_freiburg1_rpy"
    recording = recording if recording.exists() else bench.simulated("room")
    commands, scripts = [], []
    for _ in range(bench.rounds):
        commands.append(bench.call("run", "rgbd", recording, "--out", bench.out))
        start = time.perf_counter(), processor_s(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", SCRIPT, recording, bench.out], check=True)
        scripts.append((time.perf_counter() - start[0], processor_s(resource.RUSAGE_CHILDREN) - start[1]))
    heading(f"`rgbd` on {recording.name}, each a whole process", "time", "the command, s", "a script, s", "its speed")
    for at, name in enumerate(("wall clock", "processor")):
        command, script = [it[at] for it in commands], [it[at] for it in scripts]
        row(name, spread(command), spread(script), ratios(command, script, 3))
