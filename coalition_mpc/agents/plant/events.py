"""Puts what the plant sees into words, once for each episode."""

import zlib
from collections.abc import Iterator

import numpy as np

from coalition_mpc.agents.messages import STALL
from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System, nearer_limit

Finding = tuple[str, str, str, float, str]
"""An event's level, kind, subject, value and text."""

_EPISODE = 10  # quiet steps after which the same trouble is reported again


class EventFilter:
    """A run with a wrong model would otherwise say the same thing at every step."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._owner = [i for i, span in enumerate(system.states) for _ in span]
        self._episodes: dict[tuple[str, int], tuple[int, float]] = {}
        self._short_of: dict[int, float] = {}
        self._ignored: set[tuple[int, int]] = set()

    def disturbances(self, step: int, monitor: Monitor) -> Iterator[Finding]:
        """The states that a disturbance took beyond their declared box."""
        system = self._system
        for k in monitor.beyond.nonzero()[0].tolist():
            size, box = float(monitor.disturbance[k]), system.disturbance[k]
            if self._is_new("disturbance", k, step, abs(size)):
                text = f"{system.state_labels[k]} was disturbed by {size:+.4g}, beyond its box of "
                yield "warning", "disturbance", self._name(k), size, f"{text}{box:.4g}"

    def limits(self, step: int, state: Floats) -> Iterator[Finding]:
        """The states that have passed a limit."""
        for k in self._system.beyond_limits(state).nonzero()[0].tolist():
            if self._is_new("limit", k, step):
                text = self._system.describe_limit(k, state[k])
                yield "error", "limit", self._name(k), float(state[k]), text

    def commands(self, step: int, actuation: Actuation, setpoints: Floats) -> Iterator[Finding]:
        """The carts that are outside the guarantee, or cannot reach their setpoints."""
        names = self._system.names
        for i in actuation.recovering.nonzero()[0].tolist():
            if self._is_new("recovery", i, step):
                text = f"{names[i]} cannot keep its margins: recovering, outside the guarantee"
                yield "warning", "recovery", names[i], 0.0, text
        for i in actuation.shortfall.nonzero()[0].tolist():
            if actuation.age[i]:
                continue  # that was said of an earlier setpoint
            point = float(setpoints[i] - actuation.shortfall[i])
            if abs(point - self._short_of.get(i, np.inf)) > 1e-3 * nearer_limit(
                self._system.state_limits[:, 2 * i]
            ):
                self._short_of[i] = point
                text = (
                    f"{names[i]}'s setpoint {setpoints[i]:g} m is out of its coalition's reach: "
                    f"it goes to the nearest reachable point, {point:.4g} m"
                )
                yield "warning", "setpoint", names[i], point, text
        for i in [i for i in self._short_of if not actuation.shortfall[i]]:
            del self._short_of[i]
            text = f"{names[i]}'s setpoint {setpoints[i]:g} m is within reach"
            yield "info", "setpoint", names[i], float(setpoints[i]), text

    def setpoint(self, step: int, cart: str, position: float) -> Iterator[Finding]:
        """A setpoint from outside. Of a stream, only the first."""
        if self._is_new("setpoint", self._system.index[cart], step):
            yield "info", "setpoint", cart, position, f"{cart} is sent to {position:g} m"

    def refusal(self, step: int, reason: str) -> Iterator[Finding]:
        """A setpoint that means nothing."""
        if self._is_new("refusal", zlib.crc32(reason.encode(errors="replace")) % 2**10, step):
            yield "warning", "setpoint", "", 0.0, f"setpoint refused: {reason}"

    def stall(self, skipped: int) -> Iterator[Finding]:
        """The ticks that the plant has skipped, if any. Each counts in the summary."""
        if skipped:
            seconds = skipped * self._system.rig.period
            text = f"the plant was held up for {seconds:.3g} s, and skipped {skipped} of its ticks"
            yield "warning", STALL, "plant", float(skipped), text

    def ignored_process(self, node: int, mark: int, name: str, fault: str) -> Iterator[Finding]:
        """A process that is not obeyed, once for each `mark` that tells it from others."""
        most = 4 * (len(self._system.names) + 1)
        if (node, mark) not in self._ignored and len(self._ignored) <= most:
            self._ignored.add((node, mark))
            yield "error", "node", name, 0.0, f"{name} {fault}: the stranger is ignored"

    def _is_new(self, kind: str, which: int, step: int, size: float = 0.0) -> bool:
        last, largest = self._episodes.get((kind, which), (-_EPISODE, 0.0))
        is_new = step - last >= _EPISODE or size > 2 * largest
        self._episodes[kind, which] = (step, size if is_new else largest)
        return is_new

    def _name(self, k: int) -> str:
        return self._system.names[self._owner[k]]
