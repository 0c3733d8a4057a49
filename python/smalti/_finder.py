"""Finds the node types that Python defines: the stock ones, installed packages', and those of `--plugins`.

Importing a file runs it. So none is imported unless the user named it or its folder, and a graph can name none.
"""

import ast
import hashlib
import importlib.metadata
import inspect
import json
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from . import _stock
from ._driver import Driver, explain
from ._errors import Error
from ._host import Runtime
from ._node import Node, Port, ports_of
from ._params import Params, to_json

T = TypeVar("T")

ENTRY_POINTS = "smalti.nodes"
# Runs in two threads may load one file, and `sys.modules` has one place for it.
_IMPORTING = threading.RLock()


class PortDescription(NamedTuple):
    name: str
    about: str
    type_name: str
    type_version: int
    arity: str


class Description(NamedTuple):
    name: str
    about: str
    inputs: list[PortDescription]
    outputs: list[PortDescription]
    schema: str


class Module:
    """The node types from one place, or the `fault` that makes it unusable."""

    def __init__(self, path: str, load: Callable[[], Iterable[type[Node]]], causes: list[BaseException]) -> None:
        self.path, self._causes = path, causes
        self.fault: str | None = None
        try:
            kinds = list(load())
            self._descriptions = [_describe(kind) for kind in kinds]
            self._kinds = {kind.TYPE: kind for kind in kinds}
        except BaseException as error:
            causes.append(error)
            self.fault = explain(error, [os.path.abspath(path)])

    def describe(self) -> list[Description]:
        return self._descriptions

    def resolve(self, name: str, params: str) -> str:
        return to_json(Params(self._kinds[name]).values(json.loads(params)))

    def create(self, name: str, params: str, runtime: Runtime) -> Driver:
        return Driver(self._kinds[name], json.loads(params), runtime, self._causes)


class Finder:
    """What one call of the engine knows of Python."""

    def __init__(self, classes: Sequence[type[Node]] = ()) -> None:
        self.stock_folder = Path(__file__).with_name("lib")
        self.command = sys.executable, ["-P", "-m", "smalti"]
        self.causes: list[BaseException] = []
        """The exceptions that nodes and their modules have raised, in order."""
        self._classes = classes

    def modules(self, places: Sequence[Path]) -> list[Module]:
        """One class may be found in several ways, and counts at the first."""
        files = {file.resolve(): file for place in reversed(places) for file in _files_at(Path(place))}
        # A file under development goes before its installed copy, as a library does.
        names = {file.stem for file in files}
        entries = [it for it in importlib.metadata.entry_points(group=ENTRY_POINTS) if it.module not in names]
        seen: set[tuple[str, str, str]] = set()

        def module(path: str, load: Callable[[T], object], origin: T) -> Module:
            return Module(path, lambda: _unseen(load(origin), seen), self.causes)

        with _IMPORTING:
            found = [module(f"(class {it.__qualname__})", lambda kind: kind, it) for it in self._classes]
            found += [module(str(it), _import, it) for it in files.values()]
            for it in sorted(entries, key=lambda entry: entry.value):
                found.append(module(f"(package {it.dist.name if it.dist else it.name}) {it.value}", type(it).load, it))
            return [*found, module(str(Path(_stock.__file__).parent), lambda stock: stock, _stock)]


def _unseen(holder: object, seen: set[tuple[str, str, str]]) -> list[type[Node]]:
    members = vars(holder).values() if isinstance(holder, ModuleType) else [holder]
    kinds = [it for it in members if isinstance(it, type) and issubclass(it, Node) and "TYPE" in vars(it)]
    if not kinds:
        raise Error('it has no node type; write one as `class Mine(smalti.Node, type="family.name")`')
    unseen = []
    for kind in kinds:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        identity = os.path.realpath(file) if file else kind.__module__, kind.__qualname__, kind.TYPE
        if identity not in seen:
            seen.add(identity)
            unseen.append(kind)
    return unseen


def _files_at(place: Path) -> Iterator[Path]:
    """A folder may hold scripts and tests too, which must not run."""
    if place.suffix == ".py" and place.is_file():
        yield place
    elif place.is_dir():
        files = (it for it in sorted(place.glob("*.py")) if not it.name.startswith((".", "_", "test_")))
        yield from filter(_defines_nodes, files)


def _defines_nodes(file: Path) -> bool:
    try:
        source = file.read_bytes()
    except OSError:
        # Importing it says what is wrong.
        return True
    try:
        classes = [it for it in ast.walk(ast.parse(source)) if isinstance(it, ast.ClassDef)]
    except (SyntaxError, ValueError):
        return b"smalti" in source
    return any(
        any(keyword.arg == "type" for keyword in it.keywords)
        and not any(ast.unparse(base).endswith("Message") for base in it.bases)
        for it in classes
    )


def _import(file: Path) -> ModuleType:
    """Anew at each run, so that a notebook sees an edit. The file can import its neighbours."""
    file = file.absolute()
    main = sys.modules["__main__"]
    if os.path.realpath(getattr(main, "__file__", "")) == os.path.realpath(file):
        return main
    name = f"smalti_plugin_{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}"
    module = ModuleType(name)
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    sys.modules[name] = module
    # Cached bytecode would miss an edit of the same length within the same second.
    code = compile(file.read_bytes(), file, "exec", dont_inherit=True)
    exec(code, vars(module))  # noqa: S102
    return module


def _describe(kind: type[Node]) -> Description:
    def port(it: Port[Any]) -> PortDescription:
        return PortDescription(it.name, it.about, it.message.TYPE, it.message.VERSION, getattr(it, "_ARITY", ""))

    try:
        if kind.tick is Node.tick:
            raise TypeError("it needs a method `tick(self, tick)`")
        (inputs, outputs), schema = ports_of(kind), Params(kind).schema()
    except (TypeError, ValueError) as error:
        raise Error(f"the node type `{kind.TYPE}`: {error}") from error
    about = inspect.cleandoc(kind.__doc__ or "")
    return Description(kind.TYPE, about, list(map(port, inputs)), list(map(port, outputs)), schema)
