"""The ros2_control bridge on a virtual clock, and then against a node in another process."""

import json
import random
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from benches import Bench, gentle_pair
from boards import SUPPORT
from graphs import wait_until
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rigs import shipped, write
from std_srvs.srv import Trigger

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.loader import load_rig, rig_from_data

EXAMPLE = Path(__file__).parents[2] / "config/ros2_control/controllers.yaml"
ARMED = ("--plant", "ros2_control", "--arm")


class Joints:
    """A `Cable` to a rig that publishes at 130 Hz, from two nodes with clocks of their own."""

    def __init__(self, data):
        self.rig = rig_from_data(data)
        self.carts, self.efforts, self.now = Carts(self.rig), np.zeros(4), 0.0
        self._due, self._random, self._released, self.positions = 0.0, random.Random(1), None, []
        self._pushes = list(self.rig.simulation.pushes)
        self.edit = lambda names, positions, stamp: (names, positions, stamp)
        self.on_joint_state = None

    def clock(self):
        return self.now

    def wait_until(self, moment):
        while self._due <= moment:
            self._advance(self._due)
            self._due += 1 / 130
            seen = dict(zip(self.rig.joints, self.carts.state[::2].round(5), strict=True))
            self.positions.append(seen["cart1"])
            for names, epoch in ((["cart3", "arm", "cart1"], 1.7e9), (["cart4", "cart2"], 5.0)):
                self._random.shuffle(names)
                positions = [seen.get(name, np.nan) for name in names]
                self.on_joint_state(*self.edit(names, positions, epoch + self.now))
        self._advance(max(moment, self.now))

    def send(self, efforts):
        self.efforts = efforts
        self._released = self._released or (self.now if efforts.any() else None)

    def connection_fault(self, has_joint_state):
        return ""

    def _advance(self, moment):
        if self._released:
            self.carts.advance(moment - self.now, self.efforts)
            if self._pushes and moment > self._released + self._pushes[0].time:
                self.carts.state[7] += self._pushes.pop().velocity
        self.now = moment


def joint_bench(jitter=0.0, edit=None):
    joints = Joints(shipped("bench"))
    loop = Bench(shipped("bench"), joints, jitter=jitter, plant="ros2_control")
    joints.on_joint_state, joints.edit = loop.bridge.on_joint_state, edit or joints.edit
    return loop


@pytest.mark.parametrize("stamped", [True, False])
def test_the_bench_holds_its_setpoint_through_shuffled_joint_states(stamped):
    loop = joint_bench(
        0.002, lambda names, positions, stamp: (names, positions, stamp if stamped else 0.0)
    )
    loop.run(200).stall(0.05)
    assert loop.run(500).running
    assert np.abs(np.array(loop.cable.positions[-65:]) - 0.05).max() < 1e-4


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda names, positions, stamp: ([], [], stamp), "stale: nothing new of 'cart1', 'cart2'"),
        (lambda names, positions, stamp: (names, [], stamp), "stale"),
        (lambda names, positions, stamp: (names, positions, 2.0), "stale"),
        (lambda names, positions, stamp: (names, [np.nan] * len(names), stamp), "is nan"),
    ],
    ids=["silence", "no positions", "a frozen stamp", "NaN"],
)
def test_bad_joint_states_stop_the_rig_with_zeros(edit, cause):
    loop = joint_bench().run(5)
    loop.cable.edit = edit
    loop.run(22)
    assert cause in loop.interlock.reason
    assert not loop.cable.efforts.any()


def test_positions_that_freeze_under_fresh_stamps_stop_the_rig():
    loop, last = joint_bench().run(5), {}
    loop.cable.edit = lambda names, at, stamp: (names, list(map(last.setdefault, names, at)), stamp)
    loop.run(12)
    assert "is frozen" in loop.interlock.reason


def test_a_plant_that_was_frozen_stops_and_sends_no_old_command():
    loop = joint_bench().run(40)
    loop.stall(0.5)
    loop.period()
    assert "held up" in loop.interlock.reason
    assert not loop.cable.efforts.any()


def test_a_missing_joint_is_named_beside_those_that_are_there():
    loop = joint_bench(edit=lambda names, *rest: ([n.replace("t4", "t_4") for n in names], *rest))
    loop.bridge.has_startup_timeout = True
    with pytest.raises(InputError, match="no position for 'cart4'; it has 'arm', 'cart_4'"):
        loop.run(1)


def test_a_controller_with_other_joints_is_refused():
    with pytest.raises(InputError, match="wrong number or names of carts"):
        joint_bench().bridge.set_joint_order(["cart1", "cart2", "cart3"])


def test_the_example_configuration_matches_the_bench():
    example = yaml.safe_load(EXAMPLE.read_text())
    rig = load_rig("bench")
    parameters = example[f"/**/{rig.hardware.controller}"]["ros__parameters"]
    assert parameters["joints"] == list(rig.joints)


class RigProcess:
    """`joint_rig.py` with two carts, whose joints are reversed."""

    def __init__(self, lab, stack, joints, namespace, settings):
        self.path, self._log = write(lab.folder, gentle_pair()), lab.folder / "joints.json"
        self._log.touch()
        command = [sys.executable, SUPPORT / "joint_rig.py", self.path, self._log, *joints]
        command += ["--ros-args", "-r", f"__ns:={namespace}"]
        for name, value in settings.items():
            command += ["-p", f"{name}:={value}"]
        stack.callback(stack.enter_context(subprocess.Popen(command, env=lab.environment)).kill)
        self.probe = probe = lab.probe(namespace)
        topic = probe.node.resolve_topic_name("joint_states")
        probe.wait(lambda: probe.node.count_publishers(topic), "the rig's node")

    def logged(self):
        return [json.loads(line) for line in self._log.read_text().split("\n")[:-1]]

    def is_driven(self):
        return any(any(line["efforts"]) for line in self.logged()[-1:])

    def change(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        self.probe.call(SetParameters, "joint_rig/set_parameters", parameters=parameters)


@pytest.fixture
def start_rig(lab):
    with ExitStack() as stack:
        yield lambda joints=("right", "left"), namespace="/", **settings: RigProcess(
            lab, stack, joints, namespace, settings
        )


@pytest.fixture
def joint_rig(start_rig):
    """A rig file, and a function that gives what the node has logged."""
    rig = start_rig()
    return rig.path, rig.logged


def test_a_ros2_control_rig_moves_only_while_armed_and_is_left_at_zero(lab, joint_rig):
    (path, logged), probe = joint_rig, lab.probe()
    run = lab.run(path, "--plant", "ros2_control", "--nodes", "plant,consensus,controllers")
    probe.state_where(lambda state: state.reason == "disarmed")
    wait_until(logged)
    assert not any(any(line["efforts"]) for line in logged())
    assert probe.call(Trigger, "plant/arm").success
    probe.wait(lambda: logged()[-1]["state"][0] > 0.05, "the left cart to follow its setpoint")
    assert probe.call(Trigger, "plant/emergency_stop").success
    probe.wait(lambda: not any(logged()[-1]["efforts"]), "zeros")
    assert probe.call(Trigger, "plant/reset").success
    assert probe.call(Trigger, "plant/arm").success
    probe.wait(lambda: any(logged()[-1]["efforts"]), "efforts")
    run.signal("plant", signal.SIGTERM)
    assert run.finish() == 4
    wait_until(lambda: not any(logged()[-1]["efforts"]), "zeros")


def test_excitation_over_ros2_control_leaves_a_bag_and_zeros(lab, joint_rig):
    (path, logged), out = joint_rig, lab.folder / "excited"
    run = lab.start("excite", path, "--plant", "ros2_control", "--arm", "--force", 2, "--out", out)
    wait_until(lambda: any(any(line["efforts"]) for line in logged()), "efforts")
    run.interrupt()
    assert run.finish() == 4
    wait_until(lambda: not any(logged()[-1]["efforts"]), "zeros")
    assert list((out / "bag").glob("*.mcap"))


def test_a_silent_topic_is_explained(lab):
    probe = lab.probe()
    lab.run("bench", "--plant", "ros2_control", "--nodes", "plant")
    state = probe.state_where(lambda state: state.phase == "waiting")
    assert "nothing publishes /joint_states" in state.reason
    assert "nothing publishes" in probe.call(Trigger, "plant/arm").message


def test_only_an_active_controller_is_driven_and_its_deactivation_stops_the_rig(lab, start_rig):
    rig = start_rig(namespace="/lab", active=False)
    probe, nodes = rig.probe, "plant,consensus,controllers"
    run = lab.run(rig.path, "--plant", "ros2_control", "--nodes", nodes, "--namespace", "lab")
    probe.state_where(lambda state: state.reason == "disarmed" or "inactive" in state.reason)
    assert "effort_controller is inactive" in probe.call(Trigger, "plant/arm").message
    rig.change("active", True)
    probe.state_where(lambda state: state.reason == "disarmed")
    assert probe.call(Trigger, "plant/arm").success
    probe.wait(rig.is_driven, "efforts")
    rig.change("active", False)
    reason = probe.state_where(lambda state: state.phase == "stopped").reason
    assert "effort_controller was deactivated" in reason
    assert "last force stays on" in reason
    assert rig.is_driven()
    rig.change("active", True)
    probe.wait(lambda: not rig.is_driven(), "zeros")
    assert "warning" not in run.output


def test_a_manager_that_stops_answering_stops_the_rig(lab, start_rig):
    rig = start_rig()
    run = lab.start("excite", rig.path, *ARMED, "--force", 2, "--out", lab.folder / "excited")
    wait_until(rig.is_driven, "efforts")
    rig.change("answers", False)
    assert run.finish() == 4
    assert "/controller_manager/list_controllers has not answered" in run.output
    wait_until(lambda: not rig.is_driven(), "zeros")


def test_without_a_manager_it_warns_once_and_the_last_zero_outlasts_losses(lab, start_rig):
    rig = start_rig(manager=False, lost_zeros=8)
    run = lab.start("excite", rig.path, *ARMED, "--force", 2, "--out", lab.folder / "excited")
    wait_until(rig.is_driven, "efforts")
    run.interrupt()
    assert run.finish() == 4
    wait_until(lambda: not rig.is_driven(), "zeros")
    assert run.output.count("warning: nothing offers /controller_manager/list_controllers") == 1


def test_a_controller_with_other_joints_is_sent_nothing(lab, start_rig):
    rig = start_rig(joints=["left"])
    run = lab.start("pulse", rig.path, *ARMED)
    assert run.finish() == 2
    assert "wrong number or names of carts" in run.output
    assert not rig.logged()


@pytest.mark.parametrize("namespace", ["/", "/lab/rig1"])
def test_the_example_configuration_reaches_its_nodes_in_any_namespace(lab, namespace):
    context = lab.probe().node.context
    for name, key in (("controller_manager", "update_rate"), ("effort_controller", "joints")):
        node = rclpy.create_node(
            name,
            context=context,
            namespace=namespace,
            cli_args=["--ros-args", "--params-file", str(EXAMPLE)],
            automatically_declare_parameters_from_overrides=True,
        )
        has_parameter = node.has_parameter(key)
        node.destroy_node()
        assert has_parameter
