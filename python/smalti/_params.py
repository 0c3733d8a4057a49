"""A node's parameters: their declaration, their JSON Schema, and their values."""

import inspect
import json
import sys
import types
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

_REQUIRED: Any = object()
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}


@dataclass(frozen=True)
class Param:
    about: str
    default: Any
    minimum: float | None
    maximum: float | None


def param(about: str, *, default: Any = _REQUIRED, minimum: float | None = None, maximum: float | None = None) -> Any:
    """Declares a parameter: `far_m: float = param("The farthest depth kept.", default=3.0, minimum=0)`.

    Its annotation is `bool`, `int`, `float`, `str`, `Path`, a `Literal` of texts, a list or a tuple of those, or
    any of them `| None`. Without a default it is required. The limits hold for each number in it.
    """
    return Param(about, default, minimum, maximum)


class Params:
    """All the parameters of a class, its bases' too."""

    def __init__(self, node: type) -> None:
        self._all: dict[str, tuple[Param, Any]] = {}
        for base in reversed(node.__mro__):
            for name, value in vars(base).items():
                if isinstance(value, Param):
                    self._all[name] = value, _annotation(base, name)
                else:
                    self._all.pop(name, None)

    def schema(self) -> str:
        properties = {}
        for name, (declared, hint) in self._all.items():
            properties[name] = _schema(name, hint, declared) | {"description": declared.about}
            if declared.default is not _REQUIRED:
                properties[name]["default"] = _converted(name, declared.default, hint, declared)
        required = [name for name, (declared, _) in self._all.items() if declared.default is _REQUIRED]
        return to_json(
            {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
        )

    def values(self, given: dict[str, Any]) -> dict[str, Any]:
        """Each as its annotation says, with the defaults filled in."""
        for name in given.keys() - self._all.keys():
            raise ValueError(f"there is no parameter `{name}`; the parameters are {', '.join(self._all) or 'none'}")
        values = {}
        for name, (declared, hint) in self._all.items():
            value = given.get(name, declared.default)
            if value is _REQUIRED:
                raise ValueError(f"the parameter `{name}` is required")
            values[name] = _converted(name, value, hint, declared)
        return values


def to_json(value: Any) -> str:
    return json.dumps(value, default=str, allow_nan=False, ensure_ascii=False, separators=(",", ":"))


def _annotation(owner: type, name: str) -> Any:
    """Only this one is evaluated: another may name what is imported for type checkers alone."""
    annotations = inspect.get_annotations(owner)
    if name not in annotations:
        raise TypeError(f"the parameter `{name}` has no type; write `{name}: float = smalti.param(...)`")
    holder = types.SimpleNamespace(__annotations__={name: annotations[name]})
    return typing.get_type_hints(holder, getattr(sys.modules.get(owner.__module__), "__dict__", {}))[name]


def _parts(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """What kind of annotation it is, and what is inside."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType) and len(arguments) == 2 and types.NoneType in arguments:
        return "optional", tuple(it for it in arguments if it is not types.NoneType)
    if origin in (list, Sequence) or (origin is tuple and arguments[-1] is ...):
        return "list", arguments[:1]
    if origin is Literal and all(isinstance(choice, str) for choice in arguments):
        return "choice", arguments
    return ("tuple" if origin is tuple else hint), arguments


def _schema(name: str, hint: Any, declared: Param) -> dict[str, Any]:
    kind, inner = _parts(hint)
    if kind == "optional":
        some = _schema(name, inner[0], declared)
        return some | {"type": [some["type"], "null"]}
    if kind == "list":
        return {"type": "array", "items": _schema(name, inner[0], declared)}
    if kind == "tuple":
        items = [_schema(name, it, declared) for it in inner]
        each = {"items": items[0]} if len(set(inner)) == 1 else {"prefixItems": items}
        return {"type": "array", "minItems": len(items), "maxItems": len(items), **each}
    if kind == "choice":
        return {"type": "string", "enum": list(inner)}
    if kind not in _JSON_TYPES:
        raise TypeError(f"the parameter `{name}` cannot be a {hint}; `help(smalti.param)` lists the types")
    limits = {"minimum": declared.minimum, "maximum": declared.maximum} if kind in (int, float) else {}
    return {"type": _JSON_TYPES[kind]} | {key: limit for key, limit in limits.items() if limit is not None}


def _converted(name: str, value: Any, hint: Any, declared: Param) -> Any:
    kind, inner = _parts(hint)
    if kind == "optional":
        return None if value is None else _converted(name, value, inner[0], declared)
    if isinstance(value, list | tuple) and (kind == "list" or (kind == "tuple" and len(value) == len(inner))):
        items = [_converted(name, it, inner[at % len(inner)], declared) for at, it in enumerate(value)]
        return tuple(items) if typing.get_origin(hint) is tuple else items
    if kind == "choice" and value in inner:
        return value
    if kind is Path and isinstance(value, str | Path):
        return Path(value)
    if type(value) is not kind and not (kind is float and type(value) is int):
        raise ValueError(f"`{name}` takes {getattr(hint, '__name__', '') if not inner else hint}, not {value!r:.60}")
    low, high = declared.minimum, declared.maximum
    if kind in (int, float) and not ((low is None or value >= low) and (high is None or value <= high)):
        raise ValueError(f"`{name}` is {value}, which is beyond its minimum or its maximum")
    return kind(value)
