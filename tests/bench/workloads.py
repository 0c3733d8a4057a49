"""The runs whose speed the parts `peers` and `drivers` report."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import cv2
from bench import Bench, Run, Word

RPY = "rgbd_dataset_freiburg1_rpy"
RPY_CAMERA = (517.3, 516.5, 318.6, 255.3)
SIMULATED_CAMERA = (525.0, 525.0, 319.5, 239.5)
# Open3D tracks and fuses every pixel of every frame. With these options smalti does too.
EQUAL_WORK: list[Word] = ["--set", "prepare.binning=1", "--set", "fusion.max_skipped=0"]
STEREO_RECORDINGS = {"the KITTI drive": "kitti_0001", "the machine hall": "machine-hall/input"}
CAFE = "cafe/input"
CROP_WIDTH, CROP_HEIGHT = 540, 360
CAFE_EVERY = 4
WARM_UP_FRAMES = 30


@dataclass
class Reference:
    """A recording in TUM's layout, with true poses."""

    name: str
    folder: Path
    camera: tuple[float, float, float, float]


@dataclass
class Workload:
    name: str
    graph: str
    recording: Path
    options: list[Word] = field(default_factory=list)

    def warm_up(self, bench: Bench) -> None:
        """Lets the driver compile and cache the kernels."""
        bench.run(self.graph, self.recording, *self.options, "--frames", WARM_UP_FRAMES)

    def run(self, bench: Bench) -> Run:
        return bench.run(self.graph, self.recording, *self.options, *bench.shortening)


def reference(bench: Bench) -> Reference:
    if (bench.data / RPY).exists():
        return Reference("fr1/rpy", bench.data / RPY, RPY_CAMERA)
    return Reference("the simulated room", bench.simulated("room", bench.frames), SIMULATED_CAMERA)


def rgbd(bench: Bench) -> Workload:
    recording = reference(bench)
    return Workload(f"`rgbd` on {recording.name}", "rgbd", recording.folder)


def floor(bench: Bench) -> Workload:
    return Workload("`floor` on the simulated floor", "floor", bench.simulated("floor", bench.frames))


def present(bench: Bench) -> list[Workload]:
    """Every workload whose recording is in the data folder. It prints which are not."""
    default = rgbd(bench)
    loads = [default, Workload(f"{default.name}, at equal work", "rgbd", default.recording, EQUAL_WORK)]
    if has(bench, CAFE):
        name = f"`rgbd` on the café, {CROP_WIDTH}×{CROP_HEIGHT}, `--every {CAFE_EVERY}`"
        loads.append(Workload(name, "rgbd", cropped_cafe(bench), ["--every", CAFE_EVERY]))
    for name, folder in STEREO_RECORDINGS.items():
        if has(bench, folder):
            loads.append(Workload(f"`stereo` on {name}", "stereo", bench.data / folder))
    return [*loads, floor(bench)]


def has(bench: Bench, folder: str) -> bool:
    exists = (bench.data / folder).exists()
    if not exists:
        print(f"\nA run is left out, as {bench.data} has no {folder}.")
    return exists


def cropped_cafe(bench: Bench) -> Path:
    """The middle of each of its images, with the calibration that goes with them."""
    source, target = bench.data / CAFE, bench.work / "cafe"
    if target.exists():
        return target
    lines = (line.split(":") for line in (source / "camera.yaml").read_text().splitlines())
    camera = {key: float(value) for key, value in lines}
    left, top = (int(camera["width"]) - CROP_WIDTH) // 2, (int(camera["height"]) - CROP_HEIGHT) // 2
    camera |= {"width": CROP_WIDTH, "height": CROP_HEIGHT, "cx": camera["cx"] - left, "cy": camera["cy"] - top}
    for stream in ("depth_png", "rgb_png"):
        (target / stream).mkdir(parents=True)
        files = sorted((source / stream).glob("*.png"), key=lambda file: int(re.sub(r"\D", "", file.stem)))
        for file in files[: bench.frames and CAFE_EVERY * bench.frames]:
            image = read_image(file)
            cv2.imwrite(str(target / stream / file.name), image[top : top + CROP_HEIGHT, left : left + CROP_WIDTH])
    (target / "camera.yaml").write_text("".join(f"{key}: {value:g}\n" for key, value in camera.items()))
    return target


def read_image(file: Path) -> cv2.typing.MatLike:
    image = cv2.imread(str(file), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise SystemExit(f"{file} is no image")
    return image
