"""Maps many recordings at once on an executor, and merges the maps."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any, Unpack, cast

from ._errors import Error, InputError, error_of
from ._options import SAVED_FILE, AnyPath, OutputOptions, RunOptions, classes, flags, path_text, several
from ._result import Result, load
from ._run import merge

MERGED = "merged"
MERGE_ONLY = ("export", "triangles", "upright")
"""These apply to the merged map, and not to each recording's."""


def run_many(
    graph: AnyPath,
    inputs: Iterable[AnyPath],
    *,
    executor: Executor,
    out: AnyPath = "smalti-out",
    **options: Unpack[RunOptions],
) -> Result:
    """Maps each recording into `out/N-NAME` on `executor`, and merges them here into `out/merged`.

    The first gives the frame. `export`, `triangles` and `upright` are for the merged map, and `set` is for the others.
    Every worker needs smalti, and must see the same files under the same paths. If some recordings fail, the rest
    are merged all the same, and the `Error` has that as its `result`.
    """
    recordings = [path_text("an input", it) for it in several(inputs)]
    if len(recordings) < 2:
        raise InputError(f"a merge needs two recordings or more, but got {len(recordings)}; `smalti.run` maps one")
    if classes(options):
        raise InputError("a worker cannot be sent a node class; name its file in `plugins`, or install its package")
    root = Path(path_text("`out`", out)).absolute()
    folders = [root / _folder_name(number, it) for number, it in enumerate(recordings, 1)]
    words = flags({name: value for name, value in options.items() if name not in MERGE_ONLY})
    futures = [
        executor.submit(_map_one, os.getcwd(), [f"--out={folder}", *words, "--", path_text("the graph", graph), it])
        for folder, it in zip(folders, recordings, strict=True)
    ]
    faults = _faults(futures, folders)
    maps = [folder for folder, fault in zip(folders, faults, strict=True) if fault is None]
    merging = {name: value for name, value in options.items() if name in (*MERGE_ONLY, "plugins", "strict")}
    if len(maps) == len(folders):
        return merge(maps, out=root / MERGED, **cast(OutputOptions, merging))
    raise _partial_failure(dict(zip(folders, zip(recordings, faults, strict=True), strict=True)), merging)


def _partial_failure(runs: dict[Path, tuple[str, Error | None]], merging: dict[str, Any]) -> Error:
    maps = [folder for folder, (_, fault) in runs.items() if fault is None]
    faults = [(recording, fault) for recording, fault in runs.values() if fault]
    lines = [f"{len(faults)} of {len(runs)} recordings failed", *(f"{name}: {fault}" for name, fault in faults)]
    result = load(maps[0]) if len(maps) == 1 else None
    if len(maps) > 1:
        try:
            result = merge(maps, out=maps[0].with_name(MERGED), **cast(OutputOptions, merging))
        except Error as error:
            result = error.result
            lines.append(f"merging the others: {error}")
    lines += [f"the others are in {result.path}"] if result else []
    failure = (InputError if all(isinstance(fault, InputError) for _, fault in faults) else Error)("\n".join(lines))
    failure.result = result
    return failure


def _folder_name(number: int, recording: str) -> str:
    name = re.sub(r"[^\w.-]+", "_", os.path.basename(os.path.abspath(recording)))
    return f"{number}-{name[:40]}"


def _faults(futures: Sequence[Future[tuple[int, str]]], folders: Sequence[Path]) -> list[Error | None]:
    try:
        return [_fault(future, folder) for future, folder in zip(futures, folders, strict=True)]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _fault(future: Future[tuple[int, str]], folder: Path) -> Error | None:
    try:
        status, text = future.result()
    except Exception as error:
        return Error(f"its worker failed: {type(error).__name__}: {error}")
    if status != 0:
        return error_of(status, text or f"smalti ended with the status {status}, and may have run out of memory")
    if not (folder / SAVED_FILE).is_file():
        return Error(f"there is no {folder / SAVED_FILE}; use a graph that saves its map, and a folder that all share")
    return None


def _map_one(directory: str, words: list[str]) -> tuple[int, str]:
    """The command's status and errors.

    It gets a process of its own, since a worker may be a fork, which lacks the driver's threads. That also gives the
    memory back after each recording, and keeps a crash from taking the worker along.
    """
    command = [sys.executable, "-P", "-m", "smalti", "--quiet", "run", *words]
    environment = os.environ | {"NO_COLOR": "1"}
    done = subprocess.run(
        command, cwd=directory, env=environment, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False
    )
    return done.returncode, re.sub(r"(?m)^Error:\s+[x×]?\s*", "", done.stderr.decode(errors="replace")).strip()
