"""Builds the workspace as `make build-all` does, and puts the native module and the stock plugins into the wheel."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# The Makefile's words, so that nothing is compiled twice, and a wheel has the very plugins that the command has.
BUILD = ["cargo", "build", "--release", "--workspace", "--lib", "--bins", "--examples"]
MODULE = "smalti_python"


class NativeBuild(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root).resolve()
        self._stripped = tempfile.TemporaryDirectory()
        for place, library in _libraries(root).items():
            if version == "editable":
                link = root / "python/smalti" / place
                link.parent.mkdir(exist_ok=True)
                link.unlink(missing_ok=True)
                link.symlink_to(library)
            else:
                copy = os.path.join(self._stripped.name, library.name)
                subprocess.run(["strip", "-o", copy, library], check=True)
                build_data["force_include"][copy] = f"smalti/{place}"
        # So pip refuses it on a machine whose glibc is older than this one's.
        libc, release = platform.libc_ver()
        system = f"manylinux_{'_'.join(release.split('.')[:2])}" if libc == "glibc" else "linux"
        build_data.update(pure_python=False, tag=f"cp311-abi3-{system}_{platform.machine()}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._stripped.cleanup()


def _libraries(root: Path) -> dict[str, Path]:
    """What cargo has built, by its place in the package."""
    if sys.platform != "linux":
        sys.exit("smalti runs on Linux only")
    if not shutil.which("cargo"):
        sys.exit("Building smalti needs Rust. Install it from https://rustup.rs, or install a wheel of smalti.")
    command = [*BUILD, "--message-format=json-render-diagnostics"]
    built = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=False)
    if built.returncode != 0:
        sys.exit("cargo could not build smalti. It needs Rust 1.95 or later, and a C and a C++ compiler.")
    libraries = {}
    for message in map(json.loads, built.stdout.splitlines()):
        for file in (Path(name) for name in message.get("filenames", []) if name.endswith(".so")):
            if message["target"]["name"] == MODULE:
                libraries["_native.abi3.so"] = file
            elif Path(message["manifest_path"]).parent.parent == root / "plugins":
                libraries[f"lib/{file.name}"] = file
    return libraries
