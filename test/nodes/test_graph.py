"""The ROS graph."""

from collections import Counter
from dataclasses import fields

import pytest
from graphs import LATCHED, cli, trajectory
from rigs import robust_carts, shipped, write
from rosbags.highlevel import AnyReader

from coalition_mpc import msg
from coalition_mpc.agents.topics import all_topics
from coalition_mpc.control.design import Design
from coalition_mpc.launcher.discovery import discovery
from coalition_mpc.nodes.convert import ros_type
from coalition_mpc.srv import ProposePartition

FOREVER = 1_000_000


def decoded(bag):
    """Every message by topic, read with no help from this package."""
    with AnyReader([bag]) as reader:
        return [
            (connection.topic, reader.deserialize(data, connection.msgtype))
            for connection, _, data in reader.messages()
        ]


def eventful_bench():
    pushes = [{"time": 0.9, "cart": "cart4", "velocity": 0.8}]
    setpoints = [{"time": 1.6, "cart": "cart1", "position": 0.3}]
    noise = {"steps": 130, "pushes": pushes, "disturbance": "random"}
    return shipped("bench", simulation=noise, setpoints=setpoints)


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (shipped("paper"), []),
        (shipped("carts"), ["--composed"]),
        pytest.param(
            eventful_bench(),
            ["--per-process", 2, "--namespace", "lab/left"],
            marks=pytest.mark.jazzy,
        ),
    ],
    ids=["paper", "composed", "bench"],
)
@pytest.mark.lockstep
def test_lockstep_does_not_differ_from_simulate_and_its_bag_lacks_nothing(lab, data, flags):
    rig = write(lab.folder, data)
    launcher = lab.run(rig, "--lockstep", *flags)
    assert cli("simulate", rig, "--out", lab.folder / "alone").returncode == 0
    assert launcher.finish() == 0
    (partitions, columns), expected = trajectory(launcher.out), trajectory(lab.folder / "alone")
    assert partitions == expected[0]
    assert len(set(partitions)) >= 3
    for name, values in expected[1].items():
        assert columns[name] == pytest.approx(values, abs=1e-9)

    messages, steps = decoded(launcher.out / "bag"), len(partitions)
    counts = Counter(topic.removeprefix("/lab/left") for topic, _ in messages)
    states = [m for topic, m in messages if topic.endswith("/state") and m.phase == "running"]
    assert [state.state[0] for state in states] == list(columns["cart1.position"])
    assert all(counts[f"/cart{i}/{t}"] >= steps for i in range(1, 5) for t in ("plan", "opinion"))
    assert next(m for topic, m in messages if topic.endswith("run_info")).rig == rig.read_text()
    assert (launcher.out / "report.html").exists()


@pytest.mark.jazzy
@pytest.mark.lockstep
def test_the_service_refuses_the_infeasible_and_the_hasty_and_accepts_the_rest(lab):
    # With free links the game proposes nothing, and only the client's switches count.
    data = shipped("bench", coalitions={"epsilon": 0.0, "dwell_time": 1.0}, setpoints=[])
    data["carts"][1] |= {"motor": False, "disturbance": {"position": 2e-5, "velocity": 0.002}}
    rig, probe = write(lab.folder, data), lab.probe()
    launcher = lab.run(rig, "--lockstep", "--steps", FOREVER, "--nodes", "plant,consensus")
    announced = probe.listen(msg.Partition, "partition", LATCHED)
    client = probe.node.create_client(ProposePartition, "consensus/propose")
    probe.wait(client.service_is_ready)

    def propose(partition):
        return client.call_async(ProposePartition.Request(partition=partition))

    def answer(future):
        probe.wait(future.done)
        return future.result()

    # These two wait for the run's first steps. The third shows that they have arrived.
    infeasible, hasty = propose("decentralized"), propose("cart1/cart2+cart3/cart4")
    assert answer(propose("cart1+cart9")).code == "invalid"
    controllers = lab.start("run", rig, "--lockstep", "--nodes", "controllers")
    assert (answer(infeasible).accepted, answer(infeasible).code) == (False, "infeasible")
    assert "cart2 has no design" in answer(infeasible).reason
    assert (answer(hasty).accepted, answer(hasty).code) == (False, "too_soon")
    probe.running(50)
    welcome = answer(propose("cart4/cart3+cart2/cart1"))
    assert (welcome.accepted, welcome.epoch) == (True, 2)
    probe.wait(lambda: announced and announced[-1].partition == "cart1/cart2+cart3/cart4")
    launcher.interrupt()
    assert launcher.finish() == controllers.finish() == 0


@pytest.mark.jazzy
def test_ctrl_c_leaves_no_open_bag_no_missing_summary_and_no_process(lab):
    launcher, probe = lab.run("--steps", FOREVER), lab.probe()
    probe.running(5)
    assert len(set(launcher.children().values())) >= 7
    launcher.interrupt()
    assert launcher.finish() == 0
    states = [m for topic, m in decoded(launcher.out / "bag") if topic == "/state"]
    assert states[-1].phase == "finished"
    assert launcher.summary["steps"] == sum(state.phase == "running" for state in states) > 5
    assert (launcher.out / "report.html").exists()


@pytest.mark.lockstep
def test_a_hopeless_start_ends_the_graph_with_3(lab):
    data = robust_carts()
    data["carts"][1]["initial"] = {"position": 0.0, "velocity": 9.0}
    launcher = lab.run(write(lab.folder, data), "--composed")
    assert launcher.finish() == 3
    assert "cart2.velocity is 9" in launcher.output


@pytest.mark.parametrize("kind", [*all_topics(["a"]).values(), Design], ids=lambda k: k.__name__)
def test_an_agents_message_does_not_drift_from_its_ros_type(kind):
    assert [f.name for f in fields(kind)] == list(ros_type(kind).get_fields_and_field_types())


@pytest.mark.parametrize(
    ("choice", "environment", "scope"),
    [
        ("", {}, "LOCALHOST"),
        ("", {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}, "SUBNET"),
        ("", {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DISTRO": "jazzy"}, "LOCALHOST"),
        ("subnet", {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, "SUBNET"),
    ],
)
def test_discovery_does_not_leave_the_machine_unasked(choice, environment, scope):
    assert discovery(choice, environment)["ROS_AUTOMATIC_DISCOVERY_RANGE"] == scope
