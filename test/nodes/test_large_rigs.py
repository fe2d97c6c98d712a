"""Rigs whose nodes are many, or whose designs are large messages."""

from functools import partial

import pytest
from chains import Chain
from rclpy.qos import ReliabilityPolicy
from rigs import write

from coalition_mpc.rigfile.loader import rig_from_data
from coalition_mpc.rigfile.sizes import has_large_designs

NODES = "--nodes", "plant,consensus,controllers"


def chain(carts, **sections):
    return Chain(carts, 20).rig(1) | sections


@pytest.mark.parametrize(
    ("carts", "fixed", "sections", "is_large"),
    [
        (4, "centralized", {}, False),
        (64, "", {}, False),
        (64, "decentralized", {}, False),
        (64, "centralized", {}, True),
        (64, "", {"coalitions": {"max_size": 32}}, True),
        (16, "centralized", {}, False),
        (16, "centralized", {"controller": {"invariance_horizon": 200}}, True),
    ],
)
def test_only_large_designs_are_sent_reliably(carts, fixed, sections, is_large):
    assert has_large_designs(rig_from_data(chain(carts, **sections)), fixed) == is_large


def test_the_readers_of_large_designs_ask_for_lost_fragments(lab):
    probe, rig = lab.probe(), write(lab.folder, chain(64))
    launcher = lab.run(rig, "--partition", "centralized", "--nodes", "plant,cart1")
    for topic in ("/switch", "/cart1/step"):
        (reader,) = probe.wait(partial(probe.node.get_subscriptions_info_by_topic, topic), topic)
        assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    launcher.interrupt()
    assert launcher.finish() == 0


def test_a_design_of_over_a_megabyte_reaches_its_leader_in_real_time(lab):
    rig = write(lab.folder, chain(64))
    launcher = lab.run(rig, "--partition", "centralized", "--steps", 1, *NODES)
    assert launcher.finish() == 0
    assert launcher.summary["steps"] == 1


def test_a_signal_is_heeded_while_the_nodes_are_still_being_made(lab):
    probe = lab.probe()
    launcher = lab.run(write(lab.folder, chain(300)), "--composed", *NODES)
    probe.wait(lambda: probe.node.count_publishers("cart1/command"), "the first controller")
    launcher.interrupt()
    assert launcher.finish() == 0
    assert launcher.summary["steps"] == 0
