"""Dense 3D mapping from a camera: run a graph on a recording, push frames into one, or write a node of it."""

from . import messages
from ._batch import run_many
from ._errors import Error, InputError, Interrupted
from ._harness import Harness
from ._host import Host
from ._mapper import Mapper
from ._native import VERSION
from ._node import Input, ListInput, Node, OptionalInput, Output, Tick, WiredInput
from ._params import param
from ._result import Mesh, Result, load
from ._run import merge, run

__version__ = VERSION
__all__ = [
    "Error",
    "Harness",
    "Host",
    "Input",
    "InputError",
    "Interrupted",
    "ListInput",
    "Mapper",
    "Mesh",
    "Node",
    "OptionalInput",
    "Output",
    "Result",
    "Tick",
    "WiredInput",
    "load",
    "merge",
    "messages",
    "param",
    "run",
    "run_many",
]
