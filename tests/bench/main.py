"""smalti's benchmark. docs/performance.md says what each part measures."""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import drivers
import engine
import growth
import hosts
import live
import package
import rivals
import stock
from bench import Bench

PARTS: dict[str, Callable[[Bench], None]] = {
    "peers": rivals.dense_slam,
    "matching": rivals.matching,
    "drivers": drivers.compare,
    "live": live.longest_frame,
    "graphs": stock.end_to_end,
    "kernels": stock.kernels,
    "overhead": engine.overhead,
    "start": engine.start,
    "python": package.compare,
    "hosts": hosts.split,
    "ground": growth.new_ground,
    "circling": growth.circling,
    "large": growth.large_map,
}


def given_input(text: str) -> tuple[str, Path]:
    graph, _, path = text.partition("=")
    if graph not in stock.SCENES or not Path(path).exists() or not path:
        raise argparse.ArgumentTypeError(f"expected a stock graph, '=' and a recording that exists, not '{text}'")
    return graph, Path(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--bin", type=Path, required=True, help="the folder in which smalti was built")
    parser.add_argument("--data", type=Path, required=True, help="the folder of recordings; it need not exist")
    parser.add_argument("--rounds", type=int, default=3, help="how often each short measurement is repeated")
    parser.add_argument("--input", type=given_input, action="append", default=[], metavar="GRAPH=RECORDING")
    parser.add_argument("--frames", type=int, help="the most frames of a run in `peers`, `drivers` and `live`")
    parser.add_argument("--lavapipe", type=Path, help="the manifest of a second lavapipe, for `drivers`")
    args = parser.parse_args()
    for part in set(args.parts) - set(PARTS):
        parser.error(f"there is no part '{part}'; choose from {', '.join(PARTS)}")
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if args.frames is not None and args.frames < 10:
        parser.error("--frames must be at least 10")
    if args.lavapipe and not args.lavapipe.is_file():
        parser.error(f"--lavapipe names no file: {args.lavapipe}")
    print(f"Cores: {len(os.sched_getaffinity(0))}. Rounds: {args.rounds}. A cell with a range is their median.")
    with tempfile.TemporaryDirectory(prefix="bench-", dir=args.bin) as work:
        bench = Bench(args.bin, args.data, Path(work), args.rounds, dict(args.input), args.frames, args.lavapipe)
        for part in args.parts or PARTS:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
