"""How nodes in Python are found."""

import os
import sys
from pathlib import Path

import pytest
from conftest import NATIVE


@pytest.fixture
def mine(command):
    command("new", "--python", "my-nodes")
    return Path("my-nodes")


def test_a_new_plugin_passes_its_test_its_check_and_a_run(mine, command, short):
    assert "Ran 1 test" in command("-m", "unittest", "discover", "-s", mine, program=[sys.executable])
    command("-m", "ruff", "check", "--no-cache", f"--config=src=['{mine}']", mine, program=[sys.executable])
    (mine / "script.py").write_text("raise SystemExit('a script beside the plugin has run')")
    assert "my_nodes.clip" in command("nodes", "--plugins", mine)
    assert "at least 0; default 3" in command("nodes", "my_nodes.clip", "--plugins", mine)
    assert "is valid" in command(
        "check", mine / "graph.yaml", "--plugins", mine, "--plugins", mine / "my_nodes_nodes.py"
    )
    assert "1 sound" in command("plugin", "check", mine / "my_nodes_nodes.py")
    assert "3 tracked" in command("run", mine / "graph.yaml", short.path, "--frames=3", "--plugins", mine)


def test_an_installed_package_is_found_by_its_entry_point(mine, command, monkeypatch):
    command("-m", "pip", "install", "--no-deps", "--target=site", f"./{mine}", program=[sys.executable])
    monkeypatch.setenv("PYTHONPATH", "site", prepend=os.pathsep)
    assert "is valid" in command("check", mine / "graph.yaml")
    assert "From my-nodes/my_nodes_nodes.py" in command("nodes", "my_nodes.clip", "--plugins", mine)
    Path("site/my_nodes_nodes.py").write_text("import absent_package")
    assert "(package my-nodes)" in command("nodes", status=2)


def test_a_graph_cannot_name_a_file_and_its_folder_is_not_searched(mine, command, monkeypatch):
    monkeypatch.chdir(mine)
    Path("my_nodes_nodes.py").write_text("open('has-run', 'w')\nclass A(object, type='a.b'): ...")
    for name in "my_nodes.clip", "my_nodes_nodes.py", "./my_nodes_nodes.py:Clip", "my_nodes_nodes.Clip":
        assert "no plugin has the node type" in command("check", "graph.yaml", f"--set=clip.use={name}", status=2)
    assert not Path("has-run").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("import numpy as np", "import absent_package", ["absent_package", "my_nodes_nodes.py:5"]),
        ("import numpy as np", "raise SystemExit", ["sys.exit", "my_nodes_nodes.py:5"]),
        ("import numpy as np", "import numpy as", ["SyntaxError", "my_nodes_nodes.py:5"]),
        ("near_m: float", "near_m", ["`near_m` has no type"]),
        ("near_m: float", "near_m: dict", ["`near_m` cannot be"]),
        ("def tick", "def tock", ["needs a method `tick"]),
        ("my_nodes.clip", "clip", ["family.name"]),
        ("my_nodes.clip", "tracker.icp", ["both", "tracker.icp"]),
    ],
)
def test_a_faulty_module_is_named_with_its_cause(mine, command, old, new, words):
    file = mine / "my_nodes_nodes.py"
    file.write_text(file.read_text().replace(old, new))
    printed = command("nodes", "--plugins", mine, status=2)
    assert all(word in printed for word in [str(file), *words]) and "Traceback" not in printed


def test_the_command_without_python_says_what_to_use(mine, command):
    for place in mine, mine / "my_nodes_nodes.py":
        assert "pip install" in command("check", mine / "graph.yaml", "--plugins", place, status=2, program=NATIVE)
    assert "python" not in command(*NATIVE, program=["ldd"])
