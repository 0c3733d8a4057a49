"""`sfm-prior` with each real COLMAP in COLMAPS, a list of executables like PATH."""

import json
import os
import subprocess

import numpy as np
from PIL import Image
from support import Case

PROGRAMS = [os.path.abspath(it) for it in os.environ["COLMAPS"].split(os.pathsep) if it]
RUN = "run sfm-prior room --set priors.threads=1 --set priors.keyframe_distance_m=0.1 --set priors.keyframe_turn_rad=0.1"


class Colmap(Case):
    def setUp(self):
        super().setUp()
        self.smalti("simulate room --size 320x240 --frames 60")

    def run_with(self, program):
        """The counters of the node, and the log."""
        (self.folder / "program").unlink(missing_ok=True)
        (self.folder / "program").symlink_to(program)
        _, log = self.smalti(f"{RUN} --set priors.program=./program")
        self.assertRegex(log, r"COLMAP \d+\.\d+")
        return self.stats("smalti-out")["nodes"]["survey/priors"]["counters"], log

    def test_each_registers_the_keyframes_where_they_were(self):
        for program in PROGRAMS:
            with self.subTest(program):
                counters, _ = self.run_with(program)
                self.assertGreaterEqual(counters["keyframes"], 5)
                self.assertEqual(counters["unregistered"], 0)
                scores = json.loads(self.smalti("eval smalti-out room --json")[0])
                self.assertLess(scores["ate_cm"]["rmse"], 2)

    def test_images_without_features_are_a_warning_with_each(self):
        for path in (self.folder / "room/rgb").iterdir():
            Image.fromarray(np.full((240, 320, 3), 128, np.uint8)).save(path)
        for program in PROGRAMS:
            with self.subTest(program):
                counters, log = self.run_with(program)
                self.assertEqual(counters["unregistered"], counters["keyframes"])
                self.assertIn("COLMAP did not register", log)

    def test_each_reads_the_exported_model(self):
        self.smalti("run posed room --set source.poses=room/groundtruth.txt --frames 30 --export colmap")
        images = sorted(path.name for path in (self.folder / "smalti-out/colmap/images").iterdir())
        for program in PROGRAMS:
            with self.subTest(program):
                words = "model_converter --input_path smalti-out/colmap/sparse/0 --output_path . --output_type TXT"
                subprocess.run([program, *words.split()], cwd=self.folder, check=True)
                lines = [it for it in (self.folder / "images.txt").read_text().splitlines() if not it.startswith("#")]
                self.assertEqual(sorted(line.split()[9] for line in lines[::2]), images)
