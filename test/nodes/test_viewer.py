"""What RViz would be shown."""

import math

import pytest
import yaml
from rigs import robust_carts, write
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from coalition_mpc.resources import share_folder


def test_the_viewer_draws_the_carts_on_their_tracks_and_reads_nothing_while_unwatched(lab):
    data = robust_carts(at_rest=True, setpoints=[{"cart": "cart2", "position": 0.5}])
    data["carts"][1]["track"] = {"xyz": [1, 2, 3], "rpy": [0, 0, math.pi / 2]}
    flags = ("--lockstep", "--steps", 1_000_000, "--per-process", 4, "--namespace", "lab")
    launcher, probe = lab.run(write(lab.folder, data), *flags), lab.probe("/lab")

    def feeds():
        readers = probe.node.get_subscriptions_info_by_topic
        topics = ("/lab/state", "/lab/cart1/plan")
        return sum(info.node_name == "viewer" for topic in topics for info in readers(topic))

    probe.state_where(lambda state: abs(state.state[2] - 0.5) < 1e-4)
    probe.wait(lambda: probe.node.count_publishers("viewer/markers"))
    assert feeds() == 0

    config = yaml.safe_load((share_folder() / "config" / "carts.rviz").read_text())
    (topic,) = (
        d["Topic"]["Value"] for d in config["Visualization Manager"]["Displays"] if "Topic" in d
    )
    joints, frames = probe.listen(JointState, "viewer/joint_states"), probe.listen(TFMessage, "/tf")
    pictures = probe.listen(MarkerArray, topic, 1)
    probe.wait(lambda: joints and frames and pictures)
    probe.wait(lambda: all(m.points for m in pictures[-1].markers if m.ns == "plans"))
    assert list(joints[-1].position) == pytest.approx([0, 0.5, 0, 0], abs=1e-3)
    frame = frames[-1].transforms[1]
    place, turn = frame.transform.translation, frame.transform.rotation
    assert (frame.header.frame_id, frame.child_frame_id) == ("world", "lab/cart2")
    assert (place.x, place.y, place.z) == pytest.approx((1, 2.5, 3), abs=1e-3)
    assert (turn.z, turn.w) == pytest.approx((0.5**0.5, 0.5**0.5))
    groups = {marker.ns for marker in pictures[-1].markers}
    assert groups == {"tracks", "carts", "springs", "plans", "coalitions"}

    for subscription in list(probe.node.subscriptions):
        probe.node.destroy_subscription(subscription)
    probe.wait(lambda: feeds() == 0, "the viewer to stop reading")
    launcher.interrupt()
    assert launcher.finish() == 0
