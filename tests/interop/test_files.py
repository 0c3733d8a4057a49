"""The schema of graphs under `jsonschema`, and a recording of edges under MCAP's own reader."""

import json
from pathlib import Path

import yaml
from jsonschema import Draft202012Validator
from mcap.reader import make_reader
from support import Case

GRAPHS = Path(__file__).parents[2] / "graphs"


class Files(Case):
    def test_the_schema_takes_every_stock_graph_and_finds_mistakes(self):
        schema = json.loads(self.smalti("schema")[0])
        Draft202012Validator.check_schema(schema)
        validator = Draft202012Validator(schema)
        self.assertGreater(len(list(GRAPHS.iterdir())), 10)
        for file in GRAPHS.iterdir():
            for text in [file.read_text(), self.smalti(f"check {file.stem} --resolved")[0]]:
                validator.validate(yaml.safe_load(text))
        for mistake in [
            "nodes: { a: { use: tracker.icpp } }",
            "nodes: { a: { use: depth.prepare, params: { binning: 17 } } }",
            "nodes: { a: { use: tracker.icp, inputs: { modle: b.c } } }",
            "nodes: { a: { inputs: {}, stge: all } }",
            "{ extend: rgbd, nodes: { tracker: { params: { photometric_wieght: 1 } } } }",
            "hosts: { robot: { conect: tcp/desk:7447 } }",
        ]:
            self.assertFalse(validator.is_valid(yaml.safe_load(mistake)), mistake)

    def test_mcap_reads_a_recording_of_edges(self):
        self.smalti("simulate room --size 64x48 --frames 5")
        self.smalti("run posed room --record source.frame")
        with (self.folder / "smalti-out/edges.mcap").open("rb") as file:
            messages = list(make_reader(file, validate_crcs=True).iter_messages())
        frames = [(channel, message) for _, channel, message in messages if channel.topic == "source.frame"]
        self.assertEqual([message.sequence for _, message in frames], [0, 1, 2, 3, 4])
        self.assertEqual(frames[0][0].metadata, {"type": "smalti.Frame", "version": "1"})
        self.assertTrue(json.loads(messages[-1][2].data)["closing"])
