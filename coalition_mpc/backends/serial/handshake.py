"""Opens a session with a serial device, or explains why none opens."""

from enum import Enum, auto

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.device_clock import DeviceClock
from coalition_mpc.backends.serial.session import Session
from coalition_mpc.rigfile.schema import Rig

_TIMEOUT = 4.0  # s; an Arduino restarts when its port is opened
_HELLO_INTERVAL = 0.25  # s


class HandshakeStage(Enum):
    """What has come from the device so far."""

    SILENCE = auto()
    """No byte has come."""
    NOISE = auto()
    """Bytes have come, but no `Info`."""
    DEVICE_CALLING = auto()
    """An `Info` has come, but none that answers our `Hello`."""


class Handshake:
    """Repeats `Hello` until the device accepts one. Its result is a `Session`."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._device_clock = rig, DeviceClock(rig.period)
        self._stage = HandshakeStage.SILENCE
        self._next_hello = 0.0
        self._deadline: float | None = None

    def is_hello_due(self, now: float) -> bool:
        """Whether it is time for another `Hello`."""
        return now >= self._next_hello

    def hello(self, tick: int, now: float, send_time: float) -> protocol.Hello:
        """The `Hello` of the tick that began at `now`. It must leave at `send_time`."""
        self._next_hello = now + _HELLO_INTERVAL
        self._device_clock.note_sent(tick, send_time)
        period, timeout = round(self._rig.period * 1e6), round(self._rig.timeout * 1e6)
        return protocol.Hello(protocol.VERSION, tick % 2**protocol.TICK_BITS, period, timeout)

    def note_bytes(self) -> None:
        """Note that bytes have come, whether or not they make a frame."""
        if self._stage is HandshakeStage.SILENCE:
            self._stage = HandshakeStage.NOISE

    def on_info(self, tick: int, info: protocol.Info) -> Session | None:
        """Take an `Info`. Returns the new session if the device has accepted a `Hello` of ours."""
        self._stage = HandshakeStage.DEVICE_CALLING
        if info.flags & protocol.GREETED and self._device_clock.take_echo(tick, info):
            return Session(self._rig, info, self._device_clock)
        return None

    def has_timed_out(self, now: float, held_up: float) -> bool:
        """Whether the device has had enough time to answer, counted from the first call.

        The `held_up` seconds since the last call, in which the host sent nothing, do not count.
        """
        self._deadline = now + _TIMEOUT if self._deadline is None else self._deadline + held_up
        return now > self._deadline

    def explain_failure(self) -> str:
        """The likely reason why no session has opened, with advice."""
        baud = self._rig.hardware.baud
        if self._stage is HandshakeStage.DEVICE_CALLING:
            return "the device calls, but does not hear. Check the wire to its receive pin"
        if self._stage is HandshakeStage.NOISE:
            return (
                f"the device sends bytes that make no frame at {baud} baud. Most "
                "likely the baud rate is wrong (hardware.baud), or it runs other firmware"
            )
        return (
            f"no answer in {_TIMEOUT:g} s. Check that this is the rig's port, that the firmware "
            f"is loaded, and that its baud rate is {baud} (hardware.baud)"
        )
