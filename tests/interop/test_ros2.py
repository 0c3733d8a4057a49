"""The ROS 2 nodes against Zenoh's Python client in the place of the bridge, with `rosbags` for the messages."""

import signal
import threading
import time

import zenoh.ext
from ros_camera import (
    COLOUR,
    DEPTH,
    ENOUGH,
    FRAMES,
    IMU,
    LATCHED,
    OUTPUTS,
    PUBLISHED,
    STORE,
    TOPICS,
    WHOLE,
    Camera,
    cdr,
    imu,
    mounting,
)
from support import PATIENCE_S, free_port, session

# What the log says of an IMU that /tf_static has placed.
MOUNTED = "with axes from the bag's frames"


class Ros2(Camera):
    def setUp(self):
        super().setUp()
        endpoint = f"tcp/127.0.0.1:{free_port()}"
        self.bridge = session("router", endpoint)
        self.addCleanup(self.bridge.close)
        self.run_live = f"run rgbd {endpoint} --set source.namespace=/bot {TOPICS}"
        # The bridge keeps a transient-local topic in this way.
        self.latched = zenoh.ext.declare_advanced_publisher(self.bridge, "bot/tf_static", cache=zenoh.ext.CacheConfig(1))
        self.latched.put(cdr(mounting()))

    def publish(self, with_imu=False):
        """Sends all at once, as soon as smalti has subscribed."""
        blocking = zenoh.CongestionControl.BLOCK
        topics = {topic for _, topic, _ in self.messages if with_imu or topic != IMU}
        publishers = {it: self.bridge.declare_publisher(f"bot{it}", congestion_control=blocking) for it in topics}
        self.wait_for(lambda: all(publisher.matching_status.matching for publisher in publishers.values()))
        for _, topic, message in self.messages:
            if topic in publishers:
                publishers[topic].put(cdr(message))

    def subscribe(self, topic, kind):
        received = []
        keep = lambda sample: received.append(STORE.deserialize_cdr(sample.payload.to_bytes(), kind))
        self.addCleanup(self.bridge.declare_subscriber(f"bot{topic}", keep).undeclare)
        return received

    def tokens(self):
        """Each publisher's key, type and quality of service."""
        replies = self.bridge.liveliness().get("@/*/@ros2_lv/MP/**")
        return sorted(str(reply.ok.key_expr).split("/")[4:] for reply in replies)

    def test_live_topics_give_the_map_of_their_bag_and_it_is_announced_and_published(self):
        received = {topic: self.subscribe(topic, kind) for topic, kind in PUBLISHED.items()}
        run = self.start(f"{self.run_live} {WHOLE} {OUTPUTS} {ENOUGH}")
        self.wait_for(lambda: len(self.tokens()) == len(PUBLISHED), run)
        expected = [
            [
                f"bot{topic}".replace("/", "§"),
                kind.replace("/", "§"),
                f":1:{'1:0,1' if topic in LATCHED else '0:0,10'}:typehash={STORE.hash_rihs01(kind)};",
            ]
            for topic, kind in PUBLISHED.items()
        ]
        self.assertEqual(self.tokens(), sorted(expected))
        self.publish(with_imu=True)
        self.end(run)
        self.assert_same_as_bag()
        self.assert_published(received)
        self.assertEqual(received["/tf"][0].transforms[0].child_frame_id, "optical")

    def test_the_static_transforms_come_behind_a_fast_imu(self):
        run = self.start(f"{self.run_live} {WHOLE} --frames 1")
        # The answer is held back until far more readings have gone before it than smalti queues.
        self.latched.undeclare()
        reading = cdr(imu(2, [0.0, 0.0, 0.0], [0.0, 0.0, 9.8]))

        def answer(query):
            for _ in range(600):
                self.bridge.put(f"bot{IMU}", reading, congestion_control=zenoh.CongestionControl.BLOCK)
            query.reply("bot/tf_static", cdr(mounting()))
            answered.set()

        answered = threading.Event()
        self.addCleanup(self.bridge.declare_queryable("bot/tf_static/@adv/pub/a/uhlc/_", answer).undeclare)
        self.publish(with_imu=True)
        _, log = self.end(run)
        self.assertTrue(answered.is_set())
        self.assertIn(MOUNTED, log)

    def test_static_transforms_that_a_bridge_has_yet_to_fetch_are_waited_for(self):
        self.latched.undeclare()
        token = self.bridge.liveliness().declare_token("@/a1/@ros2_lv/MP/bot§tf_static/tf2_msgs§msg§TFMessage/:1:1:0,1")
        self.addCleanup(token.undeclare)
        # It has nothing for the query, and sends them afterwards.
        later = threading.Timer(0.3, lambda: self.bridge.put("bot/tf_static", cdr(mounting())))
        cache = self.bridge.declare_queryable("bot/tf_static/@adv/pub/a/uhlc/_", lambda _: later.start())
        self.addCleanup(cache.undeclare)
        run = self.start(f"{self.run_live} {WHOLE} --frames 1")
        self.publish(with_imu=True)
        self.assertIn(MOUNTED, self.end(run)[1])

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
        # Old images that come before /tf_static has been fetched take room too.
        run = self.start(f"{self.run_live} --set source.timeout_s=2 --set source.backlog=1000")
        deadline = time.monotonic() + PATIENCE_S
        self.publish()
        old = next(cdr(message) for _, topic, message in self.messages if topic == DEPTH)
        while run.poll() is None and time.monotonic() < deadline:
            self.bridge.put(f"bot{DEPTH}", old)
            time.sleep(0.05)
        self.assertIsNotNone(run.poll())
        self.end(run, status=1)
        stats = self.stats("smalti-out")
        self.assertEqual((stats["frames"], stats["nodes"]["source"]["counters"]["dropped"]), (FRAMES, 0))

    def test_a_topic_that_never_comes_is_named_and_ctrl_c_ends_the_wait(self):
        token = self.bridge.liveliness().declare_token("@/a1/@ros2_lv/MP/bot§other/sensor_msgs§msg§Image/:1:0:0,1")
        self.addCleanup(token.undeclare)
        _, log = self.smalti(f"{self.run_live} --set source.wait_s=2", status=2)
        self.assertIn(f"nothing came on {COLOUR} or {DEPTH}", log)
        self.assertIn("there are /bot/other;", log)
        run = self.start(self.run_live)
        self.assertIn("waiting for the topics", run.stderr.readline())
        run.send_signal(signal.SIGINT)
        self.end(run, status=130)
