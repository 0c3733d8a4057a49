"""Runs one node for the engine, and puts its exceptions into words."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from ._errors import Error, printable
from ._host import Host, Runtime
from ._native import Packet
from ._node import Node, Port, Tick, ports_of
from ._params import Params

T = TypeVar("T")

PACKAGE = str(Path(__file__).parent) + "/"
PATIENCE_S = 5.0
"""A node that goes on for this long after its run was told to stop is stopped by an exception."""
WATCH_INTERVAL_S = 0.25


class Stuck(BaseException):
    """Is raised inside such a node, past its `except Exception`."""

    def __str__(self) -> str:
        return f"it had not returned {PATIENCE_S:g} s after the run was told to stop"


def explain(error: BaseException, own_files: Collection[str]) -> str:
    """The exception, and the last line that it passed in one of `own_files`, or else in any file but smalti's."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [it for it in frames if not it.filename.startswith((PACKAGE, "<frozen"))]
    if isinstance(error, Error | Stuck):
        text = str(error)
    elif isinstance(error, SystemExit):
        text = f"it called sys.exit({error.code!r}); raise an exception, or in a source call `tick.end_input()`"
    elif isinstance(error, SyntaxError):
        return printable(f"SyntaxError: {error.msg}\nat {error.filename}:{error.lineno}")
    else:
        text = "".join(traceback.format_exception_only(error)).strip()
    if place := [it for it in foreign if it.filename in own_files] or foreign:
        last = place[-1]
        text += f"\nat {last.filename}:{last.lineno}, in {last.name}" + (f": {last.line}" if last.line else "")
    return printable(text)


class Instance:
    """A node that has started, with its ports. Its exceptions pass through."""

    def __init__(self, kind: type[Node], params: dict[str, Any], runtime: Runtime) -> None:
        self.inputs, self.outputs = ports_of(kind)
        self.node = kind.__new__(kind)
        vars(self.node).update(Params(kind).values(params), host=Host(runtime))
        kind.__init__(self.node)
        self.node.start()

    def tick(self, index: int, is_closing: bool, packets: list[list[Packet]]) -> list[Packet | None] | None:
        """What each output carries, or None at the end of a source's input."""
        inputs: dict[Port[Any], list[Packet]] = dict(zip(self.inputs, packets, strict=True))
        outputs: dict[Port[Any], Packet | None] = dict.fromkeys(self.outputs)
        tick = Tick(index, is_closing, inputs, outputs)
        try:
            returned = self.node.tick(tick)  # type: ignore[func-returns-value]
            if returned is not None:
                raise TypeError("`tick` must return nothing, and be no generator; send by `tick.write(self.NAME, ...)`")
            if tick._has_ended and self.inputs:
                raise TypeError("only a source can call `tick.end_input()`, and this node has inputs")
            return None if tick._has_ended else list(outputs.values())
        finally:
            # A tick that is kept must refuse a late write, and not lose it.
            inputs.clear()
            outputs.clear()


class Driver:
    """What the engine calls. An exception is added to `causes`, and leaves as an `Error` in plain words."""

    def __init__(self, kind: type[Node], params: dict[str, Any], runtime: Runtime, causes: list[BaseException]) -> None:
        self._causes, self._runtime = causes, runtime
        self._files = {getattr(sys.modules.get(base.__module__), "__file__", "") for base in kind.__mro__}
        self._lock, self._is_closed = threading.Lock(), threading.Event()
        self._call: tuple[int, float] | None = None
        threading.Thread(target=self._watch, name=f"smalti watches {kind.TYPE}", daemon=True).start()
        try:
            self._instance = self._guarded(lambda: self._watched(Instance, kind, params, runtime))
        except Error:
            self._is_closed.set()
            raise

    def tick(self, index: int, is_closing: bool, packets: list[list[Packet]]) -> list[Packet | None] | None:
        written: list[Packet | None] | None
        written = self._guarded(lambda: self._watched(self._instance.tick, index, is_closing, packets))
        return written

    def finish(self) -> None:
        # Saving is what a stopped run waits for, so it may take any time.
        self._guarded(self._instance.node.finish)

    def close(self) -> None:
        self._is_closed.set()
        self._guarded(self._instance.node.close)

    def _guarded(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except BaseException as error:
            self._causes.append(error)
            raise Error(explain(error, self._files)) from None

    def _watched(self, work: Callable[..., T], *arguments: Any) -> T:
        self._call = threading.get_ident(), time.monotonic()
        try:
            return work(*arguments)
        finally:
            with self._lock:
                self._call = None

    def _watch(self) -> None:
        was_running = time.monotonic()
        while not self._is_closed.wait(WATCH_INTERVAL_S):
            if not self._runtime.is_stopping():
                was_running = time.monotonic()
            with self._lock:
                if (call := self._call) and time.monotonic() - max(call[1], was_running) > PATIENCE_S:
                    self._call = None
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(call[0]), ctypes.py_object(Stuck))
