"""The closed loop through the real protocol and emulator, on a virtual clock."""

import numpy as np
import pytest
from benches import Bench, Cable, bench, with_cart
from rigs import shipped

from coalition_mpc.agents import messages as m
from coalition_mpc.backends.serial import protocol
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.loader import rig_from_data

TOGETHER = "cart1+cart2+cart3+cart4"


def offset(loop):
    """How far the true cart1 was from its setpoint in the last 25 steps, at two rows a step."""
    return np.abs(loop.cable.states[-50:, 0] - 0.05).max()


def assert_no_stop_or_breach(loop):
    assert loop.interlock.first_stop is None
    assert not [text for text in loop.cable.events if "limit" in text]


def at_work(**more):
    """A loop whose motors hold cart1 away from rest."""
    setpoints = [{"cart": "cart1", "position": 0.05}]
    data = shipped("bench", setpoints=setpoints, simulation={"pushes": []})
    loop = bench(data, fixed=TOGETHER, **more).run(40)
    assert loop.cable.emulator.inputs[0] > 0.5
    return loop


def assert_off(loop):
    assert not loop.cable.emulator.enabled
    assert not loop.cable.emulator.inputs.any()


def assert_only_arming_restarts(loop):
    loop.idle(150)
    assert loop.stopped
    assert "stopped until reset" in loop.interlock.arm()
    loop.interlock.reset()
    loop.idle(20)
    assert loop.cable.events.count("motors enabled") == 1
    assert_off(loop)
    assert loop.interlock.arm() == ""
    loop.run(loop.plant.step + 80)
    assert loop.running
    assert offset(loop) < 1e-3


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"jitter": 0.003, "rate": 1.005, "wrap": True},
        {"wrap": True, "reset": True, "usb": "uno"},
    ],
    ids=["clean", "jitter, drift and wrap", "an Uno that restarts"],
)
def test_the_bench_holds_its_setpoint_within_a_millimetre(more):
    loop = bench(**more).run(500)
    assert_no_stop_or_breach(loop)
    assert offset(loop) < 5e-5
    assert loop.log.summary.switches > 0
    assert {event.subject for event in loop.log.events("disturbance")} == {"cart4"}  # the push


@pytest.mark.parametrize(
    ("declared", "on_line", "in_motors"),
    [(0, 0.02, 0), (0.02, 0.02, 0), (0.02, 0, 0.02), (0.03, 0, 0.03), (0, 0, 0.02)],
)
def test_friction_delay_and_damage_break_no_limit(declared, on_line, in_motors):
    data, truth = (shipped("bench", hardware={"delay": delay}) for delay in (declared, in_motors))
    loop = bench(data, truth, friction=0.3, delay=on_line, damage=0.01).run(500)
    assert_no_stop_or_breach(loop)
    assert offset(loop) < 1e-3
    assert loop.bridge.problem_counts["damaged frames"] > 0


@pytest.mark.parametrize("force", [0.5, 4.0])
def test_a_constant_force_leaves_no_offset_in_the_true_position(force):
    forces = [{"time": 1, "cart": "cart1", "force": force}]
    loop = bench(truth=shipped("bench", simulation={"forces": forces})).run(500)
    assert_no_stop_or_breach(loop)
    assert offset(loop) < 5e-5


@pytest.mark.parametrize(("seconds", "first"), [(0.05, 1), (0.2, 8)])
def test_stalls_of_the_host_neither_stop_the_rig_nor_upset_the_estimate(seconds, first):
    loop = bench(jitter=0.002)
    for step in [first, *range(30, 440, 45)]:
        loop.run(step).stall(seconds)
    assert_no_stop_or_breach(loop.run(500))
    assert offset(loop) < 1e-3


def test_channels_signs_zeros_and_scales_are_each_cart_s_own():
    data = shipped("bench")
    for i, channel in enumerate([4, 0, 5, 2]):
        encoder = {"scale": 8e-6 * (i + 1), "sign": (-1) ** i, "zero": 0.4 * i - 0.5}
        with_cart(data, i, hardware={"channel": channel, **encoder}, force_gain=(1, 1, -1, 2)[i])
    data["hardware"] = {"baud": 230_400}
    loop = bench(data, fixed=TOGETHER, wrap=True).run(60)
    assert_no_stop_or_breach(loop)
    assert loop.log.steps[0].measurement == pytest.approx([0.05, -0.03, -0.02, 0.06], abs=2e-5)
    assert np.abs(loop.cable.emulator.state[::2]).max() < 1e-3


def test_carts_without_motors_are_measured_and_steered():
    loop = bench(shipped("one_motor")).run(500)
    assert_no_stop_or_breach(loop)
    assert loop.cable.emulator.state[4] == pytest.approx(0.015, abs=1e-4)


def test_nothing_moves_before_arming():
    loop = bench(arm=False)
    assert loop.interlock.arm()
    loop.idle(300)
    assert (loop.interlock.phase, loop.cable.events) == (m.WAITING, [])
    assert (loop.cable.states == loop.system.initial).all()


def test_a_cart_outside_its_limits_is_not_armed():
    loop = bench(truth=with_cart(shipped("bench"), 2, initial={"position": 0.11})).run(1)
    assert "cannot arm: cart3.position is 0.11" in loop.interlock.reason
    assert loop.cable.events == []


def test_a_passed_limit_stops_the_rig():
    pushes = [{"time": 0.5, "cart": "cart2", "velocity": 2.0}]
    loop = bench(truth=shipped("bench", simulation={"pushes": pushes}), fixed=TOGETHER).run(60)
    assert "cart2.velocity" in loop.interlock.reason
    assert_off(loop.run(200))  # after braking


def test_an_emergency_stop_cuts_the_motors_at_once_and_is_latched():
    loop = at_work()
    loop.send(loop.plant.stop("emergency stop"))
    assert_off(loop)
    assert_only_arming_restarts(loop)


def test_a_stop_that_is_lost_on_the_line_is_sent_again():
    loop = at_work()
    write, loop.cable.write = loop.cable.write, lambda _: None
    loop.plant.stop("emergency stop")
    loop.cable.write = write
    loop.idle(2)
    assert loop.cable.events[-1] == "motors at zero: told to stop"


@pytest.mark.parametrize("seconds", [0.3, 3.0])
def test_a_host_that_wakes_after_the_watchdog_does_not_restart_the_motors(seconds):
    loop = at_work()
    loop.period()
    loop.stall(seconds)
    assert_off(loop)
    loop.bridge.apply(np.ones(4))  # it froze just before this
    loop.idle(3)
    assert "watchdog" in loop.interlock.reason
    assert_only_arming_restarts(loop)


def test_a_pulled_cable_stops_the_rig_and_its_return_starts_nothing():
    loop = at_work()
    loop.cable.plugged = False
    loop.idle(20)
    assert "the port is gone" in loop.interlock.reason
    assert_off(loop)
    loop.cable.plugged = True
    assert_only_arming_restarts(loop)


def test_a_device_that_falls_silent_stops_the_rig():
    loop = at_work()
    loop.cable.emulator.send = lambda _: None
    loop.idle(15)
    assert "stale" in loop.interlock.reason
    assert_off(loop)


def test_a_device_that_repeats_one_sample_stops_the_rig():
    loop = at_work()
    loop.stall(0.02)
    sample = loop.cable.read()
    loop.cable.read = lambda: sample
    loop.idle(16)
    assert "stale" in loop.interlock.reason
    assert_off(loop)


def test_an_input_that_is_no_number_never_reaches_the_motors():
    loop = at_work()
    loop.bridge.apply(np.array([0, np.nan, 0, 0]))
    assert_off(loop)
    loop.period()
    assert "not a finite number" in loop.interlock.reason


def test_silent_controllers_leave_the_carts_on_their_plans_for_a_bounded_time():
    loop = at_work()
    loop.post = lambda *_: None
    loop.idle(20)
    assert loop.running
    assert offset(loop) < 0.02
    loop.idle(2)
    assert "no command for cart1" in loop.interlock.reason
    assert_off(loop.run(250))  # after braking


@pytest.mark.parametrize("i", range(4))
@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"hardware": {"sign": -1}}, "encoder is reversed"),
        ({"force_gain": -1}, "motor is reversed"),
    ],
)
def test_a_reversed_cart_is_named_before_it_reaches_a_limit(i, mistake, cause):
    loop = bench(truth=with_cart(shipped("bench"), i, **mistake), fixed=TOGETHER).run(6)
    assert loop.interlock.reason.startswith(f"cart{i + 1} moves against")
    assert cause in loop.interlock.reason
    assert_off(loop)
    assert not [text for text in loop.cable.events if "limit" in text]


@pytest.mark.parametrize("at", [3, 150], ids=["in motion", "at rest"])
def test_a_frozen_encoder_is_named(at):
    data = shipped("bench", setpoints=[{"time": 3.2, "cart": "cart1", "position": 0.05}])
    loop = bench(data, shipped("bench", simulation={"pushes": []}), TOGETHER).run(at)
    counts = loop.cable.emulator.counts
    frozen = counts()[0]
    loop.cable.emulator.counts = lambda: [frozen, *counts()[1:]]
    loop.run(at + 20)
    assert "the measurement of cart1 is frozen" in loop.interlock.reason
    assert not [text for text in loop.cable.events if "limit" in text]


def test_a_cart_that_sticks_under_a_load_is_not_taken_for_frozen():
    forces = [{"time": 0.5, "cart": "cart4", "force": 5.0}]
    truth = shipped("bench", simulation={"forces": forces, "pushes": []})
    loop = bench(truth=truth, fixed=TOGETHER, friction=0.9).run(290)
    assert_no_stop_or_breach(loop)
    readings = np.array([state.measurement for state in loop.log.steps])
    assert (np.diff(readings[:, 3]) == 0).sum() > 50


def answering(reply):
    cable = Cable(shipped("bench"))
    cable.read = lambda: reply
    return cable


@pytest.mark.parametrize(
    ("cable", "cause"),
    [
        (lambda: answering(b""), "no answer in 4 s"),
        (lambda: answering(b"\xf8\x80\x00\xfe"), "the baud rate is wrong"),
        (lambda: answering(protocol.enclose(b"I\x02")), "version 2 of the protocol"),
        (lambda: answering(protocol.encode(protocol.Info(1, 4, 32))), "does not hear"),
        (
            lambda: answering(protocol.encode(protocol.Info(1, 4, 8))),
            "could wrap a counter of 8 bits",
        ),
        (lambda: answering(protocol.encode(protocol.Info(1, 5, 32))), "wrong number of carts"),
        (lambda: Cable(shipped("one_motor")), "the device has 3 channels, and bench has 4 carts"),
    ],
)
def test_a_link_that_can_never_work_is_refused_with_its_cause(cable, cause):
    with pytest.raises(InputError, match=cause):
        Bench(shipped("bench"), cable()).run(1)


def test_a_line_too_slow_for_the_period_is_refused():
    with pytest.raises(InputError, match="9600 is too slow"):
        bench(shipped("bench", hardware={"baud": 9600}))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (with_cart(shipped("bench"), 0, hardware={"channel": 2}), r"carts\[0\].hardware.channel"),
        (with_cart(shipped("bench"), 3, hardware={"joint": "cart1"}), "both have joint 'cart1'"),
        (with_cart(shipped("bench"), 0, hardware={"sign": 2}), "not a choice"),
        (shipped("bench", hardware={"delay": 20}), "it is in seconds"),
        (shipped("bench", hardware={"timeout": 0.02}), "at least two periods"),
        (shipped("bench", hardware={"controller": "my controller"}), "ROS cannot use"),
        (shipped("three_scalars", hardware={"baud": 9600}), "only to carts"),
    ],
)
def test_wrong_hardware_keys_are_named(data, cause):
    with pytest.raises(InputError, match=cause):
        rig_from_data(data)
