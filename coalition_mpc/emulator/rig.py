"""A serial rig in software: the device, its carts and a bad line. It has no clock of its own."""

import heapq
import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from coalition_mpc.backends.serial import protocol
from coalition_mpc.emulator.device import Device
from coalition_mpc.emulator.physics import Carts
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.schema import Force, Push, Rig

_BOOT = 2.0  # s that an Arduino's bootloader takes, and then some
_BEFORE_WRAP = (1 << protocol.TIMES) - 3_000_000  # us
_CAUSES = {protocol.OFF: "told to stop", protocol.WATCHDOG: "the watchdog has tripped"}


@dataclass(frozen=True)
class Imperfections:
    """How badly the rig behaves."""

    friction: float = 0.0
    """Coulomb friction on each cart, N."""
    delay: float = 0.0
    """How long the device's frames take to reach the host, s."""
    damage: float = 0.0
    """The share of frames, either way, that lose a byte or have one changed."""
    wrap: bool = False
    """Counters of 16 bits, and a clock that wraps three seconds after it starts."""
    reset: bool = False
    """Opening the port restarts the device, which is then deaf for two seconds."""


class Emulator:
    """`tell` gets each event in words, and `record` is called at each sample and new force."""

    def __init__(
        self,
        rig: Rig,
        flaws: Imperfections,
        tell: Callable[[str], None] = lambda _: None,
        record: Callable[[], None] = lambda: None,
    ) -> None:
        if not rig.carts:
            raise InputError(f"{rig.name}: only a rig of carts can be emulated")
        self._channels = max(rig.channels) + 1
        if self._channels > protocol.MAX_CHANNELS:
            raise InputError(
                f"{rig.name}: a serial device has {protocol.MAX_CHANNELS} channels at most"
            )
        self._rig, self._flaws, self._tell, self._record = rig, flaws, tell, record
        self._carts, self._random = Carts(rig, flaws.friction), random.Random(rig.simulation.seed)
        self._gains = np.array([cart.force_gain * cart.driven for cart in rig.carts])
        self._limits = np.array(
            [x for c in rig.carts for x in (c.limits.position, c.limits.velocity)]
        ).T
        self._beyond = np.zeros(2 * len(rig.carts), dtype=bool)
        self._loads = np.zeros(len(rig.carts))
        self._agenda: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._outgoing: deque[tuple[int, bytes]] = deque()
        self._now = self._booted = 0  # us
        self._released, self._motors = False, protocol.OFF
        self._arming = 0
        self.connected = False
        """Whether a host has the port open."""
        self.inputs = np.zeros(len(rig.carts))
        """What each cart's motor is really given."""
        self.device: Device | None = None
        self._boot()

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._now / 1e6

    @property
    def enabled(self) -> bool:
        """Whether the motors are on."""
        return self._motors == protocol.ON

    @property
    def state(self) -> list[float]:
        """Each cart's true position and velocity in turn."""
        state = self._carts.state * np.tile([1, self._released], len(self.inputs))
        return [float(value) + 0.0 for value in state]

    def connect(self) -> None:
        """A host has opened the port."""
        self.connected = True
        if self._flaws.reset:
            self.power_off("the device restarts")
            self._outgoing.append((self._now, self._random.randbytes(12)))
            self._booted = booted = self._now + round(_BOOT * 1e6)
            self._plan(_BOOT, lambda: self._boot() if self._booted == booted else None)

    def power_off(self, cause: str) -> None:
        """Stop the device, and the motors with it."""
        self.device = None
        self._cut(protocol.OFF, cause)

    def receive(self, data: bytes) -> None:
        """Take bytes from the host, now."""
        if self.device is not None:
            stretches = [part and self._damaged(part) for part in data.split(b"\0")]
            self.device.receive(b"\0".join(stretches), self._device_time())

    def transmitted(self) -> bytes:
        """The bytes that have reached the host since the last call."""
        data = b""
        while self._outgoing and self._outgoing[0][0] <= self._now:
            data += self._outgoing.popleft()[1]
        return data if self.connected else b""

    def idle_for(self) -> float:
        """Seconds until something happens by itself."""
        return (min([self._next_event(), *(due for due, _ in self._outgoing)]) - self._now) / 1e6

    def advance(self, time: float) -> None:
        """Let everything happen that is due by `time` seconds."""
        end = round(time * 1e6)
        while True:
            moment = min(self._next_event(), max(end, self._now))
            if self._released:
                forces = self._gains * self.inputs + self._loads
                self._carts.advance((moment - self._now) / 1e6, forces)
                self._watch_limits()
            self._now = moment
            if self.device is not None:
                self.device.poll(self._device_time())
            while self._agenda and self._agenda[0][0] <= moment:
                heapq.heappop(self._agenda)[2]()
            if moment >= end:
                return

    def counts(self) -> list[int]:
        """For the device: each channel's encoder count."""
        self._record()
        counts, positions = [0] * self._channels, self._carts.state[::2].tolist()
        for cart, channel, at in zip(self._rig.carts, self._rig.channels, positions, strict=True):
            encoder = cart.hardware
            counts[channel] = round((encoder.sign * at + encoder.zero) / encoder.scale)
        return counts

    def set_motors(self, state: int, inputs: Sequence[float]) -> None:
        """For the device: drive the motors."""
        if state != protocol.ON:
            self._cut(state, _CAUSES[state])
            return
        if not self.enabled:
            self._motors = state
            self._arming += 1
            self._tell("motors enabled")
            self._release()
        arming, wanted = self._arming, np.array(inputs)[list(self._rig.channels)]

        def act() -> None:
            if self.enabled and self._arming == arming:
                self.inputs = wanted * (self._gains != 0)
                self._record()

        # Whatever of the rig's dead time is not in the line is in the motors.
        self._plan(max(self._rig.hardware.delay - self._flaws.delay, 0.0), act)

    def send(self, data: bytes) -> None:
        """For the device: put a frame on the line."""
        self._outgoing.append((self._now + round(self._flaws.delay * 1e6), self._damaged(data)))

    def _cut(self, state: int, cause: str) -> None:
        was_enabled, self._motors, self.inputs = self.enabled, state, np.zeros(len(self.inputs))
        if was_enabled:
            self._tell(f"motors at zero: {cause}")
            self._record()

    def _boot(self) -> None:
        self._booted = self._now
        bits = 16 if self._flaws.wrap else 32
        self.device = Device(self, self._channels, bits, self._device_time())

    def _device_time(self) -> int:
        return (self._now - self._booted + _BEFORE_WRAP * self._flaws.wrap) % (1 << protocol.TIMES)

    def _next_event(self) -> int:
        idle = 10**6 if self.device is None else self.device.idle_for(self._device_time())
        return min([self._now + idle, *(due for due, _, _ in self._agenda[:1])])

    def _plan(self, wait: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self._now + round(wait * 1e6), next(self._order), action))

    def _release(self) -> None:
        if not self._released:
            self._released, truth = True, self._rig.simulation
            events: list[Push | Force] = [*truth.pushes, *truth.forces]
            for event in events:
                self._plan(event.time, partial(self._disturb, event))

    def _disturb(self, event: Push | Force) -> None:
        i = self._rig.names.index(event.cart)
        if isinstance(event, Force):
            self._loads[i] = event.force
            self._tell(f"a force of {event.force:g} N acts on {event.cart}")
        elif not self.enabled:  # it would throw the carts off the track between two experiments
            self._tell(f"the push on {event.cart} is left out, since the motors are off")
        else:
            self._carts.state[2 * i + 1] += event.velocity
            self._tell(f"{event.cart} is pushed by {event.velocity:g} m/s")

    def _watch_limits(self) -> None:
        state = self._carts.state
        beyond = (state < self._limits[0]) | (state > self._limits[1])
        for k in np.flatnonzero(beyond & ~self._beyond).tolist():
            self._tell(
                f"{self._rig.names[k // 2]} passes its {('position', 'velocity')[k % 2]} limit"
            )
        self._beyond = beyond

    def _damaged(self, frame: bytes) -> bytes:
        if self._random.random() >= self._flaws.damage:
            return frame
        at = self._random.randrange(len(frame))
        changed = bytes([frame[at] ^ self._random.randrange(1, 256)])
        return frame[:at] + self._random.choice([b"", changed]) + frame[at + 1 :]
