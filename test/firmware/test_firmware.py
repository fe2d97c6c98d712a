import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from benches import Bench, Cable, with_cart
from boards import SKETCH, STRICT, SUPPORT, CompiledDevice, Uno, build, library
from rigs import shipped

from coalition_mpc.backends.serial import protocol
from coalition_mpc.emulator.device import Device

TOGETHER = "cart1+cart2+cart3+cart4"
PERIOD, TIMEOUT = 20_000, 100_000


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    # A trap ends the test run at any index out of bounds or other undefined behaviour.
    traps = ["-fsanitize=undefined,bounds-strict", "-fsanitize-undefined-trap-on-error"]
    return library(tmp_path_factory.mktemp("host"), SKETCH / "rig_link.c", *STRICT, *traps)


@pytest.fixture(scope="module")
def uno(tmp_path_factory):
    folder = tmp_path_factory.mktemp("avr")
    build("make", "-C", SKETCH, f"OBJDIR={folder}")
    simulator = library(folder, SUPPORT / "avr_board.c", "-lsimavr", "-lelf")

    def start():
        data = shipped("bench", setpoints=[{"time": 0.1, "cart": "cart1", "position": 0.05}])
        for i in range(4):
            with_cart(data, i, initial={}, hardware={"scale": 5e-5})
        return Bench(data, Uno(simulator, next(folder.glob("*.elf")), data), TOGETHER)

    return start


class Board:
    """Notes all that a device does."""

    def __init__(self):
        self.decoder, self.frames, self.motors = protocol.Decoder(), [], []

    def counts(self):
        return [-5, 70_000]

    def set_motors(self, state, inputs):
        self.motors.append((state, list(inputs)))

    def send(self, data):
        self.frames += self.decoder.feed(data)


class Session:
    """A device with two channels that has just sampled tick 1."""

    def __init__(self, make):
        self.board, self.now = Board(), 2**32 - 50_000
        self.device = make(self.board, 2, 16, self.now)
        self.send(protocol.Hello(protocol.VERSION, 0, PERIOD, TIMEOUT), protocol.Sync(0, self.now))
        self.wait(PERIOD)

    @property
    def motors(self):
        return self.board.motors[-1]

    @property
    def sample(self):
        return self.board.frames[-1]

    def send(self, *frames):
        self.device.receive(b"".join(map(protocol.encode, frames)), self.now)

    def drive(self, *inputs, ahead=1, key=None):
        key = self.sample.key if key is None else key
        self.send(protocol.Drive((self.sample.tick + ahead) % 2**16, key, inputs))

    def wait(self, duration):
        for _ in range(duration // 1000):
            self.now = (self.now + 1000) % 2**32
            self.device.poll(self.now)


@pytest.fixture(params=["C", "emulator"])
def session(request, compiled):
    return Session(Device if request.param == "emulator" else partial(CompiledDevice, compiled))


def test_inputs_begin_at_their_tick_and_fade_until_the_watchdog_cuts_them(session):
    session.drive(8.0, -4.0)
    seen = []
    for _ in range(7):
        seen.append(session.motors)
        session.wait(PERIOD)
    fading = [(protocol.ON, [x, -x / 2]) for x in (8, 8, 4, 2, 1)]
    assert seen == [(protocol.OFF, [0, 0]), *fading, (protocol.WATCHDOG, [0, 0])]
    assert session.sample.counts == (2**16 - 5, 70_000 - 2**16)


@pytest.mark.parametrize("cause", ["watchdog", "stop", "NaN"])
def test_once_cut_the_motors_ignore_every_command_with_the_old_key(session, cause):
    key = session.sample.key
    session.drive(1.0, 1.0)
    session.wait(PERIOD + TIMEOUT * (cause == "watchdog"))
    if cause == "stop":
        session.send(protocol.Stop())
    if cause == "NaN":
        session.drive(1.0, float("nan"))
    for _ in range(3):
        assert session.motors[1] == [0, 0]
        session.drive(1.0, 1.0, key=key)
        session.wait(PERIOD)
    session.drive(2.0, 2.0)
    session.wait(PERIOD)
    assert session.motors == (protocol.ON, [2, 2])


def test_a_stop_also_voids_a_command_that_is_waiting_for_its_tick(session):
    session.drive(1.0, 1.0)
    session.send(protocol.Stop())
    session.wait(3 * PERIOD)
    assert all(state != protocol.ON for state, _ in session.board.motors)


def test_a_late_command_acts_at_once_and_the_sample_reports_the_mean(session):
    session.wait(PERIOD // 4)
    session.drive(4.0, 0.0, ahead=0)
    assert session.motors == (protocol.ON, [4, 0])
    session.wait(3 * PERIOD // 4)
    assert session.sample.inputs == pytest.approx((3, 0))


def test_commands_for_far_ticks_or_other_rigs_do_not_feed_the_watchdog(session):
    session.drive(1.0, 1.0)
    for _ in range(6):
        session.wait(PERIOD)
        session.drive(1.0, 1.0, ahead=9)
        session.drive(1.0, 1.0, ahead=-9)
        session.drive(1.0, 1.0, 1.0)
    assert session.motors == (protocol.WATCHDOG, [0, 0])


@pytest.mark.parametrize(("version", "timeout"), [(2, TIMEOUT), (1, 6_000_000)])
def test_no_session_opens_for_another_version_or_without_a_real_watchdog(session, version, timeout):
    session.send(protocol.Hello(version, 0, PERIOD, timeout), protocol.Sync(0, session.now))
    session.send(protocol.Drive(1, 0, (1.0, 1.0)))
    session.wait(3 * PERIOD)
    assert (session.sample.version, session.sample.flags) == (protocol.VERSION, 0)
    assert session.motors == (protocol.OFF, [0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_the_emulator_and_the_firmware_answer_any_stream_alike(compiled, seed):
    pair, dice = [Session(Device), Session(partial(CompiledDevice, compiled))], random.Random(seed)
    tick = key = 0
    for _ in range(1500):
        first = pair[0]
        if isinstance(first.sample, protocol.Sample):
            tick, key = first.sample.tick, first.sample.key
        near, value = (tick + dice.randint(-3, 3)) % 2**16, dice.choice([1.5, -8.0, 0.25, 1e25])
        drive = protocol.encode(protocol.Drive(near, key, (value, 2.0)))
        choices = {
            drive: 30,
            protocol.encode(
                protocol.Sync(tick, (first.now + dice.randint(-9000, 9000)) % 2**32)
            ): 10,
            protocol.encode(protocol.Stop()): 1,
            protocol.encode(protocol.Hello(1, near, PERIOD, TIMEOUT)): 1,
            protocol.enclose(
                dice.choice([b"D", b"Y", b"H"]) + dice.randbytes(dice.randrange(6))
            ): 3,
            dice.randbytes(dice.randrange(300)): 5,
            drive[: dice.randrange(len(drive))]: 3,
        }
        (data,) = dice.choices(list(choices), list(choices.values()))
        (pause,) = dice.choices([1000, 13_000, 150_000, 1_200_000], [100, 200, 4, 1])
        for one in pair:
            one.device.receive(data, one.now)
            one.wait(pause)
    ours, theirs = (one.board for one in pair)
    assert ours.motors == theirs.motors
    assert {state for state, _ in ours.motors} == {protocol.OFF, protocol.ON, protocol.WATCHDOG}
    for mine, other in zip(ours.frames, theirs.frames, strict=True):
        if isinstance(mine, protocol.Sample):
            assert other.inputs == pytest.approx(mine.inputs, abs=1e-5)
            other = replace(other, inputs=mine.inputs)  # noqa: PLW2901
        assert other == mine


def test_the_compiled_protocol_closes_the_loop_with_the_bridge(compiled):
    cable = Cable(shipped("bench"), wrap=True, damage=0.01)
    emulator = cable.emulator
    emulator.device = CompiledDevice(compiled, emulator, 4, 16, emulator._device_time())
    loop = Bench(shipped("bench"), cable, TOGETHER).run(100)
    assert loop.running
    assert np.abs(emulator.state[::2]).max() < 1e-3


def test_the_sketch_closes_the_loop_on_a_simulated_uno_and_its_watchdog_cuts_the_motors(uno):
    loop = uno().run(60)
    board = loop.cable
    assert board.carts.state[0] == pytest.approx(0.05, abs=1e-3)
    assert board.enabled
    assert board.inputs.any()
    loop.stall(0.02 + 0.25)  # the last command begins at the next tick
    assert not board.enabled
    assert not board.inputs.any()
    loop.idle(5)
    assert "watchdog" in loop.interlock.reason
    assert not board.enabled


def test_a_restart_that_clears_the_counters_keeps_the_rig_from_arming(uno):
    loop = uno().run(20)
    loop.cable.restart()
    loop.idle(3)
    assert "restarted" in loop.interlock.reason
    loop.interlock.reset()
    loop.idle(20)
    assert "cleared its counters" in loop.interlock.arm()
    assert not loop.cable.enabled


def test_missed_encoder_steps_cut_the_motors(uno):
    loop = uno().run(20)
    loop.cable.carts.state[2] += 0.01  # 200 steps in half a millisecond
    loop.stall(0.005)
    assert not loop.cable.enabled
    loop.idle(2)
    loop.interlock.reset()
    loop.idle(2)
    assert "missed encoder steps" in loop.interlock.arm()
