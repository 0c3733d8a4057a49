"""What a graph asks of the source that a `Mapper` puts in place of its own."""

from dataclasses import dataclass

from . import _native
from ._errors import InputError, error_of


@dataclass(frozen=True)
class Wiring:
    kind: str
    """`rgbd`, `stereo` or `mono`."""
    reads: frozenset[str]
    """Those of `mask`, `pose` and `odometry` that some node reads."""
    needs: frozenset[str]
    """Those of `imu`, `pose` and `odometry` that the graph cannot do without."""
    poses: str
    """The edge that the trajectory is made of."""

    @classmethod
    def of(cls, graph: str, assignments: list[str]) -> "Wiring":
        try:
            settings = _native.graph_settings(graph, assignments)
        except _native.Failure as failure:
            raise error_of(*failure.args) from None
        source = {key: value for node, key, value in settings if node == "source" and value not in ("null", "false")}
        writers = [node for node, key, value in settings if (key, value) == ("use", "output.trajectory")]
        poses = [value for node, key, value in settings if node in writers and key == "inputs.pose"]
        if "use" not in source or not poses:
            raise InputError(f"a Mapper needs a graph with a `source` and an `output.trajectory`, unlike `{graph}`")
        if any(key == "stage" for _, key, _ in settings):
            raise InputError(f"`{graph}` goes over its input more than once, so it needs a recording; use `smalti.run`")
        edges = " ".join(value for _, key, value in settings if key.startswith("inputs."))
        asked_for_by = {"imu": "require_imu", "pose": "poses", "odometry": "odometry"}
        return cls(
            source.get("kind", "rgbd"),
            frozenset(port for port in ("mask", "pose", "odometry") if f"source.{port}" in edges),
            frozenset(port for port, param in asked_for_by.items() if param in source),
            poses[0],
        )
