"""Runs smalti, and opens Zenoh sessions on loopback alone."""

import json
import os
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path

import zenoh

SMALTI = os.environ["SMALTI"]
PATIENCE_S = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def session(mode, endpoint, connect=()):
    config = {
        "mode": mode,
        "listen": {"endpoints": [endpoint]},
        "connect": {"endpoints": list(connect)},
        "scouting": {"multicast": {"enabled": False}},
        "timestamping": {"enabled": True},
    }
    return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))


class Case(unittest.TestCase):
    """Has a folder of its own, in which smalti runs."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def start(self, words):
        child = subprocess.Popen(
            [SMALTI, *words.split()], cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.addCleanup(child.wait)
        self.addCleanup(child.kill)
        return child

    def end(self, child, status=0):
        """Its standard output and its log."""
        out, log = child.communicate(timeout=PATIENCE_S)
        self.assertEqual(child.returncode, status, log)
        return out, log

    def smalti(self, words, status=0):
        return self.end(self.start(words), status)

    def stats(self, out):
        return json.loads((self.folder / out / "stats.json").read_text())

    def assert_same(self, one, other, files):
        for file in files:
            self.assertTrue((self.folder / one / file).read_bytes() == (self.folder / other / file).read_bytes(), file)
