"""USB chips, restarts and a busy host, through the real protocol on a virtual clock."""

import re

import numpy as np
import pytest
from benches import Bench, Cable, bench, misjudged
from rigs import shipped, system_of

from coalition_mpc.backends.serial.bridge import SerialBridge
from coalition_mpc.commissioning.fitted_rig import describe
from coalition_mpc.commissioning.identification import fit
from coalition_mpc.commissioning.programs import excitation, first_reading, pulses, run_program
from coalition_mpc.commissioning.trial_bag import states_of
from coalition_mpc.commissioning.windows import motion_of
from coalition_mpc.commissioning.wiring import check_wiring
from coalition_mpc.emulator.hand import obey
from coalition_mpc.emulator.usb import CHIPS, UsbChip
from coalition_mpc.errors import InputError

TOGETHER = "cart1+cart2+cart3+cart4"
HOLDING = shipped(
    "bench", setpoints=[{"cart": "cart1", "position": 0.05}], simulation={"pushes": []}
)


def connect(data, cable, warn=lambda _: None):
    bridge = SerialBridge(system_of(data).rig, "the port", cable.open, cable.clock, warn)
    return bridge, lambda due: cable.wait_until(due) or True


def record(data, cable, steps=None, stall_every=None):
    """The motion under pulses, or under an excitation of `steps`."""
    system, (bridge, wait) = system_of(data), connect(data, cable)
    bridge.stops_on_encoder_faults = steps is not None
    program = excitation(system.rig, None, steps) if steps else pulses(system.rig, None)

    def stalling(due):
        return wait(due + 0.03 * (bridge.tick % stall_every == 0))

    trial = run_program(bridge, system, program, stalling if stall_every else wait)
    assert not trial.stopped
    return motion_of(system.rig, True, states_of(system, trial))


def complaints(motion):
    found = check_wiring(system_of(misjudged()), motion)
    return [finding.text for finding in found if not finding.good]


@pytest.mark.parametrize(
    ("chip", "packets"),
    [
        ("uno", [(970, 97), (4096, 53)]),
        ("ftdi", [(620, 62), (1240, 62), (17_240, 26)]),
    ],
)
def test_a_chip_forwards_when_it_has_enough_bytes_or_its_timer_runs_out(chip, packets):
    usb, seen = UsbChip(CHIPS[chip], baud=1_000_000), []
    usb.send(bytes(150), 0)
    while (moment := usb.next_packet) is not None:
        assert not usb.pop_forwarded(moment - 1)
        seen.append((moment, len(usb.pop_forwarded(moment))))
    assert seen == packets


@pytest.mark.parametrize("usb", CHIPS)
def test_pulses_pass_behind_a_usb_chip(usb):
    assert not complaints(record(misjudged(), Cable(shipped("bench"), usb=usb)))


@pytest.mark.parametrize(
    ("usb", "period", "baud", "delay"),
    [
        ("uno", 0.02, 115_200, 0),
        ("ftdi", 0.02, 115_200, 0.02),
        ("uno", 0.01, 460_800, 0),
        ("ftdi", 0.01, 230_400, 0.02),
        ("ftdi", 0.04, 115_200, 0),
    ],
)
def test_behind_a_usb_chip_samples_are_in_time_and_the_fit_is_right(usb, period, baud, delay):
    line = {"period": period, "hardware": {"baud": baud}}
    cable = Cable(HOLDING | line, rate=1.0005, usb=usb)
    motion = record(misjudged() | line, cable, steps=400)
    assert np.isnan(motion.positions).mean() < 0.015
    found = fit(motion)
    new = [e.new for key in ("mass", "stiffness") for e in found.estimates if e.key == key]
    assert new == pytest.approx([1.03, 0.824, 0.824, 1.236, 20, 150, 20], rel=0.005)
    assert found.delay == delay


@pytest.mark.parametrize("usb", CHIPS)
def test_the_loop_closes_behind_a_usb_chip(usb):
    loop = bench(fixed=TOGETHER, usb=usb, jitter=0.0005).run(380)
    assert loop.running
    assert not [text for text in loop.cable.events if "limit" in text]
    assert loop.cable.emulator.state[0] == pytest.approx(0.05, abs=1e-4)
    assert loop.bridge.problem_counts["late or lost measurements"] <= 1


@pytest.mark.parametrize(
    ("flaws", "declared", "advice"),
    [
        ({"usb": "uno"}, 0, []),
        ({"usb": "ftdi"}, 0, ["0.02"]),
        ({"usb": "ftdi"}, 0.02, []),
        ({"delay": 0.1}, 0.02, ["0.1"]),
    ],
)
def test_delay_that_the_margins_do_not_cover_is_reported(flaws, declared, advice):
    warnings, data = [], shipped("bench", hardware={"delay": declared})
    bridge, wait = connect(data, Cable(shipped("bench"), **flaws), warnings.append)
    first_reading(bridge, wait)
    bridge.apply(np.zeros(4))
    assert [text.partition("hardware.delay to at least ")[2] for text in warnings] == advice
    assert bridge.problem_counts["steps with more delay than hardware.delay"] == len(advice)


def test_a_command_that_misses_the_device_s_tick_is_counted():
    cable = Cable(shipped("bench"), usb="uno")
    bridge, wait = connect(shipped("bench"), cable)
    first_reading(bridge, wait)
    for count in range(2):
        wait(cable.now + 0.005)
        bridge.apply(np.zeros(4))
        assert bridge.problem_counts["commands after the device's tick"] == count


def test_after_a_restart_nothing_arms_until_the_advice_is_followed():
    loop = bench(HOLDING, fixed=TOGETHER, reset=True, usb="uno").run(40)
    cable = loop.cable
    cable.plugged = False
    loop.idle(20)
    assert "put the carts at rest" in loop.interlock.reason  # all that a run with --arm shows
    cable.plugged = True
    loop.idle(130)
    loop.interlock.reset()
    obey(cable.emulator, "rest")
    loop.idle(100)
    assert "cannot be armed again. End it, put the carts at rest" in loop.interlock.arm()
    assert cable.events.count("motors enabled") == 1
    loop.bridge.close()
    assert Bench(HOLDING, cable, TOGETHER).run(80).running
    assert cable.emulator.state[0] == pytest.approx(0.05, abs=1e-4)


def test_carts_that_move_at_the_first_connection_are_refused():
    cable = Cable(HOLDING, reset=True)
    obey(cable.emulator, "push cart2 0.1")
    with pytest.raises(InputError, match="has moved since the device cleared its counters"):
        Bench(HOLDING, cable, TOGETHER).run(1)
    assert "motors enabled" not in cable.events


def test_a_restart_counts_from_where_the_carts_stand_and_the_user_is_told():
    cable, warnings = Cable(HOLDING, reset=True), []
    obey(cable.emulator, "move cart1 0.03")
    reading = first_reading(*connect(HOLDING, cable, warnings.append))
    assert (cable.emulator.state[0], reading.measurement[0]) == (0.03, 0)
    assert "taken to be at their zero marks" in warnings[0]


@pytest.mark.parametrize("seconds", [0.3, 3.0])
def test_a_stop_by_the_watchdog_says_how_long_the_plant_was_held_up(seconds):
    loop = bench(HOLDING, fixed=TOGETHER).run(10)
    loop.stall(seconds)
    loop.idle(3)
    assert f"held up for {seconds:.2f} s" in loop.interlock.reason
    assert "Close other programs" in loop.interlock.reason


@pytest.mark.parametrize("seconds", [0, 0.6])
def test_stale_measurements_name_the_host_only_if_it_was_held_up(seconds):
    loop = bench(HOLDING, fixed=TOGETHER).run(10)
    loop.cable.emulator.send = lambda _: None
    loop.stall(seconds)
    loop.idle(16)
    assert "stale" in loop.interlock.reason
    assert ("held up for 0.60 s" if seconds else "Check the board") in loop.interlock.reason


def test_a_hold_up_during_the_handshake_is_not_blamed_on_the_port():
    loop = bench(HOLDING, fixed=TOGETHER, reset=True)
    loop.idle(2)
    loop.stall(5)
    assert loop.run(1).running


@pytest.mark.parametrize(
    ("damage", "stall_every", "cause"),
    [(0, 9, "held up .* busy machine"), (0.3, None, "the line delivered .* late")],
)
def test_pulse_and_identify_name_the_cause_of_gaps(damage, stall_every, cause):
    texts = complaints(record(misjudged(), Cable(HOLDING, damage=damage), None, stall_every))
    assert len(texts) == 4
    assert all(re.search(cause, text) for text in texts)
    with pytest.raises(InputError, match=cause):
        fit(record(misjudged(), Cable(HOLDING, damage=damage), 200, stall_every))


def test_a_fit_from_a_busy_machine_says_why_it_left_much_out():
    motion = record(misjudged(), Cable(HOLDING), 400, stall_every=30)
    assert "busy machine" in "\n".join(describe(motion.rig, fit(motion)))
