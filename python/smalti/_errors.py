"""The exceptions, which stand for the command's exit statuses."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result

REFUSED_STATUS = 2
INTERRUPTED_STATUS = 130


class Error(Exception):
    """A run has failed. The text is the command's."""

    result: Result | None = None
    """What was written until then, if anything."""


class InputError(Error, ValueError):
    """The call, the graph or the input is wrong."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C has ended a run, which has saved its results."""

    result: Result | None = None
    """What was written until then, if anything."""


def error_of(status: int, text: str) -> Error:
    """The exception for one of the command's exit statuses."""
    return InputError(text) if status == REFUSED_STATUS else Error(text)


def printable(text: str) -> str:
    """Replaces what a terminal would obey rather than show, and what is not Unicode. Lines stay."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)
