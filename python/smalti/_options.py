"""Keyword arguments, as the words of the command. So both have the same options, checks and errors."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ._errors import InputError
from ._node import Node
from ._params import to_json

AnyPath = str | os.PathLike[str]
Plugin = AnyPath | type[Node]
SAVED_FILE = "map.smalti"


class OutputOptions(TypedDict, total=False):
    """The flags of `smalti merge`."""

    set: Mapping[str, Any]
    """Values by `NODE.PARAM`, `NODE.use` or `NODE.inputs.PORT`. None by `NODE` removes a node."""
    plugins: Plugin | Sequence[Plugin]
    """Folders, libraries, Python files, or node classes."""
    export: str | Sequence[str]
    triangles: int
    upright: bool
    strict: bool


class GraphOptions(OutputOptions, total=False):
    """The flags of `smalti run` that are not about a recording."""

    map: AnyPath | Sequence[AnyPath]
    """Saved maps to go on from: each a map.smalti, a run's folder or a `Result`."""
    localise: bool
    loops: AnyPath
    record: str | Sequence[str]
    view: bool | int
    memory_budget: str
    trace: AnyPath


class RunOptions(GraphOptions, total=False):
    """The flags of `smalti run`."""

    camera: AnyPath | Sequence[float]
    depth_scale: float
    rate: float
    frames: int
    every: int
    start: int
    leave_out: str
    mask: AnyPath
    odometry: AnyPath
    mounting: AnyPath
    replay: AnyPath
    only: str | Sequence[str]
    host: str
    listen: str | Sequence[str]
    connect: str | Sequence[str]


def flags(options: Mapping[str, Any]) -> list[str]:
    """Node classes have no flag: `classes` gives them."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is None or value is False:
            continue
        if value is True:
            words.append(flag)
        elif name == "set":
            words += [f"--set={assignment}" for assignment in assignments(value)]
        elif name == "camera":
            words.append(f"{flag}={','.join(map(_word, several(value)))}")
        elif name == "map":
            words += [f"{flag}={saved_map(it)}" for it in several(value)]
        else:
            words += [f"{flag}={_word(it)}" for it in several(value) if name != "plugins" or not isinstance(it, type)]
    return words


def classes(options: Mapping[str, Any]) -> list[type[Node]]:
    return [it for it in several(options.get("plugins") or ()) if isinstance(it, type)]


def assignments(settings: Any) -> list[str]:
    if not isinstance(settings, Mapping):
        raise InputError(f'`set` takes a dict such as {{"prepare.far_m": 4}}, not {settings!r:.60}')
    words = []
    for key, value in settings.items():
        try:
            words.append(f"{key}={to_json(_plain(value))}")
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot set `{key}` to {value!r:.60}: {error}") from None
    return words


def saved_map(path: Any) -> str:
    """The file itself, or the one in a run's folder."""
    text = path_text("a map", path)
    return str(Path(text, SAVED_FILE)) if os.path.isdir(text) else text


def path_text(what: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {path!r:.60}")
    if "\0" in (text := os.fsdecode(path)):
        raise InputError(f"{what} cannot hold a null character: {text!r:.60}")
    return text


def several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def _word(value: Any) -> str:
    return os.fsdecode(value) if isinstance(value, os.PathLike | bytes) else str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, type) and issubclass(value, Node):
        return value.TYPE
    if value is None or isinstance(value, str | int | float):
        return value
    return os.fsdecode(value)
