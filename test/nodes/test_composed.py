"""The plant, the controllers and the arbiter in one process."""

import math
import pickle
import signal
import threading
from copy import copy

import pytest
from benches import gentle_pair
from emulated import Emulated
from graphs import LATCHED, cli, is_alive, wait_until
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rigs import robust_carts, shipped, system_of, write
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from coalition_mpc import msg
from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.bags.reader import open_bag
from coalition_mpc.errors import InputError
from coalition_mpc.launcher.options import read_options
from coalition_mpc.launcher.processes import plan_graph
from coalition_mpc.nodes import idle_time
from coalition_mpc.nodes.health import RateMonitor
from coalition_mpc.offline.step_time import pace_in_words
from coalition_mpc.output.tables import Summary
from coalition_mpc.srv import ProposePartition

FOREVER = ("--steps", 0)
NO_VIEWER = ("--nodes", "plant,consensus,recorder,controllers")


def recorded_steps(out):
    return [state.step for state in open_bag(out).messages(m.State) if state.phase == "running"]


@pytest.mark.jazzy
def test_topics_services_parameters_and_the_bag_work_and_outlive_the_recorder(lab):
    data = robust_carts(at_rest=True, simulation={"disturbance": "random"}, period=0.02)
    rig, probe = write(lab.folder, data), lab.probe()
    launcher = lab.run(rig, "--composed", "--rule", "service", *FOREVER, *NO_VIEWER)
    plans = probe.listen(msg.Plan, "cart2/plan", LATCHED)
    probe.running(20)
    assert set(launcher.children()) == {"plant", "recorder"}
    nodes = {"plant", "consensus", "cart1", "cart2", "cart3", "cart4"}
    probe.wait(lambda: nodes <= set(probe.node.get_node_names()) and plans)

    assert probe.call(ProposePartition, "consensus/propose", partition="centralized").accepted
    weight = Parameter("weights.position", value=20.0).to_parameter_msg()
    (result,) = probe.call(SetParameters, "cart2/set_parameters", parameters=[weight]).results
    assert result.successful, result.reason
    publishers = probe.wait(lambda: probe.node.get_publishers_info_by_topic("cart2/plan"))
    assert [publisher.node_name for publisher in publishers] == ["cart2"]  # none is made in a run
    probe.publisher(msg.Setpoint, "setpoint").publish(msg.Setpoint(cart="cart1", position=0.3))
    sent = probe.state_where(lambda state: state.setpoint[0] == 0.3).step

    wait_until(lambda: sent in recorded_steps(launcher.out), "the bag to follow")
    first = launcher.signal("recorder", signal.SIGKILL)
    wait_until(lambda: not is_alive(first))
    unheard = (launcher.out / "trajectory.csv").read_text().count("\n") + 20
    wait_until(lambda: unheard in recorded_steps(launcher.out), "the next recorder")
    assert probe.call(Trigger, "plant/stop").success
    assert launcher.finish() == 4
    assert launcher.summary["stopped"] == "stop, by the service"
    assert launcher.summary["steps"] - 1 in recorded_steps(launcher.out)
    assert [request.position for request in open_bag(launcher.out).messages(m.Setpoint)] == [0.3]
    replayed = cli("replay", launcher.out)
    assert replayed.returncode == 0, replayed.stdout


@pytest.mark.lockstep
def test_control_goes_on_without_a_frozen_recorder_and_the_loss_is_counted(lab):
    data = robust_carts(at_rest=True, controller={"horizon": 150})  # for large messages
    flags = ("--composed", "--lockstep", "--partition", "centralized", *FOREVER, *NO_VIEWER)
    launcher = lab.run(write(lab.folder, data), *flags)
    launcher.wait_for_output("partition cart1")
    launcher.signal("recorder", signal.SIGSTOP)
    launcher.wait_for_output("the recorder fell behind")
    launcher.signal("recorder", signal.SIGCONT)
    launcher.interrupt()
    assert launcher.finish() == 0
    steps, lost = launcher.summary["steps"], launcher.summary["dropped"]["unrecorded"]
    assert f"messages were lost: {lost} unrecorded" in launcher.output
    assert 0 < steps - len(recorded_steps(launcher.out)) < lost


@pytest.mark.lockstep
def test_the_stop_button_is_heard_behind_a_stream_although_no_period_is_long_enough(lab):
    data = robust_carts(at_rest=True)
    for cart in data["carts"]:
        cart["mass"] *= 1e-6  # the same problem, a thousand times faster
        cart["limits"] = cart["limits"] | {"velocity": [-8000, 8000]}
        cart["weights"] = {"velocity": 1e-6}
    for spring in data["springs"]:
        spring["damping"] *= 1e-3
    rig, probe = write(lab.folder, data | {"period": 1e-4}), lab.probe()
    launcher = lab.run(rig, "--composed", *FOREVER, "--nodes", "plant,consensus,controllers")
    button = probe.publisher(Bool, "emergency_stop", readers=4)
    stream = probe.publisher(msg.Setpoint, "setpoint")
    for step in range(0, 2000, 20):  # more messages than the plant takes steps, or rests
        probe.wait(lambda step=step: probe.states and probe.states[-1].step >= step)
        for _ in range(50):
            stream.publish(msg.Setpoint(cart="cart1", position=0.0))
    launcher.wait_for_output("not keeping 10000 Hz")
    wait_until(lambda: button.publish(Bool(data=True)) or launcher.process.poll() is not None)
    assert launcher.finish() == 4
    assert launcher.summary["stopped"] == "emergency stop, by the topic"
    assert "--composed" not in launcher.output


def test_separate_processes_that_cannot_keep_the_rate_suggest_it():
    system = system_of(robust_carts())
    plant, summary = Loop(system).plant, Summary(system)
    monitor = RateMonitor(plant, is_simulated=False, is_composed=False)
    summary.steps, summary.deadline_misses = 1000, 50
    assert (monitor.check(summary), monitor.last_warning(summary)) == ([], "")
    summary.steps, summary.deadline_misses = 1021, 71
    assert monitor.check(summary) == []
    assert "Try --composed" in monitor.last_warning(summary)
    summary.steps = 1040
    assert "Try --composed" in monitor.check(summary)[0].text


def test_a_serial_rig_is_driven_and_cut_by_the_button(lab):
    rig, probe = Emulated(lab, gentle_pair()), lab.probe()
    run = lab.run(rig.rig, *rig.flags, "--composed", "--arm", *FOREVER, *NO_VIEWER)
    rig.wait_for_force()
    probe.publisher(Bool, "emergency_stop", readers=4).publish(Bool(data=True))
    rig.wait_for_zero("told to stop")
    assert run.finish() == 4
    assert list(open_bag(run.out).messages(m.State))[-1].reason == "emergency stop, by the topic"


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"per_process": "2"}, "leave out --per-process"),
        ({"nodes": "plant,consensus,cart1"}, "--nodes lacks cart2"),
        ({"nodes": "recorder"}, "--nodes lacks plant"),
    ],
)
def test_options_that_contradict_it_are_refused(texts, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        plan_graph(read_options({"composed": "true", "out": str(tmp_path), **texts}))


@pytest.mark.parametrize("name", ["bench", "paper", "power_network"])
def test_no_message_changes_after_it_was_sent(name):
    data, sent = shipped(name), []
    data["simulation"] |= {"disturbance": "random"} if name == "bench" else {}
    loop = Loop(system_of(data), observer=lambda it: sent.append((it, pickle.dumps(it))))
    loop.run(310 if name == "bench" else 60)
    assert all(pickle.dumps(copy(message)) == then for message, then in sent)


def test_a_confined_job_pauses_outside_the_idle_time_but_not_for_ever(monkeypatch):
    monkeypatch.setattr(idle_time, "_LOOK", 1000.0)
    idle, counts, limits = idle_time.IdleTime(), [0], [math.inf]

    def count():
        while counts[0] < limits[0]:
            counts[0] += 1

    idle.end()
    thread = threading.Thread(target=idle.run, args=(count, True), daemon=True)
    thread.start()
    wait_until(lambda: idle.is_wanted, "the job to pause")
    assert counts == [0]
    idle.begin(math.inf)
    wait_until(lambda: counts[0], "the job to go on")
    idle.end()
    wait_until(lambda: idle.is_wanted, "the job to pause again")

    # As if the loop were waiting for a lock that the job holds.
    monkeypatch.setattr(idle_time, "_LOOK", 0.001)
    limits[0] = counts[0] + 10
    idle.begin(-math.inf)
    wait_until(lambda: not thread.is_alive(), "the job to go on by itself")
    assert counts == limits


@pytest.mark.parametrize(
    ("period", "advice"),
    [(0.1, "is realistic."), (0.002, "Use --composed"), (1e-4, "not realistic: lengthen it")],
)
def test_check_suggests_it_only_where_it_helps(period, advice):
    text = pace_in_words(3e-4, period, cores=2)
    assert advice in text
    assert ("--composed" in text) == ("--composed" in advice)
