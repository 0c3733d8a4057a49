"""A graph on two processes against one: on loopback, and through a proxy that stands for a slow link."""

import contextlib
import json
import queue
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import Bench, heading, ratios, row, spread

LINK_BITS_PER_S = 100e6
# Each way.
LINK_DELAY_S = 0.010
PIECE_BYTES = 1 << 14
COMPARED = ["trajectory.txt", "map.ply", "map.smalti"]


def carry(source: socket.socket, target: socket.socket) -> None:
    """One direction of the link. A piece takes its time on the wire, and then the delay."""
    pieces: queue.Queue[tuple[float, bytes]] = queue.Queue()

    def deliver() -> None:
        with contextlib.suppress(OSError):
            for due, piece in iter(pieces.get, (0.0, b"")):
                time.sleep(max(0.0, due - time.monotonic()))
                target.sendall(piece)
            target.shutdown(socket.SHUT_WR)

    threading.Thread(target=deliver, daemon=True).start()
    free = 0.0
    with contextlib.suppress(OSError):
        while piece := source.recv(PIECE_BYTES):
            free = max(free, time.monotonic()) + 8 * len(piece) / LINK_BITS_PER_S
            pieces.put((free + LINK_DELAY_S, piece))
            # The wire stays busy while this thread waits for a core.
            time.sleep(max(0.0, free - time.monotonic() - LINK_DELAY_S))
    pieces.put((0.0, b""))


@contextlib.contextmanager
def proxy(port: int) -> Iterator[int]:
    """Gives a port on loopback that leads to `port` there."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve() -> None:
            with contextlib.suppress(OSError):
                while near := server.accept()[0]:
                    try:
                        far = socket.create_connection(("127.0.0.1", port))
                    except ConnectionRefusedError:
                        near.close()
                        continue
                    for source, target in [(near, far), (far, near)]:
                        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=carry, args=(source, target), daemon=True).start()

        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]


def run_split(bench: Bench, graph: str, recording: Path, is_slow: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The robot's and the workstation's stats. The source is on the first, and all else on the second."""
    file = bench.work / "split.yaml"
    hosts = {"robot": None, "workstation": {"default": True}}
    file.write_text(json.dumps({"extend": graph, "hosts": hosts, "nodes": {"source": {"host": "robot"}}}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with proxy(port) if is_slow else contextlib.nullcontext(port) as entrance:
        sides = {
            "workstation": ["--listen", f"tcp/127.0.0.1:{port}"],
            "robot": [str(recording), "--connect", f"tcp/127.0.0.1:{entrance}"],
        }
        command = [str(bench.bin / "smalti"), "-q", "run", str(file)]
        children = [
            subprocess.Popen([*command, *words, "--host", host, "--out", str(bench.work / host)])
            for host, words in sides.items()
        ]
        if sum(abs(child.wait()) for child in children):
            sys.exit(f"`{graph}` failed on two hosts")
    if any((bench.out / it).read_bytes() != (bench.work / "workstation" / it).read_bytes() for it in COMPARED):
        sys.exit(f"`{graph}` wrote other bytes on two hosts than on one")
    robot, workstation = (json.loads((bench.work / host / "stats.json").read_text()) for host in hosts)
    return robot, workstation


def split(bench: Bench) -> None:
    heading("Two hosts", "graph", "input", "fps in one process", "share on loopback", "through the proxy", "kB a frame")
    kinect = bench.data / "rgbd_dataset_freiburg1_rpy"
    for graph in ["elastic", "rgbd"]:
        recording = bench.inputs.get(graph) or (kinect if kinect.exists() else bench.simulated("room"))
        alone: list[float] = []
        apart: dict[bool, list[float]] = {False: [], True: []}
        for _ in range(bench.rounds):
            alone.append(bench.run(graph, recording).stats["fps"])
            for is_slow, rates in apart.items():
                robot, workstation = run_split(bench, graph, recording, is_slow)
                rates.append(workstation["fps"])
        shares = [f"{ratios(rates, alone, 2)}, at {spread(rates)} fps" for rates in apart.values()]
        row(f"`{graph}`", recording.name, spread(alone), *shares, f"{robot['sent_bytes'] / robot['frames'] / 1e3:.0f}")
