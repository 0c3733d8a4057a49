"""The ROS 2 nodes against PyZeROS, a ROS 2 client in Python that speaks `rmw_zenoh`'s protocol."""

from dataclasses import dataclass, field

import pyzeros
import zenoh.ext
from pyzeros.builtin_msgs import Attachment
from pyzeros.qos import HistoryPolicy, QosProfile
from pyzeros.sub import RawSub
from pyzeros.utils import rmw_zenoh_gid
from ros2_pyterfaces.cyclone import all_msgs
from ros2_pyterfaces.cyclone.idl import IdlStruct, types
from ros_camera import ENOUGH, OUTPUTS, PUBLISHED, TOPICS, WHOLE, Camera, cdr, mounting
from support import free_port, session

DOMAIN = 5


@dataclass
class TFMessage(IdlStruct, typename="tf2_msgs/msg/TFMessage"):
    transforms: types.sequence[all_msgs.TransformStamped] = field(default_factory=list)


def message_class(kind):
    return getattr(all_msgs, kind.split("/")[-1], TFMessage)


class PyZeros(Camera):
    def test_its_topics_give_the_map_of_their_bag_and_it_decodes_ours(self):
        endpoint = f"tcp/127.0.0.1:{free_port()}"
        self.addCleanup(session("router", endpoint).close)
        peer = session("peer", "tcp/127.0.0.1:0", connect=[endpoint])
        self.addCleanup(peer.close)
        node = pyzeros.Node("robot", session=peer, domain_id=DOMAIN)
        # Any other history drops from a burst.
        qos = QosProfile(history=HistoryPolicy.KEEP_ALL)
        publishers = {it: pyzeros.Pub(message_class(kind), it, qos, session=node) for it, kind in self.kinds().items()}
        samples = {topic: [] for topic in PUBLISHED}
        subscriptions = [RawSub(message_class(kind), it, samples[it].append, session=node) for it, kind in PUBLISHED.items()]
        for subscription in subscriptions:
            self.addCleanup(subscription.close)
        # It has no transient-local publishers, so it gives only the key.
        key = pyzeros.Pub(TFMessage, "/tf_static", session=node, defer=True).publisher_keyexpr
        latched = zenoh.ext.declare_advanced_publisher(peer, key, cache=zenoh.ext.CacheConfig(1))
        latched.put(cdr(mounting()))

        ros = f"--set source.middleware=rmw_zenoh --set source.domain_id={DOMAIN}"
        run = self.start(f"run rgbd {endpoint} {TOPICS} {ros} {WHOLE} {OUTPUTS} {ENOUGH}")
        tokens = lambda role: [str(it.ok.key_expr) for it in peer.liveliness().get(f"@ros2_lv/*/*/*/*/{role}/%/%/smalti/**")]
        self.wait_for(lambda: len(tokens("MS")) > len(publishers), run)
        gids = {token.split("/")[9].replace("%", "/"): rmw_zenoh_gid(token) for token in tokens("MP")}
        for _, topic, message in self.messages:
            publishers[topic].publish(cdr(message))
        self.end(run)
        self.assert_same_as_bag()
        decode = lambda topic: [message_class(PUBLISHED[topic]).deserialize(it.payload.to_bytes()) for it in samples[topic]]
        self.assert_published({topic: decode(topic) for topic in PUBLISHED})
        for topic, (first, *_) in samples.items():
            attachment = Attachment.deserialize(b"\0\1\0\0" + first.attachment.to_bytes())
            self.assertEqual((attachment.sequence_number, bytes(attachment.source_gid)), (1, gids[topic]))
