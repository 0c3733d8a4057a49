"""The ROS 2 nodes against Zenoh's Python client in the place of `rmw_zenoh`: a router, and a node that is its peer."""

import signal
import struct
import time

import zenoh.ext
from ros_camera import ENOUGH, LATCHED, OUTPUTS, PUBLISHED, STORE, TOPICS, WHOLE, Camera, cdr, mounting
from support import free_port, session

DOMAIN = 5


def type_and_hash(kind):
    return f"{kind.replace('/msg/', '::msg::dds_::')}_/{STORE.hash_rihs01(kind)}"


def key(topic, kind):
    return f"{DOMAIN}{topic}/{type_and_hash(kind)}"


class RmwZenoh(Camera):
    def setUp(self):
        super().setUp()
        endpoint = f"tcp/127.0.0.1:{free_port()}"
        self.addCleanup(session("router", endpoint).close)
        self.node = session("peer", "tcp/127.0.0.1:0", connect=[endpoint])
        self.addCleanup(self.node.close)
        self.run_plain = f"run rgbd {endpoint} {TOPICS}"
        self.run_live = f"{self.run_plain} --set source.middleware=rmw_zenoh --set source.domain_id={DOMAIN}"
        latched = key("/tf_static", PUBLISHED["/tf"])
        self.latched = zenoh.ext.declare_advanced_publisher(self.node, latched, cache=zenoh.ext.CacheConfig(1))
        self.latched.put(cdr(mounting()))

    def listed(self, role):
        """The type and the hash of each topic in that role."""
        replies = self.node.liveliness().get(f"@ros2_lv/{DOMAIN}/*/*/*/{role}/%/%/smalti/**")
        tokens = [str(reply.ok.key_expr).split("/") for reply in replies]
        return {token[9].replace("%", "/"): "/".join(token[10:12]) for token in tokens}

    def publish(self, run):
        """Like a driver, it sends once ROS counts a subscription."""
        kinds = self.kinds()
        expected = {topic: type_and_hash(kind) for topic, kind in {**kinds, "/tf_static": PUBLISHED["/tf"]}.items()}
        self.wait_for(lambda: self.listed("MS") == expected, run)
        for _, topic, message in self.messages:
            self.node.put(key(topic, kinds[topic]), cdr(message), congestion_control=zenoh.CongestionControl.BLOCK)

    def subscribe(self, topic, **options):
        samples = []
        subscriber = zenoh.ext.declare_advanced_subscriber(self.node, key(topic, PUBLISHED[topic]), samples.append, **options)
        self.addCleanup(subscriber.undeclare)
        return samples

    def test_live_topics_give_the_map_of_their_bag_and_it_is_announced_and_published(self):
        samples, start_ns = {topic: self.subscribe(topic) for topic in PUBLISHED}, time.time_ns()
        run = self.start(f"{self.run_live} {WHOLE} {OUTPUTS} {ENOUGH}")
        self.wait_for(lambda: self.listed("MP") == {it: type_and_hash(kind) for it, kind in PUBLISHED.items()}, run)
        self.publish(run)
        self.end(run)
        self.assert_same_as_bag()
        decode = lambda topic: [STORE.deserialize_cdr(it.payload.to_bytes(), PUBLISHED[topic]) for it in samples[topic]]
        self.assert_published({topic: decode(topic) for topic in PUBLISHED})
        for count, sample in enumerate(samples["/smalti/map"], 1):
            sequence, sent_ns, length, _ = struct.unpack("<qqB16s", sample.attachment.to_bytes())
            self.assertEqual((sequence, length), (count, 16))
            self.assertTrue(start_ns < sent_ns < time.time_ns())

    def test_a_late_subscriber_gets_the_last_map(self):
        early = {topic: self.subscribe(topic) for topic in LATCHED}
        run = self.start(f"{self.run_live} {WHOLE} {OUTPUTS} --set ros2.map_interval_s=0")
        self.publish(run)
        self.wait_for(lambda: all(early.values()), run)
        history = zenoh.ext.HistoryConfig(detect_late_publishers=True, max_samples=1)
        for topic in LATCHED:
            late = self.subscribe(topic, history=history)
            self.wait_for(late.__len__, run)
            self.assertIn(late[0].attachment.to_bytes(), [it.attachment.to_bytes() for it in early[topic]])
        run.send_signal(signal.SIGINT)
        self.end(run, status=130)

    def test_the_wrong_middleware_or_domain_is_named(self):
        image = type_and_hash("sensor_msgs/msg/Image")
        name = f"@ros2_lv/{DOMAIN}/a1/0/9/MP/%/%/driver/%camera%color%image_raw/{image}/::,10:,:,:,,"
        self.addCleanup(self.node.liveliness().declare_token(name).undeclare)
        _, log = self.smalti(f"{self.run_live} --set source.domain_id=6 --set source.wait_s=0.5", status=2)
        self.assertIn(f"set `domain_id` to {DOMAIN}", log)
        _, log = self.smalti(f"{self.run_plain} --set source.wait_s=2", status=2)
        self.assertIn("set `middleware` to rmw_zenoh", log)
