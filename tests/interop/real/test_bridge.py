"""The ROS 2 nodes against `rclpy` on Fast DDS, through the real bridge that BRIDGE names. All stays on loopback."""

import json
import os
import signal
import subprocess
import threading
import time

import rclpy
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from ros_camera import ENOUGH, FRAMES, IMU, LATCHED, OUTPUTS, PUBLISHED, STORE, TOPICS, WHOLE, Camera, cdr, mounting
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2
from support import free_port

DOMAIN = 87
CLASSES = {it.__name__: it for it in [PoseStamped, OccupancyGrid, Path, CameraInfo, Image, Imu, PointCloud2]}
# That of tf2's static broadcaster, and of Nav2's static layer.
TRANSIENT_LOCAL = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LOOPBACK = '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces></General>'


def message_class(kind):
    return CLASSES[kind.split("/")[-1]]


class Bridge(Camera):
    def setUp(self):
        super().setUp()
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_STATIC_PEERS="", ROS_DISTRO="kilted")
        os.environ.update(CYCLONEDDS_URI=LOOPBACK, ROS_LOG_DIR=str(self.folder))
        endpoint = f"tcp/127.0.0.1:{free_port()}"
        config = {
            "mode": "router",
            "listen": {"endpoints": [endpoint]},
            "scouting": {"multicast": {"enabled": False}},
            "plugins": {"ros2dds": {"domain": DOMAIN, "namespace": "/bot", "ros_automatic_discovery_range": "LOCALHOST"}},
        }
        bridge = subprocess.Popen([os.environ["BRIDGE"], json.dumps(config)], env={**os.environ, "RUST_LOG": "warn"})
        self.addCleanup(bridge.wait)
        self.addCleanup(bridge.kill)
        self.run_live = f"run rgbd {endpoint} --set source.namespace=/bot {TOPICS}"

        context = rclpy.Context()
        rclpy.init(context=context, domain_id=DOMAIN)
        self.addCleanup(context.shutdown)
        self.node = rclpy.create_node("robot", context=context)
        self.addCleanup(self.node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(self.node)
        spinner = threading.Thread(target=executor.spin)
        spinner.start()
        self.addCleanup(spinner.join)
        self.addCleanup(executor.shutdown)
        # PyPI has no tf2_msgs. Neither DDS nor the bridge looks into the bytes, so another type's publisher carries them.
        self.node.create_publisher(TransformStamped, "/tf_static", TRANSIENT_LOCAL).publish(cdr(mounting()))

    def publish(self, run, reliability=ReliabilityPolicy.RELIABLE):
        qos = QoSProfile(depth=1000, reliability=reliability)
        publishers = {it: self.node.create_publisher(message_class(kind), it, qos) for it, kind in self.kinds().items()}
        self.wait_for(lambda: all(it.get_subscription_count() for it in publishers.values()), run)
        # The bridge's readers may learn of the writers later than those of them.
        time.sleep(1)
        for _, topic, message in self.messages:
            publishers[topic].publish(cdr(message))
            time.sleep(0.001 if topic == IMU else 0.01)

    def subscribe(self, topic, qos):
        received = []
        self.node.create_subscription(message_class(PUBLISHED[topic]), topic, received.append, qos)
        return received

    def test_ros_lists_the_topics_before_anybody_subscribes_and_decodes_them(self):
        run = self.start(f"{self.run_live} {WHOLE} {OUTPUTS} {ENOUGH}")
        self.wait_for(lambda: all(self.node.get_publishers_info_by_topic(it) for it in PUBLISHED), run)
        listed = dict(self.node.get_topic_names_and_types())
        for topic, kind in PUBLISHED.items():
            (publisher,) = self.node.get_publishers_info_by_topic(topic)
            self.assertEqual((listed[topic], str(publisher.topic_type_hash)), ([kind], STORE.hash_rihs01(kind)))
            self.assertEqual(publisher.qos_profile.reliability, ReliabilityPolicy.RELIABLE)
            self.assertEqual(publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL, topic in LATCHED)

        received = {topic: self.subscribe(topic, 100) for topic in PUBLISHED if topic != "/tf"}
        self.publish(run)
        self.end(run)
        self.assert_same_as_bag()
        surfels = self.stats("live")["surfels"]
        self.wait_for(lambda: any(cloud.width == surfels for cloud in received["/smalti/map"]))
        self.wait_for(lambda: len(received["/smalti/path"][-1].poses) == FRAMES - 1)
        self.assert_published(received)

    def test_a_best_effort_camera_is_read_and_a_late_subscriber_gets_the_last_map(self):
        run = self.start(f"{self.run_live} {WHOLE} {OUTPUTS} --set ros2.map_interval_s=0")
        poses = self.subscribe("/smalti/pose", 100)
        self.publish(run, ReliabilityPolicy.BEST_EFFORT)
        self.wait_for(lambda: poses and poses[-1].header.stamp.sec > poses[0].header.stamp.sec, run)
        # The input has stopped, so soon there is nothing new to send.
        time.sleep(10)
        late = {topic: self.subscribe(topic, TRANSIENT_LOCAL) for topic in LATCHED}
        self.wait_for(lambda: all(late.values()), run)
        self.assertIn(100, late["/smalti/grid"][0].data)
        run.send_signal(signal.SIGINT)
        self.end(run, status=130)
