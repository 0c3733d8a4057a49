import gc
import inspect
import json
import re
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from numpy.typing import NDArray

import smalti
from smalti.messages import Frame, Mask, Message, Stamp


def after_source(node, **params):
    """The options that add a node which reads the source's frames."""
    settings = {"mine.use": node, "mine.inputs.frame": "source.frame"}
    return {"plugins": [node], "set": settings | {f"mine.{name}": value for name, value in params.items()}}


def test_images_arrive_without_a_copy_and_stay_valid(short):
    kept = {"a": [], "b": []}

    class Keeps(smalti.Node, type="test.keeps"):
        frame = smalti.Input(Frame, "")
        changed = smalti.Output(Frame, "")
        name: str = smalti.param("")

        def tick(self, tick):
            kept[self.name].append(tick.read(self.frame))
            tick.write(self.changed, replace(kept[self.name][-1], readout_s=0.01))

    options = after_source(Keeps, name="a")
    options["set"] |= {"b.use": Keeps, "b.name": "b", "b.inputs.frame": "mine.changed"}
    smalti.run("icp-fusion", short.path, frames=12, **options)
    gc.collect()
    assert len(kept["b"]) == 12
    for a, b, (time, depth, colour) in zip(kept["a"], kept["b"], short.metres(), strict=False):
        assert np.shares_memory(a.depth, b.depth) and np.shares_memory(a.colour, b.colour) and b.readout_s == 0.01
        assert b.stamp.time == time and b.depth.dtype == np.float32
        assert np.allclose(b.depth, depth) and np.array_equal(b.colour, colour)
    with pytest.raises(ValueError, match="WRITEABLE"):
        kept["a"][0].depth.flags.writeable = True


def test_other_nodes_run_while_one_in_python_does(short):
    fused = threading.Event()

    class Waits(smalti.Node, type="test.waits"):
        frame = smalti.Input(Frame, "")

        def tick(self, tick):
            assert fused.wait(60)

    class Hears(smalti.Node, type="test.hears"):
        pose = smalti.Input(smalti.messages.CameraPose, "")

        def tick(self, tick):
            if tick.index == 2:
                fused.set()

    wiring = after_source(Waits)["set"] | {"hears.use": Hears, "hears.inputs.pose": "fusion.pose"}
    assert len(smalti.run("icp-fusion", short.path, frames=4, plugins=[Waits, Hears], set=wiring).trajectory) == 4


def leaves(_):
    sys.exit(0)


def divides(_):
    return 1 / 0


def scribbles(frame):
    frame.depth[0] = 1


@pytest.mark.parametrize(
    ("fault", "words", "cause"),
    [
        (divides, "ZeroDivisionError", ZeroDivisionError),
        (leaves, "it called sys.exit(0)", SystemExit),
        (scribbles, "read-only", ValueError),
    ],
)
def test_an_exception_names_the_node_the_tick_and_the_line_and_the_work_is_kept(short, fault, words, cause):
    closed = []

    class Faulty(smalti.Node, type="test.faulty"):
        frame = smalti.Input(Frame, "")

        def tick(self, tick):
            if tick.index == 3:
                fault(tick.read(self.frame))

        def close(self):
            closed.append(self)

    with pytest.raises(smalti.Error) as caught:
        smalti.run("icp-fusion", short.path, **after_source(Faulty))
    text, line = str(caught.value), inspect.getsourcelines(fault)[1] + 1
    assert "node `mine` failed at tick 3" in text and words in text and f"{__file__}:{line}," in text
    assert isinstance(caught.value.__cause__, cause) and len(closed) == 1
    assert len(caught.value.result.trajectory) > 3 and len(caught.value.result.points) > 1000
    # The node and its host are still held, but not the folder.
    assert len(smalti.run("icp-fusion", short.path, frames=1).trajectory) == 1


class Histogram(Message, type="test.Histogram", version=2):
    stamp: Stamp
    counts: NDArray[np.int16]
    note: str | None = None


class Counts(smalti.Node, type="test.counts"):
    frame = smalti.Input(Frame, "")
    histogram = smalti.Output(Histogram, "")

    def tick(self, tick):
        frame = tick.read(self.frame)
        counts = np.histogram(frame.depth[::4, ::4], 6, (0, 6))[0].astype(np.int16).reshape(2, 3).T
        tick.write(self.histogram, Histogram(frame.stamp, counts))


class Sums(smalti.Node, type="test.sums"):
    histograms = smalti.ListInput(Histogram, "")

    def start(self):
        self.total = np.zeros((3, 2), int)

    def tick(self, tick):
        for histogram in tick.read(self.histograms):
            assert histogram.counts.dtype == np.int16
            self.total += histogram.counts
            self.host.count("histograms")

    def finish(self):
        self.host.write_file("own/total.txt", "the sum", str(self.total.T.ravel().tolist()))
        self.host.set_figure("pixels", self.total.sum())
        self.host.doubtful("it is only a test")


def test_a_message_of_ones_own_is_recorded_and_replayed(short):
    wiring = after_source(Counts)["set"] | {"sums.use": Sums, "sums.inputs.histograms": ["mine.histogram"]}
    options = {"plugins": [Counts, Sums], "set": wiring}
    live = smalti.run("icp-fusion", short.path, frames=4, record="sums", out="live", **options)
    again = smalti.run("icp-fusion", replay="live/edges.mcap", only="sums", out="again", **options)
    depths = [depth[::4, ::4].astype(np.float32) for _, depth, _ in list(short.metres())[:4]]
    for result in live, again:
        total = json.loads((result.path / "own/total.txt").read_text())
        assert np.abs(total - np.histogram(depths, 6, (0, 6))[0]).max() < 5
        assert result.stats["pixels"] == 4 * 60 * 80 and result.stats["nodes"]["sums"]["counters"] == {"histograms": 4}
        assert "it is only a test" in result.stats["verdict"]["reasons"][0]
    assert list(again.stats["nodes"]) == ["sums"]


class Tuned(smalti.Node, type="test.tuned"):
    frame = smalti.Input(Frame, "")
    mask = smalti.Output(Mask, "")
    file: Path = smalti.param("")
    share: float = smalti.param("", default=0.5, minimum=0, maximum=1)
    side: Literal["left", "right"] = smalti.param("", default="left")
    size: tuple[int, int] | None = smalti.param("", default=None)

    def tick(self, tick):
        self.host.write_file("params.txt", "", repr((self.file, self.share, self.side, self.size)))


def test_parameters_arrive_with_their_types(short):
    result = smalti.run("icp-fusion", short.path, frames=1, **after_source(Tuned, file="a", share=1, size=[2, 3]))
    assert (result.path / "params.txt").read_text() == repr((Path("a"), 1.0, "left", (2, 3)))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mine.file": None}, "needs its parameter `file`"),
        ({"mine.share": 2}, "from 0 to 1"),
        ({"mine.side": "rihgt"}, "did you mean `right`"),
        ({"mine.size": [1]}, "a list of 2"),
        ({"mine.shar": 1}, "did you mean `share`"),
        ({"prepare.inputs.frame": "mine.mask"}, "smalti.Mask"),
    ],
)
def test_a_graph_is_checked_against_the_class(settings, words):
    with pytest.raises(smalti.InputError, match=re.escape(words)):
        smalti.run("icp-fusion", plugins=Tuned, set=after_source(Tuned, file="a")["set"] | settings)


@pytest.mark.parametrize(
    ("tick", "words"),
    [
        (lambda self, tick: tick.read(self.frame), "must return nothing"),
        (lambda self, tick: tick.read("frame"), "pass `self.NAME`"),
        (lambda self, tick: tick.write(self.mask, tick.read(self.frame)), "expected a Mask, but got a Frame"),
        (lambda self, tick: tick.end_input(), "only a source"),
        (lambda self, tick: self.host.write_file("../x", "", ""), "leads out"),
    ],
)
def test_a_misuse_is_explained(tick, words):
    node = type("Misused", (Tuned,), {"tick": tick}, type="test.misused")
    frame = Frame(Stamp(0, 0), smalti.messages.Camera(1, 1, 1, 1, 0, 0))
    with smalti.Harness(node, file="a") as harness, pytest.raises((TypeError, ValueError), match=re.escape(words)):
        harness.tick(frame=frame)
