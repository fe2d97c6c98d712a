"""The firmware itself: its C compiled for this machine, and its sketch on a simulated Uno."""

import ctypes
import subprocess
from ctypes import CFUNCTYPE, POINTER, c_bool, c_float, c_uint8, c_uint32
from pathlib import Path

import numpy as np

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.rigfile.loader import rig_from_data

SUPPORT = Path(__file__).parent
SKETCH = SUPPORT.parents[1] / "firmware" / "carts"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]


def build(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]


def library(folder, source, *flags):
    path = folder / f"{source.stem}.so"
    build("gcc", "-O2", "-shared", "-fPIC", source, "-o", path, *flags)
    return ctypes.CDLL(str(path))


COUNT = CFUNCTYPE(c_uint32, c_uint8)
SET_MOTORS = CFUNCTYPE(None, c_uint8, POINTER(c_float))
SEND = CFUNCTYPE(None, c_uint8)


class RigBoard(ctypes.Structure):
    _fields_ = (
        ("channels", c_uint8),
        ("counter_bits", c_uint8),
        ("counters_cleared", c_bool),
        ("count", COUNT),
        ("set_motors", SET_MOTORS),
        ("send", SEND),
    )


class CompiledDevice:
    """rig_link.c, with the methods of the emulator's `Device`."""

    def __init__(self, compiled, board, channels, bits, now):
        self._compiled, self._board, self._sent = compiled, board, bytearray()
        self._wiring = RigBoard(
            channels,
            bits,
            False,
            COUNT(lambda channel: board.counts()[channel] % 2**32),
            SET_MOTORS(lambda state, inputs: board.set_motors(state, inputs[:channels])),
            SEND(self._sent.append),
        )
        self._link = (ctypes.c_uint64 * 256)()
        compiled.rig_link_start(self._link, ctypes.byref(self._wiring), c_uint32(now))

    def receive(self, data, now):
        for byte in data:
            self._compiled.rig_link_receive(self._link, c_uint8(byte), c_uint32(now))
        self._pass_on()

    def poll(self, now):
        self._compiled.rig_link_poll(self._link, c_uint32(now))
        self._pass_on()

    def idle_for(self, _now):
        return 500

    def _pass_on(self):
        if self._sent:
            self._board.send(bytes(self._sent))
            self._sent.clear()


PORTB, PORTD, TCCR1A, TCCR2A = 0x25, 0x2B, 0x80, 0xB0
# By channel: the timer's control register and its bit, its compare register, the PWM pin and the
# direction pin.
MOTORS = (
    (TCCR2A, 5, 0xB4, (PORTD, 3), (PORTD, 5)),
    (TCCR1A, 7, 0x88, (PORTB, 1), (PORTD, 6)),
    (TCCR1A, 5, 0x8A, (PORTB, 2), (PORTD, 7)),
    (TCCR2A, 7, 0xB3, (PORTB, 3), (PORTB, 0)),
)
ENABLE, FULL_INPUT = (PORTB, 4), 15.0


class Uno:
    """A `Cable` to the compiled sketch, whose pins drive four carts that start at rest."""

    def __init__(self, simulator, elf, data):
        self._simulator, rig = simulator, rig_from_data(data)
        self._scales = np.array([cart.hardware.scale for cart in rig.carts])
        self.carts, self.now, self._elf = Carts(rig), 0.0, bytes(elf)
        self.restart()

    def restart(self):
        assert self._simulator.board_start(self._elf) == 0
        self._started, self._zero = self.now, self.carts.state[::2].copy()

    @property
    def enabled(self):
        return self._bit(*ENABLE)

    @property
    def inputs(self):
        """What the PWM and direction pins say, whatever the enable pin does."""
        peek = self._simulator.board_register
        return FULL_INPUT * np.array(
            [
                (peek(compare) / 255 if self._bit(control, bit) else self._bit(*pin))
                * (1 if self._bit(*direction) else -1)
                for control, bit, compare, pin, direction in MOTORS
            ]
        )

    def clock(self):
        return self.now

    def wait_until(self, moment):
        while (span := min(moment - self.now, 5e-4)) > 1e-7:
            self.carts.advance(span, self.inputs * self.enabled)
            self.now += span
            counts = np.round((self.carts.state[::2] - self._zero) / self._scales).astype(np.int32)
            until = ctypes.c_uint64(round((self.now - self._started) * 1e6))
            assert self._simulator.board_run(until, counts.tobytes())

    def open(self):
        return self

    def read(self):
        buffer = ctypes.create_string_buffer(65536)
        length = self._simulator.board_read(buffer)
        return buffer.raw[:length]

    def write(self, data):
        self._simulator.board_write(data, len(data))

    def close(self):
        pass

    def _bit(self, address, bit):
        return self._simulator.board_register(address) >> bit & 1
