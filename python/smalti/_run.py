"""Runs a graph on a recording, and merges saved maps."""

from collections.abc import Iterable
from typing import Unpack

from ._job import Job
from ._options import AnyPath, OutputOptions, RunOptions, classes, flags, path_text, several
from ._result import Result


def run(
    graph: AnyPath, input: AnyPath | None = None, *, out: AnyPath = "smalti-out", **options: Unpack[RunOptions]
) -> Result:
    """Does what `smalti run GRAPH INPUT` does. Each flag is a keyword, as in `frames=60` or `export=["mesh"]`.

    Without an input the simulator runs. It raises `InputError`, `Error` or, at Ctrl-C, `Interrupted`. Each has as
    `result` what was written until then. Warnings and progress go to the logger `smalti`.
    """
    inputs = [] if input is None else [path_text("the input", input)]
    words = ["run", *flags(options), "--", path_text("the graph", graph), *inputs]
    return Job(words, path_text("`out`", out), classes(options)).finish()


def merge(maps: Iterable[AnyPath], *, out: AnyPath = "smalti-out", **options: Unpack[OutputOptions]) -> Result:
    """As `smalti merge`. A map is a map.smalti, a run's folder or a `Result`. The first gives the frame."""
    words = ["merge", *flags(options), "--", *(path_text("a map", it) for it in several(maps))]
    return Job(words, path_text("`out`", out), classes(options)).finish()
