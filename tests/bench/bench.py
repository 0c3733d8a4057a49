"""Runs smalti, and prints tables."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Word = str | int | Path


@dataclass
class Run:
    stats: dict[str, Any]
    wall_s: float
    cpu_s: float


@dataclass
class Bench:
    bin: Path
    data: Path
    work: Path
    rounds: int
    inputs: dict[str, Path]
    # The most frames of a run in `peers`, `drivers` and `live`.
    frames: int | None
    # The manifest of a second lavapipe.
    lavapipe: Path | None
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def shortening(self) -> list[Word]:
        return ["--frames", self.frames] if self.frames else []

    @property
    def out(self) -> Path:
        return self.work / "out"

    @property
    def trace(self) -> Path:
        return self.work / "trace.json"

    def call(self, *words: Word, solo: bool = False) -> tuple[float, float]:
        """The wall-clock and processor seconds of one call. A failure ends the benchmark."""
        command = [str(word) for word in (self.bin / "smalti", "-q", *words)]
        environment = {**os.environ, **self.environment, "SMALTI_SOLO": str(int(solo))}
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            child = subprocess.Popen(command, stderr=log, env=environment)
            _, status, usage = os.wait4(child.pid, 0)
            wall_s = time.perf_counter() - start
            child.returncode = os.waitstatus_to_exitcode(status)
            if child.returncode != 0:
                log.seek(0)
                sys.exit(f"`{' '.join(command)}` failed:\n{log.read()}")
        return wall_s, usage.ru_utime + usage.ru_stime

    def run(self, graph: Word, *words: Word, solo: bool = False) -> Run:
        times = self.call("run", graph, *words, "--out", self.out, solo=solo)
        return Run(json.loads((self.out / "stats.json").read_text()), *times)

    def spans(self, category: str) -> Iterator[dict[str, Any]]:
        """Of the last trace, which has an event on each line."""
        with self.trace.open() as lines:
            yield from (json.loads(line.rstrip(",\n")) for line in lines if f'"cat":"{category}"' in line)

    def ate_cm(self, trajectory: Path, truth: Path) -> float:
        command: list[str | Path] = [self.bin / "smalti", "-q", "eval", "--json", trajectory, truth]
        return float(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)["ate_cm"]["rmse"])

    def simulated(self, scene: str, frames: int | None = None) -> Path:
        """A recording on disk, so that a run decodes it as it would any other."""
        folder = self.work / (f"{scene}-{frames}" if frames else scene)
        if not folder.exists():
            self.call("simulate", folder, "--scene", scene, "--seed", 1, *(["--frames", str(frames)] if frames else []))
        return folder


def spread(values: Iterable[float], digits: int = 1) -> str:
    values = sorted(values)
    middle = f"{statistics.median(values):.{digits}f}"
    return middle if len(values) == 1 else f"{middle} ({values[0]:.{digits}f} to {values[-1]:.{digits}f})"


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratios(above: Sequence[float], below: Sequence[float], digits: int = 1) -> str:
    """Of each round's own pair, which met the machine in the same state."""
    return spread((a / b for a, b in zip(above, below, strict=True)), digits)
