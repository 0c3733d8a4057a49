"""Turns messages into packets and back, by the annotations of their fields."""

import dataclasses
import functools
import numbers
import operator
import types
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

import msgpack
import numpy as np

from .._native import Buffer, Packet
from ._buffers import buffer_of, view_of

T = TypeVar("T")


class Sendable:
    """A type that a port can have."""

    TYPE: ClassVar[str]
    VERSION: ClassVar[int]

    def __init_subclass__(cls, *, type: str | None = None, version: int = 1) -> None:
        super().__init_subclass__()
        if type is not None:
            cls.TYPE, cls.VERSION = type, version

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_packet"}


@typing.dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
class Message(Sendable):
    """The base of a message of your own: `class Scan(Message, type="my_lab.Scan")`, with annotated fields.

    It becomes a frozen dataclass. A field is a number, text, bytes, a NumPy array of any type and shape, a dataclass,
    or a sequence or an optional one of those. Fields that a packet has and the class lacks are passed on with it.
    """

    def __init_subclass__(cls, *, type: str, version: int = 1) -> None:
        super().__init_subclass__(type=type, version=version)
        dataclasses.dataclass(frozen=True, eq=False)(cls)


class Batch(Sendable, tuple[T, ...]):
    """A message that is a tuple of items."""

    ITEM: ClassVar[type]


S = TypeVar("S", bound=Sendable)


@dataclasses.dataclass
class Context:
    """What the fields of one packet share."""

    buffers: list[Buffer]
    shape: tuple[int, int] = (0, 0)
    """The rows and columns of an image, which are those of the camera that comes before it."""


class Codec(NamedTuple):
    """Between a value in Python and in MessagePack. `Annotated` may name one, and so may a class's `_codec`."""

    read: Callable[[Any, Context], Any]
    write: Callable[[Any, Context], Any]


class FieldError(ValueError):
    """A value that its field cannot hold."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"`{self.path}`: {self.cause}"


def within(name: str, convert: Callable[..., T], *arguments: Any) -> T:
    """Converts a field, and adds its name to any error."""
    try:
        return convert(*arguments)
    except FieldError as error:
        raise FieldError(f"{name}.{error.path}", error.cause) from None
    except (TypeError, ValueError, OverflowError) as error:
        raise FieldError(name, str(error)) from None


def decode(kind: type[S], packet: Packet) -> S:
    packet.check()
    message: S = codec_of(kind).read(msgpack.unpackb(packet.metadata), Context(packet.buffers))
    # Passing it on unchanged then costs nothing, and changes no byte.
    vars(message)["_packet"] = packet
    return message


def encode(kind: type[Sendable], message: object) -> Packet:
    if not isinstance(message, kind):
        raise TypeError(f"expected a {kind.__name__}, but got a {type(message).__name__}")
    if isinstance(packet := vars(message).get("_packet"), Packet):
        return packet
    context = Context([])
    metadata = msgpack.packb(codec_of(kind).write(message, context))
    return Packet(kind.TYPE, kind.VERSION, metadata, context.buffers)


def codec_of(hint: Any) -> Codec:
    """Of a type annotation."""
    return _cached_codec(hint)


@functools.lru_cache(maxsize=1024)
def _cached_codec(hint: Any) -> Codec:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return next((it for it in arguments if isinstance(it, Codec)), None) or codec_of(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return _union(arguments)
    if origin is Literal:
        return _plain(lambda value: _one_of(value, arguments))
    if origin in (Sequence, list) or (origin is tuple and arguments[-1] is ...):
        return _sequence(codec_of(arguments[0]), tuple)
    if origin is tuple:
        return _fixed([codec_of(argument) for argument in arguments])
    if np.ndarray in (hint, origin, typing.get_origin(getattr(origin, "__value__", None))):
        return Codec(_read_array, _write_array)
    if hint in _SCALARS:
        return _plain(_SCALARS[hint])
    if isinstance(hint, type) and issubclass(hint, Batch):
        return _sequence(codec_of(hint.ITEM), hint)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        own: Callable[[], Codec] | None = getattr(hint, "_codec", None)
        return own() if own else record(hint)
    raise TypeError(f"a message cannot hold a {hint}; use numbers, text, arrays, dataclasses and sequences")


def record(kind: type[Any]) -> Codec:
    """A dataclass as a map. A field's `wire` metadata is its name there, if that differs."""
    hints = typing.get_type_hints(kind, include_extras=True)
    fields = [(it.name, it.metadata.get("wire", it.name), codec_of(hints[it.name])) for it in dataclasses.fields(kind)]

    def read(raw: dict[str, Any], context: Context) -> Any:
        return kind(**{name: codec.read(raw[key], context) for name, key, codec in fields if key in raw})

    def write(value: Any, context: Context) -> dict[str, Any]:
        _instance(kind)(value)
        return {key: within(name, codec.write, getattr(value, name), context) for name, key, codec in fields}

    return Codec(read, write)


def _instance(kind: type[Any] | tuple[type[Any], ...], name: str = "") -> Callable[[Any], Any]:
    def checked(value: Any) -> Any:
        if not isinstance(value, kind):
            raise TypeError(f"expected {name or 'a ' + getattr(kind, '__name__', '')}, but got {value!r:.60}")
        return value

    return checked


_number, _truth = _instance(numbers.Real, "a number"), _instance((bool, np.bool_), "True or False")
_SCALARS: dict[Any, Callable[[Any], Any]] = {
    int: operator.index,
    float: lambda value: value if type(value) is float else float(_number(value)),
    bool: lambda value: bool(_truth(value)),
    str: _instance(str, "text"),
    bytes: _instance(bytes, "bytes"),
}


def _plain(checked: Callable[[Any], Any]) -> Codec:
    return Codec(lambda raw, _: raw, lambda value, _: checked(value))


def _one_of(value: Any, choices: tuple[Any, ...]) -> Any:
    if value not in choices:
        raise ValueError(f"expected one of {', '.join(map(repr, choices))}, but got {value!r:.60}")
    return value


def _sequence(item: Codec, kind: Callable[[Any], Any]) -> Codec:
    return Codec(
        lambda raw, context: kind([item.read(it, context) for it in raw]),
        lambda values, context: [within(str(at), item.write, it, context) for at, it in enumerate(values)],
    )


def _fixed(items: list[Codec]) -> Codec:
    def write(values: Sequence[Any], context: Context) -> list[Any]:
        if len(values) != len(items):
            raise ValueError(f"expected {len(items)} items, but got {len(values)}")
        return [item.write(it, context) for item, it in zip(items, values, strict=True)]

    return Codec(lambda raw, context: tuple(a.read(b, context) for a, b in zip(items, raw, strict=True)), write)


def _union(choices: tuple[Any, ...]) -> Codec:
    """None, or one other type, or dataclasses that are tagged with their names as the variants of a Rust enum are."""
    others = [choice for choice in choices if choice is not types.NoneType]
    some = codec_of(others[0]) if len(others) == 1 else _tagged(others)
    if types.NoneType not in choices:
        return some
    return Codec(
        lambda raw, context: None if raw is None else some.read(raw, context),
        lambda value, context: None if value is None else some.write(value, context),
    )


def _tagged(kinds: list[type[Any]]) -> Codec:
    codecs = {kind.__name__: codec_of(kind) for kind in kinds}
    checked = _instance(tuple(kinds), "a " + " or a ".join(codecs))

    def read(raw: dict[str, Any], context: Context) -> Any:
        [(name, fields)] = raw.items()
        return codecs[name].read(fields, context)

    def write(value: Any, context: Context) -> dict[str, Any]:
        name = next(kind.__name__ for kind in kinds if isinstance(checked(value), kind))
        return {name: codecs[name].write(value, context)}

    return Codec(read, write)


def attach(buffer: Buffer, context: Context) -> int:
    context.buffers.append(buffer)
    return len(context.buffers) - 1


def _read_array(raw: dict[str, Any], context: Context) -> Any:
    return view_of(context.buffers[raw["data"]], np.dtype(raw["dtype"]), tuple(raw["shape"]))


def _write_array(value: Any, context: Context) -> dict[str, Any]:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"an array must hold numbers, but its type is {array.dtype}")
    return {"dtype": array.dtype.str, "shape": array.shape, "data": attach(buffer_of(array), context)}
