"""The plant and the controllers on separate hosts."""

import os

import numpy as np
import pytest
from graphs import cli, wait_until
from hosts import Network

from coalition_mpc.agents import messages as m
from coalition_mpc.bags.reader import open_bag

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="network namespaces need root")


def rows(launcher):
    path = launcher.out / "trajectory.csv"
    return path.read_text().splitlines()[1:-1] if path.exists() else []


def wait_for_partition(launcher, partition):
    seen = len(rows(launcher))
    wait_until(lambda: any(f",{partition}," in row for row in rows(launcher)[seen:]), partition)


def test_loss_and_delay_break_no_limit_and_a_cut_link_leads_to_adoption_and_back(lab):
    with Network(lab.folder) as network:
        network.add_host("rig", delay_ms=20)
        network.add_host("left")
        network.add_host("right")
        network.lose("rig", 10)
        flags = ("--discovery", "subnet", "--per-process", 3, "--steps", 1_000_000, "--nodes")
        rig = lab.run(*flags, "plant,consensus,recorder", prefix=network.prefix("rig"))
        others = [
            lab.start("run", *flags, nodes, prefix=network.prefix(host))
            for host, nodes in (("left", "cart1,cart2,cart3"), ("right", "cart4"))
        ]
        wait_until(lambda: len(rows(rig)) >= 100, "the whole demo")
        wait_for_partition(rig, "cart1/cart2/cart3/cart4")
        network.lose("right", 100)
        wait_for_partition(rig, "cart1/cart2/cart3+cart4")
        network.lose("right", 0)
        wait_for_partition(rig, "cart1/cart2/cart3/cart4")
        for launcher in (rig, *others):
            launcher.interrupt()
            assert launcher.finish() == 0
    assert rig.summary["limit_violations"] == 0
    states = [state for state in open_bag(rig.out).messages(m.State) if state.phase == m.RUNNING]
    assert np.median([state.latency for state in states]) > 0.04, "the delay was bypassed"
    assert states[99].state[0] == pytest.approx(0.5, abs=0.02)
    assert "cart4 has stopped answering" in rig.output
    assert cli("replay", rig.out).returncode == 0


def test_no_packet_leaves_the_machine_unless_discovery_is_opened(lab):
    del lab.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"]
    with Network(lab.folder) as network:
        network.add_host("rig")
        sent, flags = network.count_datagrams("rig"), ("--steps", 3, "--per-process", 4)
        assert lab.run(*flags, prefix=network.prefix("rig")).finish() == 0
        assert sent() == 0
        assert lab.run(*flags, "--discovery", "subnet", prefix=network.prefix("rig")).finish() == 0
        assert sent() > 0
