"""Fails if the SDK has lost or changed anything that its release made public.

It runs rustdoc on each crate of sdk/, against the libraries that `make build-all` has left, so it compiles nothing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from promises import Crate
from signatures import Json

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RELEASED = HERE / "released.txt"


class Build:
    """What cargo says of the workspace, and of the libraries that it has built."""

    def __init__(self, flags: list[str]) -> None:
        self.libraries: dict[str, Json] = {}
        self.out_dirs: dict[str, str] = {}
        for message in map(json.loads, cargo("build", "--message-format=json", *flags).splitlines()):
            if message["reason"] == "build-script-executed":
                self.out_dirs[message["package_id"]] = message["out_dir"]
            elif message["reason"] == "compiler-artifact" and {"lib", "rlib", "proc-macro"} & {
                *message["target"]["kind"]
            }:
                # What build scripts use is built a second time, without optimisation.
                both = [message, self.libraries.get(message["package_id"], message)]
                self.libraries[message["package_id"]] = min(both, key=lambda it: it["profile"]["opt_level"] == "0")
        host = cargo("--version", "--verbose").split("host: ")[1].split()[0]
        metadata = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={host}"))
        self.dependencies = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
        self.sdk = [it for it in metadata["packages"] if Path(it["manifest_path"]).parent.parent == ROOT / "sdk"]

    def document(self, package: Json) -> Json:
        library = self.libraries[package["id"]]
        flags = [f'--cfg=feature="{feature}"' for feature in library["features"]]
        for dependency in self.dependencies[package["id"]]:
            if dependency["pkg"] in self.libraries and any(it["kind"] is None for it in dependency["dep_kinds"]):
                file = Path(
                    min(self.libraries[dependency["pkg"]]["filenames"], key=lambda it: not it.endswith(".rlib"))
                )
                flags += [
                    f"--extern={dependency['name']}={file}",
                    f"-Ldependency={file.parent}",
                    f"-Ldependency={file.parent}/deps",
                ]
        variables = {
            "CARGO_MANIFEST_DIR": str(Path(package["manifest_path"]).parent),
            "CARGO_PKG_NAME": package["name"],
            "CARGO_PKG_VERSION": package["version"],
            **{
                f"CARGO_PKG_VERSION_{part}": it
                for part, it in zip(["MAJOR", "MINOR", "PATCH"], package["version"].split("."))
            },
            "OUT_DIR": self.out_dirs.get(package["id"], ""),
        }
        target = library["target"]
        return rustdoc(Path(target["src_path"]), target["name"], [f"--edition={target['edition']}", *flags], variables)

    def promises(self) -> set[str]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            docs = {it["name"].replace("-", "_"): doc for it, doc in zip(self.sdk, pool.map(self.document, self.sdk))}
        features = {f"feature {it['name']}/{feature}" for it in self.sdk for feature in it["features"]}
        return features.union(*(Crate(doc, docs).promises() for doc in docs.values()))


def cargo(*words: str) -> str:
    return subprocess.run(["cargo", *words], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def rustdoc(source: Path, name: str, flags: list[str], variables: dict[str, str]) -> Json:
    with tempfile.TemporaryDirectory() as folder:
        command = ["rustdoc", str(source), f"--crate-name={name}", "--crate-type=lib", "--cap-lints=allow", *flags]
        # A stable toolchain writes JSON only with this variable.
        environment = {**os.environ, **variables, "RUSTC_BOOTSTRAP": "1"}
        subprocess.run(
            [*command, "-Zunstable-options", "--output-format=json", "-o", folder], env=environment, check=True
        )
        return json.loads((Path(folder) / f"{name}.json").read_text())


def pack(promises: set[str]) -> str:
    """The listing, in which the plain traits of a type share a line."""
    traits = defaultdict(list)
    lines = {it for it in promises if not is_plain_trait(it)}
    for subject, name in (it.split(": ", 1) for it in sorted(promises - lines)):
        traits[subject].append(name)
    lines |= {f"{subject}: {' | '.join(names)}" for subject, names in traits.items()}
    return "".join(f"{line}\n" for line in sorted(lines, key=lambda it: (it[it.find("smalti") :], it)))


def unpack(listing: str) -> set[str]:
    promises = set()
    for line in listing.splitlines():
        subject, _, names = line.partition(": ")
        promises |= {f"{subject}: {name}" for name in names.split(" | ")} if is_plain_trait(line) else {line}
    return promises


def is_plain_trait(line: str) -> bool:
    return line.startswith("impl ") and line.split()[1].endswith(":")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="print today's listing, and compare nothing")
    arguments, build_flags = parser.parse_known_args()
    promises = Build(build_flags).promises()
    if arguments.list:
        print(pack(promises), end="")
        return
    released = unpack(RELEASED.read_text())
    if broken := released - promises:
        sys.exit(
            f"The SDK no longer has these parts of its release:\n\n{pack(broken)}\n"
            f"Restore them, and add what is new beside them. {HERE.relative_to(ROOT)}/README.md explains the lines."
        )
    print(f"The SDK keeps all {len(released)} promises of its release, and adds {len(promises - released)}.")


if __name__ == "__main__":
    main()
