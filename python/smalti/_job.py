"""Attends a run that goes on beside Python: its log, Ctrl-C, and its end."""

import atexit
import logging
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from . import _native
from ._errors import INTERRUPTED_STATUS, Error, Interrupted, error_of
from ._finder import Finder
from ._node import Node
from ._result import Result

LOG = logging.getLogger("smalti")
LOOK_INTERVAL_MS = 50
"""How often signals and the log are looked for."""
PROGRESS_INTERVAL_S = 5.0

_unfinished: "set[Job]" = set()
_processes: set[int] = set()
"""Those in which a run has started. A forked copy of one lacks the threads of the engine and of the driver."""


class Job:
    """One run. `end_input` is how to end it well when Python exits, if that is not by an interruption."""

    def __init__(
        self,
        words: Sequence[str],
        out: str,
        classes: Sequence[type[Node]],
        end_input: Callable[[], None] | None = None,
    ) -> None:
        if _processes - {os.getpid()}:
            raise Error(
                "this process is a fork of one that has run smalti, and so lacks its threads\n"
                '  help: start processes with `multiprocessing.get_context("spawn")`, or use `smalti.run_many`'
            )
        _processes.add(os.getpid())
        self.result: Result | None = None
        self._out, self._finder, self._last_line = Path(out).absolute(), Finder(classes), time.monotonic()
        self._ending: tuple[str | None, list[tuple[int, str]]] | None = None
        # The folder stays the same if the program changes its directory.
        words = [words[0], f"--out={self._out}", *words[1:]]
        try:
            self._job = _native.Job(["smalti", *words], self._finder)
        except _native.Failure as failure:
            cause = self._cause()
            raise (cause if isinstance(cause, KeyboardInterrupt) else error_of(*failure.args)) from cause
        finally:
            _pass_log_on()
        self._end_input = end_input or self._job.interrupt
        _unfinished.add(self)

    def interrupt(self) -> None:
        self._job.interrupt()

    def is_over(self, wait_ms: int = 0) -> bool:
        self._ending = self._ending or self._job.wait(wait_ms)
        _pass_log_on()
        if time.monotonic() - self._last_line > PROGRESS_INTERVAL_S and (progress := self._job.progress()):
            self._last_line = time.monotonic()
            LOG.info("%s frames", "/".join(str(count) for count in progress if count is not None))
        return self._ending is not None

    def finish(self) -> Result:
        """Waits for the end. The first Ctrl-C has the results saved, and a second leaves without them."""
        try:
            self._wait()
        except BaseException as reason:
            self.interrupt()
            LOG.warning("stopping, and saving the results so far; Ctrl-C again leaves without them")
            self._wait()
            if not isinstance(reason, KeyboardInterrupt):
                raise
            raise self._interruption() from None
        finally:
            _unfinished.discard(self)
        return self._conclude()

    def _wait(self) -> None:
        while not self.is_over(LOOK_INTERVAL_MS):
            pass

    def _errors(self) -> list[tuple[int, str]]:
        """Reads the results too."""
        summary, errors = self._ending or (None, [])
        if summary is not None and self.result is None:
            LOG.info("%s", summary.rstrip())
            self.result = Result(self._out)
        return errors

    def _conclude(self) -> Result:
        errors = self._errors()
        if not errors and self.result:
            verdict = self.result.stats["verdict"]
            if verdict["grade"] != "good":
                LOG.warning("the verdict is `%s`: %s", verdict["grade"], "; ".join(verdict["reasons"]))
            return self.result
        if errors and errors[0][0] == INTERRUPTED_STATUS:
            raise self._interruption()
        error = error_of(*errors[0]) if errors else Error("the run ended before its first frame")
        error.result = self.result
        for _, later in errors[1:]:
            error.add_note(later)
        raise error from self._cause()

    def _interruption(self) -> Interrupted:
        others = [text for status, text in self._errors() if status != INTERRUPTED_STATUS]
        saved = f"the results so far are in {self._out}" if self.result else "nothing was written"
        interruption = Interrupted("\n".join([f"interrupted; {saved}", *others]))
        interruption.result = self.result
        return interruption

    def _cause(self) -> BaseException | None:
        return next(iter(self._finder.causes), None)


def _pass_log_on() -> None:
    for level, line in _native.take_log():
        # Whoever asks for the view needs its address, and `logging` shows only warnings until it is configured.
        LOG.log(logging.WARNING if "the live view is at http" in line else level, "%s", line)


@atexit.register
def _save_unfinished() -> None:
    """A run's threads would die with the process, and its map with them."""
    if _processes != {os.getpid()}:
        return
    for job in list(_unfinished):
        job._end_input()
        try:
            job.finish()
        except (Error, Interrupted) as error:
            LOG.error("%s", error)
