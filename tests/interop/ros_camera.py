"""A simulated camera's ROS 2 messages, by `rosbags`, and what a live run on them must publish."""

import time

import numpy as np
import yaml
from PIL import Image
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support import PATIENCE_S, Case

STORE = get_typestore(Stores.ROS2_JAZZY)
FRAMES = 40
START_S = 1_700_000_000
DEPTH, COLOUR, IMU = "/camera/depth/image_raw", "/camera/color/image_raw", "/imu/data"
SOURCE = f"--set source.use=source.ros2 --set source.depth_topic={DEPTH} --set source.colour_topic={COLOUR}"
TOPICS = f"{SOURCE} --depth-scale 5000"
# A run that drops nothing, and publishes all that it can. The last frame would wait for the next.
WHOLE = f"--set source.backlog={FRAMES} --set source.imu_topic={IMU} --set source.timeout_s={PATIENCE_S}"
OUTPUTS = "--upright --export grid,ros2 --set ros2.camera_frame=optical --out live"
ENOUGH = f"--frames {FRAMES - 1}"
PUBLISHED = {
    "/smalti/pose": "geometry_msgs/msg/PoseStamped",
    "/smalti/path": "nav_msgs/msg/Path",
    "/smalti/map": "sensor_msgs/msg/PointCloud2",
    "/smalti/grid": "nav_msgs/msg/OccupancyGrid",
    "/tf": "tf2_msgs/msg/TFMessage",
}
LATCHED = ["/smalti/path", "/smalti/map", "/smalti/grid"]


def make(kind, **fields):
    package, name = kind.split("/")
    return STORE.types[f"{package}/msg/{name}"](**fields)


def header(seconds, frame):
    whole, part = divmod(round(seconds * 1e6), 10**6)
    stamp = make("builtin_interfaces/Time", sec=START_S + whole, nanosec=1000 * part)
    return make("std_msgs/Header", stamp=stamp, frame_id=frame)


def vector(x, y, z):
    return make("geometry_msgs/Vector3", x=x, y=y, z=z)


def image(seconds, path, encoding):
    pixels = np.asarray(Image.open(path))
    data = pixels.reshape(-1).view(np.uint8)
    size = {"height": pixels.shape[0], "width": pixels.shape[1], "step": len(data) // len(pixels)}
    return make("sensor_msgs/Image", header=header(seconds, "optical"), encoding=encoding, is_bigendian=0, data=data, **size)


def camera_info(picture, fx, fy, cx, cy):
    return make(
        "sensor_msgs/CameraInfo",
        header=picture.header,
        height=picture.height,
        width=picture.width,
        distortion_model="plumb_bob",
        d=np.zeros(5),
        k=np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1.0]),
        r=np.eye(3).ravel(),
        p=np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1.0, 0]),
        binning_x=0,
        binning_y=0,
        roi=make("sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
    )


def imu(seconds, turn_rate, force):
    """It is mounted upside down, which only /tf_static tells."""
    flip = np.array([1.0, -1.0, -1.0])
    return make(
        "sensor_msgs/Imu",
        header=header(seconds, "imu"),
        orientation=make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
        orientation_covariance=np.full(9, -1.0),
        angular_velocity=vector(*flip * turn_rate),
        angular_velocity_covariance=np.zeros(9),
        linear_acceleration=vector(*flip * force),
        linear_acceleration_covariance=np.zeros(9),
    )


def mounting():
    turn = make("geometry_msgs/Quaternion", x=1.0, y=0.0, z=0.0, w=0.0)
    transform = make("geometry_msgs/Transform", translation=vector(0.0, 0.0, 0.0), rotation=turn)
    edge = make("geometry_msgs/TransformStamped", header=header(0, "optical"), child_frame_id="imu", transform=transform)
    return make("tf2_msgs/TFMessage", transforms=[edge])


def cdr(message):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__))


def rows(path):
    return [line.replace(",", " ").split() for line in path.read_text().splitlines() if line[:1].isdigit()]


class Camera(Case):
    """Has `messages`: each one's time, topic and content, in order."""

    def setUp(self):
        super().setUp()
        self.smalti(f"simulate room --size 160x120 --frames {FRAMES}")
        room = self.folder / "room"
        calibration = yaml.safe_load((room / "camera.yaml").read_text())
        camera = [calibration["camera_matrix"]["data"][it] for it in [0, 4, 2, 5]]
        self.messages = []
        first = float(rows(room / "depth.txt")[0][0])
        for listing, topic, encoding in [("depth.txt", DEPTH, "16UC1"), ("rgb.txt", COLOUR, "rgb8")]:
            for stamp, name in rows(room / listing):
                seconds = 2 + float(stamp) - first
                picture = image(seconds, room / name, encoding)
                info = camera_info(picture, *camera)
                self.messages += [(seconds, topic.replace("image_raw", "camera_info"), info), (seconds, topic, picture)]
        for stamp, *reading in rows(room / "imu.csv"):
            seconds, reading = 2 + int(stamp) / 1e9 - first, np.array(reading, float)
            self.messages.append((seconds, IMU, imu(seconds, reading[:3], reading[3:])))
        self.messages.sort(key=lambda it: it[0])

    def kinds(self):
        """The type of each of the camera's topics."""
        return {topic: message.__msgtype__ for _, topic, message in self.messages}

    def wait_for(self, condition, run=None):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if run and run.poll() is not None:
                self.fail(run.communicate()[1])
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)

    def write_bag(self):
        with Writer(self.folder / "bag", version=9) as bag:
            connections = {}
            for seconds, topic, message in [(0, "/tf_static", mounting()), *self.messages]:
                if topic not in connections:
                    connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
                bag.write(connections[topic], round((START_S + seconds) * 1e9), cdr(message))

    def assert_same_as_bag(self):
        self.write_bag()
        self.smalti(f"run rgbd bag --depth-scale 5000 {ENOUGH} --upright --out recorded")
        self.assert_same("live", "recorded", ["trajectory.txt", "map.ply"])
        stats = self.stats("live")
        self.assertEqual((stats["tracked"], stats["nodes"]["source"]["counters"]["dropped"]), (FRAMES - 1, 0))

    def assert_published(self, received):
        """The last messages, which `received` lists by topic, say what the files of the run say."""
        live, poses = self.folder / "live", received["/smalti/pose"]
        self.assertEqual((poses[0].header.frame_id, poses[0].header.stamp.sec), ("map", START_S + 2))
        self.assertGreater(len(poses), FRAMES / 2)

        places = [it.pose.position for it in received["/smalti/path"][-1].poses]
        trajectory = np.loadtxt(live / "trajectory.txt")
        np.testing.assert_allclose([[it.x, it.y, it.z] for it in places], trajectory[:, 1:4], atol=1e-5)

        points = np.frombuffer(bytes(received["/smalti/map"][-1].data), np.float32).reshape(-1, 4)[:, :3]
        self.assertEqual(len(points), self.stats("live")["surfels"])
        self.assertIn(points[0].tobytes(), (live / "map.ply").read_bytes())

        grid, about = received["/smalti/grid"][-1], yaml.safe_load((live / "occupancy.yaml").read_text())
        cells = np.reshape(grid.data, (grid.info.height, grid.info.width))[::-1]
        self.assertEqual(set(cells.ravel()), {-1, 0, 100})
        greys = np.select([cells == 0, cells == 100], [254, 0], 205)
        np.testing.assert_array_equal(greys, np.asarray(Image.open(live / "occupancy.pgm")))
        corner = grid.info.origin.position
        expected = [about["resolution"], *about["origin"][:2]]
        np.testing.assert_allclose([grid.info.resolution, corner.x, corner.y], expected, atol=1e-5)
