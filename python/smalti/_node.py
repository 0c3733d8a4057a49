"""The class that an algorithm derives from, its ports, and its view of one tick."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ._native import Packet
from .messages._wire import FieldError, Sendable, codec_of, decode, encode

if TYPE_CHECKING:
    from ._host import Host

M = TypeVar("M", bound=Sendable)
V = TypeVar("V")


class Port(Generic[M]):
    """An input or an output. Its name in graphs is its attribute's, unless `name` says otherwise."""

    def __init__(self, message: type[M], about: str, *, name: str | None = None) -> None:
        if not (isinstance(message, type) and issubclass(message, Sendable) and hasattr(message, "TYPE")):
            raise TypeError(f"a port carries a class of `smalti.messages`, or a subclass of `Message`, not {message}")
        codec_of(message)
        self.message, self.about, self.name = message, about, name or ""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = self.name or name


class Readable(Port[M], Generic[M, V]):
    """An input of any kind, which gives a `V`."""

    _ARITY: ClassVar[str]


class Input(Readable[M, M]):
    """An input that must be wired. The node is skipped on a tick when it carries nothing."""

    _ARITY = "required"


class WiredInput(Readable[M, M | None]):
    """An input that must be wired, but may carry nothing: for a node that has work on closing ticks too."""

    _ARITY = "wired"


class OptionalInput(Readable[M, M | None]):
    """An input that may be left unwired, or carry nothing."""

    _ARITY = "optional"


class ListInput(Readable[M, list[M]]):
    """An input for any number of edges. It gives the messages of those that carry one, in the graph's order."""

    _ARITY = "list"


class Output(Port[M]):
    """An output. It carries nothing on a tick when it is not written."""


class Tick:
    """One step of the graph: one source frame, or one closing tick."""

    index: int
    """The tick's number, from zero."""
    is_closing: bool
    """Whether the input has ended, and what is left on delayed edges is going round."""

    def __init__(
        self,
        index: int,
        is_closing: bool,
        inputs: dict[Port[Any], list[Packet]],
        outputs: dict[Port[Any], Packet | None],
    ) -> None:
        self.index, self.is_closing = index, is_closing
        self._inputs, self._outputs, self._has_ended = inputs, outputs, False

    def read(self, port: Readable[Any, V]) -> V:
        """What an input carries at this tick."""
        packets = self._inputs[self._own(port, self._inputs, "inputs")]
        try:
            messages = [decode(port.message, packet) for packet in packets]
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise ValueError(f"input `{port.name}` is no {port.message.__name__}: {error}") from None
        value: Any = messages if isinstance(port, ListInput) else next(iter(messages), None)
        return value  # type: ignore[no-any-return]

    def write(self, port: Output[M], message: M) -> None:
        """Publishes a message. Arrays of your own are copied now. A second write in one tick replaces the first."""
        self._own(port, self._outputs, "outputs")
        try:
            self._outputs[port] = encode(port.message, message)
        except (ValueError, TypeError) as error:
            joint = ", field" if isinstance(error, FieldError) else ":"
            raise ValueError(f"output `{port.name}`{joint} {error}") from None

    def end_input(self) -> None:
        """Says that this source has nothing for this tick, and nothing more."""
        self._has_ended = True

    def _own(self, port: Port[Any], ports: dict[Port[Any], Any], side: str) -> Port[Any]:
        if not isinstance(port, Port) or port not in ports:
            shown = f"`{port.name}`" if isinstance(port, Port) else f"{port!r:.40}"
            raise ValueError(f"{shown} is none of this node's {side}, or its tick is over; pass `self.NAME`")
        return port


class Node:
    """One algorithm in a graph: `class Clip(smalti.Node, type="my.clip")`. One without inputs is a source.

    Its docstring is its help, and its class attributes are its ports and parameters. Its results must depend on its
    parameters and inputs alone: seed any randomness. An exception ends the run, and the other nodes keep their work.
    """

    TYPE: ClassVar[str]
    """What a graph's `use` names: `family.name`."""
    host: Host
    """The runtime's services."""

    def __init_subclass__(cls, *, type: str | None = None) -> None:
        super().__init_subclass__()
        if type is not None:
            if not re.fullmatch(r"[\w-]+(\.[\w-]+)+", type):
                raise ValueError(f"a node's type is `family.name`, of letters, digits, `_` and `-`, not {type!r}")
            cls.TYPE = type

    def start(self) -> None:
        """Prepares the node, whose parameters are now its attributes. All nodes start before the first tick."""

    def tick(self, tick: Tick) -> None:
        """Reads this tick's inputs and writes its outputs."""
        raise NotImplementedError("a node needs a method `tick(self, tick)`")

    def finish(self) -> None:
        """Called once after the last tick, also after Ctrl-C or another node's failure."""

    def close(self) -> None:
        """Releases devices and files. It is called last however the run ended, unless `start` failed."""


def ports_of(node: type[Node]) -> tuple[list[Readable[Any, Any]], list[Output[Any]]]:
    """The inputs and the outputs, in the order in which they were declared."""
    members = {name: value for base in reversed(node.__mro__) for name, value in vars(base).items()}
    for name in ("host", "start", "tick", "finish", "close"):
        if name in members and not callable(members[name]):
            raise TypeError(f"a port or a parameter cannot be the attribute `{name}`, which every node has")
    inputs = [it for it in members.values() if isinstance(it, Readable)]
    outputs = [it for it in members.values() if isinstance(it, Output)]
    for side in inputs, outputs:
        if len({port.name for port in side}) < len(side):
            raise TypeError("two inputs or two outputs have one name")
    return inputs, outputs
