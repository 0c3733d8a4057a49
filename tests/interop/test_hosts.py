"""Hosts of one graph under Zenoh's own settings: TLS, passwords and a router."""

import json
import os
import subprocess
from unittest import mock

from support import Case, free_port, session

INPUT = "room --frames 5"


class Hosts(Case):
    def setUp(self):
        super().setUp()
        self.smalti("simulate room --size 64x48 --frames 5")
        self.port = free_port()

    def run_pair(self, robot, desk, statuses=(0, 0)):
        """Gives the desk's log."""
        wait = {"wait_s": 3 if any(statuses) else 60}
        hosts = {"robot": robot | wait, "desk": desk | wait | {"default": True}}
        graph = {"extend": "posed", "hosts": hosts, "nodes": {"source": {"host": "robot"}}}
        (self.folder / "split.yaml").write_text(json.dumps(graph))
        children = [self.start(f"run split.yaml {it}") for it in [f"{INPUT} --host robot -o robot", "--host desk -o desk"]]
        _, log = [self.end(child, status) for child, status in zip(children, statuses, strict=True)][1]
        if not any(statuses):
            self.assertEqual(self.stats("desk")["tracked"], 5)
        return log

    def certify(self, name, authority=None):
        signer = f"-CA {authority}.pem -CAkey {authority}.key -addext basicConstraints=CA:FALSE" if authority else ""
        words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem"
        words += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 {signer}"
        subprocess.run(["openssl", *words.split()], cwd=self.folder, check=True, capture_output=True)

    # As docs/guides/hosts.md asks of those who use TLS.
    @mock.patch.dict(os.environ, ZENOH_RUNTIME="(rx: (handover: tx), tx: (worker_threads: 1))")
    def test_mutual_tls_admits_only_a_certified_robot(self):
        for name, authority in [("ca", None), ("desk", "ca"), ("robot", "ca"), ("other", None), ("stranger", "other")]:
            self.certify(name, authority)

        def host(side, name):
            tls = {"root_ca_certificate": "ca.pem", "enable_mtls": True}
            tls |= {f"{side}_certificate": f"{name}.pem", f"{side}_private_key": f"{name}.key"}
            return {side: f"tls/127.0.0.1:{self.port}", "zenoh": {"transport": {"link": {"tls": tls}}}}

        self.run_pair(host("connect", "robot"), host("listen", "desk"))
        log = self.run_pair(host("connect", "stranger"), host("listen", "desk"), (1, 1))
        self.assertIn("`robot` did not appear", log)

    def test_a_password_from_a_file_admits_only_who_knows_it(self):
        (self.folder / "users.txt").write_text("robot:right\n")
        endpoint = f"tcp/127.0.0.1:{self.port}"
        users = {"user": "desk", "password": "unused", "dictionary_file": "users.txt"}
        desk = {"listen": endpoint, "zenoh": {"transport": {"auth": {"usrpwd": users}}}}
        for password, statuses in [("right", (0, 0)), ("wrong", (1, 1))]:
            secret = f"{{ transport: {{ auth: {{ usrpwd: {{ user: 'robot', password: '{password}' }} }} }} }}"
            (self.folder / "secret.json5").write_text(secret)
            self.run_pair({"connect": endpoint, "zenoh": "secret.json5"}, desk, statuses)
        self.run_pair({"connect": endpoint}, desk, (1, 1))

    def test_two_clients_meet_through_a_router(self):
        endpoint = f"tcp/127.0.0.1:{self.port}"
        with session("router", endpoint):
            client = {"connect": endpoint, "zenoh": {"mode": "client"}}
            self.run_pair(client, client)
