"""The runtime's services, as one node sees them."""

import os
import secrets
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, Protocol

from ._errors import printable
from ._node import Output, Port


class Runtime(Protocol):
    """A run, or a test's stand-in for one."""

    def output_dir(self) -> str: ...
    def log(self, message: str, is_warning: bool) -> None: ...
    def expect_ticks(self, ticks: int) -> None: ...
    def set_status(self, status: str) -> None: ...
    def count(self, name: str, amount: float) -> None: ...
    def set_figure(self, name: str, value: float) -> None: ...
    def choose_offset(self, first: Sequence[float]) -> Sequence[float]: ...
    def offset(self, segment: int) -> Sequence[float]: ...
    def wrote(self, path: str, about: str) -> None: ...
    def is_stopping(self) -> bool: ...
    def is_wired(self, port: str, is_input: bool) -> bool: ...


class Host:
    """The runtime's services, which a node has as `self.host`. Any thread may call them."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    @property
    def is_stopping(self) -> bool:
        """Whether the run was interrupted or has failed, so that a long tick should be cut short."""
        return self._runtime.is_stopping()

    def is_wired(self, port: Port[Any]) -> bool:
        """Whether the graph has an edge at one of this node's ports."""
        return self._runtime.is_wired(port.name, not isinstance(port, Output))

    def write_file(self, path: str, about: str, content: bytes | str) -> None:
        """Writes a file inside the output folder, and lists it with a few words. It gets its name once it is whole."""
        relative = PurePath(path)
        if relative.is_absolute() or ".." in relative.parts or not relative.parts:
            raise ValueError(f"`{path}` leads out of the output folder; name a file inside it")
        target = Path(self._runtime.output_dir(), relative)
        target.parent.mkdir(parents=True, exist_ok=True)
        # By such a name, the next run knows what a killed one has left.
        partial = target.with_name(f".partial-{secrets.token_hex(3)}")
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
        self._runtime.wrote(str(relative), about)

    def info(self, message: str) -> None:
        """Logs a line in this node's name."""
        self._runtime.log(printable(message), False)

    def warn(self, message: str) -> None:
        """Logs a warning, which the report lists too."""
        self._runtime.log(printable(message), True)

    def doubtful(self, reason: str) -> None:
        """Makes the run's verdict `doubtful` at best. The reason names the frames, and says what to try."""
        self.warn(f"doubtful: {reason}")

    def broken(self, reason: str) -> None:
        """Makes the run's verdict `broken`."""
        self.warn(f"broken: {reason}")

    def count(self, name: str, amount: float = 1) -> None:
        """Adds to one of this node's counters in stats.json."""
        self._runtime.count(name, amount)

    def set_figure(self, name: str, value: float) -> None:
        """Sets a figure of the whole run, at the top of stats.json."""
        self._runtime.set_figure(name, value)

    def choose_offset(self, first: Sequence[float]) -> Sequence[float]:
        """What a source is to take from each of its poses' positions, given the first. It is zero near the origin."""
        return self._runtime.choose_offset([float(at) for at in first])

    def offset(self, segment: int = 0) -> Sequence[float]:
        """What to add to the positions of a segment, if the run is georeferenced. It is known once a pose has come."""
        return self._runtime.offset(segment)

    def set_status(self, status: str) -> None:
        """Sets this node's few words on the progress bar."""
        self._runtime.set_status(status)

    def set_expected_ticks(self, ticks: int) -> None:
        """Says how many ticks this source expects to supply, for the progress bar."""
        self._runtime.expect_ticks(ticks)
