"""Drives one node alone in a test."""

import collections
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from ._driver import Instance
from ._node import Input, ListInput, Node
from .messages._wire import decode, encode


class _Runtime:
    def __init__(self) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="smalti-")
        self.warnings: list[str] = []
        self.counters: dict[str, float] = collections.defaultdict(float)

    def output_dir(self) -> str:
        return self.folder.name

    def log(self, message: str, is_warning: bool) -> None:
        self.warnings += [message] * is_warning

    def count(self, name: str, amount: float) -> None:
        self.counters[name] += amount

    def is_stopping(self) -> bool:
        return False

    def is_wired(self, port: str, is_input: bool) -> bool:
        return True

    def choose_offset(self, first: Sequence[float]) -> Sequence[float]:
        return 0.0, 0.0, 0.0

    def offset(self, segment: int) -> Sequence[float]:
        return 0.0, 0.0, 0.0

    def expect_ticks(self, ticks: int) -> None: ...
    def set_status(self, status: str) -> None: ...
    def set_figure(self, name: str, value: float) -> None: ...
    def wrote(self, path: str, about: str) -> None: ...


class Harness:
    """Drives one node alone: `with Harness(Clip, far_m=2) as harness: harness.tick(frame=frame)["clipped"]`.

    Messages pass the same checks as in a run, and the node's exceptions pass through. Every port counts as wired.
    """

    warnings: list[str]
    """What the node has warned of."""
    counters: dict[str, float]
    """What it has counted."""
    out: Path
    """Where it writes its files, until the harness is closed."""

    def __init__(self, node: type[Node], /, **params: Any) -> None:
        self._runtime, self._index = _Runtime(), 0
        self.warnings, self.counters = self._runtime.warnings, self._runtime.counters
        self.out = Path(self._runtime.output_dir())
        try:
            self._instance = Instance(node, params, self._runtime)
        except BaseException:
            self._runtime.folder.cleanup()
            raise

    def tick(self, /, **inputs: Any) -> dict[str, Any]:
        """Runs a tick with these messages, and gives those that were written, by the names of their ports.

        A `ListInput` takes a list. A source whose input has ended raises `StopIteration`.
        """
        ports = self._instance.inputs
        for name in inputs.keys() - {port.name for port in ports}:
            raise ValueError(f"the node has no input `{name}`")
        packets = []
        for port in ports:
            given = inputs.get(port.name)
            messages = [] if given is None else given if isinstance(port, ListInput) else [given]
            packets.append([encode(port.message, message) for message in messages])
        self._index += 1
        if any(isinstance(port, Input) and not carried for port, carried in zip(ports, packets, strict=True)):
            return {}
        written = self._instance.tick(self._index - 1, False, packets)
        if written is None:
            raise StopIteration("the source has no more")
        outputs = zip(self._instance.outputs, written, strict=True)
        return {port.name: decode(port.message, packet) for port, packet in outputs if packet}

    def finish(self) -> None:
        """Does what follows the last tick."""
        self._instance.node.finish()

    def close(self) -> None:
        """Closes the node, and removes its files."""
        with self._runtime.folder:
            self._instance.node.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
