"""The ROS 2 nodes against Zenoh's Python client in the place of the bridge, with `rosbags` for the messages."""

import signal
import time

import numpy as np
import yaml
import zenoh.ext
from PIL import Image
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support import PATIENCE_S, Case, free_port, session

STORE = get_typestore(Stores.ROS2_JAZZY)
FRAMES = 40
START_S = 1_700_000_000
DEPTH, COLOUR, IMU = "/camera/depth/image_raw", "/camera/color/image_raw", "/imu/data"
TOPICS = f"--set source.depth_topic={DEPTH} --set source.colour_topic={COLOUR} --depth-scale 5000"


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


class Ros2(Case):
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

        endpoint = f"tcp/127.0.0.1:{free_port()}"
        self.bridge = session("router", endpoint)
        self.addCleanup(self.bridge.close)
        self.run_live = f"run rgbd {endpoint} --set source.use=source.ros2 --set source.namespace=/bot {TOPICS}"
        # The bridge keeps a transient-local topic in this way.
        self.latched = zenoh.ext.declare_advanced_publisher(self.bridge, "bot/tf_static", cache=zenoh.ext.CacheConfig(1))
        self.latched.put(cdr(mounting()))

    def publish(self, with_imu=False):
        """Sends all at once, as soon as smalti has subscribed."""
        blocking = zenoh.CongestionControl.BLOCK
        topics = {topic for _, topic, _ in self.messages if with_imu or topic != IMU}
        publishers = {it: self.bridge.declare_publisher(f"bot{it}", congestion_control=blocking) for it in topics}
        deadline = time.monotonic() + PATIENCE_S
        while not all(publisher.matching_status.matching for publisher in publishers.values()):
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)
        for _, topic, message in self.messages:
            if topic in publishers:
                publishers[topic].put(cdr(message))

    def subscribe(self, topic, kind):
        received = []
        keep = lambda sample: received.append(STORE.deserialize_cdr(sample.payload.to_bytes(), kind))
        self.addCleanup(self.bridge.declare_subscriber(f"bot{topic}", keep).undeclare)
        return received

    def write_bag(self):
        with Writer(self.folder / "bag", version=9) as bag:
            connections = {}
            for seconds, topic, message in [(0, "/tf_static", mounting()), *self.messages]:
                if topic not in connections:
                    connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
                bag.write(connections[topic], round((START_S + seconds) * 1e9), cdr(message))

    def test_live_topics_give_the_map_of_their_bag_and_it_is_published(self):
        poses = self.subscribe("/smalti/pose", "geometry_msgs/msg/PoseStamped")
        paths = self.subscribe("/smalti/path", "nav_msgs/msg/Path")
        clouds = self.subscribe("/smalti/map", "sensor_msgs/msg/PointCloud2")
        patient = f"--set source.backlog={FRAMES} --set source.imu_topic={IMU} --frames {FRAMES - 1}"
        run = self.start(f"{self.run_live} {patient} --export ros2 --out live")
        self.publish(with_imu=True)
        self.end(run)
        self.write_bag()
        self.smalti(f"run rgbd bag --depth-scale 5000 --frames {FRAMES - 1} --out recorded")
        self.assert_same("live", "recorded", ["trajectory.txt", "map.ply"])

        stats, trajectory = self.stats("live"), np.loadtxt(self.folder / "live/trajectory.txt")
        self.assertEqual((stats["tracked"], stats["nodes"]["source"]["counters"]["dropped"]), (FRAMES - 1, 0))
        self.assertEqual((poses[0].header.frame_id, poses[0].header.stamp.sec), ("map", START_S + 2))
        self.assertGreater(len(poses), FRAMES / 2)
        path = [[it.pose.position.x, it.pose.position.y, it.pose.position.z] for it in paths[-1].poses]
        np.testing.assert_allclose(path, trajectory[:, 1:4], atol=1e-5)
        points = clouds[-1].data.view(np.float32).reshape(-1, 4)[:, :3]
        self.assertEqual(len(points), stats["surfels"])
        self.assertIn(points[0].tobytes(), (self.folder / "live/map.ply").read_bytes())

    def test_a_flood_is_thinned_at_the_entrance_and_silence_ends_the_run_with_its_map(self):
        run = self.start(f"{self.run_live} --set source.backlog=1 --set source.timeout_s=3")
        self.publish()
        _, log = self.end(run, status=1)
        self.assertIn(f"no new image has come on {DEPTH} for 3 s", log)
        stats = self.stats("smalti-out")
        self.assertEqual(stats["frames"] + stats["nodes"]["source"]["counters"]["dropped"], FRAMES)
        self.assertGreater(stats["nodes"]["source"]["counters"]["dropped"], 0)
        self.assertEqual(stats["nodes"]["prepare"]["ticks"], stats["frames"])
        # The tracker runs at closing ticks too, since it needs no dense depth.
        self.assertGreaterEqual(stats["nodes"]["tracker"]["ticks"], stats["frames"])
        self.assertTrue((self.folder / "smalti-out/map.ply").exists())

    def test_images_whose_clock_has_jumped_back_do_not_keep_the_run_waiting(self):
        run = self.start(f"{self.run_live} --set source.timeout_s=2 --set source.backlog={FRAMES}")
        deadline = time.monotonic() + PATIENCE_S
        self.publish()
        old = next(cdr(message) for _, topic, message in self.messages if topic == DEPTH)
        while run.poll() is None and time.monotonic() < deadline:
            self.bridge.put(f"bot{DEPTH}", old)
            time.sleep(0.05)
        self.assertIsNotNone(run.poll())
        self.end(run, status=1)
        self.assertEqual(self.stats("smalti-out")["frames"], FRAMES)

    def test_a_topic_that_never_comes_is_named_and_ctrl_c_ends_the_wait(self):
        _, log = self.smalti(f"{self.run_live} --set source.wait_s=0.5", status=2)
        self.assertIn(f"nothing came on {COLOUR} or {DEPTH}", log)
        run = self.start(self.run_live)
        self.assertIn("waiting for the topics", run.stderr.readline())
        run.send_signal(signal.SIGINT)
        self.end(run, status=130)
